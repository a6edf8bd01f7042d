"""Recomputing the papers' results and the models' numerical checks."""

from hil.research.validation.suite import Validation, validate

__all__ = ["Validation", "validate"]
