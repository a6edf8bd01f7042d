"""Expands the templates of a check file with the values of its profile.

Text that starts with `=` is an expression, in Jinja's syntax, and a key whose value comes to `none`
is left out. A key `"*"` lends all the keys of its value. An entry of a list can have `for_each`
to repeat it, `let` to name values, and `when` to leave it out.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment

from hil.base.errors import HilError, InputError
from hil.base.quantities import describe

_CONTROL = ("for_each", "let", "when")


def _without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys and value is not None}


def _only(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: table[key] for key in keys if table.get(key) is not None}


_SANDBOX = SandboxedEnvironment(undefined=jinja2.StrictUndefined)
_FUNCTIONS = {
    "min": min,
    "max": max,
    "abs": abs,
    "round": round,
    "without": _without,
    "only": _only,
    "describe": describe,
}


@functools.cache
def _compiled(expression: str) -> Callable[..., Any]:
    return _SANDBOX.compile_expression(expression, undefined_to_none=False)


def _evaluate(expression: str, names: Mapping[str, Any]) -> Any:
    try:
        value = _compiled(expression)(_FUNCTIONS | dict(names))
        if isinstance(value, jinja2.Undefined):
            str(value)  # This raises the error that names what is missing.
    except HilError:
        raise
    except (jinja2.TemplateError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"“{expression.strip()}” cannot be worked out: {error}.") from error
    return value


def expand(value: Any, names: Mapping[str, Any]) -> Any:
    """A copy with every expression replaced by its value."""
    if isinstance(value, str) and value.startswith("="):
        return _evaluate(value[1:], names)
    if isinstance(value, list):
        return [each for entry in value for each in _entries(entry, names)]
    if isinstance(value, dict):
        table: dict[str, Any] = {}
        for key, each in value.items():
            found = expand(each, names)
            table |= (found or {}) if key == "*" else {key: found}
        return {key: each for key, each in table.items() if each is not None}
    return value


def _entries(entry: Any, names: Mapping[str, Any]) -> Iterator[Any]:
    if not isinstance(entry, dict):
        yield expand(entry, names)
        return
    if not all(isinstance(entry.get(key, {}), dict) for key in ("for_each", "let")):
        raise InputError("for_each and let each take a table, as in { rate = [10, 20] }.")
    for scope in _combinations(list(entry.get("for_each", {}).items()), dict(names)):
        for name, value in entry.get("let", {}).items():
            scope[name] = expand(value, scope)
        if expand(entry.get("when", True), scope):
            yield expand({k: v for k, v in entry.items() if k not in _CONTROL}, scope)


def _combinations(loops: list[tuple[str, Any]], names: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if not loops:
        yield names
        return
    (name, values), *inner = loops
    if not isinstance(listed := expand(values, names), list | tuple | range):
        raise InputError(f"for_each needs a list of values for {name}.")
    for value in listed:
        yield from _combinations(inner, names | {name: value})
