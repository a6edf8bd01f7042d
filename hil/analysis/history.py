"""What a breath needs to know of those before it: the ventilator's timer, and the leak."""

import math

import numpy as np

from hil.analysis import binning
from hil.analysis.numerics import mean, remember
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record, new_record

AVERAGED = 8
TIMER_JITTER_S = 0.025
"""How much a ventilator's timer, or the clock of its log, may vary from breath to breath."""
_LEAK_SHARE = 0.05
"""Of peak flow."""
_PERIOD, _OFFSET, _LEAK, _EXPIRED, TONIC_EDI, EDI_WINDOW, CHEST_WALL, PES_RIPPLE = range(8)
_WAIT, EFFORTS, RIPPLES, PES_SWINGS, EDI_SWINGS = range(8, 13)
"""The rows of recent values."""
_THIS_BREATH = (
    *("bin_s", "onset", "foot", "cycle", "rest_starts", "rest_ends", "count"),
    *(
        "reference",
        "least_effort",
        "pes_margin",
        "supported",
        "noisy",
        "leaky",
        "leak_could_trigger",
    ),
    *("timed", "young", "early", "irregular", "dipped", "dip", "drawn", "ramp", "step", "square"),
    *("gain", "peak", "estimated"),
)
"""For `effort` and `suspects`. Places are bin numbers."""
_CARRIED = (
    *("dropped", "secretion_base", "stacked", "unfinished", "may_stack", "short_expiration"),
    *("proportional", "usual_effort", "net_ml", "net_s", "net_root", "end_s", "offset"),
    "retained_ml",
)
_UNKNOWN_AT_FIRST = ("peep", "recoil", "pes_rest", "timer_s", "first_timer_s", "upstroke_s")


def new_history() -> tuple[Record, Floats]:
    """A record of single values, and rows of the last few."""
    state = new_record((*_CARRIED, *_UNKNOWN_AT_FIRST, *_THIS_BREATH))
    for name in _UNKNOWN_AT_FIRST:
        state[name] = math.nan
    return state, np.full((EDI_SWINGS + 1, 9), np.nan)


def take_leak(state: Record, recent: Floats, other: Record, others: Floats) -> None:
    """Start from the leak that another history has found."""
    state["offset"], state["leaky"] = other["offset"], other["leaky"]
    recent[_OFFSET : _LEAK + 1] = others[_OFFSET : _LEAK + 1]


@inner
def keep_time(
    row: Record, state: Record, recent: Floats, upstroke_s: float, rate_hz: float
) -> None:
    """Average the rate, and tell whether the ventilator's timer began this breath.

    A timer shows as a wait that most recent breaths share, and holds until there is a longer one.
    Waits are measured between upstrokes of flow, which are sharper than onsets.
    """
    period_s, periods, waits = 60 / row.rate_per_min, recent[_PERIOD], recent[_WAIT]
    wait_s, jitter_s = upstroke_s - state.upstroke_s, max(1.1 / rate_hz, TIMER_JITTER_S)
    if abs(row.onset_s - state.end_s) > 1:
        wait_s = math.nan
        for i in range(len(periods)):
            periods[i] = waits[i] = recent[_EXPIRED, i] = math.nan
    loosely_s = jitter_s + 0.02 * period_s
    as_next = abs(wait_s - period_s) <= loosely_s
    alike, known, longest_s, total_s = int(as_next), 1, 0.0, wait_s * (1 + as_next)
    for each in waits:
        known, longest_s = known + (each > 0), max(longest_s, each)
        if abs(each - wait_s) <= jitter_s:
            alike, total_s = alike + 1, total_s + each
    if alike >= max(2, 0.6 * known):
        state.timer_s = total_s / (alike + 1)
        state.first_timer_s = state.first_timer_s if state.first_timer_s > 0 else state.timer_s
    state.timed = abs(wait_s - state.timer_s) <= 1.5 * jitter_s
    if math.isnan(wait_s):
        state.timed = abs(period_s - state.timer_s) <= loosely_s
    elif wait_s > state.timer_s + 2 * loosely_s:
        state.timer_s = math.nan
    state.young = known < 2
    as_before = abs(wait_s - waits[0]) <= loosely_s
    state.irregular = waits[0] > 0 and wait_s > 0 and not (state.timed or as_before or as_next)
    # A timer waits no longer than its period, so a much shorter wait was not the timer's.
    state.early = state.irregular and wait_s < 0.85 * longest_s
    state.end_s, state.upstroke_s = row.onset_s + period_s, upstroke_s

    remember(waits, wait_s)
    remember(periods, period_s)
    remember(recent[_EXPIRED], row.vte_ml)
    count = total_s = total_ml = 0.0
    for i in range(AVERAGED):
        if periods[i] > 0:
            count += 1
            total_s += periods[i]
            total_ml += recent[_EXPIRED, i]
    row.mean_rate_per_min, row.minute_volume_l_min = 60 * count / total_s, 0.06 * total_ml / total_s


@inner
def find_leak(row: Record, state: Record, recent: Floats, bins: Floats) -> None:
    """One breath's net flow could be trapped gas, so the leak is the median of several."""
    roots, period_s = 0.0, 60 / row.rate_per_min
    for i in range(int(state.onset), int(state.count)):
        roots += math.sqrt(max(bins[binning.PAW, i], 0.0))
    state.net_ml += row.leak_ml_s * period_s
    state.net_root += roots / (state.count - state.onset) * period_s
    state.net_s += period_s
    offset = opening = math.nan
    if not state.stacked:
        offset, opening = state.net_ml / state.net_s, state.net_ml / state.net_root
        state.net_ml = state.net_root = state.net_s = 0.0
    offset, opening = remember(recent[_OFFSET], offset), remember(recent[_LEAK], opening)
    row.flow_offset_ml_s = state.offset = 0.0 if math.isnan(offset) else offset
    # A large one grows with pressure, while a small one may be a sensor's offset.
    state.leaky = state.offset > _LEAK_SHARE * row.peak_flow_ml_s and opening < math.inf
    if state.leaky:
        row.leak_at_10_cmh2o_ml_s = opening * math.sqrt(10)


@inner
def suspect_leak(row: Record, state: Record, flow: Floats, paw: Floats) -> None:
    """Whether a leak could have triggered the breath, by the flow that the ventilator sensed.

    It does so when expiration no longer feeds it, when it drains PEEP, or as soon as it may.
    """
    onset, scale = int(state.onset), min(1.0, row.peak_flow_ml_s / 300)
    lost_ml_s = 1000 * mean(flow, onset, int(state.count)) - row.leak_ml_s
    before = onset
    while before < state.cycle and 1000 * (flow[before + 1] - flow[0]) < 0.25 * row.peak_flow_ml_s:
        before += 1
    before = max(1, before - 2)
    inward = mean(flow, before - 1, before + 1) / scale
    earlier = flow[max(0, before - 7)] / scale
    turning = earlier + 0.008 < inward and 2 * inward > earlier and earlier < 0.04
    draining = inward > 0 and paw[0] - paw[before] > 0.2
    leaks = state.leaky or lost_ml_s > 2 * _LEAK_SHARE * row.peak_flow_ml_s
    state.leak_could_trigger = leaks and (state.short_expiration or turning or draining)
    state.short_expiration = row.te_s < 0.7 * row.ti_s


@inner
def take_off_leak(row: Record, state: Record, bins: Floats) -> None:
    """Leave the lung's own flow and volume."""
    flow, paw, volume, total = bins[binning.FLOW], bins[binning.PAW], bins[binning.VOLUME], 0.0
    onset, count = int(state.onset), int(state.count)
    for i in range(count):
        if state.leaky:
            flow[i] -= row.leak_at_10_cmh2o_ml_s * math.sqrt(max(paw[i], 0.0) / 10) / 1000
        else:
            flow[i] -= state.offset / 1000
        total += flow[i] * state.bin_s
        volume[i] = total - 0.5 * flow[i] * state.bin_s
    start = volume[onset] - 0.5 * flow[onset] * state.bin_s
    for i in range(count):
        volume[i] -= start
