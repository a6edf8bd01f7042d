"""A hardware-in-the-loop bridge for ventilator and CPAP benches. Never for use on a patient.

The names here are the public API. Each is imported when first used, so `import hil` is instant.
"""

from typing import TYPE_CHECKING

from hil.lazy import lazy_names

if TYPE_CHECKING:
    from hil.analysis import BreathTable, BreathTracker, find_breaths, summarise
    from hil.errors import BenchFault, HilError, InputError
    from hil.fitting import Fit, fit
    from hil.logs import read
    from hil.loop.running import conduct, run
    from hil.loop.session import Session
    from hil.patients import (
        Patient,
        PatientSpec,
        PatientState,
        SimplePatient,
        Tangent,
        drive,
        load_patient,
        preset_names,
        simulate,
    )
    from hil.procedures import CheckResult, run_check
    from hil.records.recording import Recording
    from hil.replay import Replay, replay_log
    from hil.rigs.rig import Rig, builtin_rigs, load_rig
    from hil.scenarios import run_scenario
    from hil.studies import Study, study_cohort, study_identifiability, study_secretions
    from hil.validation import validate

__all__ = [
    "BenchFault",
    "BreathTable",
    "BreathTracker",
    "CheckResult",
    "Fit",
    "HilError",
    "InputError",
    "Patient",
    "PatientSpec",
    "PatientState",
    "Recording",
    "Replay",
    "Rig",
    "Session",
    "SimplePatient",
    "Study",
    "Tangent",
    "builtin_rigs",
    "conduct",
    "drive",
    "find_breaths",
    "fit",
    "load_patient",
    "load_rig",
    "preset_names",
    "read",
    "replay_log",
    "run",
    "run_check",
    "run_scenario",
    "simulate",
    "study_cohort",
    "study_identifiability",
    "study_secretions",
    "summarise",
    "validate",
]

__getattr__ = lazy_names(
    {
        "hil.analysis": ("BreathTable", "BreathTracker", "find_breaths", "summarise"),
        "hil.errors": ("BenchFault", "HilError", "InputError"),
        "hil.fitting": ("Fit", "fit"),
        "hil.logs": ("read",),
        "hil.loop.running": ("conduct", "run"),
        "hil.loop.session": ("Session",),
        "hil.patients": (
            "Patient",
            "PatientSpec",
            "PatientState",
            "SimplePatient",
            "Tangent",
            "drive",
            "load_patient",
            "preset_names",
            "simulate",
        ),
        "hil.procedures": ("CheckResult", "run_check"),
        "hil.records.recording": ("Recording",),
        "hil.replay": ("Replay", "replay_log"),
        "hil.rigs.rig": ("Rig", "builtin_rigs", "load_rig"),
        "hil.scenarios": ("run_scenario",),
        "hil.studies": ("Study", "study_cohort", "study_identifiability", "study_secretions"),
        "hil.validation": ("validate",),
    }
)
