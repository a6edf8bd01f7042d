"""Anand et al. (2025), against a separate solution of its equations."""

import numpy as np
from scipy.optimize import curve_fit

from hil.base.quantities import describe
from hil.patients import simulate
from hil.research.validation.findings import (
    Case,
    Findings,
    Loader,
    Plot,
    published,
    waveform,
)
from hil.research.validation.numerics import against_scipy, convergence
from hil.research.validation.reference import solve_secretion
from hil_models.kernel import Floats

PRESSURES = ((0.6, 0.0), (1.0, 13.6), (1.4, 6.8))
FLOWS = ((0.3, 0.0), (0.8, 600.0), (0.4, 0.0), (1.0, -400.0), (0.5, 0.0))
_THIRD_BREATH = slice(950, 1400)
_TOLERANCES_PERCENT = {"peak_flow_ml_s": 3.0, "vt_ml": 3.0, "tau_s": 5.0, "secretion_index": 5.0}


def _decay_time_s(volume_ml: Floats) -> float:
    after = volume_ml[np.argmax(volume_ml) :]
    try:
        best, _ = curve_fit(
            lambda t, a, tau, c: a * np.exp(-t / tau) + c,
            0.01 * np.arange(len(after)),
            after,
            (np.ptp(after), 0.5, after[-1]),
        )
    except (RuntimeError, TypeError):  # A wrong parameter can leave no expiration to fit.
        return np.nan
    return float(best[1])


def check(load: Loader) -> Findings:
    """The third breath at each level of secretions, and the numerical checks."""
    waves = {key: waveform(key, {}) for key in ("tube_cmh2o", "flow_ml_s", "volume_ml")}
    for preset, values in published()["secretion"].items():
        run = simulate(load(preset), duration_s=15.0)
        volume_ml = run["volume_ml"][_THIRD_BREATH]
        ours = {
            "peak_flow_ml_s": run["flow_ml_s"][_THIRD_BREATH].max(),
            "vt_ml": np.ptp(volume_ml),
            "tau_s": _decay_time_s(volume_ml),
            "secretion_index": run["secretion_index"][-1],
        }
        for key, tolerance in _TOLERANCES_PERCENT.items():
            label, unit = describe(key).in_sentence, describe(key).as_stored.unit
            is_baseline = key == "secretion_index" and preset == "secretion-low"
            tuned = "index baseline" if is_baseline else ""
            name, exact = f"{preset}: {label}", values[key]
            yield Case(
                "paper", name, unit, exact, ours[key], tolerance, True, tuned, solved_by_us=True
            )
        for column, panel in waves.items():
            panel.lines[preset] = run["time_s"][:450], run[column][_THIRD_BREATH]
    yield Plot("paper", "The third breath at each level of secretions.", list(waves.values()))
    for preset in ("secretion-low", "secretion-high"):
        for finding in against_scipy(load(preset), solve_secretion, PRESSURES, FLOWS):
            if isinstance(finding, Case) or preset == "secretion-low":
                yield finding
    yield from convergence(load("secretion-low"))
