"""What one breath's waveforms show directly. Arrays start at the onset and have no gaps."""

import math

from hil.analysis.numerics import extreme, mean, regress, smooth
from hil_models.compiling import inner
from hil_models.decay import decay_rate
from hil_models.kernel import Floats, Record

JOULES_PER_CMH2O_ML = 9.80665e-5
FIT_POINTS = 24
STILL_SHARE = 0.05
KNEE_CMH2O = 0.15


@inner
def integrate(time: Floats, flow: Floats, count: int, volume: Floats) -> None:
    """Trapezoids, with half a step for the flow that came before the first sample."""
    total = 0.5 * flow[0] * (time[1] - time[0])
    volume[0] = total
    for i in range(1, count):
        total += 0.5 * (flow[i] + flow[i - 1]) * (time[i] - time[i - 1])
        volume[i] = total


@inner
def measure_volumes(row: Record, time: Floats, flow: Floats, volume: Floats, count: int) -> int:
    """Fill in volumes, flows and slopes, and give the first sample of expiration."""
    # Under a leak, volume goes on rising to the end, so its top is sought before the outflow.
    rising = extreme(volume, 0, count, 1.0)
    peak = extreme(flow, 0, rising + 1, 1.0)
    trough = extreme(flow, peak, count, -1.0)
    top = extreme(volume, peak, trough + 1, 1.0)
    cycle = trough
    while cycle > top + 1 and flow[cycle - 1] < STILL_SHARE * flow[trough]:
        cycle -= 1
    # A marked breath may begin while gas is still leaving, and that counts as expired.
    early_ml = -min(0.0, volume[extreme(volume, 0, top + 1, -1.0)])
    row.vt_ml = volume[top] + early_ml
    row.vte_ml = volume[top] - volume[extreme(volume, top, count, -1.0)] + early_ml
    row.leak_percent = 100 * (1 - row.vte_ml / row.vt_ml)
    row.peak_flow_ml_s, row.peak_expiratory_flow_ml_s = flow[peak], -flow[trough]
    if top > peak:  # Anand et al. 2025, section 3.2.
        row.qslope_ml_s2 = (flow[peak] - flow[top]) / (time[top] - time[peak])
        row.vslope_ml_s = (volume[top] - volume[peak]) / (time[top] - time[peak])
    return max(cycle, 1)


@inner
def _peep(paw: Floats, flow: Floats, cycle: int, count: int, rate_hz: float) -> float:
    """The mean of the last 0.1 s of expiration, or of the last before a trigger's dip."""
    width = max(1, min(int(0.1 * rate_hz), (count - cycle) // 4))
    start = max(count - int(0.9 * rate_hz), (cycle + count) // 2)
    last = extreme(paw, max(0, count - width), count, -1.0)
    low = mean(paw, max(0, last - width // 4), last + 1)
    slope = (mean(paw, start - width, start) - low) / max(1, last - start + width // 2)
    # Expiration alone sags below a straight line to its end. A dip leaves a knee above that line.
    knee, height = count, KNEE_CMH2O
    for stop in range(start, last, max(1, width // 2)):
        above = mean(paw, stop - width, stop) - low - slope * (last - stop + width // 2)
        if above > height:
            knee, height = stop - width // 2, above
    level = mean(paw, max(0, knee - width), knee)
    if knee < count:
        # The effort cut expiration short, while the valve's resistance still held pressure up.
        valve, alike = regress(paw, flow, (2 * cycle + knee) // 3, knee)
        if alike < -0.7:
            level = max(low, level - valve * min(0.0, mean(flow, max(0, knee - width), knee)))
    return level


@inner
def _plateau(paw: Floats, flow: Floats, cycle: int, peak_ml_s: float, rate_hz: float) -> float:
    still = cycle - 1
    while still > 0 and abs(flow[still - 1]) < STILL_SHARE * peak_ml_s:
        still -= 1
    held = cycle - still
    # Behind a narrow airway the circuit goes on emptying into the lung through the pause. Flow and
    # pressure then die away together, and the plateau is where that line meets zero flow.
    stop = cycle - max(1, int(0.04 * rate_hz))
    while stop > 0 and flow[stop - 1] <= 0:
        stop -= 1
    start = stop
    while start > 0 and flow[start - 1] < 0.7 * peak_ml_s:
        start -= 1
    if stop - start >= max(4, 0.15 * rate_hz) and held < 0.2 * rate_hz:
        slope, alike = regress(paw, flow, start, stop)
        sagging = flow[(start + stop) // 2] < 0.45 * (flow[start] + flow[stop - 1])
        if sagging and alike > 0.95 and slope * peak_ml_s > 3 and flow[stop - 1] < 0.4 * peak_ml_s:
            return mean(paw, start, stop) - slope * mean(flow, start, stop)
    return mean(paw, still + held // 2, cycle - held // 5) if held >= 0.1 * rate_hz else math.nan


@inner
def measure_pressures(
    row: Record, paw: Floats, flow: Floats, volume: Floats, cycle: int, count: int, rate_hz: float
) -> None:
    row.pip_cmh2o = paw[extreme(paw, 0, cycle, 1.0)]
    row.mean_paw_cmh2o = mean(paw, 0, count)
    row.peep_cmh2o = _peep(paw, flow, cycle, count, rate_hz)
    plateau = _plateau(paw, flow, cycle, row.peak_flow_ml_s, rate_hz)
    if plateau > row.peep_cmh2o + 1:
        row.plateau_cmh2o = plateau
    work = paw[0] * volume[0]
    for i in range(1, cycle):
        work += 0.5 * (paw[i] + paw[i - 1]) * (volume[i] - volume[i - 1])
    row.work_j = work * JOULES_PER_CMH2O_ML


@inner
def measure_co2(
    row: Record, co2: Floats, cycle: int, count: int, rate_hz: float, spare: Floats
) -> None:
    # The extremes of noisy samples would lie outside the true levels.
    smooth(co2, count, int(0.02 * rate_hz), spare)
    row.etco2_mmhg = spare[extreme(spare, min(cycle, count - 1), count, 1.0)]
    row.inspired_co2_mmhg = spare[extreme(spare, 0, count, -1.0)]


@inner
def _rate_within(x: Floats, y: Floats, count: int, lowest: float, highest: float) -> float:
    rate = decay_rate(x, y, count, lowest, highest, 6)
    return rate if lowest < rate < highest else math.nan


@inner
def time_constant(
    time: Floats, volume: Floats, cycle: int, count: int, x: Floats, y: Floats
) -> float:
    """Fit a·exp(−t/τ) + c to expired volume."""
    lowest = volume[extreme(volume, cycle - 1, count, -1.0)]
    emptied = cycle
    while emptied < count and volume[emptied] > lowest + 0.05 * (volume[cycle - 1] - lowest):
        emptied += 1
    # A long wait for the next breath says nothing more, and would thin out the points that do.
    length = min(count - cycle, 3 * (emptied - cycle))
    if length < 6:
        return math.nan
    points = min(length, FIT_POINTS)
    for point in range(points):
        i = cycle + (2 * point + 1) * length // (2 * points)
        x[point], y[point] = time[i] - time[cycle], volume[i]
    return 1 / _rate_within(x, y, points, 0.08, 120.0)


@inner
def flow_index(flow: Floats, cycle: int, rate_hz: float, x: Floats, y: Floats) -> float:
    """The exponent c in flow = a + b·t^c, between the ramp and cycling (Albani et al. 2021)."""
    peak = extreme(flow, 0, cycle, 1.0)
    step = max(1, round(0.01 * rate_hz))
    tens_of_ms = 100 * step / rate_hz
    # The ramp ends where flow gains under 1 % in 10 ms; cycling starts where it loses over 10 %.
    start = 0
    while start + step <= peak and (
        flow[start] < 0.8 * flow[peak] or flow[start + step] > flow[start] * 1.01**tens_of_ms
    ):
        start += 1
    stop = peak
    while stop + step < cycle and flow[stop + step] > max(
        flow[stop] * 0.9**tens_of_ms, STILL_SHARE * flow[peak]
    ):
        stop += 1
    length = stop - start
    if length < 6 or flow[stop] > 0.9 * flow[peak]:
        return math.nan
    points = min(length, FIT_POINTS)
    for point in range(points):
        i = 1 + point * (length - 1) // (points - 1)
        x[point], y[point] = -math.log(i / length), flow[start + i]
    return _rate_within(x, y, points, 0.05, 30.0)


@inner
def upstroke(time: Floats, values: Floats, base: float, cycle: int) -> float:
    """When flow or pressure first came halfway from `base` to its inspiratory peak."""
    half, i = 0.5 * (base + values[extreme(values, 0, cycle, 1.0)]), 0
    while values[i] < half and i < cycle - 1:
        i += 1
    if i == 0:
        return float(time[0])
    past = (values[i] - half) / (values[i] - values[i - 1])
    return float(time[i] - past * (time[i] - time[i - 1]))
