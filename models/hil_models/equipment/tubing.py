"""The two limbs between a ventilator and the lung, and what can go wrong with them.

    inspiratory limb ─┬─ expiratory limb
                   Y-piece ── flow sensor ── leak, suction ── tube ── lung

Each limb holds its share of the compliance at the ventilator's end, where its pressure sensor is,
and has its resistance between there and the Y-piece. `state` is the circuit's record.
"""

import math
from typing import Literal, TypeAlias, get_args

from hil_models.compiling import inner
from hil_models.equipment import ventilator
from hil_models.equipment.pneumatics import has_power, move_supplies, move_valves
from hil_models.equipment.sensors import apply_faults, read_true
from hil_models.equipment.settings import LeakPhase, LimbState
from hil_models.equipment.valves import REFRACTORY_S, VALVE_LAG_S, hold, ventilate
from hil_models.kernel import Record

Simulated: TypeAlias = Literal[True] | None
"""None under a user's controller. Numba then leaves the simulated ventilator uncompiled."""

STEP_S = 0.0005
OPEN_ML_S_CMH2O = 2000.0
"""An open 22 mm port: 0.5 cmH2O at 1 L/s."""
CAP_HOLDS_CMH2O = 6.0
"""Before the ventilator is attached, the airway is open, or capped for calibration."""
LIMB_SHARE = 0.4
"""Of the circuit's compliance, for each limb. The rest is at the Y-piece."""
LEAK_OPENS_CMH2O, LEAK_SHUTS_CMH2O = 3.0, 2.0
"""Above PEEP, for a leak in inspiration alone. It acts as a spring-loaded valve would."""
_VACUUM_CMH2O = 200.0
_STEPS_PER_MEASURE = 10
_BLOCKED, _OPEN = (get_args(LimbState).index(name) for name in ("blocked", "open"))
_BOTH, _INSPIRATION = (get_args(LeakPhase).index(name) for name in ("both", "inspiration"))

FIELDS = (
    "wye_cmh2o", "inspiratory_cmh2o", "expiratory_cmh2o", "inspiratory_ml_s", "expiratory_ml_s",
    "port_ml_s", "cylinder_ml_cmh2o", "pressure_is_raised", "controlled", "held_in_standby",
)  # fmt: skip


@inner
def _leak(l_min: float, cmh2o: float) -> float:
    """The conductance, in mL/s/cmH2O, of an orifice that passes this flow at 10 cmH2O."""
    return l_min / 0.06 / math.sqrt(10.0 * max(abs(cmh2o), 0.05)) if l_min else 0.0


@inner
def leak_conductance(state: Record, inspiring: bool, cmh2o: float) -> float:
    """That of `bench.leak_l_min`, if it leaks in this phase."""
    if state.leak_phase != _BOTH and (state.leak_phase == _INSPIRATION) != inspiring:
        return 0.0
    return _leak(state.leak_l_min, cmh2o)


@inner
def _simulated_flow(state: Record, vent: Record) -> float:
    read_true(state, vent.sensed)
    if state.sensor_faults.any:
        apply_faults(state.sensor_faults, vent.sensed, STEP_S)
    asked_ml_s = ventilate(vent, vent.sensed.paw_cmh2o, vent.sensed.airway_flow_ml_s, STEP_S)
    return 0.0 if math.isnan(asked_ml_s) else asked_ml_s


@inner
def _controllers_flow(state: Record, vent: Record) -> float:
    """The simulated ventilator's record still follows the phase, and measures each breath."""
    if int(state.steps) % _STEPS_PER_MEASURE == 0:
        vent.refractory_s = REFRACTORY_S
        ventilator.pass_time(vent, _STEPS_PER_MEASURE * STEP_S)
        ventilator.follow(vent, state.wye_cmh2o, state.patient_ml_s, _STEPS_PER_MEASURE * STEP_S)
    if state.has_pneumatics:
        return 0.0
    wanted = min(max(vent.external_flow_ml_s, -vent.max_flow_ml_s), vent.max_flow_ml_s)
    vent.flow_ml_s += (wanted - vent.flow_ml_s) * (STEP_S / VALVE_LAG_S if vent.has_gas else 1.0)
    return float(vent.flow_ml_s)


@inner
def ventilator_flow(state: Record, vent: Record, simulated: Simulated) -> float:
    """Step the ventilator, and give the net flow that it asks of ideal valves."""
    move_supplies(state, vent.o2_percent, STEP_S)
    if not state.ventilating or state.held_in_standby:
        hold(vent)
        return 0.0
    if simulated is None:
        asked_ml_s = _controllers_flow(state, vent)
    else:
        asked_ml_s = _simulated_flow(state, vent)
    return asked_ml_s if has_power(state) else min(asked_ml_s, 0.0)


@inner
def _ideal_flows(state: Record, asked_ml_s: float, releasing: bool) -> tuple[float, float, float]:
    """What ideal valves pass: in, out of the inspiratory limb, and out of the expiratory limb."""
    if asked_ml_s >= 0.0:
        return 0.0 if state.circuit_inspiratory_valve else asked_ml_s, 0.0, 0.0
    limb_ml_s_cmh2o = LIMB_SHARE * state.gas_ml_cmh2o / STEP_S
    if releasing:
        return 0.0, min(-asked_ml_s, max(state.inspiratory_cmh2o, 0.0) * limb_ml_s_cmh2o), 0.0
    if state.circuit_expiratory_valve:
        return 0.0, 0.0, 0.0
    if state.circuit_expiratory_limb:  # No valve can pull a limb below the room's pressure.
        return 0.0, 0.0, min(-asked_ml_s, max(state.expiratory_cmh2o, 0.0) * limb_ml_s_cmh2o)
    return 0.0, 0.0, -asked_ml_s


@inner
def _limb_openings(fault: float, leak_l_min: float, cmh2o: float, r: float) -> tuple[float, float]:
    """A limb's conductances to the room and to the Y-piece."""
    to_room = _leak(leak_l_min, cmh2o) + (OPEN_ML_S_CMH2O if fault == _OPEN else 0.0)
    return to_room, 0.0 if fault == _BLOCKED else 1000.0 / r


@inner
def _patients_side(state: Record, vent: Record) -> tuple[float, float]:
    """Beyond the flow sensor: the conductance to the room, and the flow of any suction."""
    if state.waiting:
        state.capped = state.capped and abs(state.paw_cmh2o) < CAP_HOLDS_CMH2O
        return 0.0 if state.capped else OPEN_ML_S_CMH2O, 0.0
    margin_cmh2o = LEAK_SHUTS_CMH2O if state.pressure_is_raised else LEAK_OPENS_CMH2O
    raised = state.pressure_is_raised = state.wye_cmh2o > vent.peep_cmh2o + margin_cmh2o
    to_room = leak_conductance(state, raised, state.wye_cmh2o)
    if state.disconnected or state.circuit_tube == _OPEN:
        to_room += OPEN_ML_S_CMH2O
    if not state.circuit_suction_l_min:
        return to_room, 0.0
    return to_room, state.circuit_suction_l_min / 0.06 * (1.0 + state.paw_cmh2o / _VACUUM_CMH2O)


@inner
def move_gas(
    state: Record, vent: Record, simulated: Simulated, lung_ml_s: float, lung_ml_s_cmh2o: float
) -> None:
    """One step, in which the lung draws `lung_ml_s` + `lung_ml_s_cmh2o` × its pressure.

    The flow balances are solved implicitly, as openings are far faster than the step. For each
    node, its conductance `g` times its new pressure equals `q` plus what its neighbours give.
    """
    asked_ml_s = ventilator_flow(state, vent, simulated)
    releasing = vent.safety_valve > 0.0 and not state.controlled
    move_valves(state, state.ventilating > state.held_in_standby, releasing, STEP_S)
    in_ml_s, released_ml_s, out_ml_s = _ideal_flows(state, asked_ml_s, releasing)
    to_room, suction_ml_s = _patients_side(state, vent)

    attached, r = 1.0 - state.waiting, state.circuit_limb_cmh2o_s_l
    g_in, in_to_wye = _limb_openings(
        attached * state.circuit_inspiratory_limb,
        attached * state.circuit_inspiratory_leak_l_min,
        state.inspiratory_cmh2o,
        r,
    )
    g_out, out_to_wye = _limb_openings(
        attached * state.circuit_expiratory_limb,
        attached * state.circuit_expiratory_leak_l_min,
        state.expiratory_cmh2o,
        r,
    )
    storage = state.gas_ml_cmh2o * (1.0 / STEP_S)
    limb = LIMB_SHARE * storage
    g_in += limb + state.inlet + state.safety
    q_in = limb * state.inspiratory_cmh2o + state.inlet * state.head_cmh2o + in_ml_s - released_ml_s
    g_out += limb + state.outlet
    q_out = limb * state.expiratory_cmh2o - out_ml_s
    # The relief valve and the room-air valve each hold the limb at the pressure that opens it.
    held_cmh2o = min(
        max(state.inspiratory_cmh2o, -state.circuit_room_air_cmh2o), state.circuit_relief_cmh2o
    )
    if attached and held_cmh2o != state.inspiratory_cmh2o:
        g_in, q_in = g_in + OPEN_ML_S_CMH2O, q_in + OPEN_ML_S_CMH2O * held_cmh2o

    cylinder, before_cmh2o = state.cylinder_ml_cmh2o * (1.0 / STEP_S), state.paw_cmh2o
    g_lung, q_lung = cylinder + lung_ml_s_cmh2o, cylinder * before_cmh2o - lung_ml_s - suction_ml_s
    blocked = attached and state.circuit_tube == _BLOCKED
    g_wye = storage - 2.0 * limb + to_room + (0.0 if blocked else g_lung)
    q_wye = (storage - 2.0 * limb) * state.wye_cmh2o + (0.0 if blocked else q_lung)
    per_in, per_out = 1.0 / (g_in + in_to_wye), 1.0 / (g_out + out_to_wye)
    in_share, out_share = in_to_wye * per_in, out_to_wye * per_out
    wye_cmh2o = (q_wye + in_share * q_in + out_share * q_out) / (
        g_wye + in_share * g_in + out_share * g_out
    )
    state.wye_cmh2o = state.paw_cmh2o = wye_cmh2o
    state.inspiratory_cmh2o = q_in * per_in + in_share * wye_cmh2o
    state.expiratory_cmh2o = q_out * per_out + out_share * wye_cmh2o
    if blocked:  # The gas behind the blockage is taken to be as compliant as the circuit.
        state.paw_cmh2o = (q_lung + storage * before_cmh2o) / (g_lung + storage)

    state.inspiratory_ml_s = in_ml_s + state.inlet * (state.head_cmh2o - state.inspiratory_cmh2o)
    state.expiratory_ml_s = out_ml_s + state.outlet * state.expiratory_cmh2o
    state.port_ml_s = lung_ml_s + g_lung * state.paw_cmh2o - cylinder * before_cmh2o
    # The flow sensor cannot tell a leak beyond it from the patient.
    state.patient_ml_s = to_room * wye_cmh2o + (0.0 if blocked else state.port_ml_s + suction_ml_s)
