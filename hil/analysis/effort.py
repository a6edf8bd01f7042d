"""One breath's mechanics, the effort that they imply, and its timing against the ventilator."""

import math

from hil.analysis.numerics import extreme, mean, regress, remember, smooth
from hil.analysis.shape import JOULES_PER_CMH2O_ML
from hil_models.kernel import Floats, Record, kernel

GOOD_FIT = 0.95
SMALLEST_SWING_CMH2O = 0.5
SUPPORT_CMH2O = 2.0
"""Inspiratory pressure above PEEP from which a breath counts as the ventilator's."""
EFFORT_CMH2O = 2.0
EARLY_S = 0.2
LATE_S = 0.3
_R, _E = range(2)


@kernel
def draws_gas(row: Record, paw: Floats, volume: Floats, cycle: int, before_cmh2o: float) -> bool:
    """Whether gas went in while pressure was below where it had been, as only effort can do."""
    dip = max(0.25, 0.02 * (row.pip_cmh2o - before_cmh2o))
    drawn_ml = 0.0
    for i in range(1, cycle):
        if paw[i] < before_cmh2o - dip and volume[i] > volume[i - 1]:
            drawn_ml += volume[i] - volume[i - 1]
    return bool(drawn_ml > 0.004 * row.vt_ml)


@kernel
def fit_passive(
    row: Record, drive: Floats, time: Floats, flow: Floats, volume: Floats, count: int, drawn: bool
) -> None:
    """Fit drive = R·flow + volume/C + P0. A term in time takes up leak and sensor offset."""
    r, e, row.fit_r2 = regress(drive, flow, volume, time, 0, count)
    swing = drive[extreme(drive, 0, count, 1.0)] - drive[extreme(drive, 0, count, -1.0)]
    if r > 0 and e > 0 and row.fit_r2 >= GOOD_FIT and swing >= SMALLEST_SWING_CMH2O and not drawn:
        row.r_cmh2o_s_l, row.c_ml_cmh2o = 1000 * r, 1 / e


@kernel
def _fit_around_effort(
    paw: Floats,
    time: Floats,
    flow: Floats,
    volume: Floats,
    cycle: int,
    count: int,
    rate_hz: float,
    spare: Floats,
) -> tuple[float, float]:
    """Resistance from the step at cycling, too quick for muscles; elastance from expiration."""
    reach = max(4, int(0.12 * rate_hz))
    start, stop = max(0, cycle - reach), min(count, cycle + reach)
    for i in range(start, stop):
        spare[i] = (time[i] - time[cycle - 1]) ** 2
    r, _, _ = regress(paw, flow, spare, time, start, stop)
    start, stop = _relaxed(flow, cycle, count, rate_hz)
    volume0, paw0, flow0 = (
        mean(volume, start, stop),
        mean(paw, start, stop),
        mean(flow, start, stop),
    )
    across = spread = 0.0
    for i in range(start, stop):
        across += (volume[i] - volume0) * (paw[i] - paw0 - r * (flow[i] - flow0))
        spread += (volume[i] - volume0) ** 2
    return r, across / spread


@kernel
def _relaxed(flow: Floats, cycle: int, count: int, rate_hz: float) -> tuple[int, int]:
    """The part of expiration after one effort has faded and before the next begins."""
    trough = extreme(flow, cycle - 1, count, -1.0)
    start = trough + min(int(0.2 * rate_hz), (count - trough) // 4)
    return start, count - (count - start) // 5


@kernel
def reconstruct_effort(
    row: Record,
    recent: Floats,
    paw: Floats,
    time: Floats,
    flow: Floats,
    volume: Floats,
    cycle: int,
    count: int,
    rate_hz: float,
    spare: Floats,
    pmus: Floats,
) -> None:
    """Fill `pmus` with the pressure that the mechanics of recent breaths leave unexplained."""
    r, e = row.r_cmh2o_s_l / 1000, 1 / row.c_ml_cmh2o
    if math.isnan(r) and row.pip_cmh2o - row.peep_cmh2o >= SUPPORT_CMH2O:
        r, e = _fit_around_effort(paw, time, flow, volume, cycle, count, rate_hz, spare)
    usable = r > 0 and e > 0
    r = remember(recent[_R], r if usable else math.nan)
    e = remember(recent[_E], e if usable else math.nan)
    for i in range(count):
        spare[i] = paw[i] - r * flow[i] - e * volume[i]
    start, stop = _relaxed(flow, cycle, count, rate_hz)
    rest = mean(spare, start, stop)
    smooth(spare, count, int(0.05 * rate_hz), pmus)
    work = 0.0
    for i in range(count):
        pmus[i] -= rest
        if 0 < i < cycle:
            work -= pmus[i] * (volume[i] - volume[i - 1])
    row.pmus_r_cmh2o_s_l, row.pmus_c_ml_cmh2o, row.pmus_rest_cmh2o = 1000 * r, 1 / e, rest
    row.pmus_peak_cmh2o = pmus[extreme(pmus, 0, min(count, cycle + cycle // 2), -1.0)]
    row.patient_work_j = work * JOULES_PER_CMH2O_ML


@kernel
def judge_cycling(row: Record, pmus: Floats, cycle: int, count: int, rate_hz: float) -> int:
    """Compare cycling with the moment that effort has half relaxed, and give that moment."""
    relaxed = extreme(pmus, 0, min(count, cycle + cycle // 2), -1.0)
    half = 0.5 * pmus[relaxed]
    while relaxed < count and pmus[relaxed] < half:
        relaxed += 1
    delay_s = (cycle - relaxed) / rate_hz
    row.early_cycling, row.late_cycling = delay_s < -EARLY_S, delay_s > LATE_S
    return relaxed


@kernel
def count_ineffective(
    row: Record, flow: Floats, start: int, count: int, noise: float, rate_hz: float, spare: Floats
) -> int:
    """Count the times that expiratory flow is drawn towards zero and then falls back."""
    smooth(flow, count, int(0.06 * rate_hz), spare)
    size = max(0.12 * min(row.peak_expiratory_flow_ml_s, row.peak_flow_ml_s), 3 * noise)
    start = min(start, count - 1)
    while start < count - 1 and spare[start + 1] < spare[start]:
        start += 1
    low = high = spare[start]
    efforts, falling = 0, False
    for i in range(start, count):
        if falling:
            low = min(low, spare[i])
            if spare[i] > low + size:
                high, falling = spare[i], False
        else:
            high = max(high, spare[i])
            if spare[i] < high - size and high > low + size:
                efforts, low, falling = efforts + 1, spare[i], True
    return efforts
