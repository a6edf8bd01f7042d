"""Scoring a stretch of measured breathing for apnoeas and hypopnoeas."""

import math
from typing import NamedTuple

import numpy as np

from hil_models.kernel import Floats

SHORTEST_S = 10.0
APNOEA_SHARE, HYPOPNOEA_SHARE = 0.1, 0.7
_SMOOTHING_S = 0.25
"""One cycle of the 4 Hz with which some devices test the airway."""


class SleepEvent(NamedTuple):
    """A time in which no inspiration reached 70 % of the usual peak flow."""

    start_s: float
    end_s: float
    is_apnoea: bool


def smoothed(values: Floats, seconds: float, rate_hz: float) -> Floats:
    """A moving mean, over what is known."""
    known, window = np.isfinite(values), np.ones(max(min(round(seconds * rate_hz), len(values)), 1))
    total = np.convolve(np.where(known, values, 0.0), window, "same")
    count = np.convolve(known, window, "same")
    mean = np.full(len(total), np.nan)
    np.divide(total, count, out=mean, where=count > 0)
    return mean


def peak_flow_ml_s(flow_ml_s: Floats, rate_hz: float) -> float:
    """The peak of steady breathing, as `find_events` sees it."""
    return float(np.nanpercentile(smoothed(flow_ml_s, _SMOOTHING_S, rate_hz), 98))


def find_events(flow_ml_s: Floats, usual_ml_s: float, rate_hz: float) -> list[SleepEvent]:
    """Every event, timed from the first sample. One that is still going on ends at the last."""
    share = smoothed(flow_ml_s, _SMOOTHING_S, rate_hz) / usual_ml_s
    apnoeas = _spells(share < APNOEA_SHARE, rate_hz)
    return [
        SleepEvent(start, end, any(start <= begun < end for begun, _ in apnoeas))
        for start, end in _spells(share < HYPOPNOEA_SHARE, rate_hz)
    ]


def _spells(low: np.ndarray, rate_hz: float) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2) / rate_hz
    return [(start, end) for start, end in edges.tolist() if end - start >= SHORTEST_S]


def count_since(events: list[SleepEvent], since_s: float) -> int:
    """A long event counts once for each minute begun, so that one without end cannot pass."""
    return sum(math.ceil(max(end - max(start, since_s), 0.0) / 60) for start, end, _ in events)


def treated_at_s(events: list[SleepEvent], length_s: float, clear_s: float) -> float | None:
    """The start of the first `clear_s` without an event, if there has been one for certain."""
    since_s = 0.0
    for event in events:
        if event.start_s - since_s >= clear_s:
            return since_s
        since_s = event.end_s
    # An event is known only once it has lasted.
    return since_s if length_s - SHORTEST_S - since_s >= clear_s else None
