"""Patients by name, from a file or from Python, and running one alone."""

from hil.patients.loading import load_patient, patient_from_table, preset_names
from hil.patients.simulation import drive, simulate
from hil.patients.spec import PatientSpec

__all__ = ["PatientSpec", "drive", "load_patient", "patient_from_table", "preset_names", "simulate"]
