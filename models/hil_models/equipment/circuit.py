"""Joins a ventilator's tubing, or a blower and mask, to a piston, and carries the CO2 in it.

    blower ── hose ── mask ─┬─ analyser ── dead space ── piston ── CO2 valve
    ventilator ── tubing ───┘

With no piston there is no gas: the ventilator reads its pressure from the Paw output instead.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from pydantic import BaseModel

from hil_models.compiling import inner
from hil_models.equipment import pneumatics, tubing
from hil_models.equipment.modes import MODES
from hil_models.equipment.piston import (
    BOARD,
    NORMALS,
    POSITION,
    compress_gas,
    move_piston,
    run_board,
)
from hil_models.equipment.sensors import SENSOR_FAULTS
from hil_models.equipment.settings import CircuitSettings, VentilatorSettings
from hil_models.equipment.tubing import (
    OPEN_ML_S_CMH2O,
    Simulated,
    leak_conductance,
    move_gas,
    ventilator_flow,
)
from hil_models.equipment.ventilator import VENTILATOR
from hil_models.kernel import Floats, Record, tick_kernel
from hil_models.pipe import push_through
from hil_models.records import blank, layout

Boxed: TypeAlias = Any
Co2: TypeAlias = tuple[Floats, Floats]
"""The layers of gas in the dead space and the hose, and the analyser's recent readings."""
Layout = Literal["no gas", "ventilator", "mask"]

STEP_S = tubing.STEP_S
LAYERS = 50
BLOWER_ML_S_CMH2O = 1500.0
STOPPED_BLOWER_ML_S_CMH2O = 400.0
BLOWER_LAG_S = 0.15
DOSING_LAG_S = 0.1

_STATE = (
    "has_gas", "has_mask", "ventilating", "waiting", "capped",
    "piston_command_ml_s", "blower_command_cmh2o", "dosing_command_ml_min", "output_command_cmh2o",
    "paw_cmh2o", "piston_ml_s", "position_ml", "blower_cmh2o", "dosing_ml_min", "output_cmh2o",
    "supply_ml_s", "patient_ml_s", "lung_co2_ml", "mask_co2", "sensed_co2", "co2_mmhg", "steps",
    "port_ml",
)  # fmt: skip


def _flat(settings: BaseModel, kind: type[BaseModel]) -> Iterator[tuple[str, float]]:
    """Every setting but the ventilator's, as `piston_lag_s` and so on. A choice is its place."""
    for name, field in kind.model_fields.items():
        value = getattr(settings, name)
        if isinstance(value, str):
            yield name, get_args(field.annotation).index(value)
        elif not isinstance(value, BaseModel):
            yield name, value
        elif name != "ventilator":
            yield from ((f"{name}_{key}", each) for key, each in _flat(value, type(value)))


STATE = layout(
    *_STATE,
    *tubing.FIELDS,
    *pneumatics.FIELDS,
    *dict(_flat(CircuitSettings(), CircuitSettings)),
    sensor_faults=SENSOR_FAULTS,
)


class VentilatorCircuit:
    """The records of a ventilator and its tubing, which `tubing.move_gas` steps."""

    def __init__(self, settings: CircuitSettings, has_gas: bool = True) -> None:
        self.state, self.ventilator = blank(STATE), blank(VENTILATOR)
        self.state["has_gas"] = self.ventilator["has_gas"] = has_gas
        self.state["delivered_o2_percent"] = settings.ventilator.o2_percent
        self.ventilator["panel"] = math.nan
        self.configure(settings)

    def configure(self, settings: CircuitSettings) -> None:
        """Take new settings, keeping the state."""
        state, valves, blower = self.state, settings.circuit, settings.pneumatics
        if valves.inspiratory_valve != "normal" or valves.expiratory_valve != "normal":
            pneumatics.stick_ideal_valves(state)
        if settings.supply.battery_min != state["supply_battery_min"]:
            state["battery_left_min"] = settings.supply.battery_min
        for name, value in _flat(settings, CircuitSettings):
            state[name] = value
        state["blower_ml_s"] = blower.blower_l_min / 0.06 / math.sqrt(blower.blower_cmh2o)
        for name in VentilatorSettings.model_fields:
            value = getattr(settings.ventilator, name)
            self.ventilator[name] = list(MODES).index(value) if name == "mode" else value
        self.ventilator["circuit_ml_cmh2o"] = settings.gas_ml_cmh2o * state["has_gas"]

    def release_pressure(self) -> None:
        """Bring all of it to the room's pressure at once."""
        for name in ("paw", "wye", "inspiratory", "expiratory"):
            self.state[f"{name}_cmh2o"] = 0.0


class Circuit(VentilatorCircuit):
    """The equipment's physics. Write the `…_command_…` fields of `state`, and `advance`."""

    def __init__(
        self,
        layout: Layout,
        settings: CircuitSettings,
        dosed: bool,
        seed: int = 0,
        controlled: bool = False,
    ) -> None:
        super().__init__(settings, layout != "no gas")
        self.state["has_mask"] = layout == "mask"
        self.state["position_ml"] = 0.16 * settings.piston.stroke_ml
        self.board = blank(BOARD)
        self.board["past"][:, POSITION] = self.board["sensed"][POSITION] = self.state["position_ml"]
        self._normals = np.random.default_rng([seed, 1]).standard_normal(NORMALS)
        self._pipes = np.zeros((2, LAYERS))
        self._co2_history = np.zeros(round(3 / STEP_S) + 1)
        # Numba takes an array of one record from Python far faster than the record itself.
        states, vents = self.state.base, self.ventilator.base
        simulated: Simulated = None if controlled else True
        piston, co2 = (self.board.base, self._normals), (self._pipes, self._co2_history)
        # Each layout has a kernel of its own, so that a run compiles only what it uses.
        self._advance: Callable[[int], None]
        if layout == "no gas":
            self._advance = partial(_advance_signal, states, vents, simulated)
        elif layout == "mask":
            self._advance = partial(_advance_mask, states, *piston, co2)
        else:
            dosing = co2 if dosed else None
            self._advance = partial(_advance_tubing, states, vents, simulated, *piston, dosing)
        if dosed:
            lung_ml = settings.piston.residual_ml + self.state["position_ml"]
            self.state["lung_co2_ml"] = lung_ml * settings.initial_co2_percent / 100
        self.advance(0)

    def advance(self, steps: int) -> None:
        """Move on by this many steps of `STEP_S`."""
        self._advance(steps)

    def held_co2_ml(self) -> float:
        """All the CO2 in the piston, dead space, mask and hose."""
        state = self.state
        airway, hose = self._pipes.mean(axis=1)
        in_pipes = airway * state["piston_dead_space_ml"] + hose * state["mask_hose_ml"]
        return float(state["lung_co2_ml"] + in_pipes + state["mask_co2"] * state["mask_volume_ml"])


@tick_kernel
def _advance_signal(states: Boxed, vents: Boxed, simulated: Simulated, steps: int) -> None:
    for _ in range(steps):
        states[0].steps += 1
        _feed_back_pressure(states[0], vents[0], simulated)


@tick_kernel
def _advance_tubing(
    states: Boxed, vents: Boxed, simulated: Simulated, boards: Boxed, normals: Floats,
    co2: Co2 | None, steps: int,
) -> None:  # fmt: skip
    state = states[0]
    for _ in range(steps):
        state.steps += 1
        move_piston(state, STEP_S)
        move_gas(state, vents[0], simulated, compress_gas(state), 0.0)
        state.port_ml = state.position_ml + state.cylinder_ml_cmh2o * state.paw_cmh2o
        run_board(state, boards[0], normals, STEP_S)
        if co2 is not None:
            _carry_co2(state, co2)


@tick_kernel
def _advance_mask(states: Boxed, boards: Boxed, normals: Floats, co2: Co2, steps: int) -> None:
    state = states[0]
    for _ in range(steps):
        state.steps += 1
        move_piston(state, STEP_S)
        _move_mask_gas(state)
        run_board(state, boards[0], normals, STEP_S)
        _carry_co2(state, co2)


@inner
def _carry_co2(state: Record, co2: Co2) -> None:
    pipes, history = co2
    if state.dosing_command_ml_min or state.dosing_ml_min or state.lung_co2_ml:
        _analyse(state, _move_co2(state, pipes[0], pipes[1]), history)


@inner
def _approach(value: float, target: float, lag_s: float) -> float:
    """One step of a first-order lag."""
    return target + (value - target) * math.exp(-STEP_S / lag_s) if lag_s > 0.0 else target


@inner
def _feed_back_pressure(state: Record, vent: Record, simulated: Simulated) -> None:
    state.output_cmh2o = _approach(
        state.output_cmh2o, state.output_command_cmh2o, state.paw_output_lag_s
    )
    state.paw_cmh2o = state.output_cmh2o if state.paw_output_connected else vent.peep_cmh2o
    state.wye_cmh2o = state.inspiratory_cmh2o = state.expiratory_cmh2o = state.paw_cmh2o
    state.patient_ml_s = flow_ml_s = ventilator_flow(state, vent, simulated)
    state.inspiratory_ml_s, state.expiratory_ml_s = max(flow_ml_s, 0.0), max(-flow_ml_s, 0.0)


@inner
def _orifice(flow_l_min: float, at_cmh2o: float, exponent: float, paw_cmh2o: float) -> float:
    """The conductance, in mL/s/cmH2O, of an opening that passes a known flow at one pressure."""
    if flow_l_min == 0.0:
        return 0.0
    pressure = max(abs(paw_cmh2o), 0.05)
    return float(flow_l_min / 0.06 * (pressure / at_cmh2o) ** exponent / pressure)


@inner
def _move_mask_gas(state: Record) -> None:
    """Solve the mask's flow balance implicitly, as openings are far faster than the step."""
    before_cmh2o, to_blower = state.paw_cmh2o, 0.0
    to_room = leak_conductance(state, state.piston_ml_s > 0.0, before_cmh2o)
    state.blower_cmh2o = _approach(state.blower_cmh2o, state.blower_command_cmh2o, BLOWER_LAG_S)
    if state.disconnected or not state.mask_fitted:
        to_room += OPEN_ML_S_CMH2O
    if state.mask_fitted:
        to_room += _orifice(state.mask_vent_l_min, 4.0, state.mask_vent_exponent, before_cmh2o)
        if state.mask_valve and state.blower_cmh2o < state.mask_valve_opens_cmh2o:
            to_room += 1000.0 / state.mask_valve_cmh2o_s_l  # Its flap also shuts off the hose.
        else:
            running = state.blower_command_cmh2o > 0.0
            to_blower = BLOWER_ML_S_CMH2O if running else STOPPED_BLOWER_ML_S_CMH2O
    storage = state.gas_ml_cmh2o / STEP_S
    stored = storage * before_cmh2o + to_blower * state.blower_cmh2o - state.piston_ml_s
    state.paw_cmh2o = state.wye_cmh2o = stored / (storage + to_room + to_blower)
    state.supply_ml_s = to_blower * (state.blower_cmh2o - state.paw_cmh2o)
    state.port_ml_s = state.piston_ml_s
    state.patient_ml_s = state.port_ml_s + to_room * state.paw_cmh2o


@inner
def _move_co2(state: Record, airway: Floats, hose: Floats) -> float:
    """Carry CO2 between piston and room, and return the fraction at the mouth."""
    state.dosing_ml_min = _approach(state.dosing_ml_min, state.dosing_command_ml_min, DOSING_LAG_S)
    state.lung_co2_ml += state.dosing_ml_min / 60.0 * STEP_S
    inhaled_ml = state.piston_ml_s * STEP_S
    exhaled_co2_ml = 0.0
    if inhaled_ml >= 0.0:
        arriving = push_through(airway, state.piston_dead_space_ml, inhaled_ml, state.mask_co2)
        state.lung_co2_ml += arriving * inhaled_ml
    else:
        in_lung = state.lung_co2_ml / (state.piston_residual_ml + state.position_ml - inhaled_ml)
        state.lung_co2_ml += in_lung * inhaled_ml
        leaving = push_through(airway, state.piston_dead_space_ml, inhaled_ml, in_lung)
        exhaled_co2_ml = -inhaled_ml * leaving
    if state.piston_dead_space_ml > 0.0:
        at_mouth = airway[0]  # The analyser's cell, which keeps its gas when nothing flows.
    else:
        at_mouth = state.mask_co2 if inhaled_ml >= 0.0 else exhaled_co2_ml / -inhaled_ml
    if state.has_mask and state.mask_fitted and not state.disconnected:
        _stir_mask(state, hose, inhaled_ml, exhaled_co2_ml)
    else:
        state.mask_co2 = 0.0
    return float(at_mouth)


@inner
def _stir_mask(state: Record, hose: Floats, inhaled_ml: float, exhaled_co2_ml: float) -> None:
    """A stirred volume. Expiration beyond the vent's flow goes up the hose, and comes back."""
    supplied_ml = state.supply_ml_s * STEP_S
    vented_ml = supplied_ml - inhaled_ml
    entering = 0.0 if supplied_ml > 0.0 else state.mask_co2
    from_hose = push_through(hose, state.mask_hose_ml, supplied_ml, entering)
    gained_ml = exhaled_co2_ml + max(supplied_ml, 0.0) * from_hose
    outflow_ml = max(inhaled_ml, 0.0) + max(vented_ml, 0.0) + max(-supplied_ml, 0.0)
    lost_ml = min(outflow_ml, state.mask_volume_ml) * state.mask_co2
    state.mask_co2 += (gained_ml - lost_ml) / state.mask_volume_ml


@inner
def _analyse(state: Record, fraction: float, history: Floats) -> None:
    state.sensed_co2 = _approach(state.sensed_co2, fraction, state.analyser_lag_s)
    now = int(state.steps)
    history[now % len(history)] = state.sensed_co2
    then = now - round(state.analyser_delay_s / STEP_S)
    state.co2_mmhg = history[then % len(history)] * state.barometric_mmhg
