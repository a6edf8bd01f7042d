"""What a check found: its cases, their limits, and the verdict that follows from them."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hil.base.strict_json import plain

VERSION = 1
NOT_RUN = "Not run."
LARGE_ERROR_PERCENT = 20


def median(values: Iterable[float]) -> float:
    """Of those that are known, or NaN if none is."""
    known = [float(value) for value in values if math.isfinite(value)]
    return statistics.median(known) if known else math.nan


@dataclass(frozen=True)
class Limit:
    """The range that one of a case's values must lie in. NaN lies in none."""

    key: str
    label: str
    unit: str
    low: float = -math.inf
    high: float = math.inf
    reference: float = math.nan
    """The right value, where the range is a tolerance about one."""
    advice: str = ""
    """What to look at if a value is outside it."""

    def holds(self, value: float) -> bool:
        """Whether a value is within it."""
        return self.low <= value <= self.high

    def hides(self, value: float) -> str:
        """A sentence about a large error that it lets through, as a fixed tolerance can."""
        error = 100 * (value / self.reference - 1) if self.reference else math.nan
        if not (self.holds(value) and abs(error) > LARGE_ERROR_PERCENT):
            return ""
        width = f"±{self.high - self.reference:.3g} {self.unit}"
        return f"{self.label} is {error:+.0f} % out, but within a tolerance of {width}."

    def breach(self, value: float) -> str:
        """A sentence about a value that is not."""
        if math.isnan(value):
            return f"{self.label} could not be measured."
        side, bound = ("above", self.high) if value > self.high else ("below", self.low)
        found = f"{self.label} was {value:.4g} {self.unit}".strip()
        return f"{found}, {side} {bound:.4g}. {self.advice}".strip()


@dataclass
class Case:
    """One condition of a check. It has not passed until it has been measured."""

    name: str
    group: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    judged: bool = True
    """False for a case that is reported outside the verdict."""
    values: dict[str, Any] = field(default_factory=dict)
    limits: list[Limit] = field(default_factory=list)
    problem: str | None = NOT_RUN
    """Why there is no sound measurement, if there is none."""

    @property
    def failures(self) -> list[str]:
        """Every reason that it did not pass."""
        found = [(limit, self.values.get(limit.key, math.nan)) for limit in self.limits]
        breaches = [limit.breach(value) for limit, value in found if not limit.holds(value)]
        return [self.problem, *breaches] if self.problem else breaches

    @property
    def ran(self) -> bool:
        """Whether the check got as far as this case, and to its end."""
        return not (self.problem or "").startswith(NOT_RUN)

    @property
    def cautions(self) -> list[str]:
        """What its limits let through that a reader should know."""
        found = (limit.hides(self.values.get(limit.key, math.nan)) for limit in self.limits)
        return [f"{self.name}: {each}" for each in found if each]

    @property
    def passed(self) -> bool:
        """Whether it was measured, and within every limit."""
        return not self.failures

    def to_json(self) -> dict[str, Any]:
        """As plain data, with each measured value under its own key."""
        return {
            "name": self.name,
            "passed": self.passed,
            "group": self.group,
            **self.values,
            "settings": self.settings,
            "limits": {each.key: {"low": each.low, "high": each.high} for each in self.limits},
            "failures": self.failures,
        }


@dataclass
class CheckResult:
    """The outcome of a check, or of a scenario's expectations."""

    check: str
    title: str
    cases: list[Case] = field(default_factory=list)
    """Those that decide the verdict."""
    observations: list[Case] = field(default_factory=list)
    """Those that are reported outside it."""
    skipped: list[Case] = field(default_factory=list)
    """Those that this rig cannot run."""
    stopped: str | None = None
    fault: str | None = None
    runs: list[dict[str, Any]] = field(default_factory=list)
    """Each session's devices, calibration, timing and recording."""
    profile: dict[str, Any] = field(default_factory=dict)
    unconfirmed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    """The headings of the values that sum a case up."""
    report: Path | None = None
    controller: str | None = None
    """The name of the user's controller, if that is what was tested."""

    @property
    def passed(self) -> bool:
        """Never true of a check that was stopped, met a fault, or judged nothing."""
        complete = bool(self.cases) and not (self.stopped or self.fault)
        return complete and all(case.passed for case in self.cases)

    @property
    def exit_status(self) -> int:
        """0 for a pass, 3 after a fault, and otherwise 1."""
        return 3 if self.fault else 0 if self.passed else 1

    @property
    def simulated(self) -> bool:
        """Whether any device was."""
        return any(run["simulated"] for run in self.runs)

    @property
    def verdict(self) -> str:
        """One line for a person."""
        count = f"{sum(case.passed for case in self.cases)} of {len(self.cases)} cases passed."
        if self.fault or self.stopped:
            return f"NOT FINISHED: {self.fault or self.stopped} {count}"
        return f"{'PASS' if self.passed else 'FAIL'}: {count}"

    def to_json(self) -> dict[str, Any]:
        """What `hil check --json` prints."""
        content: dict[str, Any] = plain(
            {
                "version": VERSION,
                "check": self.check,
                "passed": self.passed,
                "simulated": self.simulated,
                "controller": self.controller,
                "stopped": self.stopped,
                "fault": self.fault,
                "cases": [case.to_json() for case in self.cases],
                "observations": [case.to_json() for case in self.observations],
                "skipped": [case.name for case in self.skipped],
                "devices": {r: kind for run in self.runs for r, kind in run["devices"].items()},
                "runs": self.runs,
                "profile": self.profile,
                "unconfirmed": self.unconfirmed,
                "warnings": self.warnings,
                "report": self.report and str(self.report),
            }
        )
        return content
