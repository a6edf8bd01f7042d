"""The bench ventilator's valves. They know only the pressure and flow that they sense.

With gas, pressure is held by a proportional-integral valve, and expiration goes through a PEEP
valve. With no gas there is no compliance for such a valve to work against, so both phases use the
first-order law of Lindup et al. (2026), Eq. 7.
"""

from hil_models.compiling import inner
from hil_models.equipment import alarms, compensation, ventilator
from hil_models.equipment.mode import EXPIRATION, INSPIRATION, OUTSIDE, STEADY, VOLUME
from hil_models.equipment.modes import MODES
from hil_models.equipment.voting import judge_sensors, small_ml_s, take_vote
from hil_models.kernel import Record, kernel

REFRACTORY_S = 0.25
"""No trigger is heeded this early in expiration, nor any cycling half as early in inspiration."""
FILLING_S = 0.5
FIRST_BREATH_S = 1.0
VALVE_LAG_S = 0.005
INTEGRAL_S = 0.06
LONGEST_DRAW_S = 0.7
"""A draw that goes on for longer than this without triggering a breath is a leak."""
LONGEST_RELEASE_S = 1.0
"""With a blockage, a breath waits this long for the pressure to be released."""
_EXTERNAL = list(MODES).index("external")


@kernel
def hold(vent: Record) -> None:
    """Shut both valves, and be ready to start from expiration."""
    vent.flow_ml_s = vent.integral_ml_s = vent.volume_ml = vent.inspiration_s = 0.0
    vent.breath_s = vent.phase_s = vent.quiet_s = vent.triggered_s = vent.fall_cmh2o = 0.0
    vent.leak_ml_s = vent.holding_s = vent.inspiratory_hold_s = vent.expiratory_hold_s = 0.0
    vent.phase, vent.planned_mode, vent.base_cmh2o = EXPIRATION, -1.0, vent.peep_cmh2o
    vent.deaf_s = FILLING_S
    compensation.forget(vent.leak)
    if vent.mode != _EXTERNAL:
        alarms.clear_breath_alarms(vent, vent.panel)


@kernel
def ventilate(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> float:
    """Advance one step and return the net flow into the circuit."""
    is_ours = vent.mode != _EXTERNAL
    if vent.phase == EXPIRATION and vent.breath_s == 0.0:  # It has just been switched on.
        asked_s = vent.inspiratory_hold_s, vent.expiratory_hold_s
        hold(vent)
        vent.inspiratory_hold_s, vent.expiratory_hold_s = asked_s
    if is_ours:
        take_vote(vent, dt_s)
        paw_cmh2o, flow_ml_s = vent.vote.paw_cmh2o, vent.vote.flow_ml_s
        alarms.update_panel(vent, vent.panel, dt_s)
    if vent.standby or (is_ours and vent.vote.no_pressure):
        hold(vent)
        # The circuit is left open to the room.
        return float(-1000.0 * paw_cmh2o / vent.valve_cmh2o_s_l * vent.has_gas * is_ours)
    period_s = FIRST_BREATH_S if vent.inspiration_s == 0.0 else 60.0 / vent.rate_per_min
    # However long the inspiration was, there must be time to breathe out.
    least_s = min(vent.inspiration_s, period_s - vent.ti_s - vent.pause_s)
    vent.exhale_s = max(period_s - vent.inspiration_s, least_s)
    if vent.safety_valve and paw_cmh2o > vent.base_cmh2o + 1.5:
        vent.exhale_s += LONGEST_RELEASE_S
    vent.refractory_s, vent.min_ti_s = REFRACTORY_S, REFRACTORY_S / 2
    ventilator.pass_time(vent, dt_s)
    if is_ours:
        _breathe(vent, paw_cmh2o, flow_ml_s / (1.0 + vent.volume_error), dt_s)
    else:
        ventilator.breathe(vent, paw_cmh2o, flow_ml_s, False, dt_s)
    wanted = _wanted_flow(vent, paw_cmh2o, flow_ml_s, dt_s)
    wanted = min(max(wanted, -vent.max_flow_ml_s), vent.max_flow_ml_s)
    vent.flow_ml_s += (wanted - vent.flow_ml_s) * (dt_s / VALVE_LAG_S if vent.has_gas else 1.0)
    return float(vent.flow_ml_s)


@inner
def _compensates(vent: Record) -> bool:
    return bool(vent.has_gas and (vent.allows_for_leak or vent.leak_compensation))


@inner
def _breathe(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> None:
    """The breath logic, with the leak taken out of the flow, and the alarms that it gives."""
    watch, was_exhaling, breaths = vent.watch, vent.phase == EXPIRATION, vent.breaths
    leak_ml_s = compensation.tally(vent.leak, was_exhaling, paw_cmh2o, flow_ml_s, dt_s)
    vent.leak_ml_s = leak_ml_s if _compensates(vent) else 0.0
    vent.pressure_alarm = vent.pressure_alarm or paw_cmh2o > vent.max_pressure_cmh2o
    if vent.has_gas:
        alarms.watch_circuit(vent, dt_s)
    is_cut_off = vent.obstruction_alarm or (watch.is_open and vent.flow_ml_s > small_ml_s(vent))
    if is_cut_off and vent.quiet_s >= dt_s:
        vent.quiet_s -= dt_s  # An effort could not be sensed, so this is no apnoea.
    effort = was_exhaling and _senses_effort(vent, paw_cmh2o, flow_ml_s, dt_s)
    ventilator.breathe(vent, paw_cmh2o, flow_ml_s - vent.leak_ml_s, effort, dt_s)
    if vent.phase == EXPIRATION and not was_exhaling:
        vent.deaf_s = REFRACTORY_S
        alarms.review_inspiration(vent)
    elif was_exhaling and vent.phase != EXPIRATION:
        was_blocked = watch.was_blocked or watch.blocked_before
        was_whole = vent.breaths > breaths and not (watch.was_open or was_blocked)
        judge_sensors(vent, was_whole)
        if was_whole and _compensates(vent):
            compensation.estimate(vent.leak)
        if vent.breaths > breaths:
            # A leak that was allowed for may just have ended.
            most_ml = vent.leak.delivered_ml - min(vent.leak.volume_ml, 0.0)
            vent.last_vte_ml = min(vent.last_vte_ml, most_ml) if leak_ml_s else vent.last_vte_ml
            alarms.review_breath(vent, vent.panel)
        compensation.clear_totals(vent.leak)
        # One free breath does not show that a blockage has gone.
        vent.obstruction_alarm, watch.blocked_before = was_blocked, watch.was_blocked
        watch.was_open = watch.was_blocked = vent.safety_valve = 0.0


@inner
def _senses_effort(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> bool:
    """Call it in expiration. It also keeps the pressure from before the effort, which is PEEP."""
    compensates, small = _compensates(vent), small_ml_s(vent)
    vent.deaf_s -= dt_s
    if vent.safety_valve or (
        compensates and (vent.watch.is_open or vent.drawing_s > LONGEST_DRAW_S)
    ):
        vent.deaf_s = REFRACTORY_S
    vent.effort_ml_s = flow_ml_s
    if vent.deaf_s > dt_s:
        compensation.follow(vent.leak, flow_ml_s)
        vent.effort_ml_s = 0.0
    elif compensates:
        vent.effort_ml_s = compensation.effort_ml_s(vent.leak, flow_ml_s, small, dt_s)
    vent.drawing_s = vent.drawing_s + dt_s if vent.effort_ml_s > small else 0.0
    if vent.holding_s == 0.0 and not 0.0 < vent.drawing_s < LONGEST_DRAW_S:
        vent.end_cmh2o += (paw_cmh2o - vent.end_cmh2o) * dt_s / 0.02
    if vent.control == STEADY:
        return bool(vent.effort_ml_s > 0.01 * vent.max_flow_ml_s)
    return vent.deaf_s <= dt_s and ventilator.senses_effort(vent, paw_cmh2o, vent.effort_ml_s)


@inner
def _wanted_flow(vent: Record, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> float:
    if vent.control == OUTSIDE:
        return float(vent.external_flow_ml_s)
    if vent.holding_s > 0.0:
        vent.integral_ml_s = 0.0
        return 0.0
    if vent.control == VOLUME and vent.phase != EXPIRATION:
        vent.integral_ml_s = 0.0
        volume_ml = vent.breath_vt_ml * (1.0 + vent.volume_error) + vent.made_up_ml
        return float(volume_ml / vent.breath_ti_s) if vent.phase == INSPIRATION else 0.0
    error_cmh2o = ventilator.target_cmh2o(vent, vent.phase_s) - paw_cmh2o
    # On starting, the circuit is brought up to PEEP, and its low pressure is not an effort.
    starting = vent.phase == EXPIRATION and vent.inspiration_s == 0.0
    filling = vent.has_gas and starting and vent.breath_s < FILLING_S
    exhaling = vent.phase == EXPIRATION and vent.control != STEADY and not filling
    ceiling_ml_s = vent.bias_flow_ml_s if exhaling else vent.max_flow_ml_s
    if not vent.has_gas:
        slope = (vent.gain_ml_s_cmh2o * error_cmh2o - vent.integral_ml_s) / vent.lag_s
        integral = max(vent.integral_ml_s + slope * dt_s, -vent.max_flow_ml_s)
        vent.integral_ml_s = min(integral, ceiling_ml_s)
        return float(vent.integral_ml_s)
    if vent.safety_valve:
        vent.integral_ml_s = 0.0
        error_cmh2o = vent.base_cmh2o - max(paw_cmh2o, vent.vote.inspiratory_cmh2o)
        return float(min(1000.0 * error_cmh2o / vent.valve_cmh2o_s_l, 0.0))
    proportional = 1000.0 * error_cmh2o / vent.valve_cmh2o_s_l
    integral = 0.0 if exhaling else vent.integral_ml_s + proportional * dt_s / INTEGRAL_S
    if exhaling and _compensates(vent):
        passive_ml_s = max(vent.leak.passive_ml_s, 0.0)
        # Supplying all of the passive flow, a little late, would make a small lung ring.
        integral = 0.9 * passive_ml_s + 0.1 * vent.leak_ml_s
        is_deaf = vent.deaf_s > dt_s or vent.trigger_cmh2o >= vent.base_cmh2o + 10.0
        ceiling_ml_s = vent.max_flow_ml_s if is_deaf else ceiling_ml_s + passive_ml_s
    elif not (exhaling or filling) and error_cmh2o < 0.0:
        # At the target, whatever has built up beyond the patient's own flow would overshoot.
        integral = min(integral, flow_ml_s)
    if vent.watch.is_open:  # It must not surge when it is reconnected.
        ceiling_ml_s = min(ceiling_ml_s, 20 * small_ml_s(vent))
    vent.integral_ml_s = min(max(integral, -vent.max_flow_ml_s), ceiling_ml_s)
    return float(min(proportional + vent.integral_ml_s, ceiling_ml_s))
