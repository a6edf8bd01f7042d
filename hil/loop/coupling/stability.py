"""Whether a linear copy of the loop settles after a kick, which decides if a patient is refused."""

import math
from typing import Any

import numpy as np

from hil.loop.coupling.coupling import History
from hil.loop.coupling.flow_predictor import FlowPredictor, VentilatorResponse
from hil.loop.coupling.predictor import Lung, PistonResponse, Predictor, hold
from hil_drivers.lung_law import NO_CYLINDER, Cylinder, Drive, Tuning
from hil_models.equipment.lung_law import LAW, follow_law
from hil_models.equipment.lung_law import STEP_S as LAW_STEP_S
from hil_models.kernel import tick_kernel
from hil_models.records import blank

_SOURCES = ((0.0, 0.0), (0.02, 0.06), (0.002, 0.0))
"""What a piston may be working against, as the time in which it relaxes the gas's pressure and its
integral time: a sealed circuit, a pressure regulator, and a port open to the room."""


def piston_settles(
    response: PistonResponse, resistance: float, elastance: float, period_s: float, predict: bool
) -> bool:
    """Resistance is in cmH2O/(mL/s), and elastance in cmH2O/mL."""
    lung = Lung(resistance, elastance, 0.0, 0.0)
    return response.gas_ml_cmh2o is None or all(
        _dies_away(_piston_flows(response, lung, period_s, predict, *source)) for source in _SOURCES
    )


def _piston_flows(
    response: PistonResponse,
    lung: Lung,
    period_s: float,
    predict: bool,
    relax_s: float,
    integral_s: float,
) -> list[float]:
    gas, predictor = response.gas_ml_cmh2o or 0.0, Predictor(response)
    give = gas / relax_s if relax_s else 0.0
    history = History(0.0, keep_s=response.delay_s + 2 * period_s)
    paw = last_paw = 1.0
    flow = lung_ml = volume_ml = source = 0.0
    flows = []
    for tick in range(round(0.9 / period_s)):
        time_s = tick * period_s
        driving = (paw + last_paw) / 2 - lung_ml * lung.elastance
        wanted = driving / (lung.resistance + lung.elastance * period_s / 2)
        lung_ml, last_paw = lung_ml + wanted * period_s, paw
        if predict:
            predictor.observe(time_s, paw, flow, volume_ml)
            now = lung._replace(still_cmh2o=lung_ml * lung.elastance)
            wanted = predictor.command(time_s + period_s, now, lung_ml)
            predictor.sent(time_s + period_s, wanted)
        history.add(time_s + period_s, wanted)
        start_s = time_s - response.delay_s
        for duration_s, command in history.pieces(start_s, start_s + period_s):
            # Against a lung that takes no flow, the gap that `hold` tracks is the piston's volume.
            circuit = (source, give, gas, response.lag_s, 1e12, 0.0, 0.0)
            paw, flow, volume_ml, _ = hold(paw, flow, volume_ml, 0.0, command, duration_s, *circuit)
        if integral_s:
            source -= give * paw * period_s / integral_s
        flows.append(flow)
    return flows


def law_settles(
    tuning: Tuning,
    drive: Drive,
    r_cmh2o_s_l: float,
    c_ml_cmh2o: float,
    cylinder: Cylinder = NO_CYLINDER,
) -> bool:
    """For a piston that follows the law itself, with its lag a fifth either side of the tuning."""
    law = blank(LAW)
    law["lag_s"], law["gas_ml_cmh2o"] = tuning
    law["residual_ml"], law["compression_per_cmh2o"] = cylinder
    law["delay_steps"], law["elastance_cmh2o_ml"] = drive.delay_ms, 1 / c_ml_cmh2o
    law["r_in_cmh2o_s_l"] = law["r_out_cmh2o_s_l"] = r_cmh2o_s_l
    law["max_flow_ml_s"] = law["max_acceleration_ml_s2"] = 1e30
    return not tuning.gas_ml_cmh2o or all(
        _law_dies_away(law.base.copy(), share * tuning.lag_s, *source)
        for source in _SOURCES
        for share in (0.8, 1.2)
    )


@tick_kernel
def _law_dies_away(laws: Any, lag_s: float, relax_s: float, integral_s: float) -> bool:
    law, dt_s = laws[0], LAW_STEP_S / 2
    gas, past = law.gas_ml_cmh2o, np.zeros((600, 3))
    give, approach = gas / relax_s if relax_s else 0.0, 1 - math.exp(-dt_s / max(lag_s, 1e-6))
    paw, flow, volume_ml, source, command, early, late = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for step in range(len(past)):
        past[step, 0], past[step, 1], past[step, 2] = paw, flow, volume_ml
        if step % 2 == 0:
            seen = past[max(step - 2 * int(law.delay_steps), 0)]
            command = follow_law(law, seen[0], seen[1], seen[2], 0.0)
        change = (command - flow) * approach
        flow += change
        volume_ml += flow * dt_s
        paw = (gas * paw + (source - flow) * dt_s) / (gas + give * dt_s)
        source -= give * paw * dt_s / integral_s if integral_s else 0.0
        early = max(early, abs(change)) if step < 200 else early
        late = max(late, abs(change)) if step >= 400 else 0.0
    return late < early / 10


def ventilator_settles(
    response: VentilatorResponse, resistance: float, elastance: float, predict: bool
) -> bool:
    """Against a ventilator that integrates its pressure error."""
    predictor, dt_s = FlowPredictor(response, 0.0), 0.01
    flow_ml_s, volume_ml, flows = 1.0, 0.0, []
    for tick in range(150):
        time_s = tick * dt_s
        volume_ml += flow_ml_s * dt_s
        paw_cmh2o = resistance * flow_ml_s + elastance * volume_ml
        if predict:
            predictor.observe(time_s, flow_ml_s, dt_s)
            paw_cmh2o += predictor.extra_cmh2o(time_s, resistance, elastance)
        predictor.sent.add(time_s, paw_cmh2o)
        seen_s = time_s - response.delay_s
        flow_ml_s -= response.gain_ml_s2_cmh2o * predictor.sent.area(seen_s, seen_s + dt_s)
        flows.append(flow_ml_s)
    return _dies_away(flows)


def _dies_away(signal: list[float]) -> bool:
    """Whether the last third of a response moves under a third as much as the first did."""
    third = len(signal) // 3
    early, late = signal[:third], signal[-third:]
    return max(late) - min(late) < (max(early) - min(early)) / 3
