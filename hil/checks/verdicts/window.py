"""A case's recording as the judge and the measures see it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hil.analysis import BreathTable, find_breaths
from hil.records.recording import Recording

STEP_EVENT = "step"
_Derived = TypeVar("_Derived")


def cut(recording: Recording, from_s: float, to_s: float) -> Recording:
    """The samples and events from one time up to another. Times keep their origin."""
    early_s = 0.5 / recording.rate_hz
    first, last = np.searchsorted(recording["time_s"], [from_s - early_s, to_s - early_s])
    return replace(
        recording,
        signals={name: column[first:last] for name, column in recording.signals.items()},
        events=[each for each in recording.events if from_s <= each["time_s"] <= to_s],
    )


@dataclass
class CaseRecording:
    """A recording, and when one case's steps happened in it."""

    recording: Recording
    case: str = ""
    duration_s: float | None = None
    needed: Mapping[str, Any] = field(default_factory=dict)
    """The measured values of the case that this one needs."""
    _derived: dict[object, Any] = field(default_factory=dict)

    def derived(self, work: Callable[["CaseRecording"], _Derived]) -> _Derived:
        """The result of an analysis that several measures share, worked out once."""
        if work not in self._derived:
            self._derived[work] = work(self)
        return self._derived[work]  # type: ignore[no-any-return]

    @cached_property
    def breaths(self) -> BreathTable:
        return find_breaths(self.recording, check_signals=False)

    @cached_property
    def step_events(self) -> list[dict[str, Any]]:
        events = (each for each in self.recording.events if each["kind"] == STEP_EVENT)
        return [each for each in events if not self.case or each["case"] == self.case]

    @cached_property
    def moments(self) -> dict[str, tuple[float, float]]:
        """The earliest and latest time of each `step` and `step.end`.

        They differ where an operator acted: from being asked, until confirming. The case itself
        is the step with no name.
        """
        found: dict[str, tuple[float, float]] = {}
        for event in self.step_events:
            anchor, time_s = event["step"] + ".end" * (event["edge"] == "end"), event["time_s"]
            found[anchor] = found.get(anchor, (time_s,))[0], time_s
        return found

    @property
    def start_s(self) -> float:
        return self.moments.get("", (0.0,))[0]

    @property
    def end_s(self) -> float:
        """When the case was to end, or infinity if it was cut short and that is not known."""
        if self.duration_s is not None:
            return self.start_s + self.duration_s
        return self.moments.get(".end", (math.inf if self.moments else self.recorded_s,))[0]

    @property
    def recorded_s(self) -> float:
        """When the recording ends."""
        time_s = self.recording["time_s"]
        return float(time_s[-1]) + 1 / self.recording.rate_hz if len(time_s) else 0.0

    def excused(self, name: str) -> list[tuple[float, float]]:
        """The times in which steps excuse a requirement's ID or an alarm."""
        return [
            (
                event["time_s"],
                self.moments.get(f"{event['step']}.end", (math.inf,) * 2)[1] + event["recovery_s"],
            )
            for event in self.step_events
            if any(fnmatchcase(name, pattern) for pattern in event.get("excuses", ()))
        ]


@dataclass(frozen=True)
class Window:
    """The stretch of a recording that one requirement is about. Times are the recording's own."""

    whole: CaseRecording
    from_s: float
    to_s: float

    @cached_property
    def recording(self) -> Recording:
        """The samples and events in the window."""
        return cut(self.whole.recording, self.from_s, self.to_s)

    @cached_property
    def breaths(self) -> BreathTable:
        """The complete breaths that began in the window."""
        every = self.whole.breaths
        within = (self.from_s <= every["onset_s"]) & (every["onset_s"] < self.to_s)
        return replace(every, records=every.records[within])
