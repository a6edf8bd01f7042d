"""Whether a linear copy of the loop settles after a kick, which decides if a patient is refused."""

from hil.coupling.coupling import History
from hil.coupling.flow_predictor import FlowPredictor, VentilatorResponse
from hil.coupling.predictor import Lung, PistonResponse, Predictor, hold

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
