"""Capillary equilibration, hypoxic vasoconstriction, the three pools and the kidneys.

Blood passes lungs, arteries, tissue and veins. Each transfer is taken from one store and given to
the next, so every gas is conserved. Amounts outside the lungs are in mL of metabolic gas.
"""

from hil_models.cardiopulmonary import (
    ADDITIVE,
    ATMOSPHERE_MMHG,
    CO2,
    COMPARTMENTS,
    GAS_COUNT,
    H2O,
    N2,
    O2,
    VAPOUR_MMHG,
)
from hil_models.cardiopulmonary.chemistry import (
    HELIUM_SOLUBILITY,
    N2_SOLUBILITY,
    O2_SOLUBILITY,
    contents,
)
from hil_models.cardiopulmonary.parameters import Blood
from hil_models.kernel import Record, kernel
from hil_models.oxygen import aerated_share
from hil_models.records import layout, numbers_of

TISSUE_SOLUBILITY = (O2_SOLUBILITY, 2.0 * N2_SOLUBILITY, 6.5e-4, 0.0, HELIUM_SOLUBILITY)
"""mL per mL of tissue water and mmHg. Fat doubles the nitrogen."""

_VAPOUR_PER_DRY = VAPOUR_MMHG / (ATMOSPHERE_MMHG - VAPOUR_MMHG)
_HALF_CONSTRICTED_MMHG = 40.0
_CONSTRICTION_S = 60.0
_NO_GAS_ML = 1e-6
_RENAL_LIMIT_MMOL_L = 15.0
_STARVING_MMHG = 1.0
_PVR_DYN_S_CM5 = 160.0
_FILLING_S = 5.0
_LEAST_OUTPUT_SHARE = 0.3

BLOOD = layout(
    *numbers_of(Blood),
    *("base_excess", "renal_shift", "tissue_ph", "lung_ml_per_ml", "speed_up", "co2_output_ml_min"),
    *("open_o2", "metabolised_o2_ml", "metabolised_co2_ml", "evaporated_ml"),
    *("output_l_min", "mean_paw_cmh2o", "pvr_dyn_s_cm5"),
    arterial=GAS_COUNT,
    venous=GAS_COUNT,
    tissue_mmhg=GAS_COUNT,
    unloaded_ml=GAS_COUNT,
)


@kernel
def _exchanged_ml(
    surplus: float, slope: float, blood_ml: float, mmhg_per_ml: float, held_ml: float
) -> float:
    """What blood with a `surplus` of content gives a store before their pressures meet."""
    return max(blood_ml * surplus / (1.0 + blood_ml * slope * mmhg_per_ml), -held_ml)


@kernel
def _equilibrate(
    blood: Record, alveoli: Record, index: int, blood_ml: float
) -> tuple[float, float]:
    """Bring one compartment and its blood to the same pressures. Returns PO2 and O2 content."""
    gas, venous, scale = alveoli.gas_ml, blood.venous, blood.lung_ml_per_ml
    dry_ml = gas[index, O2] + gas[index, N2] + gas[index, CO2] + gas[index, ADDITIVE]
    if dry_ml < _NO_GAS_ML:
        return blood.tissue_mmhg[O2], venous[O2]
    per_ml = (ATMOSPHERE_MMHG - VAPOUR_MMHG) / dry_ml
    po2, pco2 = gas[index, O2] * per_ml, gas[index, CO2] * per_ml
    o2, o2_slope, co2, alveoli.ph[index] = contents(blood, po2, pco2, alveoli.ph[index])
    for kind, content, slope in (
        (O2, o2, o2_slope),
        (CO2, co2, co2 / max(pco2, 0.01)),
        (N2, N2_SOLUBILITY * gas[index, N2] * per_ml, N2_SOLUBILITY),
        (ADDITIVE, HELIUM_SOLUBILITY * gas[index, ADDITIVE] * per_ml, HELIUM_SOLUBILITY),
    ):
        given_ml = _exchanged_ml(
            venous[kind] - content, slope, blood_ml * scale, per_ml, gas[index, kind]
        )
        gas[index, kind] += given_ml
        blood.unloaded_ml[kind] += given_ml / scale
        dry_ml += given_ml
    vapour_ml = _VAPOUR_PER_DRY * max(dry_ml, 0.0)
    blood.evaporated_ml += vapour_ml - gas[index, H2O]
    gas[index, H2O] = vapour_ml
    return po2, o2


@kernel
def _perfuse(blood: Record, alveoli: Record, pumped_ml: float, dt_s: float) -> None:
    """Eqs. 12 and 13: share blood out by conductance, which falls as a compartment's PO2 does."""
    for gas in range(GAS_COUNT):
        blood.unloaded_ml[gas] = 0.0
    total = open_total = open_o2 = 0.0
    for index in range(COMPARTMENTS):
        total += alveoli.perfusable[index] / alveoli.constriction[index]
    blood.pvr_dyn_s_cm5 = _PVR_DYN_S_CM5 * COMPARTMENTS / total
    capillary_ml = pumped_ml * (1.0 - blood.shunt_share) / total * aerated_share(alveoli.filled)
    pace = min(dt_s * blood.speed_up / _CONSTRICTION_S, 1.0)
    for index in range(COMPARTMENTS):
        blood_ml = capillary_ml * alveoli.perfusable[index] / alveoli.constriction[index]
        po2, o2 = _equilibrate(blood, alveoli, index, blood_ml)
        oxygenation = po2 / _HALF_CONSTRICTED_MMHG
        aim = 1.0 + (blood.vasoconstriction - 1.0) / (1.0 + oxygenation * oxygenation * oxygenation)
        alveoli.constriction[index] += pace * (aim - alveoli.constriction[index])
        open_total += alveoli.is_open[index] * blood_ml
        open_o2 += alveoli.is_open[index] * blood_ml * o2
    blood.open_o2 = open_o2 / open_total if open_total > 0.0 else blood.venous[O2]


@kernel
def _metabolise(blood: Record, vo2_ml: float, quotient: float, tissue_ml: float) -> None:
    """Starved tissue takes less, so that no store goes below zero."""
    tissue = blood.tissue_mmhg
    o2_capacity, co2_capacity = (
        tissue_ml * TISSUE_SOLUBILITY[O2],
        tissue_ml * TISSUE_SOLUBILITY[CO2],
    )
    used_ml = min(vo2_ml * min(tissue[O2] / _STARVING_MMHG, 1.0), tissue[O2] * o2_capacity)
    tissue[O2] = max(tissue[O2] - used_ml / o2_capacity, 0.0)
    tissue[CO2] += quotient * used_ml / co2_capacity
    blood.metabolised_o2_ml += used_ml
    blood.metabolised_co2_ml += quotient * used_ml


@kernel
def pump(blood: Record, paw_cmh2o: float, dt_s: float) -> float:
    """The blood that the heart moves in a step. Pressure in the chest holds back its filling."""
    blood.mean_paw_cmh2o += (paw_cmh2o - blood.mean_paw_cmh2o) * dt_s / _FILLING_S
    kept = 1.0 - blood.output_fall_per_cmh2o * max(blood.mean_paw_cmh2o, 0.0)
    blood.output_l_min = blood.cardiac_output_l_min * max(kept, _LEAST_OUTPUT_SHARE)
    return float(blood.output_l_min * 1000.0 / 60.0 * dt_s)


@kernel
def circulate(
    blood: Record, alveoli: Record, vo2_ml_min: float, quotient: float, dt_s: float
) -> None:
    """One step of the whole circuit (Eq. 26). `speed_up` shrinks the pools while settling."""
    pumped_ml = blood.output_l_min * 1000.0 / 60.0 * dt_s
    tissue, tissue_ml = blood.tissue_mmhg, blood.tissue_l * 1000.0 / blood.speed_up
    _perfuse(blood, alveoli, pumped_ml, dt_s)
    _metabolise(blood, vo2_ml_min / 60.0 * dt_s, quotient, tissue_ml)
    o2, o2_slope, co2, blood.tissue_ph = contents(blood, tissue[O2], tissue[CO2], blood.tissue_ph)
    for gas, content, slope in (
        (O2, o2, o2_slope),
        (CO2, co2, co2 / max(tissue[CO2], 0.01)),
        (N2, N2_SOLUBILITY * tissue[N2], N2_SOLUBILITY),
        (ADDITIVE, HELIUM_SOLUBILITY * tissue[ADDITIVE], HELIUM_SOLUBILITY),
    ):
        arterial, venous = blood.arterial[gas], blood.venous[gas]
        capacity = tissue_ml * TISSUE_SOLUBILITY[gas]
        given_ml = _exchanged_ml(
            arterial - content, slope, pumped_ml, 1 / capacity, tissue[gas] * capacity
        )
        tissue[gas] += given_ml / capacity
        swapped_ml = pumped_ml * (venous - arterial)
        blood.arterial[gas] += (
            (swapped_ml - blood.unloaded_ml[gas]) * blood.speed_up / blood.arterial_ml
        )
        blood.venous[gas] -= (swapped_ml + given_ml) * blood.speed_up / blood.venous_ml
    blood.co2_output_ml_min = blood.unloaded_ml[CO2] * 60.0 / dt_s


@kernel
def renal_compensation(blood: Record, ph: float, dt_s: float) -> None:
    """The kidneys raise base excess below pH 7.36 and lower it above 7.4."""
    direction = 1.0 if ph < 7.36 else -1.0 if ph > 7.4 else 0.0
    excess = blood.base_excess + direction * blood.renal_mmol_l_h / 3600.0 * dt_s
    blood.base_excess = min(max(excess, -_RENAL_LIMIT_MMOL_L), _RENAL_LIMIT_MMOL_L)
    blood.renal_shift = blood.base_excess - blood.base_excess_mmol_l
