"""The simulated piston: its motion, its sensors, and the part of its firmware that runs at 1 kHz.

`state` is the circuit's record. The limits here are those of `danger` in the firmware's device.c.
"""

import math

import numpy as np

from hil_models.equipment.lung_law import LAW, STEP_S, clamp, follow_law
from hil_models.kernel import Floats, Record, kernel
from hil_models.records import layout

CHANNELS = ("flow_ml_s", "position_ml", "paw_cmh2o")
"""The order of every array of readings."""
FLOW, POSITION, PAW = range(3)
STOPS = ("", "sensor", "pressure_high", "pressure_low", "end_of_stroke")
_SENSOR, _PRESSURE_HIGH, _PRESSURE_LOW, _END_OF_STROKE = range(1, 5)
CMH2O_PER_MMHG = 1.35951
NORMALS = 2**15
_KEPT_STEPS = 32
_READINGS = np.dtype((np.float64, len(CHANNELS)))

BOARD = layout(
    *("clock_ms", "dice", "flow_noise_ml_s", "paw_noise_cmh2o"),
    *("following", "stop", "at_ms", "zero_cmh2o", "stopping_s"),
    *("min_pressure_cmh2o", "max_pressure_cmh2o", "stroke_ml"),
    law=LAW,
    past=np.dtype((np.float64, (_KEPT_STEPS, len(CHANNELS)))),
    sensed=_READINGS,  # What sound sensors give.
    seen=_READINGS,  # What the law is given, once `stuck` and `offset` have spoilt it.
    stuck=_READINGS,
    offset=_READINGS,
)


@kernel
def move_piston(state: Record, dt_s: float) -> None:
    """A first-order lag behind the command, with a limit on acceleration and hard ends."""
    limit, lag_s = state.piston_max_flow_ml_s, state.piston_lag_s
    change = clamp(state.piston_command_ml_s, limit) - state.piston_ml_s
    if lag_s > 0.0:
        change *= -math.expm1(-dt_s / lag_s)
    if state.piston_ramp_s > 0.0:
        change = clamp(change, limit / state.piston_ramp_s * dt_s)
    position = state.position_ml + (state.piston_ml_s + change) * dt_s
    position = min(max(position, 0.0), state.piston_stroke_ml)
    state.piston_ml_s = (position - state.position_ml) / dt_s
    state.position_ml = position


@kernel
def compress_gas(state: Record) -> float:
    """Set the compliance of the cylinder's gas. Returns the piston's flow at room pressure."""
    per_cmh2o = state.piston_compressible / (CMH2O_PER_MMHG * state.barometric_mmhg)
    state.cylinder_ml_cmh2o = (state.piston_residual_ml + state.position_ml) * per_cmh2o
    return float(state.piston_ml_s * (1.0 + state.paw_cmh2o * per_cmh2o))


@kernel
def run_board(state: Record, board: Record, normals: Floats, dt_s: float) -> None:
    """Remember this step. Once a millisecond, read the sensors and follow the law."""
    step = int(state.steps)
    now = board.past[step % _KEPT_STEPS]
    now[FLOW], now[POSITION], now[PAW] = state.piston_ml_s, state.position_ml, state.paw_cmh2o
    if step % round(STEP_S / dt_s):
        return
    board.clock_ms += 1
    then = board.past[max(step - round(state.piston_sensor_delay_s / dt_s), 0) % _KEPT_STEPS]
    board.dice = dice = (int(board.dice) * 1103515245 + 12345) % 2**31
    draw, sensed, seen = dice >> 16, board.sensed, board.seen
    sensed[FLOW] = then[FLOW] + board.flow_noise_ml_s * normals[draw]
    sensed[POSITION] = _stepped(
        then[POSITION], state.piston_stroke_ml / state.piston_encoder_counts
    )
    paw = then[PAW] + board.paw_noise_cmh2o * normals[(draw + 1) % NORMALS]
    sensed[PAW] = _stepped(paw, state.piston_pressure_step_cmh2o)
    for channel in range(len(CHANNELS)):
        if not board.stuck[channel]:
            seen[channel] = sensed[channel] + board.offset[channel]
    if board.following:
        state.piston_command_ml_s = steer(board)


@kernel
def _stepped(value: float, step: float) -> float:
    return float(np.rint(value / step) * step) if step > 0.0 else value


@kernel
def steer(board: Record) -> float:
    """The law's command for the readings in `seen`, or 0 with `stop` set."""
    flow, position, paw = board.seen[FLOW], board.seen[POSITION], board.seen[PAW] - board.zero_cmh2o
    since_ms = (board.clock_ms - board.at_ms + 0x8000) % 0x10000 - 0x8000
    command = follow_law(board.law, paw, flow, position, since_ms * 1e-3)
    wanted = board.law.wanted_ml_s
    ahead_ml = position + wanted * board.stopping_s
    if not math.isfinite(flow + position + paw):
        board.stop = _SENSOR
    elif wanted < 0.0 and paw > board.max_pressure_cmh2o:
        board.stop = _PRESSURE_HIGH
    elif wanted > 0.0 and paw < board.min_pressure_cmh2o:
        board.stop = _PRESSURE_LOW
    elif (wanted < 0.0 and ahead_ml < 0.0) or (wanted > 0.0 and ahead_ml > board.stroke_ml):
        board.stop = _END_OF_STROKE
    else:
        return command
    board.following = 0.0
    return 0.0
