"""The `psv` rig: the ventilator's flow drives the model, and the model's pressure goes back."""

import math
from dataclasses import dataclass

from hil.coupling.coupling import LONGEST_STEP_S, Coupling, History, Setpoints, Setup, reading_time
from hil.coupling.predictor import dies_away
from hil_models.patient import PatientState

HARMLESS_S = 0.012
"""This much delay is left alone, so that a quick rig runs the published loop unaltered."""
OBSERVER_S = 0.03


@dataclass(frozen=True)
class VentilatorResponse:
    """How the ventilator's flow answers the pressure that we send."""

    delay_s: float
    gain_ml_s2_cmh2o: float
    """Flow changes at this rate for each cmH2O of error: the paper's K / tau."""


class FlowPredictor:
    """Foresees the flow that the pressures already sent will cause: a Smith predictor."""

    def __init__(self, response: VentilatorResponse, rest_cmh2o: float) -> None:
        self._response = response
        self.sent = History(rest_cmh2o, keep_s=response.delay_s + 0.3)
        self._target_cmh2o = rest_cmh2o
        self._flow_ml_s = math.nan

    def observe(self, time_s: float, flow_ml_s: float, dt_s: float) -> None:
        """Infer the pressure that the ventilator is aiming for, from how its flow moves."""
        seen_s = time_s - self._response.delay_s
        slope = (flow_ml_s - self._flow_ml_s) / dt_s
        self._flow_ml_s = flow_ml_s
        if not math.isnan(slope):
            seen_cmh2o = self.sent.area(seen_s - dt_s, seen_s) / dt_s
            target_cmh2o = seen_cmh2o + slope / self._response.gain_ml_s2_cmh2o
            self._target_cmh2o += (target_cmh2o - self._target_cmh2o) * dt_s / (OBSERVER_S + dt_s)

    def extra_cmh2o(self, time_s: float, resistance: float, elastance: float) -> float:
        """The pressure of the volume, and the change in flow, that are still to come."""
        delay_s, gain = self._response.delay_s, self._response.gain_ml_s2_cmh2o
        ahead_s = delay_s - HARMLESS_S
        if ahead_s <= 0:
            return 0.0
        on_its_way = self.sent.area(time_s - delay_s, time_s - delay_s + ahead_s)
        change_ml_s = gain * (self._target_cmh2o * ahead_s - on_its_way)
        return resistance * change_ml_s + elastance * (self._flow_ml_s + change_ml_s / 2) * ahead_s


class PressureCoupling(Coupling):
    """Steps the model once for each sample of flow, so that no volume is lost to jitter."""

    def __init__(
        self,
        setup: Setup,
        response: VentilatorResponse | None,
        rest: PatientState,
        flow_offset_ml_s: float = 0.0,
    ) -> None:
        super().__init__(setup)
        self.state, self._response, self._offset_ml_s = rest, response, flow_offset_ml_s
        self._predictor = None
        if response and setup.rig.settings.compensation.enabled:
            self._predictor = FlowPredictor(response, rest.paw_cmh2o)
        self._read_s = math.nan
        self._paw_cmh2o = rest.paw_cmh2o

    def step(self, now_s: float, previous_s: float) -> Setpoints:
        source, patient, predictor = self.setup.sources.flow, self.setup.patient, self._predictor
        if source.fresh:
            time_s = reading_time(source, now_s, previous_s)
            elapsed_s = time_s - self._read_s if time_s > self._read_s else now_s - previous_s
            dt_s = source.driver.stream_period_s or elapsed_s / len(source.fresh)
            steps = math.ceil(dt_s / LONGEST_STEP_S)
            for sample in source.fresh:
                flow_ml_s = sample["flow_ml_s"] - self._offset_ml_s
                for _ in range(steps):
                    self.state = patient.step_flow(flow_ml_s, dt_s / steps)
                self.volume_ml += flow_ml_s * dt_s
            self._paw_cmh2o, self._read_s = self.state.paw_cmh2o, time_s
            if predictor:
                predictor.observe(time_s, flow_ml_s, dt_s * len(source.fresh))
                r_cmh2o_s_l, c_ml_cmh2o, _ = patient.tangent()
                self._paw_cmh2o += predictor.extra_cmh2o(time_s, r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o)
        if predictor:
            predictor.sent.add(now_s, self._paw_cmh2o)
        return {"paw_output": self._paw_cmh2o}

    def objection(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> str | None:
        response, predict = self._response, self._predictor is not None
        if response is None or _settles(response, r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o, predict):
            return None
        remedy = "cut the delay" if predict else "set compensation.enabled = true"
        return (
            f"R = {r_cmh2o_s_l:.3g} cmH2O/(L/s) with C = {c_ml_cmh2o:.3g} mL/cmH2O would make this "
            f"ventilator oscillate, with {1000 * response.delay_s:.0f} ms of delay in the loop. "
            f"Lower R, raise C, or {remedy}."
        )


def _settles(
    response: VentilatorResponse, resistance: float, elastance: float, predict: bool
) -> bool:
    """Whether a kick dies away against a ventilator that integrates its pressure error."""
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
    return dies_away(flows)
