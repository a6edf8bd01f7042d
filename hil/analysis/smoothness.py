"""What is assumed of an unknown effort, and how it is taken out of a fit.

Pmus has a value in every bin. It is held to be smooth, never to push, and to be near zero in
mid-expiration. Those are all quadratic penalties, so one banded factorisation eliminates it. The
penalties are then eased where the effort has a corner or goes on, and the fit is repeated.
"""

import math

from hil.analysis import binning
from hil.analysis.binning import CALM, FLOW, MISMATCH, PMUS, TERMS
from hil.analysis.numerics import extreme
from hil_models.compiling import inner
from hil_models.kernel import Floats

LEFT, TRUST, PIVOT = range(binning.ROWS, binning.ROWS + 3)
"""The pressure that the lung leaves over, the weight of a bin's error, and 1/D of L·D·Lᵀ."""
_PIN, _STIFF, _EVEN, _NEAR, _MID, _FAR, REDUCED = range(PIVOT + 1, PIVOT + 8)
ROWS = REDUCED + TERMS

# Beside a weight of 1 for a bin's error. docs/reference/breaths.md says what these were chosen on.
_STIFFNESS, _EVENNESS = 0.3, 3.0
"""On the second and third differences of Pmus."""
_RESTING, _PUSHING = 0.055, 0.11
"""On any Pmus in mid-expiration, and on a positive one elsewhere."""
# The sizes at which a penalty or a weight is halved.
_CORNER_CMH2O, _JERK_CMH2O, _ACTIVE_CMH2O = 0.02, 0.06, 0.55
_OUTLIER_CMH2O, _SWITCH_CMH2O = 0.22, 1.45
_DRAWN_BINS = 6


@inner
def _eased(value_cmh2o: float, size_cmh2o: float, share: float) -> float:
    return 1 / (1 + share * (value_cmh2o * (1 / size_cmh2o)) ** 2)


@inner
def set_penalties(bins: Floats, count: int, rest_starts: int, rest_ends: int, first: bool) -> None:
    """After the first pass, go by the last one's `PMUS` and `LEFT`."""
    pmus, calm = bins[PMUS], bins[CALM]
    flow, outmost, drawn = bins[FLOW], math.inf, 0
    bump = -0.15 * flow[extreme(flow, 0, count, -1.0)]
    for i in range(count - 1, -1, -1):
        # Flow that will turn outward again is drawn by an effort, which says nothing of the lung.
        outmost = min(outmost, flow[i])
        drawn = _DRAWN_BINS if flow[i] > outmost + bump and i >= rest_starts else drawn - 1
        resting = rest_starts <= i < rest_ends and drawn <= 0
        trust, pin = 1 / (1 + bins[MISMATCH, i] * (1 / _SWITCH_CMH2O**2)), _RESTING * resting
        # A corner is not allowed where a valve switches, or it would absorb the step.
        stiff = _STIFFNESS * (4 - 3 * calm[i]) * (0 < i < count - 1)
        even = _EVENNESS * (0 < i < count - 2)
        if drawn > 0:
            stiff, even = 0.01 * stiff, 0.01 * even
        if not first:
            trust *= _eased(bins[LEFT, i] - pmus[i], _OUTLIER_CMH2O, 1.0)
            at_rest = _eased(pmus[i], _ACTIVE_CMH2O, 1.0)
            if pmus[i] < 0:
                pin *= at_rest**2
            elif rest_starts < rest_ends:
                pin = (_RESTING if resting else _PUSHING) * at_rest
            if stiff:
                stiff *= _eased(pmus[i - 1] - 2 * pmus[i] + pmus[i + 1], _CORNER_CMH2O, calm[i])
            if even:
                jerk = pmus[i + 2] - pmus[i - 1] - 3 * (pmus[i + 1] - pmus[i])
                even *= _eased(jerk, _JERK_CMH2O, min(calm[i], calm[i + 1]))
        bins[TRUST, i], bins[_PIN, i] = trust, pin + 1e-6
        bins[_STIFF, i], bins[_EVEN, i] = stiff, even


@inner
def factorise(bins: Floats, count: int) -> None:
    """Factor the penalties as L·D·Lᵀ, and solve L·`REDUCED` = `TRUST`·terms."""
    trust, stiff, even, pivot = bins[TRUST], bins[_STIFF], bins[_EVEN], bins[PIVOT]
    # Near, mid and far are the diagonals of L. `mid2` is the value two bins back, and so on.
    near1 = mid1 = mid2 = far1 = far2 = far3 = d1 = d2 = d3 = stiff1 = even1 = even2 = 0.0
    for i in range(count):
        after = min(i + 1, count - 1)  # The last bin has no penalty of either kind.
        d = trust[i] + bins[_PIN, i] + stiff1 + 4 * stiff[i] + stiff[after]
        d += even2 + 9 * (even1 + even[i]) + even[after]
        d -= near1 * near1 * d1 + mid2 * mid2 * d2 + far3 * far3 * d3
        near = -2 * (stiff[i] + stiff[after]) - 3 * (even1 + 3 * even[i] + even[after])
        near -= mid1 * near1 * d1 + far2 * mid2 * d2
        mid = stiff[after] + 3 * (even[i] + even[after]) - far1 * near1 * d1
        pivot[i] = 1 / d
        near, mid, far = near * pivot[i], mid * pivot[i], -even[after] * pivot[i]
        bins[_NEAR, i], bins[_MID, i], bins[_FAR, i] = near, mid, far
        back2, back3 = max(i - 2, 0), max(i - 3, 0)
        for term in range(TERMS):
            row, value = REDUCED + term, trust[i] * bins[term, i]
            if i:
                value -= mid2 * bins[row, back2] + far3 * bins[row, back3]
                value -= near1 * bins[row, i - 1]
            bins[row, i] = value
        near1, mid1, mid2, far1, far2, far3 = near, mid, mid1, far, far1, far2
        d1, d2, d3, stiff1, even1, even2 = d, d1, d2, stiff[i], even[i], even1


@inner
def substitute(bins: Floats, count: int) -> None:
    """Solve D·Lᵀ·x = `PMUS`, in place."""
    next1 = next2 = next3 = 0.0
    for i in range(count - 1, -1, -1):
        value = bins[PMUS, i] * bins[PIVOT, i] - bins[_MID, i] * next2 - bins[_FAR, i] * next3
        next1, next2, next3 = value - bins[_NEAR, i] * next1, next1, next2
        bins[PMUS, i] = next1
