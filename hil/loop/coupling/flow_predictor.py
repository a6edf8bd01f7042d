"""Makes up for delay in the `psv` rig, by foreseeing the ventilator's flow."""

import math
from dataclasses import dataclass

from hil.loop.coupling.coupling import History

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
