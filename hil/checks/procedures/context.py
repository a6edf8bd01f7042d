"""What every case of one run of a check shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from hil.checks.procedures.operator import Operator
from hil.loop.conducting import Companion
from hil.simulation.controllers.interface import Source

Progress: TypeAlias = Callable[[float, str], None]


@dataclass
class CheckContext:
    """With no `progress`, `operator` or `companions`, it can be sent to a worker."""

    folder: Path | None
    """Where each case's recording goes. With None, none is written."""
    fast: bool = False
    seed: int = 0
    controller: Source | None = None
    takes_supervisor: bool = False
    """Whether a controller that only turns dials is what the check is for."""
    progress: Callable[[str, str], None] | None = None
    """It is told the name of a case, and what that case is doing."""
    operator: Operator | None = None
    companions: Sequence[Companion] = ()
    calibration: dict[str, float | str] = field(default_factory=dict)
    """What the first arming of a real rig measured, so that it is capped only once."""
    set_by_hand: dict[str, Any] = field(default_factory=dict)
    """What the operator has already set, and need not be asked to set again."""
