"""Studies of the patient models: identifiability, secretions and cohorts."""

from typing import TYPE_CHECKING

from hil.lazy import lazy_names

if TYPE_CHECKING:
    from hil.studies.cohort import study_cohort
    from hil.studies.folder import Study
    from hil.studies.identifiability import study_identifiability
    from hil.studies.secretions import study_secretions

__all__ = ["Study", "study_cohort", "study_identifiability", "study_secretions"]

__getattr__ = lazy_names(
    {
        "hil.studies.cohort": ("study_cohort",),
        "hil.studies.folder": ("Study",),
        "hil.studies.identifiability": ("study_identifiability",),
        "hil.studies.secretions": ("study_secretions",),
    }
)
