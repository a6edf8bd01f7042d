"""Bench procedures that end in a verdict."""

from typing import TYPE_CHECKING, NamedTuple

from hil.lazy import lazy_names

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

__getattr__ = lazy_names(
    {"hil.procedures.result": ("Case", "CheckResult"), "hil.procedures.running": ("run_check",)}
)
