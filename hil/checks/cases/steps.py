"""The actions that a case's steps can name with `do`."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from hil.base.errors import InputError
from hil.base.settings import Table, flatten
from hil.checks.cases.requirement import NotNegative, Number, Positive, Requirement
from hil.checks.cases.stage import Stage, Waits, present
from hil.rigs.rig import Rig
from hil.rigs.schema import FaultKind
from hil.simulation.bench.equipment import HoldKind
from hil_drivers.driver import Role
from hil_models.parameters import Parameters

RAMP_STEP_S = 0.1
MOST_RAMP_STEPS = 200
COUGH_STEP_S = 0.01
_K1 = ("patient.k1_tube_mmhg_s_l", "patient.k1_trachea_mmhg_s_l")


class Step(Parameters):
    """It begins at `at_s`, or `after` another step, or else as the step before it ends."""

    do: str
    name: str = Field("", pattern=r"^[^.]*$", max_length=80)
    at_s: NotNegative | None = None
    after: str = ""
    at_breath: Literal["inspiration", "expiration"] | None = None
    """It then waits for the next start of this phase."""
    delay_s: NotNegative = 0.0
    """And then for this long."""
    excuses: tuple[str, ...] = ()
    """The IDs and alarms, with * as a wildcard, that standing requirements overlook meanwhile."""
    recovery_s: NotNegative = 0.0
    """How long they stay excused after its end."""

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        if self.at_s is not None and self.after:
            raise ValueError("give at_s or after, and not both. To wait after a step, give delay_s")
        return self

    def perform(self, stage: Stage) -> Waits:
        """Act on the rig. The step ends when this returns."""
        raise NotImplementedError


STEPS: dict[str, type[Step]] = {}
_Step = TypeVar("_Step", bound=type[Step])


def action(name: str) -> Callable[[_Step], _Step]:
    """Register a kind of step under the name that `do` gives."""

    def register(kind: _Step) -> _Step:
        STEPS[name] = kind
        return kind

    return register


class Change(Step):
    """A change of settings, which is put back if `for_s` is given."""

    for_s: Positive | None = None
    say: str = ""
    """The instruction for an operator, in place of the usual one."""
    say_after: str = ""
    causes_alarm: str = ""
    """An operator is asked to confirm this alarm, if the ventilator's link cannot report it."""

    def changes(self, rig: Rig) -> Table:
        raise NotImplementedError

    def perform(self, stage: Stage) -> Waits:
        return stage.set_for(
            self.changes(stage.rig), self.for_s, self.say, self.say_after, self.causes_alarm
        )


@action("set")
class Set(Change):
    """Change any settings."""

    values: Table = Field(min_length=1)

    def changes(self, rig: Rig) -> Table:
        return flatten(self.values)


@action("ramp")
class Ramp(Step):
    """Move numbers in a straight line from where they are."""

    values: Table = Field(min_length=1)
    over_s: Positive

    def perform(self, stage: Stage) -> Waits:
        return _ramp(stage, flatten(self.values), self.over_s)


def _ramp(stage: Stage, targets: Table, over_s: float) -> Waits:
    count = min(math.ceil(over_s / RAMP_STEP_S), MOST_RAMP_STEPS)
    for left in range(count, 0, -1):
        yield over_s / count
        changes = {}
        for key, target in targets.items():
            value = present(stage.rig, key)
            if type(value) is not float or type(target) not in (int, float):
                stage.rig.adjusted({key: target})  # A mistyped key has a better message there.
                raise InputError(f"{key} cannot be ramped: it must be a number before and after.")
            changes[key] = target if left == 1 else value + (target - value) / left
        yield from stage.set(changes)


@action("apnoea")
class Apnoea(Change):
    """Stop breathing."""

    def changes(self, rig: Rig) -> Table:
        source = rig.settings.breathing.source
        if source == "pattern":
            return {"breathing.vt_ml": 0.0}
        if source == "log" or present(rig, "patient.effort.peak_cmh2o") is None:
            raise InputError(f"{rig.patient.name} is making no effort that an apnoea could stop.")
        return {"patient.effort.peak_cmh2o": 0.0}


@action("cough")
class Cough(Step):
    """Half a sine of expiratory muscle pressure."""

    peak_cmh2o: Annotated[float, Field(gt=0, le=100, strict=True)] = 20.0
    for_s: Annotated[float, Field(ge=0.1, le=5, strict=True)] = 0.4

    def perform(self, stage: Stage) -> Waits:
        moved_by_muscles = stage.rig.settings.breathing.source == "patient"
        if not (moved_by_muscles and hasattr(stage.patient, "extra_pmus_cmh2o")):
            raise InputError("A cough needs a built-in patient whose own muscles move the rig.")
        count = round(self.for_s / COUGH_STEP_S)
        try:
            for index in range(1, count + 1):
                yield self.for_s / count
                stage.patient.extra_pmus_cmh2o = self.peak_cmh2o * math.sin(math.pi * index / count)
        finally:
            stage.patient.extra_pmus_cmh2o = 0.0


def _with_gas(rig: Rig, changes: Table) -> Table:
    if not rig.kind.has_gas:
        raise InputError(f"A {rig.kind} rig has no gas to lose.", "Use the lung rig.")
    return changes


@action("leak")
class Leak(Change):
    """Open a leak that passes this flow at 10 cmH2O."""

    l_min: Number

    def changes(self, rig: Rig) -> Table:
        return _with_gas(rig, {"bench.leak_l_min": self.l_min})


@action("disconnect")
class Disconnect(Change):
    """Open the circuit to the room."""

    def changes(self, rig: Rig) -> Table:
        return _with_gas(rig, {"bench.disconnected": True})


def _require_secretions(rig: Rig) -> None:
    if present(rig, _K1[0]) is None:
        raise InputError(f"{rig.patient.name} has no secretions.", "Use secretion-low, say.")


@action("secretions")
class Secretions(Step):
    """Raise a secretion patient's laminar resistances."""

    k1_mmhg_s_l: Number = 3.0
    over_s: Positive

    def perform(self, stage: Stage) -> Waits:
        _require_secretions(stage.rig)
        return _ramp(stage, dict.fromkeys(_K1, self.k1_mmhg_s_l), self.over_s)


@action("suction")
class Suction(Step):
    """Clear a secretion patient's airway."""

    def perform(self, stage: Stage) -> Waits:
        _require_secretions(stage.rig)
        # The settings follow, so that a later build-up starts from a clear airway.
        clear = present(stage.rig, "patient.secretions.k1_clear_mmhg_s_l")
        yield from stage.set(dict.fromkeys(_K1, clear))
        stage.suction()


@action("fault")
class DeviceFault(Step):
    """Make a simulated device misbehave. See `hil.simulation.bench.faults`."""

    device: Role
    kind: FaultKind
    for_s: Positive | None = None
    amount: Number | None = None
    channel: str = ""

    def perform(self, stage: Stage) -> Waits:
        fault = self.model_dump(include={"device", "kind", "amount", "channel"})
        stage.inject(fault | {"duration_s": self.for_s})
        yield self.for_s or 0.0


@action("hold")
class Hold(Step):
    """Shut the simulated ventilator's valves at the next end of inspiration or expiration."""

    kind: HoldKind
    for_s: Annotated[float, Field(gt=0, le=30, strict=True)] = 3.0

    def perform(self, stage: Stage) -> Waits:
        stage.hold(self.kind, self.for_s)
        yield self.for_s


@action("mark")
class Mark(Step):
    """Put a note in the recording."""

    text: str

    def perform(self, stage: Stage) -> Waits:
        yield from ()


@action("wait")
class Wait(Step):
    """Let time pass."""

    for_s: NotNegative

    def perform(self, stage: Stage) -> Waits:
        yield self.for_s


@action("until")
class Until(Step):
    """Wait until a condition holds, or for `longest_s`."""

    condition: Requirement
    longest_s: Positive
    every_s: Annotated[float, Field(ge=0.01, le=3600, strict=True)] = 0.1

    @model_validator(mode="before")
    @classmethod
    def _looks_at_the_latest_value(cls, given: Any) -> Any:
        condition = given.get("condition") if isinstance(given, dict) else None
        if isinstance(condition, dict) and "alarm" not in condition:
            return given | {"condition": {"of": "last"} | condition}
        return given

    def perform(self, stage: Stage) -> Waits:
        began_s = stage.time_s
        for _ in range(math.ceil(self.longest_s / self.every_s - 1e-9)):
            yield self.every_s
            since_s = stage.time_s - self.every_s if self.condition.absent else began_s
            if stage.holds(self.condition, since_s):
                return


@action("ask")
class Ask(Step):
    """Wait for the operator. On a simulated rig, nobody is asked."""

    text: str = Field(min_length=1)

    def perform(self, stage: Stage) -> Waits:
        return stage.ask(self.text)
