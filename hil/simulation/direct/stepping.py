"""The compiled loop of the `direct` rig. It runs until Python has something to do."""

import math

from hil.simulation.controllers.library_call import CALL, call_library
from hil.simulation.controllers.port import draw_normal, obey, sense, sense_gases
from hil.simulation.direct.lung import LUNG, breathe, needed_cmh2o, renew_law, step_model
from hil_models.compiled import Boxed
from hil_models.compiling import inner
from hil_models.equipment.signals import SIMULATED_PANEL
from hil_models.equipment.tubing import STEP_S, Simulated
from hil_models.kernel import Floats, Record, kernel
from hil_models.patient import PatientState
from hil_models.records import floats_of, layout

DONE, STEP_CONTROLLER, STEP_PATIENT, LOOK, OUTPUTS_REFUSED, LIBRARY_FAILED = range(6)
"""Why the loop returned. `LOOK` is for a change of the alarms, the screen or the oxygen."""
OXYGEN_STEP_PERCENT = 0.2
"""The patient is told of a change in oxygen once it is this large."""
_MAIN_COLUMNS, _STATE_SIZE = 10, len(PatientState._fields)

LOOP = layout(
    *(
        "reason",
        "step",
        "first_frame",
        "frame",
        "frame_end",
        "rows",
        "rows_wanted",
        "rate_hz",
        "extras",
    ),
    *("control_step", "control_steps", "steps_per_control", "panel_start", "panel_size"),
    *("screen_due_s", "supplied_o2_percent", "dice", "paw_noise_cmh2o", "flow_noise_ml_s"),
    lung=LUNG,
    seen=layout(*SIMULATED_PANEL),
    call=CALL,
)


@inner
def _write_frame(loop: Record, state: Record, vent: Record, now: Record, frames: Floats) -> None:
    """The columns are those of `hil.loop.frames`."""
    row, lung = int(loop.rows), loop.lung
    frames[row, 0] = loop.frame / loop.rate_hz
    frames[row, 1] = state.paw_cmh2o + loop.paw_noise_cmh2o * draw_normal(loop)
    frames[row, 2] = lung.flow_ml_s + loop.flow_noise_ml_s * draw_normal(loop)
    frames[row, 3], frames[row, 4], frames[row, 5] = lung.volume_ml, now.co2_mmhg, vent.phase
    frames[row, 6], frames[row, 7] = needed_cmh2o(lung), now.pmus_cmh2o
    frames[row, 8], frames[row, 9] = now.ppl_cmh2o, now.co2_mmhg
    for index in range(int(loop.extras)):
        frames[row, _MAIN_COLUMNS + index] = floats_of(now)[_STATE_SIZE + index]
    frames[row, -4], frames[row, -3] = state.wye_cmh2o, state.delivered_o2_percent


@inner
def _end_frame(loop: Record, state: Record, vent: Record, port: Record, now: Record) -> bool:
    """Whether Python should look at what has changed."""
    renew_law(loop.lung, now)
    loop.rows, loop.frame = loop.rows + 1.0, loop.frame + 1.0
    time_s = loop.frame / loop.rate_hz
    sense_gases(port, time_s, now.fio2_percent, now.spo2_percent, now.co2_mmhg)
    panel, seen = floats_of(port.outputs), floats_of(loop.seen)
    if not state.controlled:
        panel = floats_of(vent.panel)
    changed, start = False, int(loop.panel_start)
    for index in range(int(loop.panel_size)):
        value = panel[start + index]
        if value != seen[index] and not (math.isnan(value) and math.isnan(seen[index])):
            seen[index], changed = value, True
    oxygen_moved = abs(state.delivered_o2_percent - loop.supplied_o2_percent) > OXYGEN_STEP_PERCENT
    return bool(changed or oxygen_moved or time_s >= loop.screen_due_s)


@inner
def _run(
    loops: Boxed, states: Boxed, vents: Boxed, ports: Boxed, past: Floats, bodies: Boxed,
    table: Floats, frames: Floats, simulated: Simulated,
) -> int:  # fmt: skip
    """Fill `frames` up to `rows_wanted`, going on from whatever the last call asked Python for."""
    loop, state, vent, port, body = loops[0], states[0], vents[0], ports[0], bodies[0]
    lung, owed = loop.lung, loop.reason
    while True:
        if owed == STEP_CONTROLLER and not obey(port, state, vent):
            reason = OUTPUTS_REFUSED
        elif owed == STEP_PATIENT and _end_frame(loop, state, vent, port, body.now):
            reason = LOOK
        elif loop.rows >= loop.rows_wanted:
            reason = DONE
        else:
            if loop.step == loop.frame_end:
                _write_frame(loop, state, vent, body.now, frames)
                end_s = (loop.frame + 1.0 - loop.first_frame) / loop.rate_hz
                loop.frame_end, lung.stepped_ml = int(end_s / STEP_S + 0.5), lung.volume_ml
                lung.dt_s = (loop.frame_end - loop.step) * STEP_S
            while loop.step < min(loop.frame_end, loop.control_step):
                breathe(lung, state, vent, simulated)
                loop.step += 1.0
            if loop.step == loop.frame_end:
                lung.mean_ml_s = (lung.volume_ml - lung.stepped_ml) / lung.dt_s
                body.sensed_paw_cmh2o, owed = state.paw_cmh2o, STEP_PATIENT
                if step_model(bodies, table, lung):
                    continue
                reason = STEP_PATIENT
            else:
                now_s = loop.first_frame / loop.rate_hz + loop.step * STEP_S
                sense(port, state, vent, past, now_s)
                loop.control_steps += 1.0
                loop.control_step = int(loop.control_steps * loop.steps_per_control + 0.5)
                owed = reason = STEP_CONTROLLER
                if loop.call.address:
                    if call_library(loop.call, port):
                        continue
                    reason = LIBRARY_FAILED
        loop.reason = reason
        return reason


@kernel
def run_controller(
    loops: Boxed, states: Boxed, vents: Boxed, ports: Boxed, past: Floats, bodies: Boxed,
    table: Floats, frames: Floats,
) -> int:  # fmt: skip
    """With a user's controller in the ventilator's place."""
    return _run(loops, states, vents, ports, past, bodies, table, frames, None)


@kernel
def run_simulated(
    loops: Boxed, states: Boxed, vents: Boxed, ports: Boxed, past: Floats, bodies: Boxed,
    table: Floats, frames: Floats,
) -> int:  # fmt: skip
    """With the simulated ventilator, and any supervisor."""
    return _run(loops, states, vents, ports, past, bodies, table, frames, True)
