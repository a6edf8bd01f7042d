"""Breath analysis over a stream of samples."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.analysis import history, lung_fit, measure, onsets, shape, smoothness
from hil.analysis.interpreting import Compiling, run_kernel
from hil.analysis.table import MEASURES, ROW, BreathTable, blank_rows
from hil.analysis.tally import Tally
from hil.base.errors import InputError

_ROUNDED = slice(MEASURES.index("vt_ml"), len(MEASURES))


class BreathTracker:
    """Feed it samples in blocks of any length; the breaths do not depend on where blocks end.

    Making one compiles the kernels, so make it before a real-time loop starts. With `compiling`
    set to "when_worthwhile" or "never" it starts at once, and is slower until they are compiled.
    Use it from one thread at a time.
    """

    def __init__(self, rate_hz: float, *, compiling: Compiling = "at_once") -> None:
        if not 0 < rate_hz < math.inf:
            raise InputError(f"The sampling rate must be above 0 Hz, not {rate_hz}.")
        self._rate_hz, self._compiling = float(rate_hz), compiling
        self._detector, self._lobes = onsets.new_detector()
        self._history, self._recent = history.new_history()
        self._fit, self._tables = lung_fit.new_fit()
        self._tally = Tally()
        self._signals = np.empty((len(measure.CHANNELS), 0))
        self._first = 0
        self._measure(self._scan())

    def feed(self, block: Mapping[str, ArrayLike]) -> list[dict[str, Any]]:
        """Take more samples, by column name, and give the breaths that they complete."""
        return BreathTable(self.feed_records(block)).rows

    def feed_records(self, block: Mapping[str, ArrayLike]) -> NDArray[np.void]:
        """As `feed`, but giving a structured array, which is quicker for thousands of breaths."""
        rows = self.advance(block)
        if len(rows):
            self._tally.add(rows)
        return rows

    def advance(self, block: Mapping[str, ArrayLike]) -> NDArray[np.void]:
        """As `feed_records`, for a caller that keeps every breath and has no use for `summary`."""
        self._append(block)
        spans = self._scan()
        rows = self._measure(spans) if len(spans) else blank_rows(0)
        self._trim()
        return rows

    def preview(self, block: Mapping[str, ArrayLike]) -> None:
        """Learn from the first samples, before feeding them, the breaths' size, timer and leak."""
        ahead = BreathTracker(self._rate_hz, compiling=self._compiling)
        leaks = ahead.advance(block)["leak_ml_s"]
        if ahead._history["leaky"] and leaks[0] > 0.5 * ahead._history["offset"]:
            history.take_leak(self._history, self._recent, ahead._history, ahead._recent)
        self._history["timer_s"] = ahead._history["first_timer_s"]
        if ahead._detector["lobes"] >= 3:
            self._detector["established_ml"] = ahead._detector["usual_ml"]

    def interrupt(self) -> NDArray[np.void]:
        """End the open breath here, and give it. The next samples will not follow on from these."""
        state = self._detector
        stop = state["seen"] - 1 - (0 if state["lobe_accepted"] else state["lobe_count"])
        spans = np.zeros(int(0 < stop - state["onset"] < math.inf), onsets.SPAN)
        if len(spans) and (stop - state["onset"]) / self._rate_hz <= onsets.LONGEST_BREATH_S:
            spans["start"], spans["stop"] = state["onset"] - self._first, stop - self._first
            for name in ("marked", "marked_ti_s"):
                spans[name] = state[name]
            spans["bias_ml_s"] = state["bias"]
        else:
            spans = spans[:0]
        # Any other layout would have the kernel compiled a second time.
        self._signals = np.ascontiguousarray(self._signals)
        rows = self._measure(spans)
        onsets.interrupt(state)
        self._history["stacked"] = self._history["unfinished"] = self._history["retained_ml"] = 0
        self._signals, self._first = self._signals[:, :0], int(state["seen"])
        return rows

    def summary(self) -> dict[str, Any]:
        """`breaths`, `mechanics`, `effort`, `asynchronies` and `warnings` of all fed so far."""
        summary = self._tally.summary()
        summary["warnings"] += self.warnings()
        return summary

    def warnings(self) -> list[str]:
        """What had to be left out so far."""
        warnings = []
        if dropped := int(self._history["dropped"]):
            warnings.append(f"Breaths left out for a gap in flow or time: {dropped}.")
        if pauses := int(self._detector["pauses"]):
            warnings.append(
                f"Pauses of over {onsets.LONGEST_BREATH_S:.0f} s without a breath: {pauses}. "
                "The breath before each is left out."
            )
        return warnings

    def _append(self, block: Mapping[str, ArrayLike]) -> None:
        held = self._signals.shape[1]
        count = np.size(block["time_s"] if "time_s" in block else block["flow_ml_s"])
        signals = np.empty((len(measure.CHANNELS), held + count))
        signals[:, :held] = self._signals
        for row, name in enumerate(measure.CHANNELS):
            signals[row, held:] = block.get(name, np.nan)
        if "time_s" not in block:
            signals[measure.TIME, held:] = (self._first + held + np.arange(count)) / self._rate_hz
        self._signals = signals

    def _scan(self) -> NDArray[np.void]:
        signals = self._signals
        shortest = max(1, int(onsets.SHORTEST_BREATH_S * self._rate_hz))
        spans = np.empty(signals.shape[1] // shortest + 2, onsets.SPAN)
        found = run_kernel(
            onsets.scan,
            self._compiling,
            self._detector,
            self._lobes,
            signals[measure.FLOW],
            signals[measure.PAW],
            signals[measure.PHASE],
            signals[measure.NUMBER],
            self._first,
            self._rate_hz,
            spans,
        )
        return spans[:found]

    def _measure(self, spans: NDArray[np.void]) -> NDArray[np.void]:
        longest = int(np.max(spans["stop"] - spans["start"], initial=shape.FIT_POINTS))
        longest += math.ceil(measure.LEAD_S * self._rate_hz)
        scratch = np.empty((measure.SCRATCH_ROWS, longest))
        bins = np.empty((smoothness.ROWS, longest))
        rows, whole = blank_rows(len(spans)), np.zeros(len(spans), np.bool_)
        memory = self._history, self._recent, self._fit, self._tables
        arguments = spans, self._signals, *memory, self._rate_hz, scratch, bins, rows, whole
        run_kernel(measure.measure, self._compiling, *arguments)
        rows = rows if whole.all() else rows[whole]
        # Interpreted and compiled arithmetic may differ in the last bit, so results are rounded.
        measures = rows.view(np.float64).reshape(-1, ROW.itemsize // 8)[:, _ROUNDED]
        measures.round(9, out=measures)
        return rows

    def _trim(self) -> None:
        """Keep the open breath, and enough before the newest sample to find a lobe's start."""
        seen, onset = self._detector["seen"], self._detector["onset"]
        keep = seen - (onsets.LONGEST_LOBE_S + 1) * self._rate_hz
        if keep - onset <= onsets.LONGEST_BREATH_S * self._rate_hz:
            keep = min(keep, onset)
        drop = max(0, int(keep - self._rate_hz) - 2 - self._first)
        self._signals, self._first = self._signals[:, drop:], self._first + drop
