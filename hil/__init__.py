"""A hardware-in-the-loop bridge for ventilator and CPAP benches. Never for use on a patient."""
