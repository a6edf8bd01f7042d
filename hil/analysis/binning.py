"""One breath's signals, averaged into bins of about 40 ms, as the terms of the lung's equation.

A term in dQ/dt matches the two sensors' filters: flow that is filtered by τ more than pressure is
short of the true flow by τ·dQ/dt. No such simple match holds where a valve switches, so the fit
is told how sharply the signals bend in each bin. Units are s, L and cmH2O.
"""

from hil.analysis.numerics import extreme, mean
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record

BIN_S = 0.04
TERMS = 6
ONE, FLOW, VOLUME, SLOPE, SQUARE, PAW = range(TERMS)
PMUS, GIVEN, KNOWN, MISMATCH, CALM = range(TERMS, TERMS + 5)
"""The estimated effort, a recorded sign of effort, a recorded muscle pressure, the squared bend,
and 1 falling to 0 at a switch."""
ROWS = CALM + 1


@inner
def average(values: Floats, size: int, count: int, scale: float, out: Floats) -> None:
    share = scale / size
    for i in range(count):
        total = 0.0
        for j in range(max(i * size, 0), i * size + size):
            total += values[j]
        out[i] = total * share


@inner
def average_slope(values: Floats, size: int, count: int, scale: float, out: Floats) -> None:
    """From edge to edge of each bin, which is exact however fast a valve switches within it."""
    before = 2 * values[0]
    for i in range(count):
        edge = (i + 1) * size
        after = values[edge - 1] + values[min(edge, count * size - 1)]
        out[i], before = 0.5 * (after - before) * scale / size, after


@inner
def prepare(fit: Record, bins: Floats, count: int, bin_s: float) -> None:
    """From `FLOW` and `PAW`, fill in `ONE`, `SQUARE`, `MISMATCH` and `CALM`."""
    flow, paw = bins[FLOW], bins[PAW]
    low = high = paw[0]
    fastest = squares = cubes = 0.0
    for i in range(count):
        low, high, fastest = min(low, paw[i]), max(high, paw[i]), max(fastest, abs(flow[i]))
        squares += flow[i] ** 2
        cubes += flow[i] ** 2 * abs(flow[i])
    fit.swing, fit.typical_flow = high - low, cubes / squares
    swing = max(high - low, 1.0)
    # Where it is pressure that is filtered more, the match needs a second term.
    share, per_flow, before = (min(fit.usual_lag_s, 0.0) / bin_s) ** 2, swing / fastest, flow[0]
    for i in range(1, count - 1):
        bend = before - 2 * flow[i] + flow[i + 1]
        steps = (per_flow * (flow[i + 1] - before)) ** 2 + (paw[i + 1] - paw[i - 1]) ** 2
        bends = (per_flow * bend) ** 2 + (paw[i - 1] - 2 * paw[i] + paw[i + 1]) ** 2
        bins[MISMATCH, i], bins[CALM, i] = bends + 0.035 * steps, 1 / (1 + 8 * steps / swing**2)
        before, flow[i] = flow[i], flow[i] + share * bend
    for i in range(count):
        # `SLOPE` matches the filters for the typical resistance, and this for the rest of it.
        steeper = fit.usual_lag_s * bins[SLOPE, i] * (2 * abs(flow[i]) - fit.typical_flow)
        bins[ONE, i], bins[SQUARE, i] = 1.0, flow[i] * abs(flow[i]) + steeper
    for end in (0, count - 1):  # These have no true slope.
        bins[MISMATCH, end], bins[CALM, end] = 1e4, 0.03


@inner
def _bend(values: Floats, start: int, stop: int) -> float:
    """The sum of squares about the best straight line."""
    centre, level = 0.5 * (start + stop - 1), mean(values, start, stop)
    xx = xy = yy = 0.0
    for i in range(start, stop):
        dx, dy = i - centre, values[i] - level
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    return yy - xy * xy / xx


@inner
def flow_share(bins: Floats, onset: int, cycle: int, resistance: float) -> float:
    """How far an effort moves flow (1, as under pressure control) and not pressure (0)."""
    flow = bins[FLOW]
    stop, top = cycle, flow[extreme(flow, onset, cycle, 1.0)]
    while stop > onset and flow[stop - 1] < 0.25 * top:
        stop -= 1
    start, stop = onset + (stop - onset) // 4, stop - 2
    if stop - start < 5:
        return 1.0
    moved = (resistance if resistance > 5 else 5.0) ** 2 * _bend(flow, start, stop) + 1e-6
    return moved / (moved + _bend(bins[PAW], start, stop))
