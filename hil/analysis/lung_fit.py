"""Fits Paw = K1·Q + K2·Q|Q| + V/C + P0 + Pmus to a breath, with or without an unknown Pmus.

Either way a breath comes down to a small table of sums, and recent breaths pool theirs.
"""

import math

import numpy as np

from hil.analysis import smoothness
from hil.analysis.binning import CALM, FLOW, ONE, PAW, PMUS, SLOPE, SQUARE, TERMS, VOLUME
from hil.analysis.smoothness import LEFT, PIVOT, REDUCED, TRUST
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record, new_record

POOLED = 8
_OWN, _WORK = POOLED, POOLED + 1
_PASSES = 5
_RIDGE = 0.01
_QUIETEST_CMH2O = 0.012
_ANOTHER_LUNG = 0.25
_LARGEST_STEP = 0.17


def new_fit() -> tuple[Record, Floats]:
    """The latest fit, in cmH2O, L and s, and the tables of sums: the pool's and two to work in."""
    fit = new_record(
        (
            *("k1", "k2", "e", "slope", "rest", "r", "lag_s", "r2", "noise", "spread"),
            *("swing", "typical_flow", "pooled", "disagreements", "usual_lag_s", "flow_share"),
        )
    )
    fit["flow_share"] = 0.5
    return fit, np.zeros((POOLED + 2, TERMS, TERMS))


@inner
def _add_sums(
    bins: Floats, first: int, weight: Floats, count: int, sign: float, sums: Floats
) -> None:
    """Add the weighted products of each pair among six rows."""
    for j in range(TERMS):
        one = bins[first + j]
        a = b = c = d = e = f = 0.0
        for i in range(count):
            value = weight[i] * one[i]
            a, b = a + value * bins[first, i], b + value * bins[first + 1, i]
            c, d = c + value * bins[first + 2, i], d + value * bins[first + 3, i]
            e, f = e + value * bins[first + 4, i], f + value * bins[first + 5, i]
        for k, total in enumerate((a, b, c, d, e, f)):
            sums[j, k] += sign * total


@inner
def _blend(into: Floats, kept: float, other: Floats, share: float) -> None:
    for j in range(TERMS):
        for k in range(TERMS):
            into[j, k] = (kept * into[j, k] if kept else 0.0) + (
                share * other[j, k] if share else 0.0
            )


@inner
def _sweep(sums: Floats, term: int) -> None:
    """Take a term into the regression (Goodnight's sweep operator)."""
    pivot = 1 / sums[term, term]
    for j in range(TERMS):
        if j != term:
            factor = sums[j, term] * pivot
            for k in range(TERMS):
                if k != term:
                    sums[j, k] -= factor * sums[term, k]
            sums[j, term] = -factor
    for k in range(TERMS):
        sums[term, k] *= pivot
    sums[term, term] = pivot


@inner
def _solve(fit: Record, work: Floats, ridge: float, driven: float) -> float:
    """Solve sums that `ONE` has been swept from, and give the squared error that is left.

    `driven` is the share of that error which lies in flow. `spread` is left as the larger of the
    relative standard errors of R and E, for an error of 1 cmH2O in each bin.
    """
    work[SLOPE, SLOPE] *= 1 + 1e-6
    work[SQUARE, SQUARE] *= 1 + ridge
    for term in range(FLOW, SQUARE):
        _sweep(work, term)
    curved = work[SQUARE, PAW] > 0 and work[SQUARE, SQUARE] > 0
    if curved:
        _sweep(work, SQUARE)
    fit.k1, fit.e, fit.slope = work[FLOW, PAW], work[VOLUME, PAW], work[SLOPE, PAW]
    fit.k2, q = work[SQUARE, PAW] if curved else 0.0, fit.typical_flow if curved else 0.0
    r_variance = work[FLOW, FLOW] + 2 * q * work[FLOW, SQUARE] + q * q * work[SQUARE, SQUARE]
    if driven:
        # Effort moves flow too, and least squares on pressure alone would shrink the whole lung to
        # make the effort smaller. This is the step to the solution that puts the error in flow.
        seen = fit.k1 + fit.k2 * q
        step = min(driven * work[PAW, PAW] / seen, _LARGEST_STEP * seen / r_variance)
        fit.k1 += step * (work[FLOW, FLOW] + q * work[FLOW, SQUARE])
        fit.e += step * (work[VOLUME, FLOW] + q * work[VOLUME, SQUARE])
        fit.slope += step * (work[SLOPE, FLOW] + q * work[SLOPE, SQUARE])
        fit.k2 += step * (work[SQUARE, FLOW] + q * work[SQUARE, SQUARE]) * curved
        if fit.k2 < 0:
            fit.k1, fit.k2 = fit.k1 + fit.k2 * q, 0.0
    # Late flow makes volume late too, which reads as a resistance of τ/C.
    seen = fit.k1 + fit.k2 * q
    fit.r = 0.5 * (seen + math.sqrt(max(seen**2 - 4 * fit.e * fit.slope, 0.0)))
    fit.lag_s = fit.slope / fit.r
    fit.spread = math.sqrt(max(r_variance / fit.r**2, work[VOLUME, VOLUME] / fit.e**2))
    return float(work[PAW, PAW])


@inner
def _leave_over(fit: Record, bins: Floats, count: int, out: Floats) -> None:
    """The pressure that the lung does not explain."""
    k1, k2, e, slope, rest = fit.k1, fit.k2, fit.e, fit.slope, fit.rest
    for i in range(count):
        moving = k1 * bins[FLOW, i] + k2 * bins[SQUARE, i] + slope * bins[SLOPE, i]
        out[i] = bins[PAW, i] - moving - e * bins[VOLUME, i] - rest * bins[ONE, i]


@inner
def _find_rest(fit: Record, own: Floats) -> None:
    moving = fit.k1 * own[ONE, FLOW] + fit.k2 * own[ONE, SQUARE] + fit.slope * own[ONE, SLOPE]
    fit.rest = own[ONE, PAW] - moving - fit.e * own[ONE, VOLUME]


@inner
def fit_relaxed(fit: Record, tables: Floats, bins: Floats, count: int) -> None:
    """Fit one breath as if it had no effort."""
    own, work = tables[_OWN], tables[_WORK]
    _blend(own, 0.0, own, 0.0)
    for i in range(count):
        bins[TRUST, i] = bins[CALM, i] ** 2
    _add_sums(bins, ONE, bins[TRUST], count, 1.0, own)
    weight = own[ONE, ONE]
    _sweep(own, ONE)
    _blend(work, 0.0, own, 1.0)
    error = max(_solve(fit, work, 1e-9, 0.0), 0.0)
    fit.r2, fit.noise = 1 - error / own[PAW, PAW], math.sqrt(error / weight)
    fit.spread *= fit.noise
    _find_rest(fit, own)


@inner
def pool_breath(fit: Record, tables: Floats) -> None:
    """Keep the sums of the breath just fitted. A breath that fits badly counts for less."""
    _blend(tables[int(fit.pooled) % POOLED], 0.0, tables[_OWN], _precision(fit))
    fit.pooled += 1
    fit.usual_lag_s = min(max(fit.lag_s, -0.03), 0.05)


@inner
def _precision(fit: Record) -> float:
    return float(1 / (fit.noise**2 + _QUIETEST_CMH2O**2))


@inner
def fit_with_effort(
    fit: Record,
    tables: Floats,
    bins: Floats,
    count: int,
    rest_starts: int,
    rest_ends: int,
    rest: float,
) -> None:
    """Fit this breath with the pool, and leave its effort in `PMUS`.

    The muscles are expected to rest from bin `rest_starts` to `rest_ends`. With no such bins, P0
    cannot be found, and `rest` is used.
    """
    own, work = tables[_OWN], tables[_WORK]
    others, alone_e = int(min(fit.pooled, POOLED)), math.nan
    for done in range(_PASSES):
        smoothness.set_penalties(bins, count, rest_starts, rest_ends, done == 0)
        smoothness.factorise(bins, count)
        # These are the sums that remain once Pmus has done its best.
        _blend(own, 0.0, own, 0.0)
        _add_sums(bins, ONE, bins[TRUST], count, 1.0, own)
        _add_sums(bins, REDUCED, bins[PIVOT], count, -1.0, own)
        _sweep(own, ONE)
        _blend(work, 0.0, own, 1.0)
        fit.noise = math.sqrt(max(_solve(fit, work, _RIDGE, 0.0), 0.0) / count)
        alone_e = fit.e
        _blend(work, 0.0, own, _precision(fit) / (others + 1))
        for each in range(others):
            _blend(work, 1.0, tables[each], 1 / (others + 1))
        _solve(fit, work, _RIDGE, fit.flow_share)
        _find_rest(fit, own)
        if rest_starts >= rest_ends:
            fit.rest = rest
        _leave_over(fit, bins[REDUCED:], count, bins[PMUS])
        smoothness.substitute(bins, count)
        _leave_over(fit, bins, count, bins[LEFT])
    # A lung that has changed disagrees with the pool breath after breath, and in one direction.
    change = alone_e / fit.e - 1
    fit.disagreements = (
        fit.disagreements + math.copysign(1, change) if abs(change) > _ANOTHER_LUNG else 0.0
    )
    if abs(fit.disagreements) >= 2:
        fit.pooled = fit.disagreements = 0.0
