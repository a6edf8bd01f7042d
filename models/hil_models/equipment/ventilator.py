"""A ventilator's breath logic: phases, triggering, cycling, pressure targets and measurements.

The bench's `valves` and the ideal `source` both run it, and differ in how they meet its target.
"""

import math

from hil_models.compiling import inner
from hil_models.equipment.alarms import WATCH
from hil_models.equipment.compensation import LEAK
from hil_models.equipment.mode import (
    EXPIRATION,
    INSPIRATION,
    OUTSIDE,
    PAUSE,
    PRESSURE,
    STEADY,
    VOLUME,
)
from hil_models.equipment.modes import MODES, plan
from hil_models.equipment.settings import VentilatorSettings
from hil_models.equipment.signals import SENSORS, SIMULATED_PANEL, SUPPLY_READINGS
from hil_models.equipment.voting import VOTE
from hil_models.kernel import Record, kernel, lean_kernel
from hil_models.records import layout

BREATH_VALUES = (
    "rate_per_min", "vti_ml", "vte_ml", "pip_cmh2o", "mean_cmh2o", "peep_cmh2o", "ti_s",
    "plateau_cmh2o", "total_peep_cmh2o",
)  # fmt: skip

SENSED = layout(*SENSORS.values(), *SUPPLY_READINGS)
VENTILATOR = layout(
    *VentilatorSettings.model_fields,
    *dict.fromkeys(name for mode in MODES.values() for name in mode.memory),
    "control", "supports", "level_cmh2o", "exhale_s", "refractory_s", "min_ti_s", "sine_rise",
    "pause_for_s", "allows_for_leak", "planned_mode", "mode_s", "begun",
    "inspiratory_hold_s", "expiratory_hold_s", "holding_s", "end_cmh2o",
    "leak_ml_s", "effort_ml_s", "deaf_s", "drawing_s", "volume_alarm", "obstruction_alarm",
    "base_cmh2o", "breath_control", "breath_level_cmh2o", "breath_vt_ml", "breath_ti_s",
    "breath_pause_s",
    "has_gas", "circuit_ml_cmh2o", "external_flow_ml_s",
    "phase", "breath_s", "phase_s", "quiet_s", "triggered_s", "mandatory",
    "flow_ml_s", "integral_ml_s", "asked_ml", "stored_ml", "made_up_ml", "fall_cmh2o",
    "volume_ml", "inspired_ml", "peak_flow_ml_s", "peak_cmh2o", "pressure_area", "start_cmh2o",
    "inspiration_s", "plateau_cmh2o", "pressure_alarm", "disconnection_alarm", "breaths",
    *(f"last_{name}" for name in BREATH_VALUES),
    "safety_valve",
    sensed=SENSED,
    vote=VOTE,
    leak=LEAK,
    watch=WATCH,
    panel=layout(*SIMULATED_PANEL),
)  # fmt: skip


@kernel
def breathe(vent: Record, paw_cmh2o: float, flow_ml_s: float, effort: bool, dt_s: float) -> None:
    """Take in one step's readings, and begin the next phase if it is due."""
    _measure(vent, paw_cmh2o, flow_ml_s, dt_s)
    if vent.mode != vent.planned_mode:
        vent.planned_mode = vent.mode
        vent.mode_s = vent.begun = vent.volume_alarm = 0.0
    vent.control, vent.supports, vent.level_cmh2o = PRESSURE, False, vent.above_peep_cmh2o
    vent.pause_for_s, vent.allows_for_leak = vent.pause_s, False
    plan(vent)
    if vent.phase != EXPIRATION and vent.breath_control == STEADY and vent.control != STEADY:
        _begin_expiration(vent, paw_cmh2o)  # With no effort, the flow may never fall to zero.
    _keep_dials(vent)
    if vent.holding_s > 0.0:
        _go_on_holding(vent, paw_cmh2o, dt_s)
    elif vent.phase == EXPIRATION:
        if _breath_is_due(vent, flow_ml_s, effort, dt_s):
            if vent.triggered_s == 0.0:
                vent.end_cmh2o = paw_cmh2o
            vent.holding_s, vent.expiratory_hold_s = vent.expiratory_hold_s, 0.0
            if vent.holding_s == 0.0:
                _begin_breath(vent, paw_cmh2o, math.nan)
    elif paw_cmh2o > vent.max_pressure_cmh2o and vent.control != OUTSIDE:
        vent.pressure_alarm = 1.0
        _begin_expiration(vent, paw_cmh2o)
    elif vent.safety_valve:
        _begin_expiration(vent, paw_cmh2o)
    elif vent.phase == PAUSE:
        if _has_lasted(vent, vent.pause_for_s, dt_s):
            vent.plateau_cmh2o = paw_cmh2o
            _begin_expiration(vent, paw_cmh2o)
    elif _inspiration_is_over(vent, flow_ml_s, dt_s):
        vent.pressure_alarm = 0.0
        vent.holding_s, vent.inspiratory_hold_s = vent.inspiratory_hold_s, 0.0
        if vent.holding_s > 0.0:
            vent.asked_ml = 0.0  # The circuit empties into a held lung, so nothing can be learnt.
        if vent.holding_s > 0.0 or (vent.control == VOLUME and vent.pause_for_s > 0.0):
            vent.phase, vent.phase_s = PAUSE, 0.0
        else:
            _begin_expiration(vent, paw_cmh2o)


@inner
def _keep_dials(vent: Record) -> None:
    """An inspiration goes on as it began, and a new PEEP waits for the next breath."""
    if vent.phase == EXPIRATION or (_follows_flow(vent) and not vent.mandatory):
        vent.breath_control, vent.breath_level_cmh2o = vent.control, vent.level_cmh2o
        vent.breath_vt_ml, vent.breath_ti_s = vent.vt_ml, vent.ti_s
        vent.breath_pause_s = vent.pause_for_s
    vent.control, vent.level_cmh2o = vent.breath_control, vent.breath_level_cmh2o
    vent.pause_for_s = vent.breath_pause_s
    if vent.control == STEADY or not vent.has_gas or vent.inspiration_s == 0.0:
        vent.base_cmh2o = vent.peep_cmh2o


@inner
def follow(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> None:
    """As `breathe`, for breaths that a user's controller gives. The phase follows the flow."""
    _measure(vent, paw_cmh2o, flow_ml_s, dt_s)
    vent.control = OUTSIDE
    if vent.phase != EXPIRATION:
        if _inspiration_is_over(vent, flow_ml_s, dt_s):
            _begin_expiration(vent, paw_cmh2o)
    elif _breath_is_due(vent, flow_ml_s, False, dt_s):
        vent.end_cmh2o = paw_cmh2o
        _begin_breath(vent, paw_cmh2o, math.nan)


@inner
def _go_on_holding(vent: Record, paw_cmh2o: float, dt_s: float) -> None:
    """Both valves are shut. A hold that the pressure limit cuts short measures nothing."""
    vent.holding_s = max(vent.holding_s - dt_s, 0.0)
    read_cmh2o = paw_cmh2o
    if paw_cmh2o > vent.max_pressure_cmh2o:
        vent.holding_s, vent.pressure_alarm, read_cmh2o = 0.0, 1.0, math.nan
    if vent.holding_s > 0.0:
        return
    if vent.phase == EXPIRATION:
        _begin_breath(vent, paw_cmh2o, read_cmh2o)
    else:
        vent.plateau_cmh2o = read_cmh2o
        _begin_expiration(vent, paw_cmh2o)


@lean_kernel
def pass_time(vent: Record, dt_s: float) -> None:
    """The clocks stop in a hold, so that it shortens no expiration and raises no alarm."""
    if vent.holding_s == 0.0:
        vent.mode_s += dt_s
        vent.breath_s += dt_s
        vent.phase_s += dt_s
        vent.quiet_s += dt_s


@lean_kernel
def senses_effort(vent: Record, paw_cmh2o: float, flow_ml_s: float) -> bool:
    pulled = paw_cmh2o < vent.base_cmh2o - vent.trigger_cmh2o
    return bool(pulled or 0.0 < vent.trigger_flow_ml_s < flow_ml_s)


@inner
def _measure(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> None:
    vent.volume_ml += flow_ml_s * dt_s
    vent.inspired_ml = max(vent.inspired_ml, vent.volume_ml)
    vent.peak_flow_ml_s = max(vent.peak_flow_ml_s, flow_ml_s)
    vent.peak_cmh2o = max(vent.peak_cmh2o, paw_cmh2o)
    if vent.holding_s == 0.0:
        vent.pressure_area += paw_cmh2o * dt_s


@inner
def _follows_flow(vent: Record) -> bool:
    """In these modes the phase only describes the flow, and steers nothing."""
    return bool(vent.control == STEADY or vent.control == OUTSIDE)


@inner
def _has_lasted(vent: Record, time_s: float, dt_s: float) -> bool:
    """To the nearest step."""
    return bool(vent.phase_s + 0.5 * dt_s > time_s)


@inner
def _breath_is_due(vent: Record, flow_ml_s: float, effort: bool, dt_s: float) -> bool:
    may_trigger = vent.phase_s >= vent.refractory_s
    if _follows_flow(vent):
        by_flow = vent.control == OUTSIDE or vent.max_flow_ml_s == 0.0
        begins = may_trigger and (flow_ml_s > 0.01 * vent.max_flow_ml_s if by_flow else effort)
        if begins or by_flow:
            vent.quiet_s = vent.mandatory = 0.0
        return bool(begins)
    if vent.triggered_s > 0.0 or (may_trigger and effort):
        vent.triggered_s += dt_s
        if vent.triggered_s > vent.trigger_delay_s:
            vent.quiet_s, vent.mandatory = 0.0, not vent.supports
            return True
    if not vent.supports:
        vent.quiet_s = 0.0
    elif vent.quiet_s < vent.apnoea_s and not vent.obstruction_alarm:
        return False
    vent.mandatory = 1.0
    return _has_lasted(vent, vent.exhale_s, dt_s)


@inner
def _inspiration_is_over(vent: Record, flow_ml_s: float, dt_s: float) -> bool:
    if _follows_flow(vent):
        return bool(vent.phase_s > 0.1 and flow_ml_s <= 0.0)
    if vent.mandatory or vent.cycle_fraction == 0.0:
        return _has_lasted(vent, vent.breath_ti_s, dt_s)
    has_fallen = flow_ml_s < vent.cycle_fraction * vent.peak_flow_ml_s
    return bool(vent.phase_s >= vent.max_ti_s or (has_fallen and vent.phase_s > vent.min_ti_s))


@inner
def _begin_breath(vent: Record, paw_cmh2o: float, total_peep_cmh2o: float) -> None:
    if vent.inspiration_s > 0.0:
        vent.last_rate_per_min = 60.0 / vent.breath_s
        vent.last_vti_ml = vent.inspired_ml
        vent.last_vte_ml = vent.inspired_ml - vent.volume_ml
        vent.last_pip_cmh2o = vent.peak_cmh2o
        vent.last_mean_cmh2o = vent.pressure_area / vent.breath_s
        vent.last_peep_cmh2o, vent.last_total_peep_cmh2o = vent.end_cmh2o, total_peep_cmh2o
        vent.last_ti_s = vent.inspiration_s
        vent.last_plateau_cmh2o = vent.plateau_cmh2o
        vent.breaths += 1
        # A volume breath adds what the last one fell short by, up to what the circuit stored.
        if vent.asked_ml > 0.0:
            short_ml = vent.asked_ml - vent.inspired_ml
            vent.made_up_ml = min(max(vent.made_up_ml + short_ml, 0.0), vent.stored_ml)
    vent.asked_ml = vent.vt_ml if vent.control == VOLUME else 0.0
    vent.begun, vent.base_cmh2o = vent.begun + 1.0, vent.peep_cmh2o
    vent.phase = INSPIRATION
    vent.breath_s = vent.phase_s = vent.triggered_s = 0.0
    vent.volume_ml = vent.inspired_ml = vent.peak_flow_ml_s = vent.pressure_area = 0.0
    vent.peak_cmh2o = vent.start_cmh2o = paw_cmh2o
    vent.plateau_cmh2o = math.nan


@inner
def _begin_expiration(vent: Record, paw_cmh2o: float) -> None:
    vent.stored_ml = vent.circuit_ml_cmh2o * max(paw_cmh2o - vent.start_cmh2o, 0.0)
    vent.fall_cmh2o = max(paw_cmh2o - vent.base_cmh2o, 0.0)
    vent.inspiration_s = vent.breath_s
    vent.phase, vent.phase_s = EXPIRATION, 0.0


@lean_kernel
def target_cmh2o(vent: Record, time_s: float) -> float:
    """A ramp up (Lindup et al., Eq. 6) or a quarter sine (Anand et al., Eq. 8), and a ramp down."""
    if vent.control == STEADY:
        return float(vent.base_cmh2o)
    if vent.phase == EXPIRATION:
        left = max(1.0 - time_s / vent.fall_s, 0.0) if vent.fall_s > 0.0 else 0.0
        return float(vent.base_cmh2o + left * vent.fall_cmh2o)
    share = min(time_s / vent.rise_s, 1.0) if vent.rise_s > 0.0 else 1.0
    share = math.sin(0.5 * math.pi * share) if vent.sine_rise else share
    return float(vent.base_cmh2o + share * vent.level_cmh2o)
