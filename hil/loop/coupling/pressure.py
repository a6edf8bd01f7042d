"""The `psv` rig: the ventilator's flow drives the model, and the model's pressure goes back."""

import math

from hil.loop.coupling.coupling import LONGEST_STEP_S, Coupling, Setpoints, Setup
from hil.loop.coupling.flow_predictor import HARMLESS_S, FlowPredictor, VentilatorResponse
from hil.loop.coupling.stability import ventilator_settles
from hil_models.linear import LinearPatient
from hil_models.patient import PatientState

SLOWEST_LOOP_S = 0.09
"""Prediction cannot foresee a trigger or a cycle. At 0.1 s some patients oscillate."""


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
        if response and setup.rig.settings.compensation.enabled and response.delay_s > HARMLESS_S:
            self._predictor = FlowPredictor(response, rest.paw_cmh2o)
        self._read_s = math.nan
        self._paw_cmh2o = rest.paw_cmh2o
        if isinstance(setup.patient, LinearPatient):
            setup.patient.hold_airway_open()

    def caveat(self) -> str | None:
        patient = self.setup.patient
        if not (isinstance(patient, LinearPatient) and patient.parameters.upper_airway.collapsible):
            return None
        return (
            "The upper airway is kept open, since a shut one makes a rig with no gas oscillate. "
            "Use the cpap or lung rig for obstructive apnoea."
        )

    def step(self, now_s: float) -> Setpoints:
        source, patient, predictor = self.setup.sources.flow, self.setup.patient, self._predictor
        if source.fresh:
            time_s = source.sampled_s
            elapsed_s = (
                time_s - self._read_s
                if time_s > self._read_s
                else 1 / self.setup.rig.settings.rate_hz
            )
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

    def refusal_reason(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> str | None:
        response, predict = self._response, self.setup.rig.settings.compensation.enabled
        if response and response.delay_s > SLOWEST_LOOP_S:
            return (
                f"The ventilator answers the Paw output after {1000 * response.delay_s:.0f} ms, "
                f"which is too slow. Cut the delay to {1000 * SLOWEST_LOOP_S:.0f} ms or less."
            )
        if response is None or ventilator_settles(
            response, r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o, predict
        ):
            return None
        remedy = "cut the delay" if predict else "set compensation.enabled = true"
        return (
            f"R = {r_cmh2o_s_l:.3g} cmH2O/(L/s) with C = {c_ml_cmh2o:.3g} mL/cmH2O would make this "
            f"ventilator oscillate, with {1000 * response.delay_s:.0f} ms of delay in the loop. "
            f"Lower R, raise C, or {remedy}."
        )
