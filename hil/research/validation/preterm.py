"""Foster and Ellwein Fix, sections 5.1 and 5.6."""

from typing import cast

import numpy as np

from hil.base.quantities import describe
from hil.patients import simulate
from hil.research.validation.findings import (
    Case,
    Findings,
    Loader,
    Panel,
    Plot,
    published,
    waveform,
)
from hil.research.validation.numerics import against_scipy, convergence
from hil.research.validation.reference import solve_preterm
from hil_models.preterm.patient import PretermPatient

PRESSURES = ((0.7, 0.0), (0.4, 8.0), (0.6, 3.0), (0.4, 8.0), (0.9, 3.0))
FLOWS = ((0.3, 0.0), (0.4, 15.0), (0.2, 0.0), (0.5, -10.0), (0.4, 15.0), (0.2, 0.0))


def check(load: Loader) -> Findings:
    """The paper's scalar results, its static curves, and the numerical checks."""
    waves = {key: waveform(key, {}) for key in ("flow_ml_s", "ppl_cmh2o", "lung_volume_ml")}
    static = []
    for row in published()["preterm"]:
        spec, cpap = load(row["patient"]), row["cpap_cmh2o"]
        name = f"{spec.name}, CPAP {cpap}" if cpap else spec.name
        run, infant = (
            simulate(spec, cpap_cmh2o=cpap, duration_s=10.5),
            cast(PretermPatient, spec.build()),
        )
        last = {column: values[-200:] for column, values in run.signals.items()}
        vt_ml = np.ptp(last["lung_volume_ml"])
        ours = {
            "vt_ml": vt_ml,
            "peak_flow_ml_s": np.abs(last["flow_ml_s"]).max(),
            "peak_ppl_cmh2o": np.abs(last["ppl_cmh2o"]).max(),
            "frc_ml": infant.frc_ml(),
            "c_dyn_ml_cmh2o": vt_ml / max(np.ptp(last["pel_cmh2o"]), 1e-12),
        }
        for key, value in row["values"].items():
            quantity = describe(key).as_stored
            yield Case(
                "paper", f"{name}: {quantity.in_sentence}", quantity.unit, value, ours[key], 2.0
            )
        for column, panel in waves.items():
            panel.lines[name.removeprefix("preterm-")] = run["time_s"][:200], last[column]
        if not cpap:
            curves = infant.static_curves(np.linspace(0.3, 25.0, 200))
            panel = Panel("Pressure (cmH2O)", "Volume (mL)", {}, spec.name)
            for part in ("lung", "wall", "total"):
                panel.lines[part] = curves[f"{part}_cmh2o"], curves["lung_volume_ml"]
            static.append(panel)
    yield Plot("paper", "The preterm infant's steady breaths.", list(waves.values()))
    yield Plot("paper", "The preterm infant's static pressure-volume curves.", static)
    for preset in ("preterm-treated", "preterm-deficient", "preterm-fitted"):
        for finding in against_scipy(load(preset), solve_preterm, PRESSURES, FLOWS):
            if isinstance(finding, Case) or preset == "preterm-treated":
                yield finding
    yield from convergence(load("preterm-treated"))
