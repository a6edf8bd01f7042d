"""A CO2 mass balance: one stirred alveolar volume behind an unmixed dead space."""

from pydantic import Field

from hil_models.compiling import inner
from hil_models.kernel import Record, lean_kernel
from hil_models.parameters import Parameters, quantity
from hil_models.pipe import CONNECTOR_CELLS, CONNECTOR_SHARE, push_through_dead_space
from hil_models.records import layout, numbers_of

DRY_GAS_MMHG = 713.0
"""One atmosphere less water vapour at 37 °C: the partial pressure of a fraction of 1."""

# Blood cannot give CO2 to a lung that already holds more than it does. Without this taper an
# apnoea, or a breath smaller than the dead space, would raise the capnogram without limit.
_TAPER_FROM_MMHG = 60.0
_TAPER_TO_MMHG = 90.0
_VENOUS_EXCESS_MMHG = 6.0
_APNOEIC_RISE_MMHG_S = 4.0 / 60.0
_HIGHEST_VENOUS_MMHG = 150.0


class CarbonDioxide(Parameters):
    """What shapes the capnogram of a model that has no blood of its own."""

    production_ml_min: float = quantity(200.0, "mL/min", 0.0, 2000.0, "CO2 production")
    dead_space_ml: float = quantity(150.0, "mL", 0.1, 1000.0, "Dead space")
    lung_volume_ml: float = quantity(2500.0, "mL", 5.0, 8000.0, "Alveolar volume at rest")
    start_mmhg: float = quantity(38.0, "mmHg", 0.0, 90.0, "Alveolar CO2 at the start")
    stores: bool = Field(False, title="Blood and tissue store CO2")


CAPNOGRAM = layout(
    *numbers_of(CarbonDioxide),
    *("alveolar_mmhg", "output_ml_min", "stores", "venous_mmhg", "slope", "left_ml", "breath_ml"),
    layers_mmhg=24,
    connector=CONNECTOR_CELLS,
)


def settle_capnogram(gas: Record) -> float:
    """Fill lung and dead space as at the end of an expiration, and return the CO2 at the mouth."""
    gas["alveolar_mmhg"] = gas["layers_mmhg"][:] = gas["start_mmhg"]
    gas["output_ml_min"] = gas["production_ml_min"]
    gas["venous_mmhg"] = gas["start_mmhg"] + _VENOUS_EXCESS_MMHG
    gas["left_ml"] = gas["breath_ml"] = 0.0
    gas["connector"] = CONNECTOR_SHARE * gas["dead_space_ml"], gas["start_mmhg"], 0.0
    return float(gas["start_mmhg"])


@inner
def _place_in_expiration(gas: Record, moved_ml: float) -> float:
    """From −0.5 for the first gas of an expiration to 0.5 for its last."""
    if moved_ml > 0.0 and gas.left_ml < 0.5 * gas.breath_ml:
        gas.left_ml = gas.breath_ml = 0.0
    gas.left_ml = max(gas.left_ml + moved_ml, 0.0)
    gas.breath_ml = max(gas.breath_ml, gas.left_ml, 1e-9)
    return float(0.5 - gas.left_ml / gas.breath_ml)


@inner
def _output_ml_min(gas: Record, held_ml: float, dt_s: float) -> float:
    """What the blood gives the lung: the production, or with stores what the gradient drives."""
    if not gas.stores:
        gas.venous_mmhg = gas.alveolar_mmhg + _VENOUS_EXCESS_MMHG
        room = (_TAPER_TO_MMHG - gas.alveolar_mmhg) / (_TAPER_TO_MMHG - _TAPER_FROM_MMHG)
        return float(gas.production_ml_min * min(max(room, 0.0), 1.0))
    closing_mmhg = gas.production_ml_min / 60.0 * dt_s * DRY_GAS_MMHG / held_ml
    share = (gas.venous_mmhg - gas.alveolar_mmhg) / (_VENOUS_EXCESS_MMHG + closing_mmhg)
    rise_mmhg = (1.0 - share) * _APNOEIC_RISE_MMHG_S * dt_s
    gas.venous_mmhg = min(gas.venous_mmhg + rise_mmhg, _HIGHEST_VENOUS_MMHG)
    return float(gas.production_ml_min * share)


@lean_kernel
def advance_capnogram(
    gas: Record, volume_ml: float, moved_ml: float, inspired_mmhg: float, dt_s: float
) -> float:
    """Move gas in or out, leaving the lung at `volume_ml`, and return the CO2 at the mouth."""
    held_ml = max(gas.lung_volume_ml + volume_ml, 0.1 * gas.lung_volume_ml, moved_ml)
    entering = inspired_mmhg if moved_ml > 0.0 else gas.alveolar_mmhg
    if gas.slope > 0.0:  # The worst ventilated parts of the lung empty last.
        extra_mmhg = gas.slope * _place_in_expiration(gas, moved_ml) * entering * (moved_ml < 0.0)
        entering += extra_mmhg
        gas.alveolar_mmhg += extra_mmhg * moved_ml / held_ml
    leaving = push_through_dead_space(
        gas.connector, gas.layers_mmhg, gas.dead_space_ml, moved_ml, entering
    )
    if moved_ml > 0.0:
        gas.alveolar_mmhg += (leaving - gas.alveolar_mmhg) * moved_ml / held_ml
    gas.output_ml_min = _output_ml_min(gas, held_ml, dt_s)
    gas.alveolar_mmhg += gas.output_ml_min / 60.0 * dt_s * DRY_GAS_MMHG / held_ml
    return float(gas.layers_mmhg[0])
