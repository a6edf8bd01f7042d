"""The intubated adult with airway secretions of Anand et al. (2025). It works in mmHg."""

CMH2O_PER_MMHG = 1.35951
