"""A piston that only takes flows: measured pressure drives the model, and the piston follows it."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from hil.loop.coupling.coupling import LONGEST_STEP_S, Setup
from hil.loop.coupling.piston import GasCoupling
from hil.loop.coupling.predictor import Lung, PistonResponse, Predictor
from hil.loop.coupling.stability import piston_settles
from hil.loop.coupling.trim import Trim
from hil_models.patient import PatientState

LATENCIES_PER_TIME_CONSTANT = 2.5
"""With 30 ms from reading to motion, R is right at 100 ms and a quarter too high at 60 ms."""
CYLINDER_LAG_S = 0.1
"""The gas compressed in the cylinder is made up for gradually, as this piston is too late to do
so at once and stay stable."""


class PredictedLung(GasCoupling):
    """The piston is the patient, about 30 ms late at every switch of the ventilator."""

    def __init__(self, setup: Setup, response: PistonResponse, rest: PatientState) -> None:
        super().__init__(setup)
        self._response = response
        self._period_s = max(response.reply_s, 1 / setup.rig.settings.rate_hz)
        self._predictor, self._trim = Predictor(response), Trim()
        self._model, self._rest_ml = rest, rest.volume_ml
        self._driving_cmh2o = setup.sources.pressure.value("paw_cmh2o")
        self._motion: deque[tuple[float, float, float]] = deque(maxlen=16)
        self._lung = Lung(1.0, 1.0, math.nan, 0.0)
        self._sent_s = math.nan
        self._compressed_ml = 0.0

    def refusal_reason(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> str | None:
        settings, response = self.setup.rig.settings, self._response
        response = replace(response, delay_s=response.delay_s + response.pressure_delay_s)
        predict = settings.compensation.enabled
        if piston_settles(response, r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o, self._period_s, predict):
            return None
        remedy = "add tubing volume" if predict else "set compensation.enabled = true"
        if predict and self._period_s > 1.5 / settings.rate_hz:
            remedy = "test the devices (`hil doctor`) to find what slows their replies"
        return (
            f"R = {r_cmh2o_s_l:.3g} cmH2O/(L/s) with C = {c_ml_cmh2o:.3g} mL/cmH2O would oscillate "
            f"on this rig ({1000 * response.delay_s:.0f} ms delay, {1000 * response.lag_s:.0f} ms "
            f"lag, a reply every {1000 * self._period_s:.0f} ms, {response.gas_ml_cmh2o:.2g} "
            f"mL/cmH2O of gas). Raise R or C, or {remedy}."
        )

    def caveat(self) -> str | None:
        r_cmh2o_s_l, c_ml_cmh2o, _ = self.setup.patient.tangent()
        response = self._response
        latency_s = response.delay_s + response.pressure_delay_s + response.lag_s + self._period_s
        shortest_ms = 1000 * LATENCIES_PER_TIME_CONSTANT * latency_s
        if r_cmh2o_s_l * c_ml_cmh2o >= shortest_ms:
            return super().caveat()
        return (
            f"The patient's R × C is under {shortest_ms:.0f} ms, which is quicker than this piston "
            "can follow, so the ventilator will feel too high a resistance."
        )

    def _take_reading(self, time_s: float, dt_s: float, moved_ml: float) -> None:
        patient, sources, trim = self.setup.patient, self.setup.sources, self._trim
        paw_cmh2o = sources.pressure.value("paw_cmh2o")
        time_s, swept_ml_s, swept_ml = self._motion_at_pressure(time_s)
        compressed_ml = self.volume_ml - self._piston.value("position_ml") + self._start_position_ml
        flow_ml_s, volume_ml = swept_ml_s + self.compression_ml_s, swept_ml + compressed_ml
        self._compressed_ml += (
            (compressed_ml - self._compressed_ml) * dt_s / (dt_s + CYLINDER_LAG_S)
        )
        before = self._model
        trimmed = trim.pressure(before.flow_ml_s, before.volume_ml - self._rest_ml)
        driving_cmh2o = (paw_cmh2o + self._driving_cmh2o) / 2 - trimmed
        steps = math.ceil(dt_s / LONGEST_STEP_S)
        for _ in range(steps):
            self._model = patient.step_pressure(driving_cmh2o, dt_s / steps)
        self._driving_cmh2o, lung_ml = paw_cmh2o, self._model.volume_ml - self._rest_ml

        r_cmh2o_s_l, c_ml_cmh2o, still_cmh2o = patient.tangent()
        resistance, elastance = r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o
        effort_cmh2o_s = (self._model.pmus_cmh2o - before.pmus_cmh2o) / dt_s
        # The pressure at which the patient would take the flow and volume that the piston did.
        needed = still_cmh2o + resistance * flow_ml_s + elastance * (volume_ml - lung_ml)
        self.state = self._model._replace(paw_cmh2o=needed)
        self.setup.flow_error.add(flow_ml_s, flow_ml_s + (paw_cmh2o - needed) / resistance)
        compensation = self.setup.rig.settings.compensation
        if compensation.enabled and compensation.trim:
            error_cmh2o = paw_cmh2o - needed - trim.pressure(flow_ml_s, volume_ml)
            trim.learn(flow_ml_s, volume_ml, error_cmh2o, dt_s)
            trim.update(resistance, elastance)
        self._lung = Lung(
            resistance + trim.resistance,
            elastance + trim.elastance,
            still_cmh2o + trim.pressure(0.0, lung_ml),
            0.0 if math.isnan(effort_cmh2o_s) else effort_cmh2o_s,
        )
        self._predictor.observe(time_s, paw_cmh2o, swept_ml_s, swept_ml)

    def _motion_at_pressure(self, time_s: float) -> tuple[float, float, float]:
        """The time at which the newest pressure was taken, with the flow and volume of then."""
        swept_ml = self._piston.value("position_ml") - self._start_position_ml
        newest = (time_s, self._piston.value("flow_ml_s"), swept_ml)
        if not self._response.pressure_delay_s:
            return newest
        self._motion.append(newest)
        times_s, flows_ml_s, volumes_ml = zip(*self._motion, strict=True)
        time_s -= self._response.pressure_delay_s
        flow_ml_s = float(np.interp(time_s, times_s, flows_ml_s))
        return time_s, flow_ml_s, float(np.interp(time_s, times_s, volumes_ml))

    def _flow(self, now_s: float) -> float:
        if not self.setup.rig.settings.compensation.enabled:
            return self._model.flow_ml_s
        # A driver that was still waiting for a reply dropped the last setpoint.
        if (self._piston.driver.asked_s or math.inf) >= self._sent_s:
            self._predictor.sent(self._sent_s, self._piston.setpoint)  # As the limits left it.
        self._sent_s = now_s
        to_sweep_ml = self._model.volume_ml - self._rest_ml - self._compressed_ml
        return self._predictor.command(now_s, self._lung, to_sweep_ml)
