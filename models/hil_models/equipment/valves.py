"""The bench ventilator's valves. They know only the pressure and flow that they sense.

With gas, pressure is held by a proportional-integral valve, and expiration goes through a PEEP
valve. With no gas there is no compliance for such a valve to work against, so both phases use the
first-order law of Lindup et al. (2026), Eq. 7.
"""

from hil_models.equipment import ventilator
from hil_models.equipment.mode import EXPIRATION, INSPIRATION, OUTSIDE, STEADY, VOLUME
from hil_models.kernel import Record, kernel

REFRACTORY_S = 0.25
"""No trigger is heeded this early in expiration, nor any cycling half as early in inspiration."""
FILLING_S = 0.5
FIRST_BREATH_S = 1.0
VALVE_LAG_S = 0.005
INTEGRAL_S = 0.06


@kernel
def hold(vent: Record) -> None:
    """Shut both valves, and be ready to start from expiration."""
    vent.flow_ml_s = vent.integral_ml_s = vent.volume_ml = vent.inspiration_s = 0.0
    vent.breath_s = vent.phase_s = vent.quiet_s = vent.triggered_s = vent.fall_cmh2o = 0.0
    vent.leak_ml_s = vent.holding_s = vent.inspiratory_hold_s = vent.expiratory_hold_s = 0.0
    vent.phase, vent.planned_mode = EXPIRATION, -1.0
    vent.panel.alarm_apnoea = 0.0


@kernel
def ventilate(vent: Record, paw_cmh2o: float, patient_flow_ml_s: float, dt_s: float) -> float:
    """Advance one step and return the net flow into the circuit."""
    if vent.standby:
        hold(vent)
        return 0.0
    sensed_ml_s = patient_flow_ml_s / (1.0 + vent.volume_error)
    vent.leak_ml_s = ventilator.leak_ml_s(vent, paw_cmh2o)
    sensed_ml_s -= vent.leak_ml_s
    period_s = FIRST_BREATH_S if vent.inspiration_s == 0.0 else 60.0 / vent.rate_per_min
    vent.exhale_s = period_s - vent.inspiration_s
    vent.refractory_s, vent.min_ti_s = REFRACTORY_S, REFRACTORY_S / 2
    ventilator.pass_time(vent, dt_s)
    effort = ventilator.senses_effort(vent, paw_cmh2o, sensed_ml_s) and not _is_filling(vent)
    ventilator.breathe(vent, paw_cmh2o, sensed_ml_s, effort, dt_s)
    wanted = min(max(_wanted_flow(vent, paw_cmh2o, dt_s), -vent.max_flow_ml_s), vent.max_flow_ml_s)
    vent.flow_ml_s += (wanted - vent.flow_ml_s) * (dt_s / VALVE_LAG_S if vent.has_gas else 1.0)
    if vent.control != OUTSIDE:
        _show(vent, vent.panel)
    return float(vent.flow_ml_s)


@kernel
def _show(vent: Record, panel: Record) -> None:
    panel.alarm_pressure_high, panel.alarm_apnoea = (
        vent.pressure_alarm,
        vent.quiet_s >= vent.apnoea_s,
    )
    panel.alarm_disconnection = vent.disconnection_alarm
    panel.alarm_volume_restricted = vent.volume_alarm
    if vent.breaths:
        panel.shown_vte_ml, panel.shown_vti_ml = vent.last_vte_ml, vent.last_vti_ml
        panel.shown_pip_cmh2o, panel.shown_peep_cmh2o = vent.last_pip_cmh2o, vent.last_peep_cmh2o
        panel.shown_rate_per_min, panel.shown_ti_s = vent.last_rate_per_min, vent.last_ti_s
        panel.shown_mean_cmh2o, panel.shown_o2_percent = vent.last_mean_cmh2o, vent.o2_percent
        panel.shown_plateau_cmh2o = vent.last_plateau_cmh2o
        panel.shown_total_peep_cmh2o = vent.last_total_peep_cmh2o


@kernel
def _is_filling(vent: Record) -> bool:
    """On starting, the circuit is brought up to PEEP, and its low pressure is not an effort."""
    return bool(vent.inspiration_s == 0.0 and vent.breath_s < FILLING_S)


@kernel
def _wanted_flow(vent: Record, paw_cmh2o: float, dt_s: float) -> float:
    if vent.control == OUTSIDE:
        return float(vent.external_flow_ml_s)
    if vent.holding_s > 0.0:
        vent.integral_ml_s = 0.0
        return 0.0
    if vent.control == VOLUME and vent.phase != EXPIRATION:
        vent.integral_ml_s = 0.0
        volume_ml = vent.vt_ml * (1.0 + vent.volume_error) + vent.made_up_ml
        return float(volume_ml / vent.ti_s) if vent.phase == INSPIRATION else 0.0
    filling = vent.has_gas and vent.phase == EXPIRATION and _is_filling(vent)
    exhaling = vent.phase == EXPIRATION and vent.control != STEADY and not filling
    leak_ml_s = ventilator.leak_ml_s(vent, vent.peep_cmh2o)
    ceiling_ml_s = vent.bias_flow_ml_s + leak_ml_s if exhaling else vent.max_flow_ml_s
    error_cmh2o = ventilator.target_cmh2o(vent, vent.phase_s) - paw_cmh2o
    if vent.has_gas:
        proportional = 1000.0 * error_cmh2o / vent.valve_cmh2o_s_l
        integral = leak_ml_s if exhaling else vent.integral_ml_s + proportional * dt_s / INTEGRAL_S
    else:
        proportional = 0.0
        slope = (vent.gain_ml_s_cmh2o * error_cmh2o - vent.integral_ml_s) / vent.lag_s
        integral = vent.integral_ml_s + slope * dt_s
    vent.integral_ml_s = min(max(integral, -vent.max_flow_ml_s), ceiling_ml_s)
    return float(min(proportional + vent.integral_ml_s, ceiling_ml_s))
