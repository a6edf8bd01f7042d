"""Turns steps into small timed actions, and rehearses them before anything is armed."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

from hil.base.errors import InputError
from hil.base.settings import checked, flatten
from hil.checks.scenarios import schema
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT, Fault
from hil.simulation.bench.equipment import HoldKind

ORIGIN = "scenario"
RAMP_STEP_S = 0.1
MOST_RAMP_STEPS = 200
COUGH_STEP_S = 0.01
_K1 = ("patient.k1_tube_mmhg_s_l", "patient.k1_trachea_mmhg_s_l")


class Stage(Protocol):
    """The part of a `Session` that actions use."""

    @property
    def rig(self) -> Rig: ...
    @property
    def patient(self) -> Any: ...
    def change(self, changes: Mapping[str, Any], origin: str) -> None: ...
    def suction(self, origin: str) -> None: ...
    def hold(self, kind: HoldKind, seconds: float, origin: str) -> None: ...
    def inject(self, **fault: Any) -> None: ...
    def mark(self, text: str, origin: str) -> None: ...


Act = Callable[[Stage], None]


class Action(NamedTuple):
    """One instant's work, and the number of the step that it is part of."""

    time_s: float
    number: int
    act: Act


def actions(scenario: schema.Scenario) -> list[Action]:
    """In time order, and in the file's order within one instant."""
    changes = _Changes()
    found = [
        Action(round(step.at_s + after_s, 6), number, act)
        for number, step in enumerate(scenario.steps, 1)
        for after_s, act in _unfold(step, changes)
    ]
    # What ends at an instant ends first, or it would undo what starts then.
    return sorted(found, key=lambda each: (each.time_s, scenario.steps[each.number - 1].at_s))


def _unfold(step: schema.Step, changes: "_Changes") -> Iterator[tuple[float, Act]]:
    yield 0.0, lambda stage: stage.mark(getattr(step, "text", step.do), ORIGIN)
    match step:
        case schema.Set():
            yield from changes.hold(lambda _: flatten(step.values), step.for_s)
        case schema.Apnoea():
            yield from changes.hold(_no_breathing, step.for_s)
        case schema.Leak():
            yield from changes.hold(
                lambda rig: _with_gas(rig, {"bench.leak_l_min": step.l_min}), step.for_s
            )
        case schema.Disconnect():
            yield from changes.hold(
                lambda rig: _with_gas(rig, {"bench.disconnected": True}), step.for_s
            )
        case schema.Ramp():
            yield from changes.ramp(flatten(step.values), step.over_s)
        case schema.Secretions():
            yield 0.0, _require_secretions
            yield from changes.ramp(dict.fromkeys(_K1, step.k1_mmhg_s_l), step.over_s)
        case schema.Hold():
            yield 0.0, lambda stage: stage.hold(step.kind, step.for_s, ORIGIN)
        case schema.Suction():
            yield 0.0, partial(_suction, changes)
        case schema.Cough():
            count = round(step.for_s / COUGH_STEP_S)
            for index in range(1, count + 1):
                share = math.sin(math.pi * index / count) if index < count else 0.0
                yield step.for_s * index / count, partial(_push, share * step.peak_cmh2o)
        case schema.DeviceFault():
            fault = step.model_dump(exclude={"at_s", "do", "for_s"}) | {"duration_s": step.for_s}
            yield 0.0, lambda stage: stage.inject(**fault)


def _present(rig: Rig, key: str) -> Any:
    head, *rest = key.split(".")
    value = rig.patient.parameters if head == "patient" else getattr(rig.settings, head, None)
    for name in rest:
        value = getattr(value, name, None)
    return value


class _Changes:
    """Where steps overlap on a key, the later wins. As it ends, what is still in force returns."""

    def __init__(self) -> None:
        self._open: list[dict[str, Any]] = []
        """What each timed step will put back, in the order that they began."""

    def keep(self, stage: Stage, changes: Mapping[str, Any]) -> None:
        """Make a change that no earlier step's end will undo."""
        stage.change(changes, ORIGIN)
        for before in self._open:
            for key in changes:
                before.pop(key, None)

    def hold(
        self, values: Callable[[Rig], dict[str, Any]], for_s: float | None
    ) -> Iterator[tuple[float, Act]]:
        before: dict[str, Any] = {}

        def begin(stage: Stage) -> None:
            changes = values(stage.rig)
            before.update({key: _present(stage.rig, key) for key in changes})
            if _present(stage.rig, "patient.effort.kind") == "none":
                for key in [key for key in before if key.startswith("patient.effort")]:
                    del before[key]
                    before["patient.effort.kind"] = "none"
            stage.change(changes, ORIGIN)
            self._open.append(before)

        def end(stage: Stage) -> None:
            place = next(index for index, each in enumerate(self._open) if each is before)
            del self._open[place]
            for later in self._open[place:]:
                later |= {key: before.pop(key) for key in later.keys() & before.keys()}
            if before:
                stage.change(before, ORIGIN)

        if for_s is None:
            yield 0.0, lambda stage: self.keep(stage, values(stage.rig))
        else:
            yield from ((0.0, begin), (for_s, end))

    def ramp(self, targets: Mapping[str, Any], over_s: float) -> Iterator[tuple[float, Act]]:
        def move(share: float, stage: Stage) -> None:
            changes = {}
            for key, target in targets.items():
                value = _present(stage.rig, key)
                if type(value) is not float or type(target) not in (int, float):
                    stage.rig.adjusted({key: target})  # A mistyped key has a better message there.
                    raise InputError(
                        f"{key} cannot be ramped, as it must be a number before and after."
                    )
                changes[key] = target if share == 1 else value + share * (target - value)
            self.keep(stage, changes)

        count = min(math.ceil(over_s / RAMP_STEP_S), MOST_RAMP_STEPS)
        for index in range(count):
            yield over_s * (index + 1) / count, partial(move, 1 / (count - index))


def _no_breathing(rig: Rig) -> dict[str, Any]:
    if rig.settings.breathing.source == "pattern":
        return {"breathing.vt_ml": 0.0}
    if rig.settings.breathing.source == "log" or _present(rig, "patient.effort.peak_cmh2o") is None:
        raise InputError(f"{rig.patient.name} is making no effort that an apnoea could stop.")
    return {"patient.effort.peak_cmh2o": 0.0}


def _with_gas(rig: Rig, changes: dict[str, Any]) -> dict[str, Any]:
    if rig.settings.kind == "psv":
        raise InputError("A psv rig has no gas to lose. Use the lung rig.")
    return changes


def _require_secretions(stage: Stage) -> None:
    if _present(stage.rig, _K1[0]) is None:
        raise InputError(f"{stage.rig.patient.name} has no secretions. Use secretion-low, say.")


def _suction(changes: _Changes, stage: Stage) -> None:
    _require_secretions(stage)
    # The settings follow, so that a later build-up starts from a clear airway.
    clear = _present(stage.rig, "patient.secretions.k1_clear_mmhg_s_l")
    changes.keep(stage, dict.fromkeys(_K1, clear))
    stage.suction(ORIGIN)


def _push(pmus_cmh2o: float, stage: Stage) -> None:
    moved_by_muscles = stage.rig.settings.breathing.source == "patient"
    if not (moved_by_muscles and hasattr(stage.patient, "extra_pmus_cmh2o")):
        raise InputError("A cough needs a built-in patient whose own muscles move the rig.")
    stage.patient.extra_pmus_cmh2o = pmus_cmh2o


class _Rehearsal:
    """A stage with no devices, which refuses what the real one would."""

    def __init__(self, rig: Rig) -> None:
        self.rig, self.patient = rig, rig.patient.build()
        devices = rig.settings.devices
        self._outside = {
            role for role, d in devices.items() if d.port != SIMULATED_PORT and d.fallback == "none"
        }

    def change(self, changes: Mapping[str, Any], origin: str) -> None:
        self.rig = self.rig.adjusted(changes)
        for key in changes:
            if (key.startswith("bench.") and self._outside == set(self.rig.settings.devices)) or (
                key.startswith("bench.ventilator.") and "ventilator" in self._outside
            ):
                raise InputError(f'{key} needs simulated equipment, on port = "sim".')

    def suction(self, origin: str) -> None:
        pass

    def hold(self, kind: HoldKind, seconds: float, origin: str) -> None:
        if "ventilator" in self._outside or self.rig.settings.kind == "cpap":
            raise InputError('A hold needs a ventilator on port = "sim".')

    def inject(self, **fault: Any) -> None:
        device = checked(Fault, fault, "Fault refused").device
        if device not in self.rig.settings.devices or device in self._outside:
            raise InputError(f'A fault needs a {device} on port = "sim".')
        self.rig.changed({"bench.faults": [fault]})

    def mark(self, text: str, origin: str) -> None:
        pass


def rehearse(scenario: schema.Scenario, rig: Rig) -> None:
    """Raise `InputError` now for a step that would be refused an hour into the run."""
    stage = _Rehearsal(rig)
    for action in actions(scenario):
        perform(scenario, action, stage)


def perform(scenario: schema.Scenario, action: Action, stage: Stage) -> None:
    """A refusal names its step."""
    try:
        action.act(stage)
    except InputError as error:
        step = scenario.steps[action.number - 1]
        where = f"Step {action.number} of the scenario ({step.do} at {step.at_s:g} s)"
        raise InputError(f"{where}: {error}") from error
