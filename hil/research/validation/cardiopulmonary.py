"""Shamohammadi et al. (2025), Tables 1 and 2, the alveolar equations and each gas's balance."""

from typing import cast

import numpy as np

from hil.base.quantities import describe
from hil.patients import PatientSpec, drive, simulate
from hil.records.recording import Recording
from hil.research.validation.findings import (
    Case,
    Findings,
    Loader,
    Panel,
    Plot,
    published,
    waveform,
)
from hil.research.validation.numerics import convergence
from hil_models.cardiopulmonary.patient import CardiopulmonaryPatient

_VT_ML, _RATE_PER_MIN, _VO2_ML_MIN = 505.0, 15.0, 320.0
_OF_A_BREATH = ("strain", "stress_cmh2o", "power_j_min")
_BREATH = slice(-400, None)
_CONSTANTS_MMHG = {"dry": 760.0 - 47.0, "wet": 760.0, "btps": 760.0 * 310.15 / 273.15}
"""From the gas laws. They are not read from the model, so that a wrong one shows."""


def bench_breaths(spec: PatientSpec, cpap_cmh2o: float, vent: str = "constant") -> Recording:
    """Section 2.6: the bench's sinusoidal pattern, with a mask unless the pressure is zero."""
    ratio = 0.58 if cpap_cmh2o else 0.54
    ti_s = 60.0 / _RATE_PER_MIN * ratio / (1.0 + ratio)
    pattern = {"mode": "sine", "vt_ml": _VT_ML, "rate_per_min": _RATE_PER_MIN, "ti_s": ti_s}
    changes = {"vo2_ml_min": _VO2_ML_MIN, "mask": {"vent": vent}}
    return simulate(spec, changes, cpap_cmh2o=cpap_cmh2o, ventilator=pattern, duration_s=24.0)


def check(load: Loader) -> Findings:
    """Every part of the model's evidence."""
    subjects = [load(f"subject-{number}") for number in range(1, 7)]
    yield from _at_rest(subjects)
    yield from _rebreathing(subjects)
    yield from _alveolar_equations(subjects[0])
    yield from _conservation(subjects[0])
    yield from convergence(subjects[0])


def _at_rest(subjects: list[PatientSpec]) -> Findings:
    table = published()["cardiopulmonary"]
    waves = {key: waveform(key, {}) for key in ("volume_ml", "co2_mmhg", "pao2_mmhg")}
    for index, spec in enumerate(subjects):
        run = simulate(spec, duration_s=60.0)
        for column, tolerance, tuned in (
            ("vt_ml", 5.0, "peak effort"),
            ("pao2_mmhg", 5.0, ""),
            ("paco2_mmhg", 5.0, "O2 consumption"),
            ("ph", 0.03, ""),
            ("strain", 5.0, "peak effort"),
            # The paper's are those of a linear lung, and its Eq. 10 stiffens as it fills.
            ("stress_cmh2o", 25.0, "its definition"),
            ("power_j_min", 25.0, "its definition"),
        ):
            ours = np.ptp(run["volume_ml"][-1000:]) if column == "vt_ml" else run[column].mean()
            ours = run[column][-1] if column in _OF_A_BREATH else ours
            reference = table[column][index]
            yield Case(
                "paper",
                f"{spec.name}: {describe(column).in_sentence}",
                describe(column).unit,
                reference,
                ours,
                tolerance,
                column != "ph",
                tuned,
            )
        for column, panel in waves.items():
            panel.lines[spec.name] = run["time_s"][:1000], run[column][:1000]
    yield Plot("paper", "The six subjects' first breaths at rest.", list(waves.values()))


def _rebreathing(subjects: list[PatientSpec]) -> Findings:
    table = published()["cardiopulmonary"]["etco2_mmhg_by_cpap"]
    pressures = [float(each) for each in table]
    capnograms = Panel("Time (s)", "CO2 (mmHg)", {}, subjects[0].name)
    ours = np.empty((len(pressures), len(subjects)))
    for row, (cpap, cells) in enumerate(zip(pressures, table.values(), strict=True)):
        for column, (spec, cell) in enumerate(zip(subjects, cells, strict=True)):
            run = bench_breaths(spec, cpap)
            ours[row, column] = run["co2_mmhg"][_BREATH].max()
            name = f"{spec.name}: end-tidal CO2, {f'CPAP {cpap:g}' if cpap else 'no mask'}"
            tuned = "vent flow" if cpap else "gas convention"
            yield Case("paper", name, "mmHg", cell, ours[row, column], 5.0, calibrated=tuned)
            if column == 0 and cpap in (0.0, 10.0):
                label = "mask" if cpap else "no mask"
                capnograms.lines[label] = run["time_s"][:800], run["co2_mmhg"][-800:]
    paper = np.array(list(table.values()))[:, 0]
    real = [
        bench_breaths(subjects[0], cpap, "orifice")["co2_mmhg"][_BREATH].max() for cpap in pressures
    ]
    rises = Panel("CPAP (cmH2O)", "Rise in end-tidal CO2 (%)", {}, subjects[0].name, ("paper",))
    for label, values in (("constant vent", ours[:, 0]), ("orifice vent", real), ("paper", paper)):
        rises.lines[label] = pressures[1:], 100.0 * (np.array(values[1:]) / values[0] - 1.0)
    yield Plot(
        "paper",
        "Rebreathing on the bench pattern. The paper's flat rise needs the same vent flow at every "
        "pressure. An orifice with that flow at 10 cmH2O clears less at low pressure.",
        [capnograms, rises],
        columns=2,
    )


def _alveolar_equations(spec: PatientSpec) -> Findings:
    """PCO2 = K·VCO2/VA, and the alveolar gas equation, which need a lung without shunt."""
    for conditions, constant in _CONSTANTS_MMHG.items():
        run = bench_breaths(spec.changed({"gas_conditions": conditions, "blood.shunt_share": 0}), 0)
        pco2, po2 = run["paco2_mmhg"][_BREATH].mean(), run["pao2_mmhg"][_BREATH].mean()
        exact = constant * 0.8 * _VO2_ML_MIN / (_RATE_PER_MIN * (_VT_ML - 150.0))
        name = f"{spec.name}: alveolar ventilation equation, {conditions}"
        yield Case("closed form", name, "mmHg", exact, pco2, 5.0)
        exact = 0.2095 * 713.0 - pco2 * (0.2095 + (1.0 - 0.2095) / 0.8)
        yield Case(
            "closed form",
            f"{spec.name}: alveolar gas equation, {conditions}",
            "mmHg",
            exact,
            po2,
            2.0,
        )


def _conservation(spec: PatientSpec) -> Findings:
    """A hard minute: a poor vent, helium, rebreathed CO2, and lung that opens and shuts."""
    changes = {
        "fio2": 0.5,
        "additive_share": 0.2,
        "mask": {"worn": "always", "vent_l_min": 10.0},
        "collapse": {"collapsed_share": 0.1, "recruitable_share": 0.3, "opening_s": 0.5},
    }
    patient = cast(CardiopulmonaryPatient, spec.changed(changes).build())
    patient.settle(5.0)
    patient.inspired_co2_mmhg = 5.0
    before = patient.gas_balance_ml()
    drive(patient, 0.01, paw_cmh2o=np.tile(np.repeat([5.0, 35.0, 0.0], 500), 4))
    for gas, after in patient.gas_balance_ml().items():
        name = f"{spec.name}: {gas} unaccounted for after 60 s"
        yield Case("conservation", name, "mL", 0.0, after - before[gas], 1e-6, relative=False)
