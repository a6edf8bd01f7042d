"""Turns the spans that the detector found into rows of the breath table."""

import math

import numpy as np
from numpy.typing import NDArray

from hil.analysis import binning, effort, history, shape, suspects
from hil.analysis.cycling import cycling_sample
from hil.analysis.numerics import extreme, mean
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record, kernel

CHANNELS = (
    *("time_s", "flow_ml_s", "paw_cmh2o", "co2_mmhg", "pmus_cmh2o", "pes_cmh2o", "edi_uv"),
    *("phase", "breath_number", "trigger", "held", "ventilator_flow_ml_s"),
)
TIME, FLOW, PAW, CO2, PMUS, PES, EDI, PHASE, NUMBER, TRIGGER, HELD, SUPPLY = range(len(CHANNELS))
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
def _was_triggered(trigger: Floats, start: int, rate_hz: float) -> float:
    """1 or 0 by the ventilator's trigger marks, or NaN where the log has none."""
    reach = max(2, int(0.1 * rate_hz))
    return float(trigger[extreme(trigger, max(0, start - reach), start + reach // 2 + 1, 1.0)])


@inner
def _lay_out_bins(
    state: Record, lead: int, size: int, cycle: int, count: int, rate_hz: float
) -> None:
    state.bin_s = size / rate_hz
    state.onset, state.count = lead // size, (lead + count) // size
    state.cycle = min(max((lead + cycle + size // 2) // size, state.onset + 1), state.count - 1)
    expiration = state.count - state.cycle
    state.relaxed = state.cycle + int(min(1.1 / state.bin_s, 0.28 * expiration))
    state.stirs = state.count - int(min(0.4 / state.bin_s, 0.3 * expiration))
    if state.stacked or state.stirs < state.relaxed + 3:
        state.relaxed = state.stirs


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
    if not (
        _clock_is_steady(signals[TIME], start - lead, start, rate_hz)
        and _copy(signals, FLOW, start - lead, lead + count, gap, other)
        and _copy(signals, PAW, start - lead, lead + count, gap, spare)
    ):
        lead = 0
        _copy(signals, FLOW, start, count, gap, other)
        _copy(signals, PAW, start, count, gap, spare)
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
    state.reference = effort.NO_REFERENCE
    for channel in range(PMUS, EDI + 1):
        present = _copy(signals, channel, start - lead, lead + count, gap, other)
        if present and (
            channel == PMUS
            or history.is_alive(other, lead + count, recent[history.ALIVE + channel - PES])
        ):
            state.reference = effort.MUSCLE + channel - PMUS
            binning.average(other, size, int(state.count), 1.0, bins[binning.GIVEN])
            effort.read_reference(state, bins, recent[history.REFERENCE :])
            break
    return True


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

        history.keep_time(row, state, recent, rate_hz)

        follows_stack, unfinished = state.stacked > 0, state.unfinished > 0
        lost_ml = max(0.0, state.offset - bias) * period_s
        state.stacked = row.te_s < min(row.ti_s, 0.5) and row.vte_ml < 0.35 * (row.vt_ml - lost_ml)
        state.unfinished, peep_before = False, state.peep
        if not _copy(signals, PAW, start, count, gap, paw):
            continue
        shape.measure_pressures(row, paw, flow, volume, cycle, count, rate_hz)
        if state.stacked:  # There was no expiration to end.
            row.peep_cmh2o = row.plateau_cmh2o = math.nan
            state.peep = paw[0] if math.isnan(state.peep) else state.peep
        else:
            state.peep = row.peep_cmh2o
        raised = max(mean(paw, cycle // 2, cycle), mean(paw, 0, cycle // 2 + 1)) - state.peep
        # While a leak keeps tripping the ventilator, pressure never has time to fall to PEEP.
        least = effort.SUPPORT_CMH2O * (0.5 if state.tripped else 1.0)
        state.supported = raised >= least or state.stacked or follows_stack
        if state.supported:
            row.ventilator_ti_s = cycling_sample(paw, flow, cycle, count, rate_hz) / rate_hz
        stacking, state.may_stack = (follows_stack or unfinished) and state.may_stack, True
        row.double_trigger = state.supported and stacking

        if not _fill_bins(row, state, recent, signals, start, count, cycle, rate_hz, scratch, bins):
            continue
        mark = _was_triggered(signals[TRIGGER], start, rate_hz)
        effort.read_start(state, bins, state.peep if math.isnan(peep_before) else peep_before)
        state.recoil = state.peep if math.isnan(state.recoil) else state.recoil
        state.timed = state.timed if math.isnan(mark) else mark == 0
        effort.assess(row, state, fit, tables, bins)
        # Under a leak, little may come out of a breath that was not cut short.
        state.may_stack = row.active or not (state.leaky or row.passive)
        state.recoil = fit.rest + fit.e * bins[binning.VOLUME, int(state.count) - 1]
        if state.supported:
            state.unfinished = suspects.judge_effort(row, state, bins, recent[history.EFFORT :])
            suspects.judge_start(row, state, mark)
