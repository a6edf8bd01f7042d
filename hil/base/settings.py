"""Reading, merging and checking the TOML tables that rig, patient and scenario files hold."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from hil.base.errors import InputError, invisible_in, suggest

Table: TypeAlias = dict[str, Any]
MAX_FILE_BYTES = 1_000_000
MAX_DEPTH = 16
"""Of tables, lists and the parts of a dotted key. Our own settings go four deep."""
_TOO_DEEP = f"is nested more than {MAX_DEPTH} deep, which no setting is."
_DEEP_KEY = re.compile(
    rf"""(?m)(?:^[\[ \t]*|[{{,][ \t]*)(?:[\w"'-]+[ \t]*\.[ \t]*){{{MAX_DEPTH}}}"""
)

_Model = TypeVar("_Model", bound=BaseModel)


def read_toml(path: Path, kind: str, newest_version: int = 1, keep_version: bool = False) -> Table:
    """Read a file as Notepad may have saved it, and check and remove its `version` key."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} file {path}: {error.strerror}.") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over 1 MB, so it is not a {kind} file.")
    text = _decode(data, path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = _parse(text, str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text, error)}") from error
    version = table.pop("version", 1)
    if type(version) is not int:
        raise InputError(f"{path}: version = {version!r} should be a whole number, with no quotes.")
    if not 1 <= version <= newest_version:
        raise InputError(
            f"{path} has version = {version!r}, and this vent-hil reads {kind} files up to version "
            f"{newest_version}. Correct the number, or upgrade vent-hil."
        )
    return table | {"version": version} if keep_version else table


def _parse(text: str, where: str) -> Table:
    try:
        # The parser's time grows with the square of a key's parts, so those are looked for first.
        if not _DEEP_KEY.search(text):
            return shallow(tomllib.loads(text), where)
    except RecursionError:
        pass
    raise InputError(f"{where} {_TOO_DEEP}")


def shallow(table: Table, where: str) -> Table:
    """The table, unless it is nested too deeply for the code that walks it."""
    level: list[Any] = [table]
    for _ in range(MAX_DEPTH + 1):
        inside = (each.values() if isinstance(each, Mapping) else each for each in level)
        level = [v for values in inside for v in values if isinstance(v, Mapping | list | tuple)]
        if not level:
            return table
    raise InputError(f"{where} {_TOO_DEEP}")


def _shallow_key(key: str) -> str:
    if key.count(".") >= MAX_DEPTH:
        raise InputError(f"The key {key[:40]}… {_TOO_DEEP}")
    return key


def _decode(data: bytes, path: Path) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save it as UTF-8.") from error


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    column = re.search(r"column (\d+)", str(error))
    if hidden := invisible_in(line[int(column[1]) - 1 :][:1] if column else ""):
        return f" {hidden}"
    if str(error).startswith(("Cannot declare", "Cannot overwrite")):
        return f" {line.partition('=')[0].strip()} is in the file twice: keep one."
    if "\\" in line:
        return " Put a Windows path in 'single quotes'."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point."
    if re.search("[“”‘’]", line):
        return " Use straight quotes."
    return ' Text needs "quotes".' if re.search(r"=\s*[A-Za-z/]", line) else ""


def parse_assignments(assignments: Iterable[str]) -> Table:
    """Turn `a.b=1` strings, as given to `--set`, into `{"a.b": 1}`."""
    values: Table = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set {assignment} needs the form KEY=VALUE.")
        try:
            values[key] = _parse(f"value = {text}", f"--set {key[:40]}")["value"]
        except tomllib.TOMLDecodeError:
            # TOML has no `.5` or `5.`, which people type.
            values[key] = float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text
    return values


def nest(dotted: Mapping[str, Any]) -> Table:
    """Turn `{"a.b": 1}` into `{"a": {"b": 1}}`."""
    table: Table = {}
    for key, value in dotted.items():
        for part in reversed(_shallow_key(key).split(".")):
            value = {part: value}
        table = merge(table, value)
    return table


def flatten(table: Mapping[str, Any], prefix: str = "") -> Table:
    """Turn `{"a": {"b": 1}}` into `{"a.b": 1}`."""
    dotted: Table = {}
    for key, value in table.items():
        whole = _shallow_key(f"{prefix}{key}")
        if isinstance(value, Mapping):
            dotted |= flatten(value, f"{whole}.")
        else:
            dotted[whole] = value
    return dotted


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Table:
    """A copy of `base` with `changes` laid over it, table by table."""
    merged = dict(base)
    for key, value in changes.items():
        below = merged.get(key)
        both_tables = isinstance(value, Mapping) and isinstance(below, Mapping)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def checked(model: type[_Model], table: Mapping[str, Any], where: str, prefix: str = "") -> _Model:
    """Validate a table, or raise an `InputError` that names the first wrong key.

    `where` names the file or option, and `prefix` (such as `patient.`) goes before each key.
    """
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A mistyped key also leaves its true name missing; the typing slip is the cause.
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        location = [str(part) for part in problem["loc"] if part != "[key]"]
        key = (prefix + ".".join(location)).rstrip(".")
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        remedy = ""
        if problem["type"] == "extra_forbidden":
            known = _keys_at(model, location[:-1])
            message, remedy = f"unknown key {key}.", suggest(location[-1], known) if known else ""
        elif problem["type"] == "missing":
            message = f"{key} is missing."
        elif problem["type"] == "too_short" and not problem["input"]:
            message = f"{key} is empty."
        elif isinstance(problem["input"], Mapping):
            message = f"{key}: {reason}." if key else f"{reason}."
        else:
            remedy = invisible_in(problem["input"]) if isinstance(problem["input"], str) else ""
            message = f"{key} = {problem['input']!r}: {reason}."
        raise InputError(message, remedy, key=key, where=where) from error


def _keys_at(model: type[BaseModel], location: list[str]) -> list[str]:
    models = [model]
    for part in location:
        fields = [each.model_fields[part] for each in models if part in each.model_fields]
        if fields:  # Otherwise the part is a list index, a dictionary key or a union's tag.
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return list(dict.fromkeys(name for each in models for name in each.model_fields))


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for inner in get_args(annotation) for model in _models_in(inner)]
