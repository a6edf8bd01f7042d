"""Eq. 14 and section 2.4: five gases through hose, mask, dead space and compartments.

Gas counts as saturated with water from the supply onwards. `crossed_ml` totals what has entered
the model from outside, so that conservation can be checked.
"""

import math

from hil_models.cardiopulmonary import COMPARTMENTS, GAS_COUNT, LAYERS
from hil_models.kernel import Record, kernel
from hil_models.pipe import CONNECTOR_CELLS, push_through, push_through_dead_space
from hil_models.records import layout

_VENT_REFERENCE_CMH2O = 10.0
_REFILL_S = 0.5

AIRWAY = layout(
    *("worn", "orifice", "volume_ml", "hose_ml", "vent_l_min"),
    supply=GAS_COUNT,
    mask=GAS_COUNT,
    junction=GAS_COUNT,
    crossed_ml=GAS_COUNT,
    moved_ml=COMPARTMENTS,
    layers=(GAS_COUNT, LAYERS),
    connector=(GAS_COUNT, CONNECTOR_CELLS),
    hose=(GAS_COUNT, LAYERS),
)


@kernel
def vent_flow_ml_s(airway: Record, mask_cmh2o: float) -> float:
    """Flow through an orifice goes as the root of the pressure."""
    share = math.sqrt(max(mask_cmh2o, 0.0) / _VENT_REFERENCE_CMH2O) if airway.orifice else 1.0
    return float(airway.vent_l_min * share * 1000.0 / 60.0)


@kernel
def _through_mask(
    airway: Record, gas: int, breathed_ml: float, exhaled: float, vented_ml: float
) -> float:
    """A stirred volume with supply = vent + inspired flow. Returns the fraction in the mask."""
    if not airway.worn:
        fraction = airway.supply[gas] if breathed_ml > 0.0 else exhaled
        airway.crossed_ml[gas] += breathed_ml * fraction
        return float(fraction)
    supplied_ml = vented_ml + breathed_ml
    held, stirred_ml = airway.mask[gas] * airway.volume_ml, airway.volume_ml
    if breathed_ml < 0.0:
        held, stirred_ml = held - breathed_ml * exhaled, stirred_ml - breathed_ml
    if supplied_ml > 0.0:
        arriving = push_through(airway.hose[gas], airway.hose_ml, supplied_ml, airway.supply[gas])
        held, stirred_ml = held + supplied_ml * arriving, stirred_ml + supplied_ml
        airway.crossed_ml[gas] += supplied_ml * airway.supply[gas]
    airway.mask[gas] = fraction = held / stirred_ml
    if supplied_ml < 0.0:
        lost = push_through(airway.hose[gas], airway.hose_ml, supplied_ml, fraction)
        airway.crossed_ml[gas] += supplied_ml * lost
    airway.crossed_ml[gas] -= vented_ml * fraction
    return float(fraction)


@kernel
def _exhale_to_junction(airway: Record, alveoli: Record) -> tuple[float, float]:
    """Find what each compartment moves, and gather what they give up. Returns total in and out.

    An open compartment also draws in what blood has taken from it, and a shut one shrinks.
    """
    inhaled_ml = exhaled_ml = 0.0
    for gas in range(GAS_COUNT):
        airway.junction[gas] = 0.0
    for index in range(COMPARTMENTS):
        held_ml = 0.0
        for gas in range(GAS_COUNT):
            held_ml += alveoli.gas_ml[index, gas]
        filled = alveoli.filled
        if not alveoli.is_open[index]:
            alveoli.size_ml[index], filled = held_ml, 1.0
        airway.moved_ml[index] = moved_ml = alveoli.size_ml[index] * filled - held_ml
        if moved_ml >= 0.0:
            inhaled_ml += moved_ml
            continue
        exhaled_ml -= moved_ml
        share = -moved_ml / held_ml
        for gas in range(GAS_COUNT):
            leaving_ml = share * alveoli.gas_ml[index, gas]
            alveoli.gas_ml[index, gas] -= leaving_ml
            airway.junction[gas] += leaving_ml
    return inhaled_ml, exhaled_ml


@kernel
def update_filling(alveoli: Record, shut: bool, moved_ml: float, dt_s: float) -> None:
    """Set how full the open compartments are. A shut airway replaces no gas that is absorbed."""
    if not shut:
        alveoli.filled += (1.0 - alveoli.filled) * dt_s / (_REFILL_S + dt_s)
        return
    held_ml, size_ml = moved_ml, 1e-9
    for index in range(COMPARTMENTS):
        size_ml += alveoli.is_open[index] * alveoli.size_ml[index]
        for gas in range(GAS_COUNT):
            held_ml += alveoli.is_open[index] * alveoli.gas_ml[index, gas]
    alveoli.filled = max(held_ml / size_ml, 1e-12)


@kernel
def ventilate(airway: Record, alveoli: Record, dead_space_ml: float, vented_ml: float) -> None:
    """Move gas until each open compartment holds its size. Some may fill while others empty."""
    inhaled_ml, exhaled_ml = _exhale_to_junction(airway, alveoli)
    net_ml, mixed_ml = inhaled_ml - exhaled_ml, max(inhaled_ml, exhaled_ml, 1e-300)
    for gas in range(GAS_COUNT):
        connector, layers = airway.connector[gas], airway.layers[gas]
        if net_ml > 0.0:
            inspired = _through_mask(airway, gas, net_ml, 0.0, vented_ml)
            arriving = push_through_dead_space(connector, layers, dead_space_ml, net_ml, inspired)
            airway.junction[gas] += net_ml * arriving
        airway.junction[gas] /= mixed_ml
        if net_ml <= 0.0:
            exhaled = push_through_dead_space(
                connector, layers, dead_space_ml, net_ml, airway.junction[gas]
            )
            _through_mask(airway, gas, net_ml, exhaled, vented_ml)
    for index in range(COMPARTMENTS):
        if airway.moved_ml[index] > 0.0:
            for gas in range(GAS_COUNT):
                alveoli.gas_ml[index, gas] += airway.moved_ml[index] * airway.junction[gas]
