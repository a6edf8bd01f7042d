"""Bench procedures that end in a verdict."""

import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from hil.procedures.result import Case, CheckResult
    from hil.procedures.running import run_check

__all__ = ["CHECKS", "Case", "Check", "CheckResult", "run_check"]


class Check(NamedTuple):
    """A check's title, and the built-in rig that it uses unless given another."""

    title: str
    rig: str


CHECKS = {
    "rebreathing": Check("Mask CO2 rebreathing", "cpap"),
    "accuracy": Check("Ventilator accuracy", "lung"),
    "trigger": Check("Triggering and cycling", "lung"),
    "fidelity": Check("Fidelity of the lung", "lung"),
}

_HOMES = {"Case": "result", "CheckResult": "result", "run_check": "running"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
