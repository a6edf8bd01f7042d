"""From a history to what is drawn: breath marks, volume by breath, and the breath on show."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil_gui.state.history import Columns, Floats, History, between

LOOK_BACK_S = 20.0
"""How far before a stretch its first breath may have begun."""
OVERDUE_S = 15.0
_SAME_START_S = 0.2
"""How far a ventilator's phase may lead the onset that is found in the flow."""


class Traces(NamedTuple):
    """Signals, with the times at which inspiration began and ended."""

    signals: dict[str, Floats]
    triggers_s: Floats
    cycles_s: Floats


def traces_of(history: History, start_s: float, end_s: float) -> Traces:
    """A stretch in which, as on a ventilator, each breath's volume starts from zero."""
    signals = history.window(start_s - LOOK_BACK_S, end_s)
    time_s = signals["time_s"]
    if not len(time_s):
        return Traces(signals, time_s, time_s)
    triggers_s, cycles_s = _marks(signals, history.breaths())
    if history.volume_accumulates and "volume_ml" in signals:
        volume = signals["volume_ml"]
        starts = np.zeros(len(volume), np.intp)
        onsets = np.searchsorted(time_s, triggers_s - 1e-6)
        # Volume counts afresh from each arming, and is unknown before it.
        resumed = np.flatnonzero(np.isnan(volume[:-1]) & ~np.isnan(volume[1:])) + 1
        for places in (onsets, resumed):
            starts[places] = places
        signals["volume_ml"] = volume - volume[np.maximum.accumulate(starts)]
    return Traces(
        between(signals, start_s, end_s),
        triggers_s[triggers_s >= start_s],
        cycles_s[cycles_s >= start_s],
    )


def _marks(signals: Columns, breaths: Columns) -> tuple[Floats, Floats]:
    """The ventilator's own phase where it gives one, and otherwise the breaths that were found."""
    time_s, phase = signals["time_s"], signals.get("phase")
    if phase is not None and (phase == 1).any() and (phase == 0).any():
        inspiring, known = phase == 1, ~np.isnan(phase[:-1] + phase[1:])
        began, ended = inspiring[1:] & ~inspiring[:-1], inspiring[:-1] & ~inspiring[1:]
        return time_s[1:][began & known], time_s[1:][ended & known]
    first, last = np.searchsorted(breaths["onset_s"], (time_s[0] - LOOK_BACK_S, time_s[-1]))
    onsets_s = breaths["onset_s"][first:last]
    ends_s = onsets_s + 60 / breaths["rate_per_min"][first:last]
    triggers_s = np.unique(np.concatenate([onsets_s, ends_s]).round(3))
    cycles_s = onsets_s + breaths["ti_s"][first:last]
    return (
        triggers_s[(triggers_s >= time_s[0]) & (triggers_s <= time_s[-1])],
        cycles_s[cycles_s <= time_s[-1]],
    )


def begun_by_patient(starts_s: Floats, breaths: Columns) -> NDArray[np.bool_]:
    """Which of these starts belong to a breath that is known to have been triggered."""
    onsets_s = breaths["onset_s"]
    if not len(onsets_s):
        return np.zeros(len(starts_s), bool)
    before = np.searchsorted(onsets_s, starts_s + _SAME_START_S) - 1
    return np.asarray(
        (abs(onsets_s[before] - starts_s) < 2 * _SAME_START_S) & (breaths["triggered"][before] == 1)
    )


def awaiting_analysis(starts_s: Floats, breaths: Columns) -> NDArray[np.bool_]:
    """Which of these starts come after the last analysed breath, as a live run's newest do."""
    last_s = breaths["onset_s"][-1] if len(breaths["onset_s"]) else -np.inf
    return np.asarray(starts_s > last_s + 2 * _SAME_START_S)


def breath_index(breaths: Columns, time_s: float, finished: bool) -> int | None:
    """The breath at a moment, or with `finished` the last to end by then. None if it is old."""
    onsets_s, rates = breaths["onset_s"], breaths["rate_per_min"]
    index = int(np.searchsorted(onsets_s, time_s + 1e-6)) - 1
    if finished and index >= 0 and onsets_s[index] + 60 / rates[index] > time_s + 0.02:
        index -= 1
    if index < 0:
        return None
    length_s = 60 / rates[index]
    return index if time_s - onsets_s[index] - length_s < max(OVERDUE_S, 2 * length_s) else None


def with_derived(breaths: Columns) -> dict[str, Floats]:
    """The breath table with I:E."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return {**breaths, "ie_ratio": breaths["ti_s"] / breaths["te_s"]}


def thinned(x: Floats, y: Floats, size: int, first: int = 0) -> tuple[Floats, Floats]:
    """The peak and trough of each `size` samples, counted as if the first were number `first`.

    Groups that stay the same from frame to frame keep a moving trace from shimmering.
    """
    if size <= 2 or len(x) <= size:
        return x, y
    starts = np.maximum(np.arange(-(first % size), len(x), size), 0)
    low, high = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
    ends = np.append(starts[1:], len(y)) - 1
    rising = y[starts] <= y[ends]
    pairs = np.stack([np.where(rising, low, high), np.where(rising, high, low)], axis=1)
    return np.stack([x[starts], x[ends]], axis=1).ravel(), pairs.ravel()


def broken_at(x: Floats, y: Floats, places: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """A line that is lifted off the paper wherever `places` is true of a step."""
    after = np.flatnonzero(places) + 1
    if not len(after):
        return x, y
    return np.insert(x, after, x[after]), np.insert(y, after, np.nan)
