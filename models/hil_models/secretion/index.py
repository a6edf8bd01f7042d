"""The secretion index of section 3.3, (Qmax + VT/tau) over its baseline, breath by breath."""

import math

from hil_models.kernel import Floats, Record, kernel
from hil_models.records import layout

_SAMPLE_S = 0.01
_TURN_ML = 20.0
"""Volume must turn by this much before a breath is taken to have begun or peaked."""

TRACKER = layout(
    *("exhaling", "low_ml", "high_ml", "peak_flow_ml_s", "next_flow_ml_s", "vt_ml"),
    *("since_peak_s", "count", "count_at_low", "first_ml_s", "index"),
    exhaled_ml=1000,
)


@kernel
def _explained(volume_ml: Floats, ratio: float) -> float:
    """The sum of squares that a·ratioⁿ + c explains."""
    count, term = len(volume_ml), 1.0
    terms = squares = products = total = 0.0
    for value in volume_ml:
        terms, squares = terms + term, squares + term * term
        products, total = products + term * value, total + value
        term = term * ratio if term > 1e-30 else 0.0
    return (products - terms * total / count) ** 2 / (squares - terms * terms / count)


@kernel
def decay_time_s(volume_ml: Floats, sample_s: float) -> float:
    """The tau of the least-squares a·exp(−t/tau) + c, by golden section from 0.02 to 20 s."""
    golden = (math.sqrt(5.0) - 1.0) / 2.0
    outer, other = math.log(0.02), math.log(20.0)
    best = outer + golden * (other - outer)
    best_fit = _explained(volume_ml, math.exp(-sample_s / math.exp(best)))
    for _ in range(24):
        trial = other + golden * (outer - other)
        fit = _explained(volume_ml, math.exp(-sample_s / math.exp(trial)))
        if fit > best_fit:
            other, best, best_fit = best, trial, fit
        else:
            outer, other = other, trial
    return math.exp(best)


@kernel
def _finish_breath(tracker: Record, baseline_ml_s: float) -> None:
    count = int(tracker.count_at_low)
    if count >= 10 and tracker.vt_ml > _TURN_ML:
        tau_s = decay_time_s(tracker.exhaled_ml[:count], _SAMPLE_S)
        score = tracker.peak_flow_ml_s + tracker.vt_ml / tau_s
        tracker.first_ml_s = tracker.first_ml_s or score
        tracker.index = score / (baseline_ml_s or tracker.first_ml_s)


@kernel
def track(
    tracker: Record, volume_ml: float, flow_ml_s: float, baseline_ml_s: float, dt_s: float
) -> float:
    """Follow one step, and return the index of the last complete breath."""
    if tracker.exhaling:
        tracker.next_flow_ml_s = max(tracker.next_flow_ml_s, flow_ml_s)
        if volume_ml <= tracker.low_ml + 1e-3:
            tracker.low_ml = min(volume_ml, tracker.low_ml)
            tracker.count_at_low, tracker.next_flow_ml_s = tracker.count, 0.0
        elif volume_ml > tracker.low_ml + _TURN_ML:
            _finish_breath(tracker, baseline_ml_s)
            tracker.exhaling, tracker.high_ml = 0.0, tracker.low_ml
            tracker.peak_flow_ml_s = tracker.next_flow_ml_s
    tracker.since_peak_s += dt_s
    if not tracker.exhaling:
        tracker.peak_flow_ml_s = max(tracker.peak_flow_ml_s, flow_ml_s)
        if volume_ml >= tracker.high_ml:
            tracker.high_ml, tracker.since_peak_s, tracker.count = volume_ml, 0.0, 0.0
        elif volume_ml < tracker.high_ml - _TURN_ML:
            tracker.exhaling, tracker.vt_ml = 1.0, tracker.high_ml - tracker.low_ml
            tracker.low_ml, tracker.count_at_low = volume_ml, tracker.count
    while tracker.count < len(tracker.exhaled_ml):
        ago_s = tracker.since_peak_s - tracker.count * _SAMPLE_S
        if ago_s < -1e-9:
            break
        tracker.exhaled_ml[int(tracker.count)] = volume_ml - ago_s * flow_ml_s
        tracker.count += 1.0
    return float(tracker.index)
