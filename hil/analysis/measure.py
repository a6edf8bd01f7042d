"""Turns the spans that the detector found into rows of the breath table."""

import math

import numpy as np
from numpy.typing import NDArray

from hil.analysis import binning, effort, history, references, shape, suspects
from hil.analysis.cycling import cycling_sample
from hil.analysis.numerics import extreme, mean
from hil.analysis.onsets import MARK_LAG_S
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record, kernel

CHANNELS = (
    *("time_s", "flow_ml_s", "paw_cmh2o", "co2_mmhg", "pmus_cmh2o", "pes_cmh2o", "edi_uv"),
    *("phase", "breath_number", "trigger", "held", "ventilator_flow_ml_s"),
    "unsmoothed_flow_ml_s",
)
TIME, FLOW, PAW, CO2, PMUS, PES, EDI, PHASE, NUMBER, TRIGGER, HELD, SUPPLY = range(12)
UNSMOOTHED = 12
"""Given where `FLOW` has been smoothed. The fit needs flow and pressure to be filtered alike."""
SCRATCH_ROWS = 8
LONGEST_GAP_S = 0.1
LEAD_S = 0.32
"""The fit begins this long before a breath, so as to see the effort that triggered it."""


@inner
def _copy(signals: Floats, channel: int, start: int, count: int, gap: int, out: Floats) -> bool:
    """Copy a breath, drawing a line over short gaps and repeated readings. False for a long gap."""
    source, held, start, whole = signals[channel], signals[HELD], max(start, 0), True
    if not abs(source[start]) < math.inf and not abs(source[start + count - 1]) < math.inf:
        seen = False
        for i in range(min(gap + 1, count)):
            seen |= abs(source[start + i]) < math.inf
        if not seen:
            return False
    for i in range(count):
        out[i] = source[start + i]
        whole &= (abs(out[i]) < math.inf) & (not held[start + i] > 0)
    if whole:
        return True
    last, missing = -1, 0
    for i in range(count):
        missing = 0 if math.isfinite(out[i]) else missing + 1
        if missing > gap or i - last > 3 * gap + 1:
            return False
        if not (missing or held[start + i] > 0):
            before = out[last] if last >= 0 else out[i]
            for j in range(last + 1, i):
                out[j] = before + (out[i] - before) * (j - last) / (i - last)
            last = i
    for j in range(last + 1, count):
        out[j] = out[last]
    return last >= 0


@inner
def _clock_is_steady(time: Floats, start: int, stop: int, rate_hz: float) -> bool:
    longest_s = LONGEST_GAP_S + 1.5 / rate_hz
    steady = True
    for i in range(max(start, 0), stop):
        step_s = time[i + 1] - time[i]
        steady &= (step_s >= 0) & (step_s <= longest_s)
    return steady


@inner
def _was_triggered(trigger: Floats, start: int, cycle: int, rate_hz: float) -> float:
    """1 or 0 by the ventilator's trigger marks, or NaN where the log has none."""
    first = max(0, start - max(2, int(0.1 * rate_hz)))
    stop = start + min(cycle, int(MARK_LAG_S * rate_hz) + 1)  # Flow may begin well before the mark.
    return float(trigger[extreme(trigger, first, stop, 1.0)])


@inner
def _lay_out_bins(
    state: Record, lead: int, size: int, cycle: int, count: int, rate_hz: float
) -> None:
    state.bin_s = size / rate_hz
    state.onset, state.count = lead // size, (lead + count) // size
    state.cycle = min(max((lead + cycle + size // 2) // size, state.onset + 1), state.count - 1)
    expiration = state.count - state.cycle
    state.rest_starts = state.cycle + int(min(1.1 / state.bin_s, 0.28 * expiration))
    state.rest_ends = state.count - int(min(0.4 / state.bin_s, 0.3 * expiration))
    if state.stacked or state.rest_ends < state.rest_starts + 3:
        state.rest_starts = state.rest_ends


@inner
def _fill_bins(
    row: Record,
    state: Record,
    recent: Floats,
    signals: Floats,
    start: int,
    count: int,
    cycle: int,
    rate_hz: float,
    scratch: Floats,
    bins: Floats,
) -> bool:
    """Bin the breath, its lead and any reference to its effort. False if it is too short."""
    other, spare, gap = scratch[4], scratch[5], max(1, int(LONGEST_GAP_S * rate_hz))
    size = max(1, int(min(binning.BIN_S * rate_hz, cycle / 12) + 0.25))
    lead = min(int(min(LEAD_S * rate_hz, cycle)), start) // size * size
    if count < 8 * size:
        return False
    source = (
        UNSMOOTHED
        if state.noisy
        and math.isfinite(signals[UNSMOOTHED, start] + signals[UNSMOOTHED, start + count - 1])
        else FLOW
    )
    for attempt in range(2):
        whole = _copy(signals, source, start - lead, lead + count, gap, other)
        whole &= _copy(signals, PAW, start - lead, lead + count, gap, spare)
        if attempt or (whole and _clock_is_steady(signals[TIME], start - lead, start, rate_hz)):
            break
        lead = 0
    _lay_out_bins(state, lead, size, cycle, count, rate_hz)
    binning.average(other, size, int(state.count), 0.001, bins[binning.FLOW])
    binning.average_slope(other, size, int(state.count), rate_hz / 1000, bins[binning.SLOPE])
    binning.average(spare, size, int(state.count), 1.0, bins[binning.PAW])
    history.find_leak(row, state, recent, bins)
    sensed = bins[binning.FLOW]
    if not state.leaky and _copy(signals, SUPPLY, start - lead, lead + count, gap, other):
        sensed = bins[binning.GIVEN]  # A rig measures flow beyond the leak, at its own lung.
        binning.average(other, size, int(state.count), 0.001, sensed)
    history.suspect_leak(row, state, sensed, bins[binning.PAW])
    history.take_off_leak(row, state, bins)
    state.reference, state.pes_margin = references.NO_REFERENCE, 0.0
    state.least_effort = references.EFFORT_CMH2O
    for channel in (PMUS, EDI, PES):
        if row.effort_known or not _copy(signals, channel, start - lead, lead + count, gap, other):
            continue
        swings = recent[history.EDI_SWINGS if channel == EDI else history.PES_SWINGS]
        if channel != PMUS and not references.is_alive(other, lead + count, swings):
            continue
        into = bins[binning.GIVEN if channel == EDI else binning.KNOWN]
        binning.average(other, size, int(state.count), 1.0, into)
        if channel == PMUS:
            references.read_pmus(row, state, bins)
        elif channel == EDI:
            references.read_edi(state, bins, recent)
        else:
            references.read_pes(row, state, bins, recent)
    return True


@inner
def _judge_support(
    row: Record,
    state: Record,
    paw: Floats,
    flow: Floats,
    volume: Floats,
    cycle: int,
    count: int,
    follows_stack: bool,
    rate_hz: float,
) -> None:
    """Measure the pressures, and tell whether a ventilator delivered the breath."""
    shape.measure_pressures(row, paw, flow, volume, cycle, count, rate_hz)
    # Steady CPAP delivers no breaths, so it cannot stack them.
    swing = paw[extreme(paw, 0, count, 1.0)] - paw[extreme(paw, 0, count, -1.0)]
    state.stacked = state.stacked and swing >= effort.SUPPORT_CMH2O
    if state.stacked:  # There was no expiration to end.
        row.peep_cmh2o = row.plateau_cmh2o = math.nan
        state.peep = paw[0] if math.isnan(state.peep) else state.peep
    else:
        state.peep = row.peep_cmh2o
    raised = max(mean(paw, cycle // 2, cycle), mean(paw, 0, cycle // 2 + 1)) - state.peep
    # While a leak keeps triggering the ventilator, pressure never has time to fall to PEEP.
    least = effort.SUPPORT_CMH2O * (0.5 if state.leak_could_trigger else 1.0)
    state.supported = raised >= least or state.stacked or follows_stack
    if state.supported:
        row.ventilator_ti_s = cycling_sample(paw, flow, cycle, count, rate_hz) / rate_hz


@inner
def _share_out_leak(row: Record, state: Record, kept_ml: float, follows_stack: bool) -> None:
    """Gas that stays in for the next breath is no leak, and nor is gas left by the one before."""
    extra_ml = row.vte_ml - row.vt_ml
    row.stacked = follows_stack or (extra_ml > 0.25 * row.vt_ml and state.retained_ml > 0)
    if row.stacked or state.stacked or extra_ml > 0.25 * row.vt_ml:
        row.leak_percent = math.nan
    state.retained_ml = kept_ml - row.vte_ml if row.vte_ml < 0.5 * kept_ml else 0.0


@kernel
def measure(
    spans: NDArray[np.void],
    signals: Floats,
    state: Record,
    recent: Floats,
    fit: Record,
    tables: Floats,
    rate_hz: float,
    scratch: Floats,
    bins: Floats,
    rows: NDArray[np.void],
    whole: NDArray[np.bool_],
) -> None:
    """Fill one blank row for each span, and say in `whole` which were complete breaths."""
    time, flow, volume, paw, other = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    spare, x, y = scratch[5], scratch[6], scratch[7]
    gap = max(1, int(LONGEST_GAP_S * rate_hz))
    for index in range(len(spans)):
        row: Record = rows[index]
        span: Record = spans[index]
        start, count = span.start, span.stop - span.start
        if not (
            count >= 4
            and _clock_is_steady(signals[TIME], start, span.stop, rate_hz)
            and _copy(signals, FLOW, start, count, gap, flow)
        ):
            state.dropped += 1
            continue
        for i in range(count):
            time[i] = signals[TIME, start + i]
        row.leak_ml_s = mean(flow, 0, count)
        bias = 0.0
        if span.bias_ml_s > 0 and flow[extreme(flow, 0, count, -1.0)] > -span.bias_ml_s:
            bias = span.bias_ml_s  # Flow hardly reverses, so the breath rides on a vent or a leak.
        for i in range(count):
            flow[i] -= bias
        shape.integrate(time, flow, count, volume)
        cycle = shape.measure_volumes(row, time, flow, volume, count)
        follows_gap = start == 0 or not (
            math.isfinite(signals[FLOW, start - 1])
            and _clock_is_steady(signals[TIME], start - 1, start, rate_hz)
        )
        if follows_gap and flow[0] > 0.25 * row.peak_flow_ml_s:
            continue

        whole[index] = True
        period_s = signals[TIME, span.stop] - time[0]
        row.onset_s, row.rate_per_min, row.marked = time[0], 60 / period_s, span.marked > 0
        row.ti_s = span.marked_ti_s if span.marked_ti_s < period_s else time[cycle - 1] - time[0]
        if not span.marked_ti_s < period_s:
            row.ti_s += 1 / rate_hz
        row.te_s = period_s - row.ti_s
        row.tau_s = shape.time_constant(time, volume, cycle, count, x, y)
        row.flow_index = shape.flow_index(flow, cycle, rate_hz, x, y)
        clearance = row.peak_flow_ml_s + row.vt_ml / row.tau_s  # Anand et al. 2025, section 3.3.
        if not state.secretion_base > 0:
            state.secretion_base = clearance
        row.secretion_index = clearance / state.secretion_base
        if _copy(signals, CO2, start, count, 3 * gap, other):
            shape.measure_co2(row, other, cycle, count, rate_hz, spare)

        row.triggered = _was_triggered(signals[TRIGGER], start, cycle, rate_hz)

        has_pressure = _copy(signals, PAW, start, count, gap, paw)
        follows_stack, unfinished = state.stacked > 0, state.unfinished > 0
        kept_ml = row.vt_ml - max(0.0, state.offset - bias) * period_s
        state.stacked = row.te_s < min(row.ti_s, 0.5) and row.vte_ml < 0.35 * kept_ml
        state.unfinished, peep_before = False, state.peep
        if has_pressure:
            _judge_support(row, state, paw, flow, volume, cycle, count, follows_stack, rate_hz)
        stacking, state.may_stack = (follows_stack or unfinished) and state.may_stack, True
        row.double_trigger = has_pressure and state.supported and stacking
        _share_out_leak(row, state, kept_ml, follows_stack)
        state.noisy = math.isfinite(signals[UNSMOOTHED, start + cycle // 2])
        clearer, base = (paw, state.peep) if state.noisy and has_pressure else (flow, 0.0)
        history.keep_time(row, state, recent, shape.upstroke(time, clearer, base, cycle), rate_hz)
        if not math.isnan(row.triggered):
            state.timed, state.irregular = row.triggered == 0, state.irregular and row.triggered > 0

        if not (
            has_pressure
            and _fill_bins(row, state, recent, signals, start, count, cycle, rate_hz, scratch, bins)
        ):
            continue
        if math.isnan(peep_before):  # A ventilator that has just started is still below its PEEP.
            peep_before = min(state.peep, bins[binning.PAW, 0])
        effort.read_start(state, bins, peep_before)
        state.recoil = state.peep if math.isnan(state.recoil) else state.recoil
        effort.assess(row, state, fit, tables, bins)
        # Under a leak, little may come out of a breath that was not cut short.
        state.may_stack = row.active or not (state.leaky or row.passive)
        state.recoil = fit.rest + fit.e * bins[binning.VOLUME, int(state.count) - 1]
        if state.supported:
            state.unfinished = suspects.judge_effort(row, state, bins, recent)
            suspects.judge_start(row, state)
