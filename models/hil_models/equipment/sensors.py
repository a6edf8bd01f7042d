"""Faults in a ventilator's own sensors. `state` is the circuit's record."""

import math
from typing import get_args

from hil_models.compiling import inner
from hil_models.equipment.settings import SensorFaults, SensorState
from hil_models.equipment.signals import SENSORS
from hil_models.kernel import Record
from hil_models.records import layout

_STUCK, _LOST = (get_args(SensorState).index(name) for name in ("stuck", "lost"))
SENSOR = layout("fault", "offset", "drift_per_s", "drifted", "held")
SENSOR_FAULTS = layout("any", **dict.fromkeys(SENSORS, SENSOR))


def configure_faults(faults: Record, settings: SensorFaults) -> None:
    """A sensor whose drift is set back to 0 reads true again."""
    faults["any"] = False
    for name, given in settings:
        sensor = faults[name]
        sensor["fault"] = get_args(SensorState).index(given.fault)
        sensor["offset"], sensor["drift_per_s"] = given.offset, given.drift_per_s
        if not given.drift_per_s:
            sensor["drifted"] = 0.0
        if given.fault != "stuck":
            sensor["held"] = math.nan
        if given.fault != "none" or given.offset or given.drift_per_s:
            faults["any"] = True


@inner
def _spoilt(sensor: Record, reading: float, dt_s: float) -> float:
    sensor.drifted += sensor.drift_per_s * dt_s
    reading += sensor.offset + sensor.drifted
    if sensor.fault == _STUCK:
        if math.isnan(sensor.held):
            sensor.held = reading
        return float(sensor.held)
    return math.nan if sensor.fault == _LOST else reading


@inner
def read_true(state: Record, sensed: Record) -> None:
    """What perfect sensors would give."""
    sensed.paw_cmh2o, sensed.airway_flow_ml_s = state.wye_cmh2o, state.patient_ml_s
    sensed.inspiratory_cmh2o = state.inspiratory_cmh2o
    sensed.expiratory_cmh2o = state.expiratory_cmh2o
    sensed.inspiratory_flow_ml_s = state.inspiratory_ml_s
    sensed.expiratory_flow_ml_s = state.expiratory_ml_s
    sensed.fio2_percent = state.delivered_o2_percent
    sensed.oxygen_supply_bar, sensed.mains = state.supply_oxygen_bar, state.supply_mains
    sensed.battery_min = state.battery_left_min


@inner
def apply_faults(faults: Record, sensed: Record, dt_s: float) -> None:
    """Spoil readings that were taken `dt_s` after the last."""
    sensed.paw_cmh2o = _spoilt(faults.paw, sensed.paw_cmh2o, dt_s)
    sensed.inspiratory_cmh2o = _spoilt(faults.inspiratory_pressure, sensed.inspiratory_cmh2o, dt_s)
    sensed.expiratory_cmh2o = _spoilt(faults.expiratory_pressure, sensed.expiratory_cmh2o, dt_s)
    sensed.inspiratory_flow_ml_s = _spoilt(
        faults.inspiratory_flow, sensed.inspiratory_flow_ml_s, dt_s
    )
    sensed.expiratory_flow_ml_s = _spoilt(faults.expiratory_flow, sensed.expiratory_flow_ml_s, dt_s)
    sensed.airway_flow_ml_s = _spoilt(faults.airway_flow, sensed.airway_flow_ml_s, dt_s)
    sensed.fio2_percent = _spoilt(faults.oxygen, sensed.fio2_percent, dt_s)
