"""A check's limits, settings and factors while they are edited, and the file that keeps them."""

import copy
import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from hil.analysis.table import ASYNCHRONIES, MEASURES
from hil.app.console.controls import Control
from hil.app.console.words import setting
from hil.base.errors import InputError, suggest
from hil.base.quantities import describe
from hil.base.settings import Table, flatten, merge, nest, read_toml
from hil.base.writing import replacing
from hil.checks.procedures.definition import load_definition
from hil.checks.procedures.factors import PRESET
from hil.checks.procedures.profiles import built_in_profile, load_profile
from hil.patients import preset_names
from hil_drivers.gas import MEANINGS
from hil_models.equipment.modes import MODES
from hil_models.equipment.settings import VentilatorSettings

LIMITS_FOLDER = Path("limits")
ADD, CONFIRMED, REPEATS = "add", "confirmed", "repeats"
_MEASURES = "measures"
_MOST_ROWS = 12
"""A longer table of cases is left to the profile's file."""
_DESIGN = ("factors", REPEATS)
_CHOICES = {
    "mode": tuple(name for name in MODES if name != "external"),
    "unlinked_gas": tuple(name for name in MEANINGS if name != "unknown"),
}
_FACTORS = {
    "Lung": ("patient.c_ml_cmh2o", "patient.r_cmh2o_s_l", PRESET),
    "Effort": ("patient.effort.peak_cmh2o", "patient.effort.rate_per_min"),
    "Circuit": ("bench.leak_l_min", "bench.gas_ml_cmh2o"),
    "Ventilator": tuple(f"bench.ventilator.{name}" for name in VentilatorSettings.model_fields),
}


def kept_limits(check: str, model: str) -> Path:
    """The file for one model's limits. Its name is free on every system, whatever the model's."""
    name = " ".join(model.casefold().split())
    words = re.sub(r"\W+", "-", name).strip("-")[:50]
    same = words.replace("-", " ") == name
    mark = "" if same else f"-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
    return LIMITS_FOLDER / f"{Path(check).stem}-{words}{mark}.toml"


class ProfileDraft:
    """`table` is the whole profile, and `factors` has dotted keys."""

    def __init__(self, check: str, path: Path | None = None) -> None:
        self.definition, self.path = load_definition(check), path
        loaded = load_profile(self.definition, path, {})
        self._built_in = built_in_profile(self.definition)
        own = read_toml(path, "profile") if path else {}
        kept = {key: value for key, value in own.items() if key not in ("check", *_DESIGN)}
        self.table = copy.deepcopy(merge(self._built_in, kept))
        self.factors: dict[str, list[Any]] = loaded.get("factors", {})
        self.repeats: int = loaded.get(REPEATS, 1)
        self.edited = False

    def changes(self) -> Table:
        """What differs from the built-in profile, by dotted key."""
        usual = flatten(self._built_in)
        changed = {key: v for key, v in flatten(self.table).items() if usual.get(key) != v}
        changed |= {f"factors.{key}": levels for key, levels in self.factors.items()}
        return copy.deepcopy(changed | ({REPEATS: self.repeats} if self.repeats > 1 else {}))

    def save(self, path: Path, note: str = "") -> None:
        """Every value is written, so that a later release's defaults change nothing."""
        load_profile(self.definition, None, self.changes())
        table = {"version": 1, "check": self.definition.check} | self.table
        table |= {REPEATS: self.repeats} if self.repeats > 1 else {}
        table |= {"factors": nest(self.factors)} if self.factors else {}
        comment = "".join(f"# {line}\n" for line in note.splitlines())
        with replacing(path) as draft:
            draft.write_text(comment + tomli_w.dumps(table), encoding="utf-8")
        self.path, self.edited = path, False

    def limit_controls(self) -> list[Control]:
        """The limits come first. A key's parts are joined by dots, with a number for a row."""
        names = sorted(self.table, key=lambda name: (name != "limits", name != "alarms"))
        names = [name for name in names if name != "unconfirmed"]
        tables = [name for name in names if _is_table(self.table[name])]
        controls = [c for name in tables for c in _controls(name, self.table[name], "")]
        for name in (each for each in names if each not in tables):
            controls += _controls(name, self.table[name], "Other settings")
        if (chosen := self.table.get(_MEASURES)) and self.definition.module == "study":
            controls += [
                Control(
                    f"{_MEASURES}.{key}",
                    describe(key).label,
                    "Measures",
                    key in chosen,
                    kind="switch",
                )
                for key in dict.fromkeys((*self._built_in[_MEASURES], *MEASURES[1:], *ASYNCHRONIES))
            ]
        if self._built_in["unconfirmed"]:
            title = "These limits have been checked against the maker's manual or the standard"
            confirmed = not self.table["unconfirmed"]
            controls.insert(0, Control(CONFIRMED, title, "", confirmed, kind="switch"))
        return controls

    def edit_limit(self, key: str, value: Any) -> None:
        """Take the new value of one of `limit_controls`."""
        if key == CONFIRMED:
            self.table["unconfirmed"] = [] if value else list(self._built_in["unconfirmed"])
        elif key.startswith(f"{_MEASURES}."):
            name, chosen = key.partition(".")[2], self.table[_MEASURES]
            self.table[_MEASURES] = [each for each in chosen if each != name] + [
                name
            ] * value or chosen
        else:
            holder: Any = self.table
            *path, name = key.split(".")
            for part in path:
                holder = holder[int(part)] if isinstance(holder, list) else holder[part]
            if isinstance(holder[name], list):
                value = _read_numbers(value, _number_control(name))
            holder[name] = value
        self.edited = True

    def factor_controls(self) -> list[Control]:
        """The number of repeats, each factor's values, and a list that adds a factor."""
        controls = [Control(REPEATS, "Repeats", "", self.repeats, "", 1, 100, kind="whole")]
        section = "Factors. Put spaces between the values, and clear them to remove a factor"
        for key, levels in self.factors.items():
            one = _factor(key)
            text = " ".join(_level_text(one.holding(each).value) for each in levels)
            controls.append(Control(key, one.title, section, text, one.unit, kind="text"))
        offered = (key for keys in _FACTORS.values() for key in keys if key not in self.factors)
        labels = {"": "Choose…"} | {k: _factor(k).title for k in offered if _can_vary(_factor(k))}
        adding = Control(ADD, "Add a factor", section, "", kind="choice", choices=tuple(labels))
        return [*controls, replace(adding, labels=tuple(labels.values()))]

    def edit_factor(self, key: str, value: Any) -> None:
        """Take the new value of one of `factor_controls`."""
        if key == REPEATS:
            self.repeats = value
        elif key == ADD and value:
            self.factors[value] = [self._usual_level(value)]
        elif key == ADD or not value.strip():
            self.factors.pop(key, None)
        elif choices := _factor(key).choices:
            names = value.replace(",", " ").lower().split()
            for name in (each for each in names if each not in choices):
                raise InputError(f"{name} is not known.", suggest(name, map(str, choices)))
            self.factors[key] = list(dict.fromkeys(names))
        else:
            self.factors[key] = _read_numbers(value, _factor(key))
        self.edited = True

    def _usual_level(self, key: str) -> Any:
        one, ending = _factor(key), ".".join(key.split(".")[-2:])
        usual = one.choices[0] if one.choices else max(one.stored(one.low), 0)
        return flatten(self.table).get(ending, usual)

    @property
    def combinations(self) -> int:
        """How many times each of the check's cases is measured."""
        return self.repeats * math.prod(map(len, self.factors.values()))


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and dict in map(type, value))


def _number_control(name: str) -> Control:
    quantity = describe(name)
    return Control(name, quantity.label, "", None, quantity.unit, scale=quantity.scale)


def _controls(key: str, value: Any, section: str, within: str = "") -> Iterator[Control]:
    """`within` is the title of the small table that holds this value, such as a tolerance's."""
    table, _, name = key.rpartition(".")
    one = _number_control(name)
    title = f"{within}: {describe(name).in_sentence}" if within else one.title
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from _controls(f"{key}.{inner}", each, section or title, title * bool(section))
    elif _is_table(value):
        for number, row in enumerate(value if len(value) <= _MOST_ROWS else ()):
            heading = f"{title}: {row.get('name', number + 1)}"
            for inner in (each for each in row if each != "name"):
                yield from _controls(f"{key}.{number}.{inner}", row[inner], heading)
    elif isinstance(value, bool):
        yield Control(key, title, section, value, kind="switch")
    elif isinstance(value, int | float):
        if name == "fixed":
            one = _number_control(table.rpartition(".")[2])
            title = f"{within} tolerance, fixed part"
        elif name == "percent":
            one, title = (
                replace(one, unit="% of the setting"),
                f"{within} tolerance, proportional part",
            )
        yield replace(one, key=key, title=title, section=section).holding(value)
    elif isinstance(value, list) and str not in map(type, value):
        text = " ".join(_level_text(one.holding(each).value) for each in value)
        yield Control(key, title, section, text, one.unit, kind="text")
    elif name in _CHOICES:
        yield Control(key, title, section, value, choices=_CHOICES[name], kind="choice")
    elif name == "question":
        yield Control(key, title, section, value, kind="text")


def _factor(key: str) -> Control:
    """The control for one value of a factor."""
    group = next((f"{title}: " for title, keys in _FACTORS.items() if key in keys), "")
    if key == PRESET:
        return Control(key, "Patient", "", None, choices=tuple(preset_names()), kind="choice")
    one = setting(key) or _number_control(key.rpartition(".")[2])
    title = f"{one.title} ({', '.join(one.choices)})" if one.choices else one.title
    return replace(one, title=group + title, optional=False)


def _can_vary(one: Control) -> bool:
    return one.kind != "switch" and not one.title.startswith("Ventilator: Fault")


def _level_text(value: Any) -> str:
    return f"{value:g}" if type(value) in (int, float) else str(value)


def _read_numbers(text: str, one: Control) -> list[Any]:
    """A comma with no space after it is a decimal comma, unless a word has several."""
    words = [word.strip(",") for word in text.replace(";", " ").split()]
    parts = [p for word in words for p in (word.split(",") if word.count(",") > 1 else [word])]
    numbers = (one.stored(one.parse(part)) for part in parts if part)
    return list(dict.fromkeys(int(each) if each == int(each) else each for each in numbers))
