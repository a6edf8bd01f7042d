"""What a check found: its cases, and the verdict that follows from their requirements."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from hil.base.quantities import describe
from hil.base.strict_json import plain
from hil.checks.cases.case import Case
from hil.checks.verdicts.outcome import Outcome, Status

VERSION = 1


@dataclass
class Attempt:
    """One time that a case was run."""

    ended_utc: str | None
    status: Status
    counts: bool
    """Whether it is the one in the verdict."""
    failures: list[str]
    note: str
    """Why it was cut short, repeated or skipped."""
    recording: str | None


@dataclass
class CaseResult:
    """One case of a check. It has not passed until a requirement has been judged."""

    name: str
    group: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    judged: bool = True
    """False for a case that is reported outside the verdict."""
    values: dict[str, Any] = field(default_factory=dict)
    requirements: list[Outcome] = field(default_factory=list)
    check: str = ""
    not_run_because: str = "The check ended before this case."
    folder: Path | None = None
    """Its recording."""
    details: dict[str, Any] = field(default_factory=dict)
    """What its measures kept for the report's plots."""
    attempts: list[Attempt] = field(default_factory=list)
    skipped_because: str = ""
    """The operator's reason, if the operator skipped it."""
    label: str = ""
    """What screens and reports call it, if its name is made of a file's keys."""

    @classmethod
    def planned(cls, case: Case) -> Self:
        """With every requirement not run."""
        outcomes = [Outcome(each) for each in case.expect if not each.advisory]
        return cls(case.name, case.group, case.settings, case.judged, {}, outcomes, case.check)

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def status(self) -> Status:
        """That of its worst requirement. With none, nothing is known."""
        found = {each.status for each in self.requirements}
        order: tuple[Status, ...] = ("fail", "unknown", "not_run", "pass")
        return next((status for status in order if status in found), "unknown")

    @property
    def ran(self) -> bool:
        """Whether the check got far enough into this case to give it a verdict."""
        return self.status != "not_run"

    @property
    def passed(self) -> bool:
        return self.status == "pass"

    @property
    def closest(self) -> Outcome | None:
        """The requirement with the smallest margin."""
        known = (each for each in self.requirements if not math.isnan(each.margin))
        return min(known, key=lambda each: each.margin, default=None)

    @property
    def limits(self) -> list[Outcome]:
        """The requirements that compared one of its `values` with limits."""
        return [each for each in self.requirements if each.allowed and self._key(each)]

    def _key(self, outcome: Outcome) -> str:
        keys = () if outcome.requirement.alarm else (outcome.key, "value")
        return next((key for key in keys if key in self.values), "")

    @property
    def problem(self) -> str | None:
        """Why there is no sound measurement, if there is none."""
        if not self.ran:
            reasons = (each.reason for each in self.requirements if each.reason)
            return f"Not run. {next(reasons, self.not_run_because)}"
        if not self.requirements:
            return "Unknown. No requirement was judged."
        problems = [e for e in self.requirements if e.is_problem and e.status != "not_run"]
        return min(problems, key=lambda each: each.status != "fail").reason if problems else None

    @property
    def failures(self) -> list[str]:
        """Every reason that it did not pass."""
        reasons = [each.reason for each in self.requirements if each.status in ("fail", "unknown")]
        return list(dict.fromkeys(filter(None, [self.problem, *reasons])))

    def shown(self, keys: Iterable[str]) -> list[Any]:
        """Some of its values, in the units that their headings name."""
        pairs = ((self.values.get(key), describe(key).scale) for key in keys)
        return [value * scale if isinstance(value, float) else value for value, scale in pairs]

    def to_json(self) -> dict[str, Any]:
        """As plain data, with each measured value under its own key."""
        return {
            "name": self.name,
            "passed": self.passed,
            "status": self.status,
            "group": self.group,
            **self.values,
            "settings": self.settings,
            "limits": {self._key(e): {"low": e.low, "high": e.high} for e in self.limits},
            "failures": self.failures,
            "requirements": [each.to_json() for each in self.requirements],
            "attempts": [asdict(each) for each in self.attempts],
            "skipped_because": self.skipped_because or None,
        }


@dataclass
class CheckResult:
    """The outcome of a check, or of a scenario's expectations."""

    check: str
    title: str
    cases: list[CaseResult] = field(default_factory=list)
    """Those that decide the verdict."""
    observations: list[CaseResult] = field(default_factory=list)
    """Those that are reported outside it."""
    skipped: list[CaseResult] = field(default_factory=list)
    """Those that this rig cannot run, or that the device does not claim."""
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
    details: dict[str, Any] = field(default_factory=dict)
    """The rig's `[report]` table: who tested what."""
    partial: bool = False
    """Whether only some of the check's cases were chosen."""
    attended: bool = False
    """Whether a person set the bench up, answered questions or skipped a case."""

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
        found = Counter(case.status for case in self.cases)
        count = f"{found['pass']} of {len(self.cases)} cases passed."
        count += f" The result of {found['unknown']} is unknown." * bool(found["unknown"])
        left_out = sum(bool(case.skipped_because) and not case.ran for case in self.cases)
        count += f" The operator skipped {left_out}." * bool(left_out)
        count += f" {found['not_run'] - left_out} were not run." * (found["not_run"] - left_out > 1)
        if self.skipped:
            share = 100 * len(self.skipped) / (len(self.skipped) + len(self.cases))
            count += f" Skipped, and so not tested: {len(self.skipped)} more ({share:.0f} %)."
        if self.fault or self.stopped:
            return f"NOT FINISHED: {self.fault or self.stopped} {count}"
        return f"{self.headline}: {count}"

    @property
    def headline(self) -> str:
        """An operator's slip or skip does not blame the device, and is no pass either."""
        if self.fault or self.stopped:
            return "NOT FINISHED"
        if self.passed:
            return "PASS"
        failed = any(case.status == "fail" for case in self.cases)
        return "INCOMPLETE" if self.attended and not failed else "FAIL"

    def to_json(self) -> dict[str, Any]:
        """What `hil check --json` prints."""
        content: dict[str, Any] = plain(
            {
                "version": VERSION,
                "check": self.check,
                "title": self.title,
                "passed": self.passed,
                "verdict": self.verdict,
                "partial": self.partial,
                "details": self.details,
                "columns": list(self.columns),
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
