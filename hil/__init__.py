"""A hardware-in-the-loop bridge for ventilator and CPAP benches. Never for use on a patient.

The names here are the public API. Each is imported when first used, so `import hil` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.analysis import BreathTracker, find_breaths, summarise
    from hil.errors import BenchFault, HilError, InputError
    from hil.logs import read
    from hil.loop.running import conduct, run
    from hil.loop.session import Session
    from hil.patients import PatientSpec, load_patient, preset_names, simulate
    from hil.records.recording import Recording
    from hil.rigs.rig import Rig, builtin_rigs, load_rig
    from hil_models.patient import Patient, PatientState, Tangent

_HOMES = {
    "hil.analysis": ("BreathTracker", "find_breaths", "summarise"),
    "hil.errors": ("BenchFault", "HilError", "InputError"),
    "hil.logs": ("read",),
    "hil.loop.running": ("conduct", "run"),
    "hil.loop.session": ("Session",),
    "hil.patients": ("PatientSpec", "load_patient", "preset_names", "simulate"),
    "hil.records.recording": ("Recording",),
    "hil.rigs.rig": ("Rig", "builtin_rigs", "load_rig"),
    "hil_models.patient": ("Patient", "PatientState", "Tangent"),
}

__all__ = [
    "BenchFault", "BreathTracker", "HilError", "InputError", "Patient", "PatientSpec",
    "PatientState", "Recording", "Rig", "Session", "Tangent", "builtin_rigs", "conduct",
    "find_breaths", "load_patient", "load_rig", "preset_names", "read", "run", "simulate",
    "summarise",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
