"""Small compiled fits and statistics. Plain loops compile many times faster than NumPy's own.

A loop from `max(start, 0)` lets the compiler drop its check for negative indices.
"""

import math

from hil_models.compiling import inner
from hil_models.kernel import Floats


@inner
def mean(values: Floats, start: int, stop: int) -> float:
    total = 0.0
    for i in range(max(start, 0), stop):
        total += values[i]
    return total / (stop - start) if stop > start else math.nan


@inner
def extreme(values: Floats, start: int, stop: int, sign: float) -> int:
    """Where the first maximum (sign 1) or minimum (sign -1) is."""
    best, best_value = start, sign * values[start]
    for i in range(max(start, 0) + 1, stop):
        if sign * values[i] > best_value:
            best, best_value = i, sign * values[i]
    return best


@inner
def remember(recent: Floats, value: float) -> float:
    """Add a value to the few recent ones (NaN where there are none yet) and give their median."""
    for i in range(len(recent) - 1, 0, -1):
        recent[i] = recent[i - 1]
    recent[0] = value
    count = 0
    for each in recent:
        count += not math.isnan(each)
    for candidate in recent:
        below = not_above = 0
        for each in recent:
            below += each < candidate
            not_above += each <= candidate
        if below <= count // 2 < not_above:
            return float(candidate)
    return math.nan


@inner
def smooth(values: Floats, count: int, reach: int, out: Floats) -> None:
    """A centred moving mean, with the end values repeated."""
    total = 0.0
    for i in range(-reach, reach + 1):
        total += values[min(max(i, 0), count - 1)]
    share = 1 / (2 * reach + 1)
    for i in range(count):
        out[i] = total * share
        total += values[min(i + reach + 1, count - 1)] - values[max(i - reach, 0)]


@inner
def regress(y: Floats, x: Floats, start: int, stop: int) -> tuple[float, float]:
    """The slope of y against x, and their correlation."""
    y0, x0 = mean(y, start, stop), mean(x, start, stop)
    xx = xy = yy = 0.0
    for i in range(max(start, 0), stop):
        dy, dx = y[i] - y0, x[i] - x0
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    return (xy / xx, xy / math.sqrt(xx * yy)) if xx * yy > 0 else (math.nan, math.nan)


@inner
def roughness(values: Floats, count: int) -> float:
    """The deviation of white noise, from the steps that reverse. A smooth curve has very few."""
    total = 0.0
    for i in range(1, count - 1):
        before, after = values[i] - values[i - 1], values[i + 1] - values[i]
        if before * after < 0:
            total += min(abs(before), abs(after))
    return 2 * total / count
