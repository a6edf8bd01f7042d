"""A patient's general effort as B-splines: Lindup et al., section 3.2."""

import functools

import numpy as np
from matplotlib.figure import Figure

from hil.reports.plots import COLOURS, new_figure
from hil.research.fitting.inversion import Effort
from hil_models.effort import spline
from hil_models.kernel import Floats

_NOMINAL_S = np.linspace(0.0, 7.0, 700, endpoint=False)
_NEGLIGIBLE = 0.03


@functools.cache
def _solver() -> Floats:
    return np.asarray(np.linalg.pinv(spline.basis(_NOMINAL_S)))


def fit_spline(effort: Effort, cycle: float, stop: int) -> Floats:
    """Eqs. 3 and 4, for an effort whose ventilator cycles at one sample and is over by another."""
    places = effort.start + _NOMINAL_S / spline.NOMINAL_INSPIRATION_S * (cycle - effort.start)
    shares = np.maximum(-effort.pmus[:stop] / effort.peak_cmh2o, 0.0)
    return np.asarray(_solver() @ np.interp(places, np.arange(stop), shares, right=0.0))


def general_effort(coefficients: Floats) -> list[float]:
    """Each function's median over breaths, up to where the effort has died away.

    Eq. 3 turns noise into a small lasting effort. Kept, it would outlast the breath.
    """
    medians = np.median(coefficients, axis=0)
    top = int(medians.argmax())
    faded = np.flatnonzero(medians[top:] < _NEGLIGIBLE * medians[top])
    medians[top + faded[0] if len(faded) else len(medians) :] = 0.0
    return list(medians.round(4).tolist())


def sizes(coefficients: Floats, general: list[float]) -> Floats:
    """What each breath's peak must be multiplied by for the general effort to follow it best.

    Breaths peak at different moments, so their median is flatter than any of them. Scaled to
    their own peaks, it would pull too hard.
    """
    basis, shape = spline.basis(_NOMINAL_S), spline.normalised(tuple(general))
    curve = np.maximum(basis[:, : len(shape)] @ shape, 0.0)
    return np.asarray(np.maximum(coefficients @ basis.T @ curve / (curve @ curve), 0.0))


def plot_splines(coefficients: Floats, general: list[float]) -> Figure:
    """Fig. 2's spread of each coefficient, and the curves that they make."""
    figure, (spread, curves) = new_figure(1, 2, height_in=3.2)
    low, median, high = np.percentile(coefficients, [25, 50, 75], axis=0)
    functions = np.arange(1, spline.FUNCTIONS + 1)
    spread.errorbar(functions, median, [median - low, high - median], fmt="o", markersize=3)
    spread.set(xlabel="B-spline", ylabel="Coefficient")
    basis = spline.basis(_NOMINAL_S[:400])
    some = coefficients[:: max(1, len(coefficients) // 40)]
    curves.plot(_NOMINAL_S[:400], basis @ some.T, color="#b8c0cc", linewidth=0.6)
    curves.plot(_NOMINAL_S[:400], np.maximum(basis @ general, 0.0), color=COLOURS[1])
    curves.set(xlabel="Nominal time (s); cycling is at 1.5", ylabel="Share of peak effort")
    return figure
