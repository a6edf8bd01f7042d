"""A scenario that is being edited, and need not make sense until it is run or saved."""

import copy
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import tomli_w

from hil.app.console import scenario_forms as forms
from hil.app.console import scenario_words as words
from hil.app.console.controls import Control
from hil.app.console.scenario_forms import ADD, AT_A_TIME, DROP, OFFERED, START
from hil.base.errors import InputError
from hil.base.settings import Table, flatten, nest
from hil.base.writing import replacing
from hil.checks.cases.case import VERSION, Scenario, load_scenario, scenario_from_table
from hil.checks.cases.steps import Step

_NEW_STEPS: dict[str, Table] = {
    "set": {"values": {}},
    "ramp": {"values": {}, "over_s": 5.0},
    "leak": {"l_min": 10.0},
    "secretions": {"over_s": 10.0},
    "hold": {"kind": "inspiratory"},
    "fault": {"device": "ventilator", "kind": "unplug"},
    "mark": {"text": "Marker"},
    "wait": {"for_s": 5.0},
    "until": {"condition": {"alarm": OFFERED["alarm"][0]}, "longest_s": 30.0},
    "repeat": {"times": 2, "steps": []},
}
_STEP_GAP_S = 10.0


class Place(NamedTuple):
    """One entry: the scenario's own settings, a step or an expectation."""

    part: Literal["head", "steps", "expect"]
    number: int = 0
    inner: int | None = None
    """Its place among the steps that a step repeats."""


class ScenarioDraft:
    """`table` is as the file's, except that `setup` and each step's `values` have dotted keys."""

    def __init__(self, table: Table | None = None) -> None:
        new: Table = {"version": VERSION, "name": "New scenario", "duration_s": 30.0, "rig": "lung"}
        self.table: Table = new | {"setup": {}, "steps": [], "expect": []} | (table or {})
        if table and "version" not in table:  # An unsaved draft of version 1, which took medians.
            for each in self.table["expect"]:
                each |= {} if "alarm" in each else {"of": each.get("of", "median")}

    @classmethod
    def read(cls, path: Path) -> "ScenarioDraft":
        """From a scenario file of any version. It is judged as before, and saved as the newest."""
        scenario = load_scenario(path.absolute())
        table = scenario.model_dump(mode="json", exclude={"steps", "expect"}, exclude_none=True)
        expect = [each.model_dump(exclude_unset=True) for each in scenario.expect]
        for number, each in enumerate(expect, 1):
            if each["id"] == forms.usual_id(number):
                del each["id"]
        table |= {"version": VERSION, "setup": flatten(scenario.setup), "expect": expect}
        return cls(table | {"steps": [_step_table(each) for each in scenario.steps]})

    def copy(self) -> "ScenarioDraft":
        """For another thread to work from."""
        return ScenarioDraft(copy.deepcopy(self.table))

    def scenario(self, bare: bool = False) -> Scenario:
        """Check it. A `bare` one has no steps or expectations."""
        table: Table = self.table | ({"steps": [], "expect": []} if bare else {})
        for number, each in enumerate(table["expect"]):
            if not each.keys() & {"alarm", "min", "max", "tolerance"}:
                cause = f"Expectation {number + 1} has no limit."
                raise InputError(cause, "Fill in At least or At most.", key=f"expect.{number}")
        return scenario_from_table(table, "The scenario")

    def save(self, path: Path) -> None:
        """Files in the same folder are named so that the folder can be moved."""
        self.scenario()
        saved, folder = self.copy(), path.absolute().parent

        def nearby(name: str) -> str:
            inside = Path(name).is_relative_to(folder)
            return Path(name).relative_to(folder).as_posix() if inside else name

        table = saved.table
        table |= {key: nearby(table.get(key, "")) for key in ("rig", "patient")}
        table |= {"measures": [*map(nearby, table.get("measures", ()))]}
        table["setup"] = nest(table["setup"])
        for step in map(saved.entry, saved._steps()):
            step |= {"values": nest(step["values"])} if "values" in step else {}
        kept = {key: value for key, value in table.items() if value}
        with replacing(path) as draft:
            draft.write_text(tomli_w.dumps(kept), encoding="utf-8")

    def _steps(self) -> Iterator[Place]:
        for number, step in enumerate(self.table["steps"]):
            yield Place("steps", number)
            yield from (Place("steps", number, n) for n in range(len(step.get("steps", ()))))

    def places(self) -> list[Place]:
        """The head, the steps, and then the expectations."""
        expected = [Place("expect", number) for number in range(len(self.table["expect"]))]
        return [Place("head"), *self._steps(), *expected]

    def place_of(self, key: str) -> Place | None:
        """The entry that an error's key, such as `steps.2`, belongs to."""
        wanted = key.split(".")[:2]
        return next((each for each in self.places() if [*map(str, each[:2])] == wanted), None)

    def entry(self, place: Place) -> Table:
        """Its own table, not a copy."""
        if place.part == "head":
            return self.table
        entries, index = self._list_holding(place)
        return entries[index]

    def _list_holding(self, place: Place) -> tuple[list[Table], int]:
        entries = self.table[place.part]
        if place.inner is None:
            return entries, place.number
        return entries[place.number]["steps"], place.inner

    def add_step(self, action: str, selected: Place) -> Place:
        """After the last, or inside the repeat that is selected. It is given a name to refer to."""
        steps, taken = self.table["steps"], {self.entry(each).get("name") for each in self._steps()}
        names = (action if number == 1 else f"{action} {number}" for number in itertools.count(1))
        step = {"name": next(name for name in names if name not in taken), "do": action}
        step |= copy.deepcopy(_NEW_STEPS.get(action, {}))
        if selected.part == "steps" and "steps" in steps[selected.number] and action != "repeat":
            (repeated := steps[selected.number]["steps"]).append(step)
            return selected._replace(inner=len(repeated) - 1)
        timed = {"at_s": self._next_time_s()} if all("at_s" in each for each in steps) else {}
        steps.append(step | timed)
        return Place("steps", len(steps) - 1)

    def _next_time_s(self) -> float:
        return max((each.get("at_s", 0.0) for each in self.table["steps"]), default=0) + _STEP_GAP_S

    def add_expectation(self, subject: str) -> Place:
        """`subject` is breath, signal or alarm."""
        self.table["expect"].append({subject: OFFERED[subject][0]})
        return Place("expect", len(self.table["expect"]) - 1)

    def remove(self, place: Place) -> None:
        """Take out a step or an expectation."""
        entries, index = self._list_holding(place)
        del entries[index]

    def edit(self, place: Place, key: str, value: Any, live: Mapping[str, Control]) -> None:
        """Take the new value of one of `controls`."""
        entry = self.entry(place)
        settings = entry.get("setup" if place.part == "head" else "values", {})
        if key == ADD and value:
            present = live[value].stored(live[value].value)
            settings[value] = 0.0 if present is None else present
        elif key in (ADD, DROP):
            settings.pop(value, None)
        elif key in settings:
            settings[key] = value
        elif key == START:
            at_s = entry.get("at_s", self._next_time_s())
            _put(entry, "at_s", at_s if value == AT_A_TIME else None)
            _put(entry, "after", None if value == AT_A_TIME else value)
        else:
            if key == "name" and place.part == "steps" and entry.get("name") and value:
                self._rename(entry["name"], value)
            _put(entry, key, value)

    def _rename(self, old: str, new: str) -> None:
        for entry in (*self.table["steps"], *self.table["expect"]):
            for key in entry.keys() & {"after", "until"}:
                entry[key] = {old: new, f"{old}.end": f"{new}.end"}.get(entry[key], entry[key])

    def controls(
        self, place: Place, live: Mapping[str, Control], patients: Mapping[str, str]
    ) -> list[Control]:
        """`live` has the settings that the rig can change, and `patients` a title for each."""
        entry, steps = self.entry(place), self.table["steps"]
        if place.part == "head":
            return forms.head_controls(entry, live, patients)
        if place.part == "expect":
            return forms.expectation_controls(entry, place.number + 1, steps)
        earlier = steps[: place.number] if place.inner is None else None
        return forms.step_controls(entry, earlier, live)


def _step_table(step: Step) -> Table:
    table = step.model_dump(mode="json", exclude_unset=True)
    if "values" in table:
        table["values"] = flatten(table["values"])
    if "steps" in table:
        table["steps"] = [_step_table(each) for each in getattr(step, "steps", ())]
    return table


def _put(entry: Table, key: str, value: Any) -> None:
    """Set or clear a key, which may be dotted, and drop what no longer goes with it."""
    table, _, name = key.rpartition(".")
    entry = entry[table] if table else entry
    if name == "subject":
        entry.clear()
        name, value = value, OFFERED[value][0]
    elif name in OFFERED and words.measure_of(entry).unit != words.measure_of({name: value}).unit:
        for limit in ("min", "max", "tolerance", "target"):
            entry.pop(limit, None)
    if value is None or value == "":
        entry.pop(name, None)
    else:
        entry[name] = value
        if name == "until":
            entry.pop("to_s", None)
