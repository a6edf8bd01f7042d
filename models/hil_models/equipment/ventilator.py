"""A ventilator's breath logic and pressure control. It knows only the pressure and flow it senses.

With gas, pressure is held by a proportional-integral valve, and expiration goes through a PEEP
valve. With no gas there is no compliance for such a valve to work against, so both phases use the
first-order law of Lindup et al. (2026), Eq. 7.
"""

import math
from typing import get_args

from hil_models.equipment.settings import VentilatorMode, VentilatorSettings
from hil_models.kernel import Record, kernel

MODES: tuple[str, ...] = get_args(VentilatorMode)
VC, PC, PSV, CPAP, EXTERNAL = (float(index) for index in range(len(MODES)))
EXPIRATION, INSPIRATION, PAUSE = 0.0, 1.0, 2.0

REFRACTORY_S = 0.25
"""No trigger is heeded this early in expiration, nor any cycling this early in inspiration."""
FILLING_S = 0.5
FIRST_BREATH_S = 1.0
VALVE_LAG_S = 0.005
INTEGRAL_S = 0.06

BREATH_VALUES = (
    "rate_per_min", "vti_ml", "vte_ml", "pip_cmh2o", "mean_cmh2o", "peep_cmh2o", "ti_s",
    "plateau_cmh2o",
)  # fmt: skip

FIELDS = (
    *VentilatorSettings.model_fields,
    "has_gas", "circuit_ml_cmh2o", "external_flow_ml_s",
    "phase", "breath_s", "phase_s", "quiet_s", "triggered_s", "mandatory",
    "flow_ml_s", "integral_ml_s", "asked_ml", "stored_ml", "made_up_ml", "fall_cmh2o",
    "volume_ml", "inspired_ml", "peak_flow_ml_s", "peak_cmh2o", "pressure_area", "start_cmh2o",
    "inspiration_s", "plateau_cmh2o", "pressure_alarm", "disconnection_alarm", "breaths",
    *(f"last_{name}" for name in BREATH_VALUES),
)  # fmt: skip


@kernel
def hold(vent: Record) -> None:
    """Shut both valves, and be ready to start from expiration."""
    vent.flow_ml_s = vent.integral_ml_s = vent.volume_ml = vent.inspiration_s = 0.0
    vent.breath_s = vent.phase_s = vent.quiet_s = vent.triggered_s = vent.fall_cmh2o = 0.0
    vent.phase = EXPIRATION


@kernel
def ventilate(vent: Record, paw_cmh2o: float, patient_flow_ml_s: float, dt_s: float) -> float:
    """Advance one step and return the net flow into the circuit."""
    sensed_ml_s = patient_flow_ml_s / (1.0 + vent.volume_error)
    _measure(vent, paw_cmh2o, sensed_ml_s, dt_s)
    if vent.phase == EXPIRATION:
        if _breath_is_due(vent, paw_cmh2o, sensed_ml_s, dt_s):
            _begin_breath(vent, paw_cmh2o)
    elif paw_cmh2o > vent.max_pressure_cmh2o and vent.mode != EXTERNAL:
        vent.pressure_alarm = 1.0
        _begin_expiration(vent, paw_cmh2o)
    elif vent.phase == PAUSE:
        if vent.phase_s >= vent.pause_s - dt_s / 2:
            vent.plateau_cmh2o = paw_cmh2o
            _begin_expiration(vent, paw_cmh2o)
    elif _inspiration_is_over(vent, sensed_ml_s, dt_s):
        vent.pressure_alarm = 0.0
        if vent.mode == VC and vent.pause_s > 0.0:
            vent.phase, vent.phase_s = PAUSE, 0.0
        else:
            _begin_expiration(vent, paw_cmh2o)
    wanted = min(max(_wanted_flow(vent, paw_cmh2o, dt_s), -vent.max_flow_ml_s), vent.max_flow_ml_s)
    vent.flow_ml_s += (wanted - vent.flow_ml_s) * (dt_s / VALVE_LAG_S if vent.has_gas else 1.0)
    return float(vent.flow_ml_s)


@kernel
def _measure(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> None:
    vent.breath_s += dt_s
    vent.phase_s += dt_s
    vent.quiet_s += dt_s
    vent.volume_ml += flow_ml_s * dt_s
    vent.inspired_ml = max(vent.inspired_ml, vent.volume_ml)
    vent.peak_flow_ml_s = max(vent.peak_flow_ml_s, flow_ml_s)
    vent.peak_cmh2o = max(vent.peak_cmh2o, paw_cmh2o)
    vent.pressure_area += paw_cmh2o * dt_s


@kernel
def _follows_flow(vent: Record) -> bool:
    """In these modes the phase only describes the flow, and steers nothing."""
    return bool(vent.mode == CPAP or vent.mode == EXTERNAL)


@kernel
def _is_filling(vent: Record) -> bool:
    """On starting, the circuit is brought up to PEEP, and its low pressure is not an effort."""
    return bool(vent.inspiration_s == 0.0 and vent.breath_s < FILLING_S)


@kernel
def _breath_is_due(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> bool:
    may_trigger = vent.phase_s >= REFRACTORY_S
    if _follows_flow(vent):
        vent.quiet_s = 0.0
        return bool(may_trigger and flow_ml_s > 0.01 * vent.max_flow_ml_s)
    effort = paw_cmh2o < vent.peep_cmh2o - vent.trigger_cmh2o or (
        0.0 < vent.trigger_flow_ml_s < flow_ml_s
    )
    if vent.triggered_s > 0.0 or (may_trigger and effort and not _is_filling(vent)):
        vent.triggered_s += dt_s
        if vent.triggered_s > vent.trigger_delay_s:
            vent.quiet_s = 0.0
            vent.mandatory = vent.mode != PSV
            return True
    if vent.mode != PSV:
        vent.quiet_s = 0.0
    elif vent.quiet_s < vent.apnoea_s:
        return False
    vent.mandatory = 1.0
    period_s = FIRST_BREATH_S if vent.inspiration_s == 0.0 else 60.0 / vent.rate_per_min
    return bool(vent.breath_s >= period_s - dt_s / 2)


@kernel
def _inspiration_is_over(vent: Record, flow_ml_s: float, dt_s: float) -> bool:
    if _follows_flow(vent):
        return bool(vent.phase_s > 0.1 and flow_ml_s <= 0.0)
    if vent.mandatory:
        return bool(vent.phase_s >= vent.ti_s - dt_s / 2)
    has_fallen = flow_ml_s < vent.cycle_fraction * vent.peak_flow_ml_s
    return bool(vent.phase_s >= vent.max_ti_s or (has_fallen and vent.phase_s > REFRACTORY_S / 2))


@kernel
def _begin_breath(vent: Record, paw_cmh2o: float) -> None:
    if vent.inspiration_s > 0.0:
        vent.last_rate_per_min = 60.0 / vent.breath_s
        vent.last_vti_ml = vent.inspired_ml
        vent.last_vte_ml = vent.inspired_ml - vent.volume_ml
        vent.last_pip_cmh2o = vent.peak_cmh2o
        vent.last_mean_cmh2o = vent.pressure_area / vent.breath_s
        vent.last_peep_cmh2o = paw_cmh2o if vent.triggered_s == 0.0 else vent.peep_cmh2o
        vent.last_ti_s = vent.inspiration_s
        vent.last_plateau_cmh2o = vent.plateau_cmh2o
        vent.disconnection_alarm = vent.last_vte_ml < 0.1 * vent.last_vti_ml
        vent.breaths += 1
        # A volume breath adds what the last one fell short by, up to what the circuit stored.
        short_ml = vent.asked_ml - vent.inspired_ml
        vent.made_up_ml = min(max(vent.made_up_ml + short_ml, 0.0), vent.stored_ml)
    vent.asked_ml = vent.vt_ml
    vent.phase = INSPIRATION
    vent.breath_s = vent.phase_s = vent.triggered_s = 0.0
    vent.volume_ml = vent.inspired_ml = vent.peak_flow_ml_s = vent.pressure_area = 0.0
    vent.peak_cmh2o = vent.start_cmh2o = paw_cmh2o
    vent.plateau_cmh2o = math.nan


@kernel
def _begin_expiration(vent: Record, paw_cmh2o: float) -> None:
    vent.stored_ml = vent.circuit_ml_cmh2o * max(paw_cmh2o - vent.start_cmh2o, 0.0)
    vent.fall_cmh2o = max(paw_cmh2o - vent.peep_cmh2o, 0.0)
    vent.inspiration_s = vent.breath_s
    vent.phase, vent.phase_s = EXPIRATION, 0.0


@kernel
def _wanted_flow(vent: Record, paw_cmh2o: float, dt_s: float) -> float:
    if vent.mode == EXTERNAL:
        return float(vent.external_flow_ml_s)
    if vent.mode == VC and vent.phase != EXPIRATION:
        vent.integral_ml_s = 0.0
        volume_ml = vent.vt_ml * (1.0 + vent.volume_error) + vent.made_up_ml
        return float(volume_ml / vent.ti_s) if vent.phase == INSPIRATION else 0.0
    filling = vent.has_gas and vent.phase == EXPIRATION and _is_filling(vent)
    exhaling = vent.phase == EXPIRATION and vent.mode != CPAP and not filling
    ceiling_ml_s = vent.bias_flow_ml_s if exhaling else vent.max_flow_ml_s
    error_cmh2o = _target(vent) - paw_cmh2o
    if vent.has_gas:
        proportional = 1000.0 * error_cmh2o / vent.valve_cmh2o_s_l
        integral = 0.0 if exhaling else vent.integral_ml_s + proportional * dt_s / INTEGRAL_S
    else:
        proportional = 0.0
        slope = (vent.gain_ml_s_cmh2o * error_cmh2o - vent.integral_ml_s) / vent.lag_s
        integral = vent.integral_ml_s + slope * dt_s
    vent.integral_ml_s = min(max(integral, -vent.max_flow_ml_s), ceiling_ml_s)
    return float(min(proportional + vent.integral_ml_s, ceiling_ml_s))


@kernel
def _target(vent: Record) -> float:
    """A ramp from PEEP to the upper pressure (Lindup et al., Eq. 6), and another back down."""
    if vent.mode == CPAP:
        return float(vent.peep_cmh2o)
    if vent.phase == EXPIRATION:
        left = max(1.0 - vent.phase_s / vent.fall_s, 0.0) if vent.fall_s > 0.0 else 0.0
        return float(vent.peep_cmh2o + left * vent.fall_cmh2o)
    share = min(vent.phase_s / vent.rise_s, 1.0) if vent.rise_s > 0.0 else 1.0
    return float(vent.peep_cmh2o + share * vent.above_peep_cmh2o)
