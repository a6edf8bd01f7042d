"""The controls that edit a scenario's own settings, one of its steps, or an expectation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hil.analysis.table import ASYNCHRONIES, MEASURES
from hil.app.console import scenario_words as words
from hil.app.console.controls import Control, controls_for
from hil.app.console.live_settings import live_controls
from hil.app.console.words import RIG_TITLES, setting
from hil.base.settings import Table
from hil.checks.cases.case import Scenario
from hil.checks.cases.requirement import SUBJECTS, Requirement, Tolerance
from hil.checks.cases.steps import STEPS
from hil.checks.verdicts.evidence import ALARMS
from hil.checks.verdicts.judge import COUNT
from hil.loop.frames import MAIN_COLUMNS
from hil.rigs.rig import Rig, builtin_rigs
from hil_models.compiled import OXYGEN_SIGNALS

ADD, DROP = "add", "drop"
"""The keys of the two lists that add a setting to an entry, and take one out."""
START, AT_A_TIME = "start", "."
"""The list that says when a step starts. No step's name can be a full stop."""
OFFERED = {
    "breath": ("vt_ml", COUNT, *MEASURES[1:], *ASYNCHRONIES),
    "signal": (*MAIN_COLUMNS[1:], *OXYGEN_SIGNALS),
    "alarm": ("ventilator.apnoea", *ALARMS),
}
_UNSET = {
    "for_s": "to the end", "to_s": "the end", "min": "no limit", "max": "no limit",
    "within_s": "not set",
}  # fmt: skip


def usual_id(number: int) -> str:
    """The ID of an expectation that has none of its own."""
    return f"EXPECT-{number}"


def changeable(rig: Rig) -> dict[str, Control]:
    """What a step can set on this rig, each titled with its group."""
    ports = {str(role): device.port for role, device in rig.settings.devices.items()}
    return {
        each.key: replace(each, title=f"{group.title}: {each.title}", optional=False)
        for group in live_controls(rig, ports)
        for each in (*group.first, *group.more)
    }


def head_controls(
    table: Table, live: Mapping[str, Control], patients: Mapping[str, str]
) -> list[Control]:
    """For the scenario as a whole."""
    fields = _fields(Scenario, table)
    rigs = {name: RIG_TITLES.get(name, name) for name in builtin_rigs()}
    return [
        fields["name"],
        fields["duration_s"],
        _listed("rig", "Its own rig", table["rig"], rigs),
        _listed("patient", "Patient", table.get("patient"), {None: "The rig's", **patients}),
        fields["standing"],
        *_setting_controls(table["setup"], live, "Settings from the start"),
    ]


def step_controls(
    step: Table, earlier: Sequence[Table] | None, live: Mapping[str, Control]
) -> list[Control]:
    """`earlier` is None for a repeated step, which always follows the one before it."""
    fields = _fields(STEPS[step["do"]], step)
    controls = [each for key, each in fields.items() if key not in words.TIMING + words.NOT_SHOWN]
    timing = [replace(fields["at_breath"], labels=("No wait", "Inspiration", "Expiration"))]
    if earlier is not None:
        starts = {AT_A_TIME: "At a time", "": "When the step before ends"} | _moments(earlier)
        start = AT_A_TIME if "at_s" in step else step.get("after", "")
        at_s = [replace(fields["at_s"], optional=False)] * ("at_s" in step)
        timing = [_listed(START, "Starts", start, starts), *at_s, *timing]
    controls += [replace(each, section="When") for each in (*timing, fields["delay_s"])]
    if condition := step.get("condition"):
        kind = next(each for each in SUBJECTS if condition.get(each))
        about = [_listed("subject", "Wait for", kind, words.SUBJECTS)]
        about += _limit_controls({"of": "last"} | condition)
        controls += [replace(c, key=f"condition.{c.key}", section="Condition") for c in about]
    if "values" in step:
        controls += _setting_controls(step["values"], live, "New values", step["do"] == "ramp")
    return controls


def expectation_controls(entry: Table, number: int, steps: Sequence[Table]) -> list[Control]:
    """`steps` are those that its window can be tied to."""
    fields, moments = _fields(Requirement, entry), _moments(steps)
    window = [
        _listed("after", "Times count from", entry.get("after", ""), {"": "The start"} | moments),
        fields["from_s"],
        fields["within_s"],
        _listed("until", "Until", entry.get("until", ""), {"": "A time"} | moments),
        *([] if entry.get("until") else [fields["to_s"]]),
    ]
    return [
        replace(fields["id"], optional=True, unset=usual_id(number)),
        fields["name"],
        *_limit_controls(entry),
        *(replace(each, section="When") for each in window),
    ]


def _moments(steps: Sequence[Table]) -> dict[str, str]:
    names = (step["name"] + edge for step in steps if step.get("name") for edge in ("", ".end"))
    return {name: f"When {words.moment_words(name)}" for name in names}


def _fields(model: type[BaseModel], entry: Table) -> dict[str, Control]:
    fields = {}
    for each in controls_for(model, entry, "", ""):
        field, unset = words.field_of(each.key), _UNSET.get(each.key, each.unset)
        fields[each.key] = replace(each, title=field.label, unit=field.unit, unset=unset)
    return fields


def _listed(key: str, title: str, value: Any, labels: Mapping[Any, str]) -> Control:
    """What a file has is offered too, whatever it is."""
    labels = {**labels} if value in labels else {value: Path(value).name, **labels}
    named = tuple(labels.values())
    return Control(key, title, "", value, choices=tuple(labels), kind="choice", labels=named)


def _limit_controls(entry: Table) -> Iterator[Control]:
    subject = next(each for each in SUBJECTS if entry.get(each))
    fields, measure = _fields(Requirement, entry), words.measure_of(entry)
    names = (*OFFERED.get(subject, ()), entry[subject])
    labels = {name: words.measure_of({subject: name}).label for name in names}
    yield _listed(subject, fields[subject].title, entry[subject], labels)
    if subject == "alarm":
        yield fields["absent"]
        return

    def in_its_unit(control: Control, value: Any) -> Control:
        return replace(control, unit=measure.unit, scale=measure.scale).holding(value)

    if entry[subject] != COUNT:
        yield _listed("of", fields["of"].title, fields["of"].value, words.STATISTICS)
    if "tolerance" not in entry:
        yield from (in_its_unit(fields[key], entry.get(key)) for key in ("min", "max"))
        return
    if isinstance(entry.get("target"), int | float):
        yield in_its_unit(replace(fields["target"], optional=False), entry["target"])
    fixed, percent = _fields(Tolerance, entry["tolerance"]).values()
    yield replace(in_its_unit(fixed, fixed.value), key="tolerance.fixed")
    yield replace(percent, key="tolerance.percent")


def _setting_controls(
    settings: Table, live: Mapping[str, Control], section: str, numbers: bool = False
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
