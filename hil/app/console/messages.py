"""All that crosses the link: the window sends a `Command`, and the loop's side a `Report`.

To add one, name it in its union. mypy then points to the `match` that must deal with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hil.app.console.notes import Note
from hil.app.console.status import Status
from hil.app.doctor.findings import Finding
from hil.checks.procedures.catalogue import CHECKS
from hil.checks.procedures.operator import Answer, Question
from hil.checks.scenarios import Scenario
from hil.checks.verdicts.result import CheckResult
from hil.rigs.rig import Rig
from hil.simulation.bench.equipment import HoldKind

if TYPE_CHECKING:
    from hil.app.console.reviewing import Reviewable
    from hil.patients.loading import PatientLike

Do = Enum("Do", "READY QUIT STOP EMERGENCY_STOP ARM DISARM ACKNOWLEDGE SUCTION")
"""The commands that carry nothing. `READY` is the window's first."""
Ended = Enum("Ended", "SESSION JOB")
"""A check is one job of several sessions."""


@dataclass(frozen=True)
class Change:
    """Set dotted keys of the running rig."""

    changes: dict[str, Any]


@dataclass(frozen=True)
class Mark:
    """Put a note in the recording."""

    text: str


@dataclass(frozen=True)
class Hold:
    """Shut the simulated ventilator's valves for a moment."""

    kind: HoldKind


@dataclass(frozen=True)
class Start:
    """Run this rig."""

    rig: Rig


@dataclass(frozen=True)
class Check:
    """Run a check. The fields are arguments of `run_check`."""

    name: str
    rig: Rig
    fast: bool
    changes: dict[str, Any] = field(default_factory=dict)
    mask: str | None = None
    cases: list[str] = field(default_factory=list)
    controller: str | None = None
    resume: Path | None = None


@dataclass(frozen=True)
class Reply:
    """The answer to a question. With no question, it is a wish to leave the case in progress."""

    answer: Answer
    question: Question | None
    case: str


@dataclass(frozen=True)
class Play:
    """Play and judge a scenario. `rig` already has its patient and set-up."""

    scenario: Scenario
    rig: Rig
    fast: bool


@dataclass(frozen=True)
class Examine:
    """Test this computer and a rig's devices, as `hil doctor` does."""

    rig: Rig
    zero: bool = False


@dataclass(frozen=True)
class Calibrate:
    """Measure a rig's response, as `hil calibrate` does."""

    rig: Rig


@dataclass(frozen=True)
class Examined:
    """What `Examine` found."""

    findings: list[Finding]


@dataclass(frozen=True)
class Calibrated:
    """What `Calibrate` measured, by the keys of `[compensation]`."""

    values: dict[str, float | str]
    simulated: bool


@dataclass(frozen=True)
class Opened:
    """A session's devices are connected."""

    rig: Rig
    columns: tuple[str, ...]
    sources: dict[str, str]
    folder: Path | None
    status: Status
    can_suction: bool
    controller: str = ""
    """The name of the user's own, if the run has one."""


@dataclass(frozen=True)
class Frames:
    """What a session has recorded since the last of these."""

    rows: list[Sequence[float]]
    notes: list[Note]
    breaths: list[dict[str, Any]]


@dataclass(frozen=True)
class Problem:
    """Why a command or a job was refused."""

    text: str


@dataclass(frozen=True)
class Progress:
    """How far a task has got."""

    share: float
    text: str


@dataclass(frozen=True)
class ShowReplay:
    """A recording for the window to open."""

    source: "Reviewable"
    patient: "PatientLike | None"
    speed: float


@dataclass(frozen=True)
class ShowSetup:
    """A rig for the window to offer. With none, it offers the last that it knew."""

    rig: str | None


Task: TypeAlias = Check | Play | Examine | Calibrate
"""Work with an end of its own, which takes the rig over."""
Job: TypeAlias = Start | Task
"""As a command, it ends the job in hand and follows it. It comes back as a report as it begins."""
Command: TypeAlias = Do | Change | Mark | Hold | Reply | Job
PageReport: TypeAlias = (
    Progress | Question | CheckResult | Examined | Calibrated | ShowReplay | ShowSetup
)
Report: TypeAlias = Job | Opened | Frames | Status | Rig | Ended | Problem | PageReport
"""A `Rig` is the running one, after a change."""


def task_title(task: Task) -> str:
    """What the bench is busy with."""
    match task:
        case Check(name):
            return CHECKS[name].title if name in CHECKS else Path(name).stem
        case Play(scenario):
            return scenario.name
        case Examine(zero=zero):
            return "Zeroing the CO2 sensor" if zero else "Testing the devices"
        case Calibrate():
            return "Calibrating"
