"""Finds the asynchronies of one breath, from a reference effort or else from the estimated one."""

import math

from hil.analysis.asynchrony import judge_cycling
from hil.analysis.binning import FLOW, GIVEN, PAW, PMUS
from hil.analysis.effort import ABRUPT, CLEAR_GAIN, DIP_CMH2O
from hil.analysis.history import EFFORTS, RIPPLES
from hil.analysis.numerics import extreme, remember
from hil.analysis.references import NO_REFERENCE, strongest
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record

SLOWEST_RIPPLE_S = 1.25
"""A heart beats at least this often, and an adult's efforts do not."""
BRIEFEST_EFFORT_S = 0.2
DEFLECTION = 0.06
"""Of peak expiratory flow: how far an ineffective effort must turn that flow back."""


@inner
def _next_dip(effort: Floats, start: int, stop: int, size: float) -> tuple[int, int, int]:
    """Where the next dip of this size begins, is deepest and has half recovered; else `stop`."""
    began = deepest = start
    for i in range(start, stop):
        depth = effort[began] - effort[deepest]
        # Muscles do not push, so a dip that began above zero need only recover towards zero.
        climb = min(depth, -effort[deepest]) if effort[deepest] <= -size else depth
        if depth >= size and effort[i] > effort[deepest] + 0.5 * climb:
            return began, deepest, i
        if effort[i] >= effort[began]:
            began = deepest = i
        elif effort[i] < effort[deepest]:
            deepest = i
    return stop, stop, stop


@inner
def _ripple(effort: Floats, start: int, stop: int, bin_s: float) -> float:
    """The size of dips that follow one another as quickly as heartbeats."""
    ripple, last, last_depth = 0.0, -math.inf, 0.0
    while start < stop:
        began, deepest, start = _next_dip(effort, start, stop, 0.5)
        if start < stop:
            depth = effort[began] - effort[deepest]
            if (deepest - last) * bin_s <= SLOWEST_RIPPLE_S:
                ripple = max(ripple, min(depth, last_depth))
            last, last_depth = float(deepest), depth
    return ripple


@inner
def _falls_back(flow: Floats, start: int, stop: int) -> float:
    """The most that flow turns outward again, as it does when an effort lets go."""
    highest, fall = -math.inf, 0.0
    for i in range(start, stop):
        highest = max(highest, flow[i])
        fall = max(fall, highest - flow[i])
    return fall


@inner
def _is_on_the_waveforms(
    row: Record, breath: Record, bins: Floats, began: int, deepest: int, halved: int
) -> bool:
    """Whether a dip in the estimated effort drew flow, or pulled pressure against a shut valve."""
    flow, paw, size = bins[FLOW], bins[PAW], breath.least_effort
    is_shut = 1000 * abs(flow[deepest]) < 0.1 * row.peak_flow_ml_s and deepest > breath.cycle + 3
    if is_shut and paw[deepest] < min(paw[began], row.peep_cmh2o) - size:
        return True
    # A ventilator that hunts for its PEEP moves flow too, but by raising pressure.
    if breath.gain < CLEAR_GAIN or paw[deepest] > paw[began] + DIP_CMH2O:
        return False
    least = DEFLECTION * row.peak_expiratory_flow_ml_s / 1000
    # A mask's leak comes and goes by itself, so an effort must stand out from that too.
    least += 0.25 * row.flow_offset_ml_s / 1000 * breath.leaky
    if began < breath.cycle - 1:  # A second effort within the breath must have drawn gas there.
        top = extreme(flow, max(began, int(breath.cycle) - 4), int(breath.cycle), 1.0)
        return bool(flow[top] - flow[extreme(flow, began - 2, top + 1, -1.0)] > 0.5 * least)
    first = extreme(flow, began, deepest + 1, -1.0)
    stop = min(int(breath.count), halved + int(0.3 / breath.bin_s))
    top = extreme(flow, first, min(stop, halved + 1), 1.0)
    return bool(flow[top] - flow[first] > least and _falls_back(flow, top, stop) > 0.5 * least)


@inner
def _count_ineffective(
    row: Record, breath: Record, bins: Floats, effort: Floats, start: int, ripples: Floats
) -> None:
    stop, bin_s, size = int(breath.count), breath.bin_s, breath.least_effort
    estimated = breath.reference == NO_REFERENCE
    ripple = _ripple(effort, start, stop, bin_s) if estimated else 0.0
    size = max(size, 1.5 * max(ripple, remember(ripples, ripple)), 0.2 * breath.usual_effort)
    while start < stop:
        began, deepest, start = _next_dip(effort, start, stop, size)
        if start == stop or effort[deepest] > -size or start < breath.cycle:
            continue
        middle = deepest
        while middle > began and effort[middle] < 0.5 * (effort[began] + effort[deepest]):
            middle -= 1
        if (start - middle - 1) * bin_s < BRIEFEST_EFFORT_S:
            continue
        if estimated and not _is_on_the_waveforms(row, breath, bins, began, deepest, start):
            continue
        row.last_ineffective_s = row.onset_s + (deepest + 0.5 - breath.onset) * bin_s
        if not row.ineffective_efforts:
            row.first_ineffective_s = row.last_ineffective_s
        row.ineffective_efforts += 1


@inner
def judge_effort(row: Record, breath: Record, bins: Floats, recent: Floats) -> bool:
    """Judge cycling and count wasted efforts. True if the effort lasts into the next breath."""
    estimated = breath.reference == NO_REFERENCE
    if estimated and (breath.noisy or not breath.estimated):
        return False
    effort, count, cycle = bins[PMUS if estimated else GIVEN], int(breath.count), int(breath.cycle)
    halved, unfinished = cycle, False
    if row.active:
        halved = peak = strongest(breath, effort, breath.least_effort)
        half = 0.5 * effort[peak]
        breath.usual_effort = remember(recent[EFFORTS], -effort[peak])
        unfinished = effort[extreme(effort, peak, count, 1.0)] < 0.5 * half
        for i in range(peak, cycle):  # An estimate may sag in the middle of an effort.
            if effort[i] > 0.4 * half:
                break
            halved = i if effort[i] < half else halved
        while halved < count and effort[halved] < half:
            halved += 1
        delay_s = -math.inf
        if peak < halved < count:
            past = (effort[halved] - half) / (effort[halved] - effort[halved - 1])
            delay_s = row.ventilator_ti_s - (halved + 0.5 - past - breath.onset) * breath.bin_s
        early, late = judge_cycling(delay_s)
        if estimated:
            # A narrowed airway slows expiration as an effort would, but flow never picks up again.
            settled = min(count, cycle + int(0.12 / breath.bin_s))
            fall = _falls_back(bins[FLOW], settled, min(count, halved + int(0.4 / breath.bin_s)))
            pulling = effort[max(0, cycle - int(0.12 / breath.bin_s))] < 0.6 * half
            early = early and (
                unfinished
                or 1000 * fall > 0.05 * row.peak_expiratory_flow_ml_s
                or (pulling and breath.gain > CLEAR_GAIN)
            )
        if not row.double_trigger and half < 0:
            row.early_cycling, row.late_cycling = early, late
    _count_ineffective(row, breath, bins, effort, min(halved, count), recent[RIPPLES])
    return unfinished and (not estimated or row.te_s < row.ti_s)


@inner
def judge_start(row: Record, breath: Record) -> None:
    """Who began the breath, where the ventilator did not record it, and whether in error."""
    silent = row.passive and breath.reference != NO_REFERENCE
    if math.isnan(row.triggered):
        unprompted = silent and (breath.early or breath.leak_could_trigger)
        if row.double_trigger or breath.dipped or unprompted:
            row.triggered = 1.0
        elif row.active and breath.young:
            pass  # It is too soon to tell the timer's rhythm from the patient's.
        elif breath.timed and breath.ramp <= ABRUPT:
            row.triggered = math.nan if breath.leak_could_trigger else 0.0
        elif row.active and breath.reference != NO_REFERENCE:
            row.triggered = 1.0
    row.auto_trigger = silent and row.triggered > 0 and not row.double_trigger
