"""The 100-compartment cardiopulmonary simulator and CPAP mask of Shamohammadi et al. (2025)."""

COMPARTMENTS = 100
LAYERS = 50
GASES = ("o2", "n2", "co2", "h2o", "additive")
O2, N2, CO2, H2O, ADDITIVE = range(len(GASES))
GAS_COUNT = len(GASES)

ATMOSPHERE_MMHG = 760.0
VAPOUR_MMHG = 47.0
