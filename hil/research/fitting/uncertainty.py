"""How firmly the data fix an estimate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hil.research.fitting.job import AT_HIGH, AT_LOW, ESTIMATED, LOOSE, VARYING, Estimate
from hil_models.kernel import Floats

FIRM_PERCENT = 10.0
_Z_95 = 1.96
_ON_BOUND = 0.005
# A noiseless simulation would otherwise seem to fix what no sensor could.
_LEAST_NOISE = 1e-4


def median_estimate(values: ArrayLike) -> Estimate:
    """The median over breaths, with its interval from their quartiles (McGill et al. 1978)."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    low, median, high = np.percentile(known, [25, 50, 75]).tolist()
    if len(known) < 3 or not median:
        return Estimate(median)
    percent = 100 * 1.57 * (high - low) / len(known) ** 0.5 / abs(median)
    return Estimate(median, ESTIMATED if percent <= FIRM_PERCENT else VARYING, percent)


def noise_size(residual: Floats) -> float:
    """The SD of independent errors that would mislead as much as these correlated ones."""
    power = float(residual @ residual)
    likeness = float(np.clip(residual[1:] @ residual[:-1] / (power or 1.0), 0.0, 0.98))
    variance = power / len(residual) * (1 + likeness) / (1 - likeness)
    return max(float(np.sqrt(variance)), _LEAST_NOISE)


def margins(jacobian: Floats, residuals: Sequence[Floats]) -> Floats:
    """Each parameter's 95 % margin as a share of its range, with every other one left free.

    The Jacobian is per whole range, with the residuals' rows in turn. The ranges act as a prior,
    which keeps the answer finite. A margin that owes more to them than to the data is infinite.
    """
    noise = np.concatenate([np.full(len(each), noise_size(each)) for each in residuals])
    weighted, prior = jacobian / noise[:, None], 12.0
    variance = np.diag(np.linalg.inv(weighted.T @ weighted + prior * np.eye(jacobian.shape[1])))
    return np.asarray(np.where(variance * prior < 0.25, _Z_95 * np.sqrt(variance), np.inf))


def bounded_estimate(value: float, margin: float, low: float, high: float) -> Estimate:
    """Judge a fitted value by its margin, a share of its range, and by its bounds."""
    percent = 100 * margin * (high - low) / abs(value) if value else np.inf
    status = ESTIMATED if percent <= FIRM_PERCENT else LOOSE
    place = (value - low) / (high - low)
    if not _ON_BOUND < place < 1 - _ON_BOUND:
        bound = AT_LOW if place < 0.5 else AT_HIGH
        status = bound if status == ESTIMATED else f"{bound}, {LOOSE}"
    return Estimate(value, status, percent if np.isfinite(percent) else None, low, high)
