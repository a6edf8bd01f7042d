"""Studies of the patient models: identifiability, secretions and cohorts."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.studies.cohort import study_cohort
    from hil.studies.folder import Study
    from hil.studies.identifiability import study_identifiability
    from hil.studies.secretions import study_secretions

__all__ = ["Study", "study_cohort", "study_identifiability", "study_secretions"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    home = "folder" if name == "Study" else name.removeprefix("study_")
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)
