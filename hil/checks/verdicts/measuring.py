"""Measures: the small functions that requirements name, and what they can give."""

import importlib
import math
import pkgutil
import runpy
import statistics
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from hil.base.errors import InputError, suggest
from hil_models.kernel import Floats

_Measure = TypeVar("_Measure", bound=Callable[..., Any])
_MEASURES: dict[str, Callable[..., Any]] = {}
_BUILT_IN = "hil.checks.measures"
_loaded: dict[str, bytes] = {}


def measure(function: _Measure) -> _Measure:
    """Register a function of a `Window`, and of a requirement's `given`, under its own name.

    It returns a number, a `Series`, or a dictionary of these and of other values to report.
    It raises `Unknown` if the recording does not show its value, and `Failed` if the recording
    shows that the device did not do what was to be measured.
    """
    _MEASURES[function.__name__] = function
    return function


@dataclass(frozen=True)
class Series:
    """A value for each breath or sample, of which a requirement judges the worst."""

    time_s: Floats
    values: Floats
    target: Floats | None = None
    """What each value should be. A requirement's `min` and `max` then count from it."""
    end_s: Floats | None = None
    """When each breath ended."""


class Unknown(Exception):
    """The recording does not show a value. `values` has what was measured all the same."""

    def __init__(
        self,
        reason: str,
        values: Mapping[str, Any] | None = None,
        value: float = math.nan,
        at_s: float = math.nan,
    ) -> None:
        super().__init__(reason)
        self.values, self.value, self.at_s = dict(values or {}), value, at_s


class Failed(Unknown):
    """There is no value to compare, for a reason that is the device's failure."""


def median(values: Iterable[float]) -> float:
    """Of those that are known, or NaN if none is."""
    known = [float(value) for value in values if math.isfinite(value)]
    return statistics.median(known) if known else math.nan


def load_measures(files: Iterable[str] = ()) -> None:
    """Register the built-in measures, and those of a team's own Python files."""
    if _BUILT_IN not in _loaded:
        for module in pkgutil.iter_modules(importlib.import_module(_BUILT_IN).__path__):
            importlib.import_module(f"{_BUILT_IN}.{module.name}")
        _loaded[_BUILT_IN] = b""
    for file in files:
        try:
            if _loaded.get(file) != (source := Path(file).read_bytes()):
                runpy.run_path(file)
                _loaded[file] = source
        except Exception as error:
            raise InputError(f"The measures in {file} cannot be loaded: {error!r}.") from error


def find_measure(name: str) -> Callable[..., Any]:
    """The function that a requirement's `measure` names."""
    load_measures()
    function = name.partition(".")[0]
    if function not in _MEASURES:
        raise InputError(f"There is no measure called {function!r}.", suggest(function, _MEASURES))
    return _MEASURES[function]
