"""What a hunt found, and what it covered."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

from hil.base.strict_json import plain
from hil.checks.hunting.sketch import Sketch
from hil.checks.verdicts.result import CaseResult

VERSION = 1


@dataclass
class Finding:
    """One cause of failure, as the smallest case that shows it."""

    requirement: str
    margin: float
    reason: str
    sketch: Sketch
    first_run: int
    essentials: set[str]
    """The kinds of event and the unusual settings that it needs."""
    requirements: set[str]
    """All that this cause was seen to fail."""
    runs: int = 1
    scenario: Path | None = None
    confirmed: bool = False
    """Whether its scenario failed the same requirement on the `lung` rig."""
    replay: CaseResult | None = None

    def explains(self, essentials: set[str], unmet: set[str]) -> bool:
        """Whether a failing case has all that this one needs, and fails as it does."""
        return self.essentials <= essentials and bool(self.requirements & unmet)

    def to_json(self) -> dict[str, Any]:
        kept = ("requirement", "margin", "reason", "confirmed", "runs", "first_run")
        about = {"scenario": str(self.scenario), "requirements": sorted(self.requirements)}
        return {key: getattr(self, key) for key in kept} | about


@dataclass
class Coverage:
    """Counts and extremes, whose size does not depend on the number of runs."""

    modes: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    overlaps: Counter[str] = field(default_factory=Counter)
    """Pairs of kinds in which one began while the other lasted."""
    ranges: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    judged: Counter[str] = field(default_factory=Counter)
    closest: dict[str, tuple[float, int]] = field(default_factory=dict)
    """Each requirement's smallest margin in a pass, and that run's number."""
    simulated_s: float = 0.0

    def add(self, number: int, sketch: Sketch, margins: dict[str, float]) -> None:
        self.simulated_s += sketch.scenario("")["duration_s"]
        self.modes[f"{sketch.size} {sketch.settings['mode']}"] += 1
        self.events.update({event.kind for event in sketch.events})
        for first, second in combinations(sketch.events, 2):
            if second.at_s < first.end_s:
                self.overlaps[" and ".join(sorted((first.kind, second.kind)))] += 1
        ranges = self.ranges.setdefault(sketch.size, {})
        for name, value in (item for state in sketch.states() for item in state.items()):
            if name != "mode":
                ranges[name] = [
                    min([value, *ranges.get(name, ())]),
                    max([value, *ranges.get(name, ())]),
                ]
        self.judged.update(margins.keys())
        for key, margin in margins.items():
            self.closest[key] = min(self.closest.get(key, (margin, number)), (margin, number))


@dataclass
class HuntResult:
    """The outcome of a hunt. To pass is to have found nothing, which proves nothing."""

    seed: int
    controller: str | None
    rig: str
    runs: int = 0
    findings: list[Finding] = field(default_factory=list)
    coverage: Coverage = field(default_factory=Coverage)
    stopped: str | None = None
    unconfirmed: list[str] = field(default_factory=list)
    report: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether every run was made, and none failed."""
        return bool(self.runs) and not (self.findings or self.stopped)

    @property
    def exit_status(self) -> int:
        """0 if nothing was found, and otherwise 1."""
        return 0 if self.passed else 1

    @property
    def verdict(self) -> str:
        """One line for a person."""
        count = len(self.findings)
        runs = f"{self.runs} run{'s' * (self.runs != 1)}"
        found = f"{count} finding{'s' * (count != 1)} in {runs}."
        if self.stopped:
            return f"NOT FINISHED: {self.stopped} {found}"
        nothing = f"Nothing was found in {runs}. That does not show that there is no fault."
        return f"FAIL: {found}" if count else nothing

    def to_json(self) -> dict[str, Any]:
        """What `hil hunt --json` prints."""
        kept = ("passed", "runs", "seed", "controller", "rig", "stopped", "unconfirmed")
        content: dict[str, Any] = plain(
            {"version": VERSION, "simulated": True}
            | {key: getattr(self, key) for key in kept}
            | {"findings": [each.to_json() for each in self.findings]}
            | {"coverage": vars(self.coverage), "report": self.report and str(self.report)}
        )
        return content
