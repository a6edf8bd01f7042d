"""Airways that limit the flow: the small ones on the way out, and the throat on the way in.

Each is a resistance that follows the pressure across it with a short lag. The lung is then linear
at every instant, so a piston can render it, and any imposed flow has a finite pressure.
"""

from pydantic import Field

from hil_models.compiling import inner
from hil_models.kernel import Record
from hil_models.parameters import Parameters, quantity
from hil_models.records import layout, numbers_of

SHUT_CMH2O_S_ML = 3.0
_MOST_NARROWING = 20.0
_LAG_S = 0.05
"""Longer than a piston takes to hear of a change. It also gives expiration its opening peak."""


class FlowLimit(Parameters):
    """Expiratory flow cannot exceed the volume above `trapped_ml` over the time constant."""

    time_constant_s: float = quantity(0.0, "s", 0.0, 20.0, "Flow limit's time constant (0 is off)")
    trapped_ml: float = quantity(0.0, "mL", 0.0, 2000.0, "Volume at which the airways close")


class UpperAirway(Parameters):
    """A Starling resistor: asleep, inspiratory flow cannot exceed (Paw − Pcrit) / upstream R."""

    collapsible: bool = Field(False, title="Collapses in sleep")
    pcrit_cmh2o: float = quantity(4.5, "cmH2O", -20.0, 20.0, "Critical closing pressure")
    upstream_cmh2o_s_l: float = quantity(20.0, "cmH2O/(L/s)", 1.0, 200.0, "Upstream resistance")
    arousal_drive: float = quantity(3.0, "", 1.1, 20.0, "Drive that arouses, against rest")
    arousal_s: float = quantity(8.0, "s", 1.0, 120.0, "Time awake after an arousal")


FLOW_LIMIT = layout(*numbers_of(FlowLimit), "narrowing")
UPPER_AIRWAY = layout(*numbers_of(UpperAirway), "collapsible", "awake_s", "narrowing")


@inner
def _update_narrowing(
    airway: Record, most_ml_s: float, free_ml_s: float, least: float, dt_s: float
) -> None:
    """`narrowing` is the share of the conductance that is lost."""
    kept = most_ml_s / free_ml_s if free_ml_s > most_ml_s else 1.0 if most_ml_s > 0.0 else 0.0
    airway.narrowing += (1.0 - max(kept, least) - airway.narrowing) * dt_s / (_LAG_S + dt_s)


@inner
def limit_expiration(limit: Record, volume_ml: float, free_ml_s: float, dt_s: float) -> None:
    """`free_ml_s` is what would flow out through open airways."""
    most_ml_s = max(volume_ml - limit.trapped_ml, 0.0) / limit.time_constant_s
    _update_narrowing(limit, most_ml_s, free_ml_s, 1.0 / _MOST_NARROWING, dt_s)


@inner
def limit_inspiration(
    throat: Record, senses: Record, paw_cmh2o: float, free_ml_s: float, r: float, dt_s: float
) -> None:
    """The throat is open while the patient is awake, or aroused by the drive to breathe."""
    aroused = senses.chemical > throat.arousal_drive
    throat.awake_s = throat.arousal_s if aroused else throat.awake_s - dt_s
    most_ml_s = 1000.0 * max(paw_cmh2o - throat.pcrit_cmh2o, 0.0) / throat.upstream_cmh2o_s_l
    if throat.awake_s > 0.0 or not senses.drive.asleep:
        most_ml_s = 1e9
    _update_narrowing(throat, most_ml_s, free_ml_s, r / SHUT_CMH2O_S_ML, dt_s)
