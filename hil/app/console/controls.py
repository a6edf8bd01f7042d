"""A setting as an operator sees it, taken from the same schema as the file that holds it."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hil.base.errors import InputError
from hil.base.quantities import L_MIN_PER_ML_S
from hil_models.effort.shapes import EFFORTS

_NOT_OFFERED = {"external", "file"}
"""Choices that need a Python controller or a file, and so cannot be picked from a list."""
_SHARE = re.compile(r"(share|_fraction|_spread|^fio2|^volume_error|^duty_cycle)$")
_TITLES = {"cycle_fraction": "Cycling, of peak flow"}
_KINDS: dict[Any, "Kind"] = {bool: "switch", int: "whole", float: "number", str: "text"}
Kind = Literal["number", "whole", "switch", "choice", "text"]


@dataclass(frozen=True)
class Control:
    """`value`, `low` and `high` are in `unit`, which is the file's unit times `scale`."""

    key: str
    title: str
    section: str
    value: Any
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[Any, ...] = ()
    kind: Kind = "number"
    scale: float = 1.0
    optional: bool = False
    """Whether it may be left empty."""
    unset: str = "automatic"
    """What that means."""
    labels: tuple[str, ...] = ()
    """One for each choice, where its own name will not do."""
    help: str = ""

    def label(self, choice: Any) -> str:
        """A choice's label, if it has one."""
        return self.labels[self.choices.index(choice)] if self.labels else ""

    @property
    def limits(self) -> str:
        """Its range in words, unless that is too wide to be worth reading."""
        return f"{self.low:g} to {self.high:g}" if self.high - self.low < 1e5 else ""

    def parse(self, text: str) -> Any:
        """Read what was typed, with a decimal point or comma. A number out of range is refused."""
        text = text.strip()
        if self.optional and not text:
            return None
        if self.kind == "text":
            return text
        try:
            value = float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            value = math.nan
        whole = self.kind == "whole"
        if not (math.isfinite(value) and self.low <= value <= self.high) or (whole and value % 1):
            bounds = f" from {self.low:.10g} to {self.high:.10g} {self.unit}".rstrip()
            wanted = f"a {'whole ' * whole}number{bounds * math.isfinite(self.high - self.low)}"
            raise InputError(f"{self.title} was not changed. Enter {wanted}.")
        return round(value) if whole else value

    def stored(self, shown: Any) -> Any:
        """A value as the file holds it."""
        return shown if self.scale == 1 or shown is None else round(shown / self.scale, 6)

    def holding(self, stored: Any) -> "Control":
        """The same control, with a value as the file holds it."""
        scaled = self.scale != 1 and isinstance(stored, int | float)
        return replace(self, value=round(stored * self.scale, 6) if scaled else stored)

    @property
    def words(self) -> str:
        """Its value, with its unit."""
        if isinstance(self.value, bool):
            return "yes" if self.value else "no"
        if isinstance(self.value, int | float):
            return f"{float(f'{self.value:.4g}'):g} {self.unit}".strip()
        return self.unset if self.value is None else str(self.value)


def kinds_in(annotation: Any) -> tuple[Any, ...]:
    """The types that a field allows, without their annotations and unions."""
    inner = () if get_origin(annotation) in (Literal, dict, tuple) else get_args(annotation)
    return tuple(kind for each in inner for kind in kinds_in(each)) or (annotation,)


def control_for(key: str, field: FieldInfo, section: str, value: Any) -> Control | None:
    """None for a field that is a table or a list."""
    name, kinds = key.rpartition(".")[2], kinds_in(field.annotation)
    title, optional = _TITLES.get(name) or field.title or name, type(None) in kinds
    made = Control(key, title, section, value, help=field.description or "")
    if key.endswith(".effort.kind"):
        choices = _offered(tuple(EFFORTS), value)
        return replace(made, title="Effort", choices=choices, kind="choice")
    if get_origin(kinds[0]) is Literal:
        choices = (None,) * optional + _offered(get_args(kinds[0]), value)
        return replace(made, choices=choices, kind="choice")
    if kinds[0] not in _KINDS:
        return None
    extra = field.json_schema_extra
    unit, scale = str(extra.get("unit", "")) if isinstance(extra, dict) else "", 1.0
    if unit == "mL/s":
        unit, scale = "L/min", L_MIN_PER_ML_S
    elif not unit and kinds[0] is float and _SHARE.search(name):
        unit, scale = "%", 100.0

    def bound(names: tuple[str, str], otherwise: float) -> float:
        given = (getattr(each, n) for each in field.metadata for n in names if hasattr(each, n))
        return round(scale * next(given, otherwise), 9)

    low, high = bound(("ge", "gt"), -math.inf), bound(("le", "lt"), math.inf)
    made = replace(made, unit=unit, low=low, high=high, scale=scale, optional=optional)
    return replace(made, kind=_KINDS[kinds[0]]).holding(value)


def controls_of(model: BaseModel, prefix: str, section: str) -> Iterator[Control]:
    """A control for each number, switch and choice in a table and the tables within it."""
    tables = []
    for name, field in type(model).model_fields.items():
        key, value = f"{prefix}.{name}", getattr(model, name)
        if isinstance(value, BaseModel):
            tables.append(controls_of(value, key, field.title or name))
        elif (control := control_for(key, field, section, value)) and control.kind != "text":
            yield control
    for table in tables:
        yield from table


def controls_for(
    model: type[BaseModel], given: Mapping[str, Any], prefix: str, section: str
) -> Iterator[Control]:
    """Controls, text among them, for a table that is being filled in. `given` has dotted keys."""
    for name, field in model.model_fields.items():
        key = f"{prefix}.{name}".lstrip(".")
        usual = None if field.is_required() else field.default
        if control := control_for(key, field, section, given.get(key, usual)):
            yield control


def _offered(choices: tuple[Any, ...], present: Any) -> tuple[Any, ...]:
    return tuple(each for each in choices if each == present or each not in _NOT_OFFERED)
