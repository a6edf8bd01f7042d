"""A ventilator's blower, valves, oxygen and power. `state` is the circuit's record.

    blower ── inspiratory valve ──▶ inspiratory limb ── safety valve ──▶ room
                                    expiratory limb ── expiratory valve ──▶ room

Each valve is a one-way orifice whose area follows its command. The blower's pressure rises with
the square of its speed, and falls with the square of its flow. A ventilator that asks for a net
flow instead has ideal valves, except for one that is stuck.
"""

import math
from typing import get_args

from hil_models.compiling import inner
from hil_models.equipment.settings import ValveState
from hil_models.kernel import Record

RATED_CMH2O = 10.0
FULL_OXYGEN_BAR = 2.8
"""Below this supply pressure the blender falls short, in proportion."""
BLEED_PER_S = 0.07
"""The share of the inspiratory limb that the blender's bleed flow replaces each second."""
AIR_PERCENT = 21.0
_SAME_PERCENT = 0.005
_PER_L_MIN = 1.0 / 0.06 / math.sqrt(RATED_CMH2O)
_NORMAL, _STUCK, _STUCK_OPEN, _STUCK_SHUT = range(len(get_args(ValveState)))

FIELDS = (
    "has_pneumatics", "blower_command", "inspiratory_command", "expiratory_command",
    "safety_command", "blower_speed", "inspiratory_open", "expiratory_open", "safety_open",
    "head_cmh2o", "blower_ml_s", "inlet", "outlet", "safety", "battery_left_min",
    "delivered_o2_percent",
)  # fmt: skip


def stick_ideal_valves(state: Record) -> None:
    """Just before a valve sticks, give each ideal valve the opening at which it would stick."""
    if state["has_pneumatics"]:
        return
    across = {
        "inspiratory": state["pneumatics_blower_cmh2o"] - state["inspiratory_cmh2o"],
        "expiratory": state["expiratory_cmh2o"],
    }
    if state["circuit_inspiratory_valve"] == _NORMAL:
        state["blower_speed"] = 1.0
    for side, cmh2o in across.items():
        most_ml_s = state[f"pneumatics_{side}_l_min"] * _PER_L_MIN * math.sqrt(max(cmh2o, 0.05))
        if state[f"circuit_{side}_valve"] == _NORMAL and most_ml_s:
            state[f"{side}_open"] = min(max(state[f"{side}_ml_s"], 0.0) / most_ml_s, 1.0)


@inner
def has_power(state: Record) -> bool:
    return bool(state.battery_left_min > 0.0 or state.supply_mains > 0.0)


@inner
def move_supplies(state: Record, o2_percent: float, dt_s: float) -> None:
    """Run the battery down, and wash the blender's gas through the inspiratory limb."""
    if state.supply_mains:
        state.battery_left_min = state.supply_battery_min
    else:
        state.battery_left_min = max(state.battery_left_min - dt_s / 60.0, 0.0)
    if state.supply_oxygen_bar < FULL_OXYGEN_BAR:
        share = state.supply_oxygen_bar / FULL_OXYGEN_BAR
        o2_percent = AIR_PERCENT + (o2_percent - AIR_PERCENT) * share
    gap = o2_percent - state.delivered_o2_percent
    if abs(gap) > _SAME_PERCENT and not state.waiting:
        per_s = max(state.inspiratory_ml_s, 0.0) / state.circuit_volume_ml + BLEED_PER_S
        state.delivered_o2_percent += gap * min(per_s * dt_s, 1.0)
    else:
        state.delivered_o2_percent = o2_percent


@inner
def _opening(now: float, command: float, fault: float, share: float) -> float:
    if fault == _STUCK:
        return now
    target = command if fault == _NORMAL else 1.0 if fault == _STUCK_OPEN else 0.0
    # A valve seats, and so never reaches the tiny numbers on which a processor is slow.
    return now + (target - now) * share if abs(target - now) > 1e-9 else target


@inner
def _conductance(ml_s_at_1_cmh2o: float, across_cmh2o: float) -> float:
    if across_cmh2o <= 0.0 or ml_s_at_1_cmh2o == 0.0:
        return 0.0
    return ml_s_at_1_cmh2o / math.sqrt(max(across_cmh2o, 0.05))


@inner
def move_valves(state: Record, running: bool, releasing: bool, dt_s: float) -> None:
    """Set `inlet` (to `head_cmh2o`), `outlet` and `safety` (to the room), in mL/s/cmH2O."""
    inlet_fault, outlet_fault = state.circuit_inspiratory_valve, state.circuit_expiratory_valve
    commanded = state.has_pneumatics > 0.0
    state.inlet = state.outlet = state.safety = 0.0
    if state.waiting:
        return
    speed = state.blower_command if commanded else 1.0 - releasing
    speed *= has_power(state)
    share = dt_s / (state.pneumatics_valve_lag_s + dt_s)
    if commanded or inlet_fault:
        spin = dt_s / (state.pneumatics_blower_lag_s + dt_s)
        state.blower_speed = _opening(state.blower_speed, speed, 0.0, spin)
        state.head_cmh2o = state.pneumatics_blower_cmh2o * state.blower_speed * state.blower_speed
        state.inspiratory_open = _opening(
            state.inspiratory_open, state.inspiratory_command * running, inlet_fault, share
        )
        valve = state.inspiratory_open * state.pneumatics_inspiratory_l_min * _PER_L_MIN
        if valve > 0.0:
            blower = state.blower_ml_s
            across_cmh2o = state.head_cmh2o - state.inspiratory_cmh2o
            state.inlet = _conductance(
                valve * blower / math.sqrt(valve * valve + blower * blower),
                abs(across_cmh2o) if speed == 0.0 else across_cmh2o,  # Gas passes a stopped blower.
            )
    rated = state.pneumatics_expiratory_l_min * _PER_L_MIN
    if commanded or outlet_fault:
        state.expiratory_open = _opening(
            state.expiratory_open, state.expiratory_command * running, outlet_fault, share
        )
        state.outlet = _conductance(state.expiratory_open * rated, state.expiratory_cmh2o)
    if state.safety_command or state.safety_open:
        state.safety_open = _opening(state.safety_open, state.safety_command, 0.0, share)
        state.safety = _conductance(state.safety_open * rated, abs(state.inspiratory_cmh2o))
