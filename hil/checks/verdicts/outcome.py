"""How one requirement was met."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from hil.base.quantities import describe
from hil.checks.cases.requirement import Requirement

Status: TypeAlias = Literal["pass", "fail", "unknown", "not_run"]


@dataclass
class Outcome:
    """A requirement's status and margin. Until it is judged, it has not been run."""

    requirement: Requirement
    status: Status = "not_run"
    value: float = math.nan
    margin: float = math.nan
    """The distance to the nearest limit, over the size of the limit. A failure's is negative."""
    low: float = -math.inf
    high: float = math.inf
    reason: str = ""
    """Why it did not pass."""
    is_problem: bool = False
    """Whether that reason is something other than a value beyond its limit."""
    caution: str = ""
    """What its limits or its statistic let through that a reader should know."""
    from_s: float = math.nan
    to_s: float = math.nan
    at_s: float = math.nan
    """When the judged breath or sample was."""
    timed_by_operator: bool = False
    uncertainty: float = 0.0
    """The width of the guard band on each side of a limit."""
    plotted: dict[str, list[float]] = field(default_factory=dict)
    """For a failure, the `time_s`, `value`, `low` and `high` of the breaths or samples near it."""

    @property
    def id(self) -> str:
        return self.requirement.id

    @property
    def passed(self) -> bool:
        return self.status == "pass"

    @property
    def source(self) -> Literal["measured", "answered", "typed"]:
        """How its value was found."""
        name = self.requirement.measure
        return "answered" if name == "answered_yes" else "typed" if name == "typed" else "measured"

    @property
    def key(self) -> str:
        """The name of the value in the case's results."""
        return self.requirement.subject

    @property
    def label(self) -> str:
        """What is measured, as the start of a sentence."""
        wanted = self.requirement
        if wanted.label:
            return wanted.label
        if wanted.alarm:
            source, _, name = wanted.alarm.rpartition(".")
            return f"The {source or 'rig'}'s alarm “{describe(name).in_sentence}”"
        if wanted.breath == "count":
            return "The number of breaths"
        words = {"worst": "", "min": "lowest ", "max": "highest "}.get(wanted.of, f"{wanted.of} ")
        return f"The {words}{describe(self.key).in_sentence}"

    @property
    def title(self) -> str:
        """The requirement's own name, or else what is measured."""
        return self.requirement.name or self.label

    @property
    def unit(self) -> str:
        wanted = self.requirement
        return "s" if wanted.alarm else wanted.unit or describe(self.key).unit

    @property
    def scale(self) -> float:
        """What the value and the limits are multiplied by to be in `unit`."""
        return 1.0 if self.requirement.alarm or self.requirement.unit else describe(self.key).scale

    @property
    def allowed(self) -> str:
        """The limits in words, in `unit`."""
        return self._limits_in_words(self.scale)

    @property
    def allowed_as_stored(self) -> str:
        """The same in the unit of the value's key."""
        return self._limits_in_words(1.0)

    def _limits_in_words(self, scale: float) -> str:
        if self.requirement.absent:
            return "no alarm"
        if self.source == "answered":
            return "yes"
        low, high = (f"{each * scale:.4g}" for each in (self.low, self.high))
        if math.isinf(self.low) and math.isinf(self.high):
            return ""
        if math.isinf(self.low) or math.isinf(self.high):
            return f"{high} or less" if math.isinf(self.low) else f"{low} or more"
        return f"{low} to {high}"

    def holds(self, value: float) -> bool:
        """Whether a value is within its limits. NaN is within none."""
        return self.low <= value <= self.high

    def fail(self, reason: str, margin: float = -1.0) -> None:
        """For a failure that is not a value beyond its limit."""
        self.status, self.reason, self.margin, self.is_problem = "fail", reason, margin, True

    def doubt(self, reason: str) -> None:
        """What cannot be known has not been shown to hold."""
        self.status, self.reason, self.margin = "unknown", f"Unknown. {reason}", math.nan
        self.is_problem = True

    def to_json(self) -> dict[str, Any]:
        """An entry of a case's `requirements`."""
        kept: tuple[str, ...] = (
            "id",
            "status",
            "value",
            "margin",
            "low",
            "high",
            "reason",
            "from_s",
            "to_s",
        )
        kept += ("source", "unit", "scale", "uncertainty")
        more = {"name": self.title, "at_s": self.at_s, "timed_by_operator": self.timed_by_operator}
        return {key: getattr(self, key) for key in kept} | more
