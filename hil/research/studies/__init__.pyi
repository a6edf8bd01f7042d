from .cohort import study_cohort as study_cohort
from .folder import Study as Study
from .identifiability import study_identifiability as study_identifiability
from .secretions import study_secretions as study_secretions
