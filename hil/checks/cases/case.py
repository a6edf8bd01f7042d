"""A case, and the scenario file that holds one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field, SerializeAsAny

from hil.base.errors import InputError, suggest
from hil.base.settings import Table, checked, flatten, read_toml
from hil.checks.cases import questions  # noqa: F401  (it registers its step)
from hil.checks.cases.requirement import Positive, Requirement
from hil.checks.cases.steps import STEPS, Step
from hil.checks.cases.timeline import step_names
from hil.rigs.rig import Rig, load_rig
from hil_models.parameters import Parameters

VERSION = 2


class _Stated(Parameters):
    """What a scenario and a check's case have in common."""

    name: str = Field(min_length=1, max_length=200)
    patient: str | None = None
    setup: Table = Field(default_factory=dict)
    steps: tuple[SerializeAsAny[Step], ...] = ()
    expect: tuple[Requirement, ...] = ()
    measures: tuple[str, ...] = ()
    """Python files whose measures its requirements name."""


class Scenario(_Stated):
    """A checked scenario file. Get one from `load_scenario`."""

    duration_s: Positive
    rig: str = "lung"
    """The rig to use where none is given."""
    standing: bool = False
    """Whether the standing requirements of the ventilator checks are judged as well."""
    version: int = VERSION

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


class Case(_Stated):
    """One case of a check. Its name is also that of its recording's folder."""

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,79}$")
    duration_s: Positive | None = None
    """By default it ends with its last step."""
    check: str = ""
    group: str = ""
    settings: Table = Field(default_factory=dict)
    """What lists and reports show of it."""
    size: Literal["adult", "neonatal"] | None = None
    """The piston that it needs. A simulated rig is given that size."""
    judged: bool = True
    """False for a case that is reported outside the verdict."""
    skip: str = ""
    """Why it is not run, if it is not."""
    claims: tuple[str, ...] = ()
    """What the profile must claim for it to be run, such as `alarms.power`."""
    needs: str = ""
    """An earlier case. This one goes on in the same recording, if that one passed."""
    before: str = ""
    """What an operator must do before the rig is armed, in place of the usual instruction."""
    seed: int | None = None
    signals: tuple[str, ...] = ()
    """If given, only these columns are kept, and no recording is written."""


_Kind = TypeVar("_Kind", Scenario, Case)


def load_scenario(path: str | Path) -> Scenario:
    """Read a file. The rig, patient and Python files that it names are looked for beside it."""
    path = Path(path)
    table = {"name": path.stem} | read_toml(path, "scenario", VERSION, keep_version=True)
    return scenario_from_table(table, str(path), path.parent)


def scenario_from_table(table: Table, source: str, folder: Path | None = None) -> Scenario:
    """Check what a file would hold. `source` names it in messages."""
    if table.get("version") == 1 and isinstance(table.get("expect"), list):
        table = table | {"expect": [_judging_the_median(each) for each in table["expect"]]}
    return stated(Scenario, table, source, folder)


def _judging_the_median(entry: Any) -> Any:
    """Version 1 judged the median unless told otherwise."""
    return {"of": "median"} | entry if isinstance(entry, dict) and "alarm" not in entry else entry


def stated(kind: type[_Kind], table: Table, source: str, folder: Path | None) -> _Kind:
    """Check a scenario's or a case's table, and give each requirement an ID."""
    table = dict(table)
    for key in ("rig", "patient"):
        if folder and isinstance(table.get(key), str) and (folder / table[key]).is_file():
            table[key] = str(folder / table[key])
    if folder and isinstance(files := table.get("measures"), list):
        table["measures"] = [str((folder / str(each)).absolute()) for each in files]
    table["steps"] = _steps(table, source)
    table["expect"] = [
        _entry(Requirement, {"id": f"EXPECT-{n + 1}"} | each, source, "expect", n)
        for n, each in enumerate(_entries(table, "expect", source))
    ]
    case = checked(kind, table, source)
    _check_references(case, source)
    return case


_WORDS = {"steps": "step", "expect": "expectation"}


def _refusal(cause: str, source: str, part: str, index: int, remedy: Any = "") -> InputError:
    key = f"{part}.{index}"
    return InputError(f"{_WORDS[part]} {index + 1}: {cause}", remedy, key=key, where=source)


def _entries(table: Table, key: str, source: str) -> list[Table]:
    entries = table.get(key, [])
    if not isinstance(entries, list | tuple) or not all(isinstance(e, dict) for e in entries):
        raise InputError(f"{source}: start each entry of {key} with [[{key}]], in double brackets.")
    return list(entries)


def _entry(model: Any, entry: Table, source: str, part: str, index: int) -> Any:
    try:
        return checked(model, entry, source)
    except InputError as error:
        raise _refusal(error.message.cause, source, part, index, error.remedy) from error


def _steps(table: Table, source: str) -> list[Step]:
    steps = []
    for index, entry in enumerate(_entries(table, "steps", source)):
        if (action := str(entry.get("do", ""))) not in STEPS:
            problem = f"unknown do = {action!r}." if action else "do is missing."
            raise _refusal(problem, source, "steps", index, suggest(action, STEPS))
        if action == "repeat":
            entry = entry | {"steps": _steps(entry, f"{source}: step {index + 1}")}
            if any(each.at_s is not None or each.after for each in entry["steps"]):
                cause = "repeated steps follow one another, so they take no at_s or after."
                raise _refusal(cause, source, "steps", index)
        steps.append(_entry(STEPS[action], entry, source, "steps", index))
    return steps


def _check_references(case: Scenario | Case, source: str) -> None:
    duration_s, names = case.duration_s or float("inf"), step_names(case.steps)
    beyond = f"it lies beyond duration_s = {duration_s:g}."

    def refer(anchor: str, known: list[str], part: str, index: int) -> None:
        if anchor and (name := anchor.removesuffix(".end")) not in known:
            remedy = suggest(name, known) if known else "Give that step a name."
            earlier = "earlier " * (part == "steps")
            raise _refusal(f"no {earlier}step is called {name!r}.", source, part, index, remedy)

    for index, step in enumerate(case.steps):
        earlier = [each.name for each in case.steps[:index] if each.name]
        refer(step.after, earlier, "steps", index)
        if step.name and names.count(step.name) > 1:
            raise _refusal(f"another step is called {step.name!r} too.", source, "steps", index)
        if (step.at_s or 0) >= duration_s:
            raise _refusal(beyond, source, "steps", index)
    for index, each in enumerate(case.expect):
        for anchor in (each.after, each.until):
            refer(anchor, names, "expect", index)
        if each.from_s >= duration_s or (each.to_s or 0) > duration_s:
            raise _refusal(beyond, source, "expect", index)
