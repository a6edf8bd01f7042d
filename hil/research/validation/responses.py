"""How the patients answer apnoea, CO2, support and CPAP, against the ranges in ranges.toml."""

import numpy as np

from hil.patients import PatientSpec, drive, simulate
from hil.patients.simulation import ideal_ventilator, ventilate
from hil.research.validation.findings import Findings, Loader, Panel, Plot, ranged_case
from hil_models.kernel import Floats

_DT_S = 0.04
_MINUTE = round(60 / _DT_S)
_DRIVEN = {"drive.enabled": True}


def check(load: Loader) -> Findings:
    """Each response, with the waveform that it was read from."""
    yield from _apnoea(load)
    yield from _chemoreflex(load("subject-1"))
    yield from _sleep(load("subject-1"), load("cheyne-stokes"))
    yield from _upper_airway(load("osa"))


def _minutes(values: Floats) -> tuple[Floats, Floats]:
    return np.arange(len(values), dtype=np.float64) / _MINUTE, values


def _apnoea(load: Loader) -> Findings:
    """Three minutes of oxygen, a breath out, and then a shut airway."""
    panel = Panel("Time (min)", "SpO2 (%)", {})
    patients = {"subject-1": "lean", "normal": "lean", "obese": "obese"}
    for name, key in (patients | dict.fromkeys(("child", "term-newborn"), "child")).items():
        spec = load(name)
        patient = spec.build()
        ventilate(patient, ideal_ventilator(spec, {"o2_percent": 100.0}), 3 * _MINUTE, _DT_S)
        spec.changed({"effort.kind": "none"}).apply(patient)
        drive(patient, _DT_S, paw_cmh2o=np.zeros(100))
        run = drive(patient, _DT_S, flow_ml_s=np.zeros((13 if key == "lean" else 5) * _MINUTE))
        low = np.flatnonzero(run["spo2_percent"] < 90.0)
        time_s = low[0] * _DT_S if len(low) else np.nan
        yield ranged_case(f"{key}-apnoea", f"{name}: apnoea after oxygen, to 90 %", time_s)
        panel.lines[name] = _minutes(run["spo2_percent"][run["spo2_percent"] > 70.0])
        if name == "subject-1":
            start, first, fifth = run["paco2_mmhg"][[0, _MINUTE, 5 * _MINUTE]]
            yield ranged_case(
                "first-minute", f"{name}: CO2 gained in its first minute", first - start
            )
            yield ranged_case(
                "later-minutes", f"{name}: CO2 gained after that", (fifth - first) / 4
            )
    yield Plot("physiology", "Apnoea with a shut airway, after oxygen.", [panel], columns=1)


def _steady(spec: PatientSpec, inspired_mmhg: float = 0.0) -> Floats:
    """Ventilation in L/min and PaCO2, over the last two of eight minutes."""
    patient = spec.build()
    patient.settle(0.0)
    patient.inspired_co2_mmhg = inspired_mmhg
    run = drive(patient, _DT_S, paw_cmh2o=np.zeros(8 * _MINUTE))
    flow, paco2 = run["flow_ml_s"][-2 * _MINUTE :], run["paco2_mmhg"][-2 * _MINUTE :]
    return np.array([0.06 * np.abs(flow).mean() / 2, paco2.mean()])


def _chemoreflex(spec: PatientSpec) -> Findings:
    spec = spec.changed(_DRIVEN)
    rest = _steady(spec)
    for cause, pushed in (
        ("inhaled CO2", _steady(spec, 35.0)),
        ("added dead space", _steady(spec.changed({"dead_space_ml": 400.0}))),
    ):
        more_l_min, more_mmhg = pushed - rest
        yield ranged_case(
            "co2-response", f"{spec.name}: response to {cause}", more_l_min / more_mmhg
        )


def _pauses_s(pmus_cmh2o: Floats) -> Floats:
    """When each spell of 10 s without an effort began."""
    resting = pmus_cmh2o > -0.1
    spells = _DT_S * np.flatnonzero(np.diff(resting, prepend=False, append=False)).reshape(-1, 2)
    return np.asarray(spells[spells[:, 1] - spells[:, 0] >= 10.0, 0])


def _sleep(supported: PatientSpec, failing: PatientSpec) -> Findings:
    """Support is raised by steps, until the sleeper's efforts pause."""
    asleep, fall_mmhg = supported.changed(_DRIVEN | {"drive.asleep": True}), np.nan
    resting_mmhg = _steady(asleep)[1]
    for support_cmh2o in (6, 9, 12, 15, 18):
        settings = {"mode": "psv", "above_peep_cmh2o": float(support_cmh2o)}
        run = simulate(asleep, duration_s=480.0, ventilator=settings, dt_s=_DT_S)
        if len(_pauses_s(run["pmus_cmh2o"])):
            fall_mmhg = resting_mmhg - run["paco2_mmhg"][-4 * _MINUTE :].mean()
            break
    yield ranged_case(
        "apnoea-threshold", f"{supported.name}: fall in CO2 that stops its efforts", fall_mmhg
    )
    cycling = simulate(failing, duration_s=480.0, dt_s=_DT_S)
    pauses_s = _pauses_s(cycling["pmus_cmh2o"])
    cycle_s = np.diff(pauses_s).mean() if len(pauses_s) > 2 else np.nan
    yield ranged_case("cycle", f"{failing.name}: cycle", cycle_s)
    titles = (f"{supported.name} asleep, with {support_cmh2o} cmH2O of support", failing.name)
    panels = [
        Panel("Time (min)", "Flow (mL/s)", {"flow": _minutes(each["flow_ml_s"])}, title)
        for each, title in zip((run, cycling), titles, strict=True)
    ]
    yield Plot("physiology", "Central apnoeas that the reflex makes by itself.", panels, columns=2)


def _upper_airway(spec: PatientSpec) -> Findings:
    """Peak flow in the first half minute of sleep, before any arousal, against that awake."""

    def breaths(cpap_cmh2o: float, asleep: bool = True) -> Floats:
        changes = {"drive.asleep": asleep}
        run = simulate(spec, changes, duration_s=30.0, cpap_cmh2o=cpap_cmh2o)
        return run["flow_ml_s"][-1000:]

    awake_ml_s, panel = breaths(13.0, asleep=False).max(), Panel("Time (s)", "Flow (mL/s)", {})
    kinds = {
        4.0: "apnoea",
        6.0: "hypopnoea",
        8.0: "hypopnoea",
        11.0: "flow-limited",
        13.0: "unobstructed",
    }
    flows = {pressure: breaths(pressure) for pressure in kinds}
    for pressure, kind in kinds.items():
        name = f"{spec.name}: peak flow at CPAP {pressure:g}, {kind}"
        yield ranged_case(kind, name, 100 * flows[pressure].max() / awake_ml_s)
        panel.lines[f"CPAP {pressure:g}"] = 0.01 * np.arange(1000), flows[pressure]
    low, high = (np.median(each[each > 0.5 * each.max()]) for each in (flows[6.0], flows[8.0]))
    yield ranged_case(
        "pcrit", f"{spec.name}: pressure at which flow would end", 6.0 - 2.0 * low / (high - low)
    )
    yield Plot(
        "physiology", "The mask pressure decides how the sleeper breathes.", [panel], columns=1
    )
