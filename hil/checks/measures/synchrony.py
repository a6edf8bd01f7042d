"""Times a ventilator's breaths against a known effort, finer than the sampling period."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hil.analysis.asynchrony import Effort, judge_timing
from hil.analysis.cycling import RELEASED_SHARE, find_cycling
from hil.records.recording import Recording
from hil_models.kernel import Floats

BASELINE_S = 0.1
PRESSURISED_SHARE = 0.4
"""Of the support. A rise through this much is a breath."""
MEASURES = (
    "trigger_delay_ms", "return_delay_ms", "pressure_drop_cmh2o", "ptp_trigger_cmh2o_s",
    "ptp300_cmh2o_s", "ptp500_cmh2o_s", "ptp300_percent", "ptp500_percent", "cycling_delay_ms",
)  # fmt: skip
ASYNCHRONIES = ("ineffective", "double", "auto", "early", "late")
"""The check's names for those of the breath table, in the same order."""


@dataclass(frozen=True)
class KnownEffort:
    """A half-cosine rise, a hold and a half-cosine release."""

    peak_cmh2o: float
    rise_s: float
    inspiration_s: float
    release_s: float


@dataclass
class Synchrony:
    """The efforts of a recording, and what the ventilator made of them."""

    onsets_s: list[float] = field(default_factory=list)
    triggered: list[dict[str, float]] = field(default_factory=list)
    """`MEASURES`, with `onset_s`, `baseline_cmh2o` and `pip_cmh2o`, for each answered effort."""
    breaths: int = 0
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(ASYNCHRONIES, 0))

    @property
    def index_percent(self) -> float:
        """Asynchronous events over all breaths and wasted efforts (Thille et al. 2006)."""
        cycles = self.breaths + self.counts["ineffective"]
        return 100 * sum(self.counts.values()) / cycles if cycles else math.nan


def measure_synchrony(recording: Recording, effort: KnownEffort, support_cmh2o: float) -> Synchrony:
    """Covers the time from the first effort's onset to the last one's, so only whole cycles."""
    names = ("time_s", "paw_cmh2o", "flow_ml_s", "pmus_cmh2o")
    known = np.isfinite(sum(recording[name] for name in names))
    time_s, paw, flow, pmus = (recording[name][known] for name in names)
    # A half cosine is a quarter of the way up after a third of its time, and is steep there.
    onsets = _upward(time_s, -pmus, effort.peak_cmh2o / 4) - effort.rise_s / 3
    onsets = onsets[onsets > time_s[0] + BASELINE_S] if len(onsets) else onsets
    found = Synchrony(onsets[:-1].tolist())
    if len(onsets) < 2:
        return found
    baseline = _baseline(time_s, paw, onsets, support_cmh2o)
    paw = paw - baseline
    breaths = _breaths(time_s, paw, flow, support_cmh2o)
    breaths = [each for each in breaths if onsets[0] <= each[0] < onsets[-1]]
    releasing_s = effort.inspiration_s + effort.release_s * np.array([0, 0.5, 1])
    efforts = [Effort(onset_s, *(onset_s + releasing_s)) for onset_s in found.onsets_s]
    times = judge_timing(efforts, breaths).values()
    found.counts = dict(zip(ASYNCHRONIES, map(len, times), strict=True))
    found.breaths = len(breaths)
    for onset_s, *_, ended_s in efforts:
        if answers := [each for each in breaths if onset_s <= each[0] < ended_s]:
            start_s, end_s = answers[0]
            within_paw = paw[(start_s <= time_s) & (time_s <= end_s)]
            found.triggered.append(
                _measure(time_s, paw, onset_s, start_s, support_cmh2o)
                | {"cycling_delay_ms": 1000 * (end_s - onset_s - effort.inspiration_s)}
                | {"onset_s": float(onset_s), "baseline_cmh2o": baseline}
                | {"pip_cmh2o": baseline + float(within_paw.max(initial=0.0))}
            )
    return found


def _baseline(time_s: Floats, paw: Floats, onsets_s: Floats, support_cmh2o: float) -> float:
    """The pressure just before the efforts, leaving out those that began during a breath."""
    before = np.array([_mean(time_s, paw, at - BASELINE_S, at) for at in onsets_s])
    lowest = float(np.percentile(paw, 15))
    between_breaths = before[before < lowest + RELEASED_SHARE * support_cmh2o]
    return float(np.median(between_breaths)) if len(between_breaths) else lowest


def _upward(time_s: Floats, values: Floats, level: float) -> Floats:
    """The interpolated times at which a signal rises through a level."""
    before = np.flatnonzero((values[:-1] < level) & (values[1:] >= level))
    share = (level - values[before]) / (values[before + 1] - values[before])
    crossings: Floats = time_s[before] + share * (time_s[before + 1] - time_s[before])
    return crossings


def _area(time_s: Floats, values: Floats, start_s: float, stop_s: float) -> float:
    inside = time_s[(start_s < time_s) & (time_s < stop_s)]
    knots = np.concatenate([[start_s], inside, [stop_s]])
    return float(np.trapezoid(np.interp(knots, time_s, values), knots))


def _mean(time_s: Floats, values: Floats, start_s: float, stop_s: float) -> float:
    return _area(time_s, values, start_s, stop_s) / (stop_s - start_s)


def _first_after(times_s: Floats, start_s: float) -> float:
    later = times_s[times_s >= start_s]
    return float(later[0]) if len(later) else math.nan


def _breaths(
    time_s: Floats, paw: Floats, flow: Floats, support_cmh2o: float
) -> list[tuple[float, float]]:
    """When each pressurisation began, and when its flow reversed for the last time."""
    releases = _upward(time_s, -paw, -RELEASED_SHARE * support_cmh2o)
    feet_s, released_s = [], -math.inf
    for risen_s in _upward(time_s, paw, PRESSURISED_SHARE * support_cmh2o):
        # A forceful expiration raises the pressure too, but with the flow outward.
        if risen_s > released_s and np.interp(risen_s + BASELINE_S / 2, time_s, flow) > 0:
            released_s = np.nan_to_num(_first_after(releases, risen_s), nan=time_s[-1])
            feet_s.append(_foot(time_s, paw, int(np.searchsorted(time_s, risen_s))))
    edges = np.searchsorted(time_s, [*feet_s, math.inf])
    own = [slice(first, last) for first, last in pairwise(edges)]
    return [
        (foot_s, find_cycling(time_s[at], paw[at], flow[at], 0.0, support_cmh2o).expiration_s)
        for foot_s, at in zip(feet_s, own, strict=True)
        if at.stop > at.start + 2
    ]


def _foot(time_s: Floats, paw: Floats, risen: int) -> float:
    """Where the line of the pressure's first rise meets that of what went before it."""
    foot, steepest = risen, 0.0
    while foot > 0:
        step = paw[foot] - paw[foot - 1]
        steepest = max(steepest, step)
        if step < 0.1 * steepest and paw[foot] < 0.25 * paw[risen]:
            break
        foot -= 1
    if foot < 4 or foot + 2 >= len(paw):
        return float(time_s[foot])
    near_s = time_s[foot - 4 : foot + 3] - time_s[foot]
    before = np.polyfit(near_s[:4], paw[foot - 4 : foot], 1)
    after = np.polyfit(near_s[5:], paw[foot + 1 : foot + 3], 1)
    closing = after[0] - before[0]
    meeting_s = (before[1] - after[1]) / closing if closing > 0 else 0.0
    return float(time_s[foot] + np.clip(meeting_s, near_s[3], near_s[5]))


def _measure(
    time_s: Floats, paw: Floats, onset_s: float, start_s: float, support_cmh2o: float
) -> dict[str, float]:
    returned_s = start_s
    if np.interp(start_s, time_s, paw) < 0:
        returned_s = _first_after(_upward(time_s, paw, 0.0), start_s)
    dip = paw[(onset_s <= time_s) & (time_s <= returned_s)]
    values = {
        "trigger_delay_ms": 1000 * (start_s - onset_s),
        "return_delay_ms": 1000 * (returned_s - onset_s),
        "pressure_drop_cmh2o": -float(dip.min(initial=0.0)),
        "ptp_trigger_cmh2o_s": -_area(time_s, paw, onset_s, returned_s),
    }
    for window_ms in (300, 500):
        area = _area(time_s, paw, onset_s, onset_s + window_ms / 1000)
        values[f"ptp{window_ms}_cmh2o_s"] = area
        values[f"ptp{window_ms}_percent"] = 100 * area / (support_cmh2o * window_ms / 1000)
    return values
