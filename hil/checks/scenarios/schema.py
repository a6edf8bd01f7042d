"""A scenario file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hil.base.errors import InputError, suggest
from hil.base.settings import Table, checked, flatten, read_toml
from hil.rigs.rig import Rig, load_rig
from hil.rigs.schema import FaultKind
from hil.simulation.bench.equipment import HoldKind
from hil_drivers.driver import Role
from hil_models.parameters import Parameters

Number = Annotated[float, Field(strict=True)]
Moment = Annotated[float, Field(ge=0, le=1e7, strict=True)]
Span = Annotated[float, Field(gt=0, le=1e7, strict=True)]


class Step(Parameters):
    """Something that happens, this long after the rig is first armed."""

    at_s: Moment
    do: str


class Set(Step):
    """Change settings, for good or for a time."""

    values: Table = Field(min_length=1)
    for_s: Span | None = None


class Ramp(Step):
    """Move numbers in a straight line from where they are."""

    values: Table = Field(min_length=1)
    over_s: Span


class Apnoea(Step):
    """Stop breathing."""

    for_s: Span | None = None


class Cough(Step):
    """Half a sine of expiratory muscle pressure."""

    peak_cmh2o: Annotated[float, Field(gt=0, le=100, strict=True)] = 20.0
    for_s: Annotated[float, Field(ge=0.1, le=5, strict=True)] = 0.4


class Leak(Step):
    """Open a leak that passes this flow at 10 cmH2O."""

    l_min: Number
    for_s: Span | None = None


class Disconnect(Step):
    """Open the circuit to the room."""

    for_s: Span | None = None


class Secretions(Step):
    """Raise a secretion patient's laminar resistances."""

    k1_mmhg_s_l: Number = 3.0
    over_s: Span


class Suction(Step):
    """Clear them."""


class Hold(Step):
    """Shut the simulated ventilator's valves at the next end of inspiration or expiration."""

    kind: HoldKind
    for_s: Annotated[float, Field(gt=0, le=30, strict=True)] = 3.0


class DeviceFault(Step):
    """Make a simulated device misbehave. See `hil.simulation.bench.faults`."""

    device: Role
    kind: FaultKind
    for_s: Span | None = None
    amount: Number | None = None
    channel: str = ""


class Mark(Step):
    """Put a note in the recording."""

    text: str


STEPS: dict[str, type[Step]] = {
    "set": Set, "ramp": Ramp, "apnoea": Apnoea, "cough": Cough, "leak": Leak,
    "disconnect": Disconnect, "secretions": Secretions, "suction": Suction, "fault": DeviceFault,
    "hold": Hold, "mark": Mark,
}  # fmt: skip


class Expectation(Parameters):
    """A breath measure or a signal within a range, or an alarm, between two times."""

    name: str = ""
    from_s: Moment = 0.0
    to_s: Span | None = None
    breath: str = ""
    signal: str = ""
    alarm: str = ""
    of: Literal["median", "mean", "min", "max"] = "median"
    min: Number | None = None
    max: Number | None = None
    absent: bool = False

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        bounds = [bound for bound in (self.min, self.max) if bound is not None]
        if sum(map(bool, (self.breath, self.signal, self.alarm))) != 1:
            raise ValueError("give one of breath, signal and alarm")
        if self.alarm and (bounds or "of" in self.model_fields_set):
            raise ValueError("an alarm takes no min, max or of")
        if not self.alarm and (self.absent or not bounds):
            raise ValueError("give min or max, or both. Only an alarm can be absent")
        if bounds != sorted(bounds):
            raise ValueError("min is above max")
        if self.to_s is not None and self.to_s <= self.from_s:
            raise ValueError("to_s must be after from_s")
        return self


class Scenario(Parameters):
    """A checked scenario file. Get one from `load_scenario`."""

    name: str = Field(min_length=1, max_length=200)
    duration_s: Span
    rig: str = "lung"
    """The rig to use where none is given."""
    patient: str | None = None
    setup: Table = Field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    expect: tuple[Expectation, ...] = ()

    def load_rig(
        self,
        rig: Rig | str | Path | None = None,
        patient: Any = None,
        changes: Mapping[str, Any] | None = None,
    ) -> Rig:
        """The rig with this scenario's patient and set-up, and over those the caller's."""
        dotted = flatten(self.setup) | flatten(changes or {})
        if patient is None and not dotted.keys() & {"patient.preset", "patient.file"}:
            patient = self.patient
        if isinstance(rig, Rig):
            return rig.changed(dotted, patient)
        return load_rig(rig or self.rig, patient, dotted)


def load_scenario(path: str | Path) -> Scenario:
    """Read a file. Rig and patient files that it names are looked for beside it."""
    path = Path(path)
    table = {"name": path.stem} | read_toml(path, "scenario")
    return scenario_from_table(table, str(path), path.parent)


def scenario_from_table(table: Table, source: str, folder: Path | None = None) -> Scenario:
    """Check what a file would hold, less its version. `source` names it in messages."""
    table = dict(table)
    for key in ("rig", "patient"):
        if folder and isinstance(table.get(key), str) and (folder / table[key]).is_file():
            table[key] = str(folder / table[key])
    table["steps"] = [_step(each, where) for each, where in _entries(table, "steps", source)]
    table["expect"] = [checked(Expectation, *each) for each in _entries(table, "expect", source)]
    scenario = checked(Scenario, table, source)
    times = [
        *((f"steps, number {n}", s.at_s, s.at_s) for n, s in enumerate(scenario.steps, 1)),
        *((f"expect, number {n}", e.from_s, e.to_s or 0) for n, e in enumerate(scenario.expect, 1)),
    ]
    for where, start_s, end_s in times:
        if start_s >= scenario.duration_s or end_s > scenario.duration_s:
            raise InputError(
                f"{source}: {where}, lies beyond duration_s = {scenario.duration_s:g}."
            )
    return scenario


def _entries(table: Table, key: str, source: str) -> list[tuple[Table, str]]:
    entries = table.get(key, [])
    if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise InputError(f"{source}: start each entry of {key} with [[{key}]], in double brackets.")
    return [(each, f"{source}: {key}, number {n}") for n, each in enumerate(entries, 1)]


def _step(entry: Table, where: str) -> Step:
    action = str(entry.get("do", ""))
    if action not in STEPS:
        problem = f"unknown do = {action!r}" if action else "do is missing"
        raise InputError(f"{where}: {problem}. {suggest(action, STEPS)}")
    return checked(STEPS[action], entry, where)
