"""What a hunt's workers do: play a case, shrink it, or replay it."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hil.base.errors import BenchFault
from hil.base.settings import Table
from hil.checks.cases.case import Case, stated
from hil.checks.cases.requirement import Requirement
from hil.checks.hunting.shrinking import shrink
from hil.checks.hunting.sketch import Sketch
from hil.checks.procedures.case_runner import run_cases
from hil.checks.procedures.context import CheckContext
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.result import CaseResult
from hil.rigs.rig import Rig
from hil.simulation.controllers.interface import Source


@dataclass(frozen=True)
class HuntSetup:
    """What all of a hunt's runs share."""

    rig: Rig
    controller: Source | None
    profile: Table
    requirements: tuple[Requirement, ...]

    def play(self, sketch: Sketch, folder: Path | None = None) -> CaseResult:
        """Noise has the seed that `hil run` uses by default, so a saved scenario repeats it."""
        table = sketch.scenario(self.rig.kind.name)
        case = stated(Case, table, "The hunt's case", None)
        case = case.model_copy(update={"expect": self.requirements})
        session = run_cases([case], self.rig, CheckContext(folder, True, 0, self.controller))
        if session.error and not isinstance(session.error, BenchFault):
            raise session.error
        if session.error and not session.cases[0].ran:
            raise session.error
        return session.cases[0]


def try_sketch(setup: HuntSetup, sketch: Sketch) -> dict[str, Any]:
    """What was not met, earliest first, and the margin of all that was."""
    outcomes = setup.play(sketch).requirements
    unmet = [each for each in outcomes if each.status in ("fail", "unknown")]
    unmet.sort(key=_order_of_blame)
    return {
        "unmet": [{"id": e.id, "margin": e.margin, "reason": e.reason} for e in unmet],
        "margins": {each.id: each.margin for each in outcomes if each.passed},
    }


def _order_of_blame(outcome: Outcome) -> tuple[bool, bool, float]:
    """A wrong priority or sound mostly follows from an alarm that was itself wrong."""
    follows = outcome.id in ("STD-PRIORITY", "STD-SOUND")
    return (
        outcome.status != "fail",
        follows,
        -math.inf if math.isnan(outcome.at_s) else outcome.at_s,
    )


def shrink_sketch(setup: HuntSetup, sketch: Sketch, requirement: str) -> dict[str, Any]:
    """The smallest case that fails the same requirement, and what it fails."""

    def still_fails(simpler: Sketch) -> bool:
        return any(each["id"] == requirement for each in try_sketch(setup, simpler)["unmet"])

    smallest = shrink(sketch, setup.profile, still_fails)
    return try_sketch(setup, smallest) | {"sketch": asdict(smallest)}


def replay_sketch(setup: HuntSetup, sketch: Sketch, folder: Path) -> CaseResult:
    """With its recording kept in the folder."""
    return setup.play(sketch, folder)
