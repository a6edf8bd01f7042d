"""The compiled side of a controller's step: its readings before, and its outputs after.

Every form of controller goes through this on every rig, so all have the same sensors and checks.
"""

import math
from typing import Any

import numpy as np

from hil.simulation.controllers.interface import VENTILATOR_OUTPUTS, Inputs
from hil_models.compiling import inner
from hil_models.equipment.sensors import apply_faults, read_true
from hil_models.equipment.signals import SENSORS
from hil_models.kernel import Floats, Record, kernel, tick_kernel
from hil_models.records import floats_of, layout

DELAYED = (
    *SENSORS.values(),
    *("spo2_percent", "co2_mmhg", "etco2_mmhg"),
    *("breath_vte_ml", "breath_rate_per_min", "breath_pip_cmh2o"),
)
"""The readings that arrive late, and with noise."""
OUTPUT_COUNT = len(VENTILATOR_OUTPUTS)
_DELAYED_COUNT = len(DELAYED)
_INPUT_PLACES = tuple(Inputs._fields.index(name) for name in DELAYED)
_READINGS, _OUTPUTS = layout(*DELAYED), layout(*VENTILATOR_OUTPUTS)
_LEAST_BREATH_MMHG, _STALE_BREATH_S = 4.0, 30.0
_RISE_MMHG = 0.3
"""From one sample to the next. The tail of a fall, however noisy, must not start a new peak."""

END_TIDAL = layout("mmhg", "peak_mmhg", "last_mmhg", "found_s")
PORT = layout(
    *("steps", "time_s", "origin_s", "uptime_ms", "dice", "supervises", "reads_breaths"),
    *("exact_paw_cmh2o", "patient_fio2_percent", "spo2_percent", "co2_mmhg", "staged_count"),
    end_tidal=END_TIDAL,
    noise=_READINGS,  # One standard deviation of each, or NaN for a sensor that has dropped out.
    inputs=layout(*Inputs._fields),
    staged=_OUTPUTS,  # This step's outputs, in the order given, and then the place of each.
    staged_places=_OUTPUTS,
    outputs=_OUTPUTS,  # Each holds until it is given again, and is NaN until it is first given.
    least=_OUTPUTS,
    most=_OUTPUTS,
)


@inner
def draw_normal(owner: Record) -> float:
    """Nearly normal: the sum of four uniform numbers, from SplitMix64 of the count in `dice`."""
    owner.dice += 1.0
    bits = np.uint64(owner.dice) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed = np.int64(bits ^ (bits >> np.uint64(31)))
    pairs = (mixed & 0xFFFF0000FFFF) + ((mixed >> 16) & 0xFFFF0000FFFF)
    return float(((pairs & 0xFFFFFFFF) + (pairs >> 32) - 2 * 0xFFFF) * (math.sqrt(3.0) / 0x10000))


def first_dice(seed: int, stream: int) -> float:
    """A start for `draw_normal` that no other seed or stream comes near."""
    return float(np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)[0] >> 13)


@inner
def follow_end_tidal(reading: Record, time_s: float, co2_mmhg: float) -> None:
    """A capnometer's reading: the peak before the CO2 last fell, or NaN after 30 s with no fall."""
    peak = reading.peak_mmhg
    if co2_mmhg > peak and co2_mmhg > reading.last_mmhg + (0.0 if peak else _RISE_MMHG):
        reading.peak_mmhg = co2_mmhg
    elif co2_mmhg < peak / 4 and peak > _LEAST_BREATH_MMHG:
        reading.mmhg, reading.found_s, reading.peak_mmhg = peak, time_s, 0.0
    reading.last_mmhg = co2_mmhg
    if time_s - reading.found_s > _STALE_BREATH_S:
        reading.mmhg = math.nan


@kernel
def end_tidal_mmhg(time_s: Floats, co2_mmhg: Floats) -> Floats:
    """What a capnometer would read at each sample of a capnogram."""
    readings, read_mmhg = np.zeros(1, END_TIDAL), np.empty(len(time_s))
    readings[0].mmhg = math.nan
    for index in range(len(time_s)):
        follow_end_tidal(readings[0], time_s[index], co2_mmhg[index])
        read_mmhg[index] = readings[0].mmhg
    return read_mmhg


@inner
def sense_gases(port: Record, time_s: float, fio2: float, spo2: float, co2_mmhg: float) -> None:
    """Take the patient's own values, at each tick."""
    port.patient_fio2_percent, port.spo2_percent, port.co2_mmhg = fio2, spo2, co2_mmhg
    follow_end_tidal(port.end_tidal, time_s, co2_mmhg)


@inner
def _read_truth(port: Record, state: Record, vent: Record) -> None:
    inputs = port.inputs
    read_true(state, inputs)
    if port.supervises:
        inputs.fio2_percent = port.patient_fio2_percent
    inputs.spo2_percent, inputs.co2_mmhg = port.spo2_percent, port.co2_mmhg
    inputs.etco2_mmhg = port.end_tidal.mmhg
    known = 1.0 if port.reads_breaths and vent.breaths else math.nan
    inputs.breath_vte_ml = known * vent.last_vte_ml
    inputs.breath_rate_per_min = known * vent.last_rate_per_min
    inputs.breath_pip_cmh2o = known * vent.last_pip_cmh2o


@inner
def sense(port: Record, state: Record, vent: Record, past: Floats, time_s: float) -> None:
    """Fill in `inputs`. `past` has a row for each step of the sensors' delay, and one more."""
    inputs, cells, noise = port.inputs, floats_of(port.inputs), floats_of(port.noise)
    if math.isnan(port.origin_s):
        port.origin_s = time_s
    port.time_s, port.exact_paw_cmh2o, inputs.time_s = (
        time_s,
        state.wye_cmh2o,
        time_s - port.origin_s,
    )
    inputs.clock_ms = int(port.uptime_ms + 1000.0 * inputs.time_s + 0.001) & 0xFFFFFFFF
    _read_truth(port, state, vent)
    step, rows = int(port.steps), len(past)
    newest = step % rows
    oldest = newest + 1 if rows - 1 > newest and step >= rows else 0
    for index in range(_DELAYED_COUNT):
        place = _INPUT_PLACES[index]
        past[newest, index] = cells[place]
        cells[place] = past[oldest, index]
        if noise[index]:
            cells[place] += noise[index] * draw_normal(port)
    if inputs.spo2_percent > 100.0:
        inputs.spo2_percent = 100.0
    if state.sensor_faults.any:  # Under a supervisor, the simulated ventilator moves the drift on.
        apply_faults(state.sensor_faults, inputs, 0.0 if port.supervises else inputs.period_s)
    port.steps += 1.0


@inner
def _given_or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


@inner
def obey(port: Record, state: Record, vent: Record) -> bool:
    """Act on the staged outputs, unless they cannot be used."""
    if port.supervises:
        return True
    staged, places = floats_of(port.staged), floats_of(port.staged_places)
    cells, least, most = floats_of(port.outputs), floats_of(port.least), floats_of(port.most)
    for index in range(int(port.staged_count)):
        place, value = int(places[index]), staged[index]
        # Only a value on the screen, which has no range, may be a blank.
        if not (least[place] <= value <= most[place] or math.isnan(most[place])):
            return False
        cells[place] = value
    outputs = port.outputs
    pneumatic = not (
        math.isnan(outputs.blower)
        and math.isnan(outputs.inspiratory_valve)
        and math.isnan(outputs.expiratory_valve)
    )
    if pneumatic != math.isnan(outputs.flow_ml_s) or (pneumatic and not state.has_gas):
        return False
    state.has_pneumatics = pneumatic
    vent.external_flow_ml_s = _given_or(outputs.flow_ml_s, 0.0)
    state.blower_command = _given_or(outputs.blower, 1.0)
    state.inspiratory_command = _given_or(outputs.inspiratory_valve, 1.0)
    state.expiratory_command = _given_or(outputs.expiratory_valve, 1.0)
    state.safety_command = _given_or(outputs.safety_valve, 0.0)
    vent.o2_percent = _given_or(outputs.o2_percent, vent.o2_percent)
    # Version 1 of the interface, which had no priority, left standby to the bench.
    state.held_in_standby = port.inputs.set_standby if math.isnan(outputs.priority) else 0.0
    return True


@tick_kernel
def sense_boxed(ports: Any, states: Any, vents: Any, past: Floats, time_s: float) -> None:
    sense(ports[0], states[0], vents[0], past, time_s)


@tick_kernel
def sense_gases_boxed(ports: Any, time_s: float, fio2: float, spo2: float, co2_mmhg: float) -> None:
    sense_gases(ports[0], time_s, fio2, spo2, co2_mmhg)


@tick_kernel
def obey_boxed(ports: Any, states: Any, vents: Any) -> bool:
    return obey(ports[0], states[0], vents[0])
