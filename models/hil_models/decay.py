"""The least-squares fit of an exponential decay."""

import math

from hil_models.compiling import inner
from hil_models.kernel import Floats

_GOLDEN = (math.sqrt(5) - 1) / 2


@inner
def _explained_variance(x: Floats, y: Floats, count: int, rate: float) -> float:
    sum_e = sum_ee = sum_ey = sum_y = 0.0
    for i in range(count):
        e = math.exp(-rate * x[i])
        sum_e, sum_ee, sum_ey, sum_y = sum_e + e, sum_ee + e * e, sum_ey + e * y[i], sum_y + y[i]
    return (sum_ey - sum_e * sum_y / count) ** 2 / (sum_ee - sum_e * sum_e / count)


@inner
def decay_rate(
    x: Floats, y: Floats, count: int, lowest: float, highest: float, steps: int
) -> float:
    """The k that best fits y = a + b·exp(−k·x), or the end of the range that it lies at or beyond.

    A parabola finishes the `steps` of golden section: within 1 % after 6.
    """
    low, high = math.log(lowest), math.log(highest)
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left = _explained_variance(x, y, count, math.exp(left))
    at_right = _explained_variance(x, y, count, math.exp(right))
    at_low = at_high = math.nan
    for _ in range(steps):
        if at_left > at_right:
            high, at_high, right, at_right = right, at_right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _explained_variance(x, y, count, math.exp(left))
        else:
            low, at_low, left, at_left = left, at_left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _explained_variance(x, y, count, math.exp(right))
    middle, at_middle = (left, at_left) if at_left > at_right else (right, at_right)
    if at_left > at_right:
        high, at_high = right, at_right
    else:
        low, at_low = left, at_left
    if math.isnan(at_low + at_high):
        return lowest if math.isnan(at_low) else highest
    rise, fall = (at_middle - at_low) / (middle - low), (at_high - at_middle) / (high - middle)
    return math.exp((low + middle) / 2 + (high - low) / 2 * rise / (rise - fall))
