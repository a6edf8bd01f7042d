"""A check's limits and cases: the built-in values, with the user's laid over them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import BaseModel, Field, create_model

from hil.base.errors import InputError
from hil.base.settings import Table, checked, flatten, merge, nest, read_toml
from hil.checks.procedures.definition import Definition, load_definition
from hil.checks.procedures.factors import take_design
from hil_models.parameters import Parameters

DATA = Path(__file__).with_name("data")
SHARED = ("claims", "standing", "typical")
"""The tables that the ventilator checks have in common, each in a file of its name."""
_LARGEST = 1e7
_MOST_LISTED = 20


def built_in_profile(definition: Definition) -> Table:
    """The values that a check has if no profile changes them."""
    table: Table = {"unconfirmed": []}
    if isinstance(definition.profile, dict):
        return table | merge(
            shared_profile() if definition.standing != "none" else {}, definition.profile
        )
    for name in definition.profile:
        table = merge(table, read_toml(DATA / f"{name}.toml", "profile"))
    for name in definition.includes:
        own = built_in_profile(load_definition(name))
        table["unconfirmed"] += [f"{name}.{key}" for key in own["unconfirmed"] if key not in SHARED]
        table[name] = {k: v for k, v in own.items() if k not in ("unconfirmed", *SHARED)}
    return {key: value for key, value in table.items() if key != "check"}


def shared_profile() -> Table:
    """The built-in values of the shared tables."""
    return {name: read_toml(DATA / f"{name}.toml", "profile")[name] for name in SHARED}


def load_profile(
    definition: Definition, path: str | Path | None, changes: Mapping[str, Any]
) -> Table:
    """A file need hold only what it changes. A list in it replaces the whole built-in list."""
    built_in, own = built_in_profile(definition), read_toml(Path(path), "profile") if path else {}
    if (meant_for := own.pop("check", definition.check)) != definition.check:
        raise InputError(
            f"{path} is a profile for the {meant_for} check, not for {definition.check}."
        )
    own = merge(own, nest(changes))
    design = take_design(own, str(path or "profile"))
    table = merge(built_in, own)
    included = {name: load_definition(name).optional for name in definition.includes}
    optional = {
        key: None if isinstance(value, float) and math.isnan(value) else value
        for key, value in flatten(definition.optional | included).items()
    }
    checked(_model_like([built_in], optional, ""), table, str(path or "profile"))
    return {**_with_defaults(table, optional, ""), **design}


def _model_like(examples: list[Table], optional: Table, prefix: str) -> type[BaseModel]:
    """A profile must have the shape of the built-in one: its keys, and values of their types."""
    seen = {key: [each[key] for each in examples if key in each] for e in examples for key in e}
    for key, default in optional.items():
        if key.startswith(prefix) and "." not in (name := key.removeprefix(prefix)):
            seen.setdefault(name, [0.0 if default is None else default])
    fields: dict[str, Any] = {}
    for place, (key, values) in enumerate(seen.items()):
        kind = _type_like(values, optional, f"{prefix}{key}.")
        needed = len(values) == len(examples) and prefix + key not in optional
        # A key such as `copy` would hide a method of the model.
        name = f"key_{place}" if hasattr(Parameters, key) or key.startswith("_") else key
        fields[name] = (kind, Field(alias=key)) if needed else (kind | None, Field(None, alias=key))
    return create_model("Profile", __base__=Parameters, **fields)


def _type_like(values: list[Any], optional: Table, prefix: str) -> Any:
    first = values[0]
    if isinstance(first, dict):
        return _model_like(values, optional, prefix) if first else Table
    if isinstance(first, list):
        entries = [entry for each in values for entry in each]
        return list[_type_like(entries, optional, prefix) if entries else Any]  # type: ignore[misc]
    if type(first) in (int, float):
        least = -_LARGEST if min(values) < 0 else 0
        return Annotated[float, Field(strict=True, ge=least, le=_LARGEST)]
    return Annotated[type(first), Field(strict=True)]


def _with_defaults(value: Any, optional: Table, prefix: str) -> Any:
    if isinstance(value, list | tuple):
        return [_with_defaults(each, optional, prefix) for each in value]
    if not isinstance(value, dict):
        return value
    table = {key: _with_defaults(each, optional, f"{prefix}{key}.") for key, each in value.items()}
    for key, default in optional.items():
        if key.startswith(prefix) and "." not in (name := key.removeprefix(prefix)):
            table.setdefault(name, default)
    return table


def unconfirmed_lines(profile: Table) -> list[str]:
    """Each key that has not been checked against a standard's own text, with its value."""
    values, lines = flatten(profile), []
    for key in profile["unconfirmed"]:
        found = {k: v for k, v in values.items() if key == k or k.startswith(f"{key}.")}
        if not found:
            raise InputError(f"The profile lists {key} as unconfirmed, but has no such key.")
        if len(found) > _MOST_LISTED:
            lines.append(f"{key} (the table)")
            continue
        for name, value in found.items():
            is_table = isinstance(value, list) and any(isinstance(v, dict) for v in value)
            lines.append(f"{name} (the table)" if is_table else f"{name} = {value}")
    return lines


def profile_text(definition: Definition) -> str:
    """The built-in profile as a file to edit."""
    if isinstance(definition.profile, dict):
        return tomli_w.dumps({"version": 1, "check": definition.check} | definition.profile)
    return "\n".join((DATA / f"{name}.toml").read_text("utf-8") for name in definition.profile)


def write_new(target: Path, text: str) -> None:
    """Write a file for editing, but never over one that exists."""
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError as error:
        raise InputError(f"{target} exists.", "Give another name.") from error
