"""A scenario that is being edited, and need not make sense until it is run or saved."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import tomli_w
from pydantic import BaseModel

from hil.analysis.table import ASYNCHRONIES, MEASURES
from hil.app.console import scenario_words as words
from hil.app.console.controls import Control, controls_for
from hil.app.console.live_settings import live_controls
from hil.app.console.words import RIG_TITLES, setting
from hil.base.settings import Table, flatten, nest
from hil.base.writing import replacing
from hil.checks.cases.requirement import Requirement
from hil.checks.cases.steps import STEPS
from hil.checks.scenarios import Scenario, load_scenario, scenario_from_table
from hil.checks.verdicts.evidence import ALARMS
from hil.checks.verdicts.judge import COUNT
from hil.loop.frames import MAIN_COLUMNS
from hil.rigs.rig import Rig, builtin_rigs
from hil_models.compiled import OXYGEN_SIGNALS

ADD, DROP = "add", "drop"
"""The keys of the two lists that add a setting to an entry, and take one out."""
_NEW_STEPS: dict[str, Table] = {
    "set": {"values": {}},
    "ramp": {"values": {}, "over_s": 5.0},
    "leak": {"l_min": 10.0},
    "secretions": {"over_s": 10.0},
    "hold": {"kind": "inspiratory"},
    "fault": {"device": "ventilator", "kind": "unplug"},
    "mark": {"text": "Marker"},
}
_OFFERED = {
    "breath": ("vt_ml", COUNT, *MEASURES[1:], *ASYNCHRONIES),
    "signal": (*MAIN_COLUMNS[1:], *OXYGEN_SIGNALS),
    "alarm": ("ventilator.apnoea", *ALARMS),
}
_UNSET = {"for_s": "to the end", "to_s": "the end", "min": "no limit", "max": "no limit"}


class Place(NamedTuple):
    """One entry: the scenario's own settings, a step or an expectation."""

    part: Literal["head", "steps", "expect"]
    number: int = 0


class ScenarioDraft:
    """`table` is as the file's, except that `setup` and each step's `values` have dotted keys."""

    def __init__(self, table: Table | None = None) -> None:
        new: Table = {"name": "New scenario", "duration_s": 30.0, "rig": "lung"}
        self.table: Table = new | {"setup": {}, "steps": [], "expect": []} | (table or {})

    @classmethod
    def read(cls, path: Path) -> "ScenarioDraft":
        """From a scenario file."""
        scenario = load_scenario(path.absolute())
        table = scenario.model_dump(exclude={"steps", "expect"}, exclude_none=True)
        steps = [each.model_dump(exclude_unset=True) for each in scenario.steps]
        for step in steps:
            step |= {"values": flatten(step["values"])} if "values" in step else {}
        expect = [each.model_dump(exclude_unset=True) for each in scenario.expect]
        return cls(table | {"setup": flatten(scenario.setup), "steps": steps, "expect": expect})

    def copy(self) -> "ScenarioDraft":
        """For another thread to work from."""
        return ScenarioDraft(copy.deepcopy(self.table))

    def scenario(self, bare: bool = False) -> Scenario:
        """Check it. A `bare` one has no steps or expectations."""
        table: Table = self.table | ({"steps": [], "expect": []} if bare else {})
        return scenario_from_table(table, "The scenario")

    def save(self, path: Path) -> None:
        """A rig or patient file in the same folder is named so that the folder can be moved."""
        self.scenario()
        table: Table = copy.deepcopy(self.table)
        folder = path.absolute().parent
        for key in ("rig", "patient"):
            if Path(table.get(key, "")).is_relative_to(folder):
                table[key] = Path(table[key]).relative_to(folder).as_posix()
        table["setup"] = nest(table["setup"])
        for step in table["steps"]:
            step |= {"values": nest(step["values"])} if "values" in step else {}
        kept = {key: value for key, value in table.items() if value}
        with replacing(path) as draft:
            draft.write_text(tomli_w.dumps({"version": 1} | kept), encoding="utf-8")

    def places(self) -> list[Place]:
        """The head, the steps in order of time, and then the expectations."""
        steps = self.table["steps"]
        order = sorted(range(len(steps)), key=lambda number: steps[number]["at_s"])
        expected = [Place("expect", number) for number in range(len(self.table["expect"]))]
        return [Place("head"), *(Place("steps", number) for number in order), *expected]

    def entry(self, place: Place) -> Table:
        """Its own table, not a copy."""
        return self.table if place.part == "head" else self.table[place.part][place.number]

    def add_step(self, action: str) -> Place:
        """A little after the last."""
        steps = self.table["steps"]
        at_s = max((each["at_s"] for each in steps), default=0.0) + 10.0
        steps.append({"at_s": at_s, "do": action} | copy.deepcopy(_NEW_STEPS.get(action, {})))
        return Place("steps", len(steps) - 1)

    def add_expectation(self, subject: str) -> Place:
        """`subject` is breath, signal or alarm."""
        self.table["expect"].append({subject: _OFFERED[subject][0]})
        return Place("expect", len(self.table["expect"]) - 1)

    def remove(self, place: Place) -> None:
        """Take out a step or an expectation."""
        del self.table[place.part][place.number]

    def _settings_of(self, place: Place) -> Table | None:
        return self.entry(place).get("setup" if place.part == "head" else "values")

    def edit(self, place: Place, key: str, value: Any, live: Mapping[str, Control]) -> None:
        """Take the new value of one of `controls`."""
        entry, settings = self.entry(place), self._settings_of(place) or {}
        if key == ADD and value:
            present = live[value].stored(live[value].value)
            settings[value] = 0.0 if present is None else present
            entry["setup" if place.part == "head" else "values"] = settings
        elif key in (ADD, DROP):
            settings.pop(value, None)
        elif key in settings:
            settings[key] = value
        elif value is None:
            entry.pop(key, None)
        else:
            if key in _OFFERED and words.measure_of(entry)[1] != words.measure_of({key: value})[1]:
                for limit in ("min", "max"):  # They were in another unit.
                    entry.pop(limit, None)
            entry[key] = value

    def controls(
        self, place: Place, live: Mapping[str, Control], patients: Mapping[str, str]
    ) -> list[Control]:
        """`live` has the settings that the rig can change, and `patients` a title for each."""
        entry = self.entry(place)
        if place.part == "head":
            rigs = {name: RIG_TITLES.get(name, name) for name in builtin_rigs()}
            own = [
                *(each for each in _fields(Scenario, entry) if each.key in ("name", "duration_s")),
                _listed("rig", "Its own rig", entry["rig"], rigs),
                _listed(
                    "patient", "Patient", entry.get("patient"), {None: "The rig's", **patients}
                ),
            ]
        elif place.part == "steps":
            own = [each for each in _fields(STEPS[entry["do"]], entry) if each.key != "do"]
        else:
            own = list(_expectation_controls(entry))
        if (settings := self._settings_of(place)) is None:
            return own
        section = "Settings from the start" if place.part == "head" else "New values"
        numbers = entry.get("do") == "ramp"
        return [*own, *_setting_controls(settings, live, section, numbers)]


def changeable(rig: Rig) -> dict[str, Control]:
    """What a step can set on this rig, each titled with its group."""
    ports = {str(role): device.port for role, device in rig.settings.devices.items()}
    return {
        each.key: replace(each, title=f"{group.title}: {each.title}", optional=False)
        for group in live_controls(rig, ports)
        for each in (*group.first, *group.more)
    }


def _fields(model: type[BaseModel], entry: Table) -> Iterator[Control]:
    for each in controls_for(model, entry, "", ""):
        title, unit = words.FIELDS.get(each.key, (each.key.capitalize(), ""))
        yield replace(each, title=title, unit=unit, unset=_UNSET.get(each.key, each.unset))


def _listed(key: str, title: str, value: Any, labels: Mapping[Any, str]) -> Control:
    """What a file has is offered too, whatever it is."""
    labels = {**labels} if value in labels else {value: Path(value).name, **labels}
    named = tuple(labels.values())
    return Control(key, title, "", value, choices=tuple(labels), kind="choice", labels=named)


def _expectation_controls(entry: Table) -> Iterator[Control]:
    subject = next(each for each in _OFFERED if entry.get(each))
    fields = {each.key: each for each in _fields(Requirement, entry)}
    labels = {
        name: words.measure_of({subject: name})[0] for name in (*_OFFERED[subject], entry[subject])
    }
    yield fields["name"]
    yield _listed(subject, fields[subject].title, entry[subject], labels)
    if subject == "alarm":
        yield fields["absent"]
    else:
        _, unit, scale = words.measure_of(entry)
        if entry[subject] != COUNT:
            yield _listed("of", fields["of"].title, fields["of"].value, words.STATISTICS)
        for key in ("min", "max"):
            yield replace(fields[key], unit=unit, scale=scale).holding(entry.get(key))
    yield from (fields["from_s"], fields["to_s"])


def _setting_controls(
    settings: Table, live: Mapping[str, Control], section: str, numbers: bool
) -> Iterator[Control]:
    known = {key: live.get(key) or setting(key) for key in settings}
    for key, control in known.items():
        if control:
            yield replace(control, key=key, section=section, optional=False).holding(settings[key])
    more = {
        key: each.title
        for key, each in live.items()
        if key not in settings and (each.kind == "number" or not numbers)
    }
    yield replace(_listed(ADD, "Add a setting", "", {"": "Choose…"} | more), section=section)
    if settings:
        given = {key: each.title if each else key for key, each in known.items()}
        yield replace(_listed(DROP, "Take one out", "", {"": "Choose…"} | given), section=section)
