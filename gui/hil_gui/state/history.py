"""What the views draw from: a run as it arrives, in fixed memory, or a whole recording."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hil.analysis.table import ASYNCHRONIES, asynchrony_times
from hil.analysis.table import COLUMNS as BREATH_COLUMNS
from hil.app.console.notes import Note, notes_of
from hil.app.console.paging import PAGE_S, RunPages
from hil.app.console.reviewing import Review
from hil.app.console.words import plain
from hil.base.errors import InputError
from hil.logs.context import LogContext
from hil.research.replay.reviews import AsynchronyReview, Verdict

Floats: TypeAlias = NDArray[np.float64]
Columns: TypeAlias = Mapping[str, NDArray[Any]]

WAVES = (
    "time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "co2_mmhg", "phase", "paw_model_cmh2o",
    "flow_model_ml_s", "pmus_cmh2o",
)  # fmt: skip
SLOW = (
    "time_s",
    "pao2_mmhg",
    "paco2_mmhg",
    "ph",
    "spo2_percent",
    "fio2_percent",
    "secretion_index",
)
"""What patient models add."""
HELD_FRAMES = 36_000
HELD_BREATHS = 30_000
HELD_EVENTS = 2000
SLOW_EVERY_S = 2.0
HELD_SLOW_S = 86_400


class Ring:
    """The newest rows of some columns, the first of which is time."""

    def __init__(self, names: Sequence[str], capacity: int) -> None:
        self.names, self._capacity, self._count = tuple(names), capacity, 0
        # The spare quarter lets each column stay one slice, with a move only now and then.
        self._values = np.full((len(names), capacity + capacity // 4), np.nan)

    def __len__(self) -> int:
        return self._count

    def extend(self, columns: Floats) -> None:
        """Add an array that has a row for each name."""
        columns = columns[:, -self._capacity :]
        added = columns.shape[1]
        if self._count + added > self._values.shape[1]:
            kept = self._capacity - added
            self._values[:, :kept] = self._values[:, self._count - kept : self._count]
            self._count = kept
        self._values[:, self._count : self._count + added] = columns
        self._count += added

    def clear(self) -> None:
        """Forget every row."""
        self._count = 0

    def columns(self) -> dict[str, Floats]:
        """Views, which hold until the next `extend`."""
        return dict(zip(self.names, self._values[:, : self._count], strict=True))


def between(columns: Columns, start_s: float, end_s: float) -> dict[str, Floats]:
    """The rows in a stretch of time."""
    first, last = np.searchsorted(columns["time_s"], (start_s - 1e-9, end_s + 1e-9))
    return {name: values[first:last] for name, values in columns.items()}


class History(ABC):
    """Signals, breaths and events on one time axis."""

    live = False

    def __init__(self, rate_hz: float, simulated: bool, sources: Mapping[str, str]) -> None:
        self.rate_hz, self.simulated = rate_hz, simulated
        self.co2_modelled = sources.get("co2_mmhg") == "model"
        self.start_s = self.end_s = 0.0
        self.volume_accumulates = True
        self.model_follows = False
        """Whether the model only follows what was measured, and so may well differ from it."""
        self.asynchronies: list[tuple[float, str]] = []
        """The time and the column of each that is suspected, in order."""
        self.verdicts: dict[tuple[float, str], str] = {}
        """A reviewer's word on any of them."""
        self.present: set[str] = set()
        """The columns that there are values for, or may yet be."""
        self.notes: deque[Note] = deque(maxlen=HELD_EVENTS)
        self.noted = self.revision = 0

    @abstractmethod
    def window(self, start_s: float, end_s: float) -> dict[str, Floats]:
        """The signals in a stretch of time."""

    @abstractmethod
    def breaths(self) -> Columns:
        """The breath table, oldest first."""

    @abstractmethod
    def slow(self) -> Columns:
        """What the model adds, every few seconds."""

    def asynchrony_text(self, time_s: float, kind: str) -> str:
        """Its name, with any verdict."""
        verdict = self.verdicts.get((time_s, kind))
        return f"{ASYNCHRONIES[kind]} ({verdict})" if verdict else ASYNCHRONIES[kind]

    def note(self, notes: Sequence[Note]) -> None:
        """List events. A ramp's many small changes are listed as their last."""
        for note in notes:
            last = self.notes[-1] if self.notes else None
            if note.ramp and last and note.ramp == last.ramp and note.time_s - last.time_s < 1.0:
                self.notes.pop()
            self.notes.append(note)
        self.noted += len(notes)

    def warn(self, time_s: float, warnings: Sequence[str]) -> None:
        """List warnings among the events."""
        self.note([Note(time_s, "warning", f"Warning: {plain(text)}") for text in warnings])


class LiveHistory(History):
    """The last minutes are in memory. Anything older is read from the run's folder."""

    live = True

    def __init__(
        self,
        columns: Sequence[str] = WAVES[:5],
        rate_hz: float = 100.0,
        simulated: bool = False,
        sources: Mapping[str, str] | None = None,
        folder: Path | None = None,
    ) -> None:
        super().__init__(rate_hz, simulated, sources or {})
        names = [name for name in dict.fromkeys(WAVES + SLOW) if name in columns]
        slow = [name for name in SLOW if name in columns]
        self.folder, self.present = folder, set(names)
        self._picked = [columns.index(name) for name in names]
        self._picked_slow = [columns.index(name) for name in slow]
        self._recent = Ring(names, HELD_FRAMES)
        self._slow = Ring(slow, round(HELD_SLOW_S / SLOW_EVERY_S))
        self._breaths = Ring(BREATH_COLUMNS, HELD_BREATHS)
        self._pages = RunPages(folder, names) if folder else None
        self._page: tuple[float, float, Columns] = (0.0, -1.0, {})

    def add(
        self,
        rows: Sequence[Sequence[float]],
        notes: Sequence[Note],
        breaths: Sequence[Mapping[str, Any]],
    ) -> None:
        """Take what the loop has sent."""
        if len(rows):
            self._add_frames(np.array(rows).T)
        self.note(notes)
        if breaths:
            table = [[breath[name] for breath in breaths] for name in BREATH_COLUMNS]
            self._breaths.extend(np.array(table, dtype=np.float64))
            found = sorted(each for breath in breaths for each in asynchrony_times(breath))
            self.asynchronies = self.asynchronies[-HELD_BREATHS:] + found
        self.revision += 1

    def _add_frames(self, block: Floats) -> None:
        time_s, before_s = block[0], self.end_s
        if time_s[0] - before_s > 1.5 / self.rate_hz:
            self._recent.clear()  # Frames were dropped on the way here, but the disk has them.
        self._recent.extend(block[self._picked])
        self.end_s = float(time_s[-1])
        due = np.diff(time_s // SLOW_EVERY_S, prepend=before_s // SLOW_EVERY_S) > 0
        self._slow.extend(block[self._picked_slow][:, due])
        if self._pages and self.end_s // (3 * PAGE_S) > before_s // (3 * PAGE_S):
            self._pages.index()

    def window(self, start_s: float, end_s: float) -> dict[str, Floats]:
        recent, start_s = self._recent.columns(), max(start_s, 0.0)
        newer = between(recent, start_s, end_s)
        if not (self._pages and len(self._recent)) or start_s >= recent["time_s"][0]:
            return newer
        until_s = min(end_s, recent["time_s"][0] - 0.5 / self.rate_hz)
        if not self._page[0] <= start_s <= until_s <= self._page[1] + 1 / self.rate_hz:
            read = self._pages.read(start_s - PAGE_S, until_s + PAGE_S)
            page = dict(zip(self._recent.names, read, strict=True))
            self._page = (start_s - PAGE_S, read[0].max(initial=-1.0), page)
        older = between(self._page[2], start_s, until_s)
        return {name: np.concatenate([older[name], newer[name]]) for name in newer}

    def breaths(self) -> Columns:
        return self._breaths.columns()

    def slow(self) -> Columns:
        return self._slow.columns()


def _fault_notes(review: Review) -> Iterator[Note]:
    for fault in review.breaths.signal_faults:
        text = fault.label + ", left out" * fault.is_left_out
        yield Note(fault.start_s, "warning", text, text)
        yield Note(fault.stop_s, "warning", f"End of {fault.label.lower()}", "End")


class ReplayHistory(History):
    """A log or a run that has been read whole."""

    def __init__(self, review: Review) -> None:
        recording, time_s = review.recording, review.recording["time_s"]
        sources = recording.metadata.get("sources", {})
        super().__init__(recording.rate_hz, recording.simulated, sources)
        self.review = review
        self.start_s, self.end_s = float(time_s[0]), float(time_s[-1])
        self._signals = {
            name: values
            for name, values in recording.signals.items()
            if name in WAVES + SLOW and np.isfinite(values).any()
        }
        self.present = set(self._signals) | (
            {"volume_ml"} if "flow_ml_s" in self._signals else set()
        )
        self.volume_accumulates = review.is_run or "volume_ml" not in self._signals
        self.model_follows, self.asynchronies = True, sorted(review.breaths.asynchronies)
        records = review.breaths.records
        self._breaths = {name: np.ascontiguousarray(records[name]) for name in BREATH_COLUMNS}
        self.context = LogContext(recording)
        self.note(
            sorted([*notes_of(recording.events), *_fault_notes(review)], key=lambda n: n.time_s)
        )
        try:
            self._list_asynchronies(AsynchronyReview(recording.source))
        except InputError as error:
            self.warn(self.start_s, [str(error)])

    def judge(self, time_s: float, kind: str, verdict: Verdict | None) -> Path:
        """Record a reviewer's verdict beside the log, and say in which file."""
        source = self.review.recording.source
        if not (source and Path(source).exists()):
            raise InputError("A review is kept beside its log, and this recording has no file.")
        saved = AsynchronyReview(source)
        saved.record(time_s, kind, verdict)
        self._list_asynchronies(saved)
        self.noted += 1
        self.revision += 1
        return saved.path

    def _list_asynchronies(self, saved: AsynchronyReview) -> None:
        listed = saved.merged(self.review.breaths.asynchronies)
        self.asynchronies = [(each.time_s, each.kind) for each in listed]
        self.verdicts = {(each.time_s, each.kind): each.verdict for each in listed if each.verdict}

    def window(self, start_s: float, end_s: float) -> dict[str, Floats]:
        signals = between(self._signals, start_s, end_s)
        if "volume_ml" not in signals and "flow_ml_s" in signals:
            flow = signals["flow_ml_s"]
            signals["volume_ml"] = np.nancumsum(flow) / self.rate_hz + 0 * flow
        return signals

    def breaths(self) -> Columns:
        return self._breaths

    def slow(self) -> Columns:
        step = max(round(SLOW_EVERY_S * self.rate_hz), 1)
        return {name: self._signals[name][::step] for name in SLOW if name in self._signals}
