"""Where breaths begin: a state machine that sees each sample once, so blocks may be of any length.

A lobe is a stretch of inward flow. It counts as an inspiration when it stands clear of the noise
and is not tiny beside recent ones, so no size of patient is assumed. While the ventilator is
marking breaths, its marks decide what is a breath, and the lobe only says when flow began.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hil.analysis.numerics import extreme, remember
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record, kernel, new_record

LONGEST_BREATH_S = 60.0
LONGEST_LOBE_S = 8.0
"""Inward flow that lasts longer is a leak or a bias flow."""
SHORTEST_BREATH_S = 0.1
MARK_LAG_S = 0.75
"""A Servo's link may lag by 500 ms, and a trigger comes some way into the patient's own flow."""
MARKS_EXPIRE_S = 15.0
SMOOTHING_S = 0.02
SHORTEST_LOBE_S = 0.12
SMALLEST_LOBE_ML = 0.25
SMALLEST_PEAK_ML_S = 1.5
VOLUME_SHARE = 0.12
PEAK_SHARE = 0.25
EDGE_SHARE = 0.06
RIPPLE_SHARE = 0.08
"""Of an established breath's volume. Less is ripple however long the silence, unless pressure
rises with it by `DRIVEN_CMH2O`."""
DRIVEN_CMH2O = 2.0
JUMP_S = 0.1

SPAN = np.dtype(
    [("start", np.int64), ("stop", np.int64)]
    + [(name, np.float64) for name in ("marked", "marked_ti_s", "bias_ml_s", "noise_ml_s")]
)
_VOLUME, _PEAK, _BIAS, _RISE = range(4)


def new_detector() -> tuple[Record, Floats]:
    """The detector's state and its memory of recent lobes. Places are sample numbers."""
    never = ("onset", "mark", "last_lobe", "free_lobe", "giant")
    state = new_record(
        (
            *never,
            *("seen", "flow", "flow_before", "smooth", "noise", "bias", "net_flow", "net_count"),
            *("lobe_count", "lobe_ml", "lobe_peak", "lobe_accepted", "lobe_claimed"),
            *("lobes", "usual_ml", "usual_peak", "previous_ml"),
            *("established_ml", "lobe_paw", "lobe_rise", "usual_rise"),
            *("phase", "number", "marked", "marked_ti_s", "saw_inspiration", "pauses"),
        )
    )
    for name in never:
        state[name] = -math.inf
    state["phase"] = state["number"] = math.nan
    return state, np.full((4, 7), np.nan)


def interrupt(state: Record) -> None:
    """Drop the open breath and lobe, but keep what has been learnt of the breaths' size."""
    for name in ("lobe_count", "lobe_ml", "lobe_peak", "lobe_accepted", "lobe_claimed", "marked"):
        state[name] = 0.0
    state["net_flow"] = state["net_count"] = 0.0
    state["onset"] = state["free_lobe"] = -math.inf
    state["phase"] = state["number"] = math.nan
    state["smooth"] = state["bias"]


@inner
def _lobe_start(state: Record, flow: Floats, now: int, rate_hz: float) -> int:
    """Walk back from the peak of the present lobe to where its flow began."""
    floor = max(0, now - int(state.lobe_count + 0.1 * rate_hz))
    peak = extreme(flow, max(floor, now - int(state.lobe_count) + 1), now + 1, 1.0)
    edge = state.bias + EDGE_SHARE * max(state.lobe_peak, state.usual_peak)
    start = peak
    while start > floor and flow[start - 1] > edge:
        start -= 1
    if start == floor > 0:  # Flow never stopped, as between stacked breaths, so go by its upturn.
        start = extreme(flow, floor, peak + 1, -1.0)
        while start < peak and flow[start + 1] < flow[start] + EDGE_SHARE * flow[peak]:
            start += 1
        return start
    floor = max(floor, start - int(0.06 * rate_hz))
    while start > floor and state.bias < flow[start - 1] < flow[start]:
        start -= 1
    return start


@inner
def _is_inspiration(state: Record, place: float, rate_hz: float) -> bool:
    quiet_s = (place - state.last_lobe) / rate_hz
    # Expect less after a silence, so that a patient who turns shallow is followed.
    expectation = min(1.0, max(0.25, (8 / quiet_s) ** 2))
    if state.lobe_rise > max(DRIVEN_CMH2O, 0.6 * state.usual_rise) and state.usual_rise > 0:
        expectation = 0.25  # The ventilator gave a breath, to a lung that was already full.
    # Under SIMV, a slow volume breath may follow much quicker supported ones.
    peak_share = PEAK_SHARE * (0.5 if state.lobe_ml > 0.5 * state.usual_ml else 1.0)
    return bool(
        state.lobe_count >= SHORTEST_LOBE_S * rate_hz
        and state.lobe_ml >= max(SMALLEST_LOBE_ML, VOLUME_SHARE * expectation * state.usual_ml)
        and state.lobe_peak >= max(SMALLEST_PEAK_ML_S, peak_share * expectation * state.usual_peak)
        and state.lobe_peak >= 5 * state.noise
        and (state.lobe_ml >= RIPPLE_SHARE * state.established_ml or state.lobe_rise > DRIVEN_CMH2O)
    )


@inner
def _is_stacking(state: Record, flow: Floats, now: int, rate_hz: float) -> bool:
    """Whether flow that had all but ended has leapt up again, faster than muscles can raise it."""
    if state.lobe_count <= 3 * JUMP_S * rate_hz:
        return False
    before = flow[max(0, now - math.ceil(JUMP_S * rate_hz))] - state.bias
    return bool(
        before < 0.25 * state.lobe_peak
        and state.smooth - state.bias > before + 0.45 * state.lobe_peak
        and state.lobe_ml > 0.4 * state.usual_ml
        and state.lobe_ml > 2 * JUMP_S * state.lobe_peak
    )


@inner
def _begin_breath(
    state: Record, onset: float, keep: bool, first: int, span: Record, rate_hz: float
) -> int:
    """Close the open breath into `span` if it is to be kept, and give how many were closed."""
    length_s = (onset - state.onset) / rate_hz
    if length_s < SHORTEST_BREATH_S:
        return 0
    if LONGEST_BREATH_S < length_s < math.inf:
        state.pauses += 1
    keep = keep and length_s <= LONGEST_BREATH_S
    if keep:
        span.start, span.stop = int(state.onset) - first, int(onset) - first
        span.marked, span.marked_ti_s = state.marked, state.marked_ti_s
        span.bias_ml_s, span.noise_ml_s = state.bias, state.noise
    state.onset, state.marked, state.marked_ti_s, state.saw_inspiration = onset, 0.0, math.nan, 0.0
    return int(keep)


@inner
def _end_lobe(state: Record, recent: Floats, place: float, rate_hz: float) -> None:
    if state.lobes and VOLUME_SHARE * state.lobe_ml > state.usual_ml:
        # One giant may be a cough. Two mean that what passed for breaths was ripple.
        if place - state.giant < MARKS_EXPIRE_S * rate_hz:
            _forget(state, recent)
        state.giant = place
    if state.lobe_accepted:
        state.usual_ml = remember(recent[_VOLUME], state.lobe_ml)
        state.usual_peak = remember(recent[_PEAK], state.lobe_peak)
        state.usual_rise = remember(recent[_RISE], state.lobe_rise)
        if state.lobes:  # From one lobe's end to the next, what did not come back is leak.
            leak = remember(recent[_BIAS], state.net_flow / state.net_count)
            if state.lobes >= 3:
                state.bias = leak if abs(leak) > 0.05 * state.usual_peak else 0.0
        if state.lobes >= 4:
            state.established_ml = state.usual_ml
        state.lobes += 1
        state.previous_ml, state.last_lobe = state.lobe_ml, place
        state.net_flow = state.net_count = 0.0
    state.lobe_count = state.lobe_ml = state.lobe_peak = 0.0
    state.lobe_accepted = state.lobe_claimed = 0.0


@inner
def _forget(state: Record, recent: Floats) -> None:
    state.lobes = state.usual_ml = state.usual_peak = state.previous_ml = 0.0
    for row in range(recent.shape[0]):
        for column in range(recent.shape[1]):
            recent[row, column] = math.nan


@kernel
def scan(
    state: Record,
    recent: Floats,
    flow: Floats,
    paw: Floats,
    phase: Floats,
    number: Floats,
    first: int,
    rate_hz: float,
    spans: NDArray[np.void],
) -> int:
    """Go through the samples not yet seen, and give the number of breaths put in `spans`.

    The arrays begin at sample `first`, and reach back over the open breath and the present lobe.
    """
    found, dt_s = 0, 1 / rate_hz
    blend = 1 - math.exp(-dt_s / SMOOTHING_S)
    for i in range(int(state.seen) - first, len(flow)):
        place = float(first + i)
        value = flow[i] if math.isfinite(flow[i]) else state.bias
        if place >= 2:
            # For white noise, the mean size of a second difference is 1.95 deviations.
            roughness = abs(value - 2 * state.flow + state.flow_before) / 1.95
            state.noise += (roughness - state.noise) / min(place - 1, 4 * rate_hz)
        state.flow_before, state.flow = state.flow, value
        state.smooth += blend * (value - state.smooth)
        state.net_flow += value
        state.net_count += 1

        inward = state.smooth - state.bias
        edge = max(0.3, 0.7 * EDGE_SHARE * max(state.usual_peak, state.lobe_peak))
        in_lobe = inward > edge
        stacking = in_lobe and _is_stacking(state, flow, i, rate_hz)
        in_lobe = in_lobe and not stacking
        if in_lobe:
            if not state.lobe_count:
                state.lobe_paw = paw[max(0, i - math.ceil(JUMP_S * rate_hz))]
                state.lobe_rise = 0.0
            if paw[i] - state.lobe_paw > state.lobe_rise:
                state.lobe_rise = paw[i] - state.lobe_paw
            state.lobe_count += 1
            state.lobe_ml += inward * dt_s
            state.lobe_peak = max(state.lobe_peak, inward)
        # Until sizes are known a lobe is judged whole, to tell a first ripple from a first breath.
        due = state.lobe_count > 0 and not state.lobe_accepted and (state.lobes >= 2 or not in_lobe)
        if due and _is_inspiration(state, place, rate_hz):
            state.lobe_accepted = 1.0
            last = i - math.ceil(JUMP_S * rate_hz) * stacking
            onset = float(first + _lobe_start(state, flow, last, rate_hz))
            ripple = state.lobes < 2 and state.previous_ml < VOLUME_SHARE * state.lobe_ml
            ripple |= state.lobes < 2 and state.usual_peak < PEAK_SHARE * state.lobe_peak
            shallow = state.lobe_peak < PEAK_SHARE * state.usual_peak
            if ripple or (
                shallow and state.lobe_ml < 0.5 * state.usual_ml and state.lobe_rise < DRIVEN_CMH2O
            ):
                _forget(state, recent)
            if not state.lobe_claimed:
                state.free_lobe = onset
            elif state.last_lobe < 0:
                # At the first mark there was no telling a drift of flow from the breath's start.
                state.onset = min(max(state.onset, onset), state.mark)
            if place - state.mark > MARKS_EXPIRE_S * rate_hz:
                found += _begin_breath(state, onset, not ripple, first, spans[found], rate_hz)
        if state.lobe_count > LONGEST_LOBE_S * rate_hz:
            state.bias += state.lobe_ml / LONGEST_LOBE_S
            state.lobe_accepted = 0.0
            _forget(state, recent)
            in_lobe = False
        if state.lobe_count and not in_lobe:
            _end_lobe(state, recent, place, rate_hz)
            state.lobe_claimed = stacking and place - state.mark < 3 * JUMP_S * rate_hz
        if state.lobes and place - state.last_lobe > (120 if state.lobes >= 3 else 15) * rate_hz:
            _forget(state, recent)
        if state.smooth < -0.1 * state.bias and state.bias > 1.5 * state.usual_peak:
            state.bias = 0.0  # Gas comes back, so a hose that was off has been put on again.
            _forget(state, recent)
        if state.bias > 0 and place - state.last_lobe > 15 * rate_hz and not in_lobe:
            state.bias += inward * dt_s / 2  # A leak that has been sealed must not hide breaths.

        is_mark = phase[i] == 1 and (state.phase == 0 or state.phase == 2)
        is_mark = is_mark or (math.isnan(state.phase) and number[i] > state.number)
        if is_mark:
            onset = place
            # A prompt mark comes just before its lobe, and a stacked breath shares that lobe.
            prompt = 0 <= place - state.lobe_count - state.mark < 1.5 * JUMP_S * rate_hz
            if state.lobe_count and prompt:
                state.free_lobe = -math.inf
            elif state.lobe_count and not state.lobe_claimed:
                onset = float(first + _lobe_start(state, flow, i, rate_hz))
                onset = max(onset, place - math.floor(MARK_LAG_S * rate_hz))
            elif place - state.free_lobe <= MARK_LAG_S * rate_hz:
                onset = state.free_lobe
            if state.lobe_accepted and not state.marked and state.onset == state.free_lobe:
                onset = state.onset  # The flow has already opened this very breath.
            # A counter cannot rise at a breath that opens the log.
            opening = math.isnan(state.phase) and 0 <= state.onset < JUMP_S * rate_hz
            keep = bool(state.marked or state.saw_inspiration or state.lobes >= 2 or opening)
            found += _begin_breath(state, onset, keep, first, spans[found], rate_hz)
            state.mark, state.marked, state.free_lobe = place, 1.0, -math.inf
            state.lobe_claimed = 1.0 if state.lobe_count else 0.0
        elif phase[i] == 0 and state.phase > 0:
            state.saw_inspiration = 1.0
            if state.marked:
                state.marked_ti_s = (place - state.mark) * dt_s
        if not math.isnan(phase[i]):
            state.phase = phase[i]
        if not math.isnan(number[i]):
            state.number = number[i]
    state.seen = first + len(flow)
    return found
