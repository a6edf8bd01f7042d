"""The `monitor` rig: nothing is steered, and the model only follows the measured flow."""

import math

from hil.loop.coupling.coupling import NO_STATE, Coupling, Setpoints, Setup
from hil_drivers.gas import gas_factor
from hil_models.patient import PatientState

REST_SHARE = 0.2
"""A breath is over once its outward flow has fallen to this share of its peak."""
ONSET_SHARE = 0.15
"""The next begins when flow passes this share of the recent peak, which a small leak does not."""
PEAK_MEMORY_S = 10.0
JOINING_S = 0.15
"""Between breaths the model is brought to the measured pressure with this time constant."""


class MonitorCoupling(Coupling):
    """A leak or a sensor's offset would fill the model without end, so each breath starts afresh.

    Within a breath the model is given the measured flow and nothing else, so any difference from
    the measured pressure there is a difference between the patient and the real lung.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        factor = gas_factor(setup.sources.flow.gas, "ATP", setup.rig.settings.ambient.conditions())
        self._to_true = 1.0 if math.isnan(factor) else factor
        self._least_ml_s = 0.005 * setup.rig.settings.limits.max_flow_ml_s
        self._peak_ml_s = self._outward_ml_s = self._gap_cmh2o = self._last_ml_s = 0.0
        self._read_s = math.nan
        self._c_ml_cmh2o = setup.patient.tangent().c_ml_cmh2o
        self._volume_drifts = setup.sources.flow.role != "lung_simulator"
        self.between_breaths = True

    def step(self, now_s: float) -> Setpoints:
        source, pressure = self.setup.sources.flow, self.setup.sources.pressure
        if source.fresh:
            elapsed_s = now_s - self._read_s
            dt_s = source.driver.stream_period_s or (
                elapsed_s if 0 < elapsed_s < 0.5 else 1 / self.setup.rig.settings.rate_hz
            )
            self._read_s, steps = now_s, math.ceil(dt_s / 0.02)
            for sample in source.fresh:
                paw_cmh2o = (sample if pressure is source else pressure.latest).get("paw_cmh2o")
                for _ in range(steps):
                    self._take(sample.get("flow_ml_s", math.nan), paw_cmh2o, dt_s / steps)
        elif not source.latest:
            self.state = NO_STATE
        return {}

    def _take(self, flow_ml_s: float, paw_cmh2o: float | None, dt_s: float) -> None:
        if not abs(flow_ml_s) < 12_000:
            self.state = NO_STATE
            return
        self._follow_breath(flow_ml_s, dt_s)
        # By the trapezoid rule. A plain sum runs half a sample ahead, and R then reads low.
        self.volume_ml += (self._last_ml_s + flow_ml_s) / 2 * dt_s
        self._last_ml_s = flow_ml_s
        flow_ml_s *= self._to_true
        joining_ml_s = 0.0
        if self.between_breaths and abs(self._gap_cmh2o) < 200:
            joining_ml_s = self._gap_cmh2o * self._c_ml_cmh2o / JOINING_S
        patient = self.setup.patient
        state = patient.step_flow(flow_ml_s + joining_ml_s, dt_s)
        if joining_ml_s:
            # That flow is not the patient's, so the pressure that it took is not shown.
            r_cmh2o_s_l, self._c_ml_cmh2o, _ = patient.tangent()
            state = state._replace(paw_cmh2o=state.paw_cmh2o - r_cmh2o_s_l * joining_ml_s / 1000)
        self.state = self._shown(state)
        self._gap_cmh2o = math.nan if paw_cmh2o is None else paw_cmh2o - self.state.paw_cmh2o

    def _shown(self, state: PatientState) -> PatientState:
        """The model's effort is not the real lung's, and a test lung exchanges no gas."""
        return state._replace(pmus_cmh2o=math.nan, co2_mmhg=math.nan)

    def _follow_breath(self, flow_ml_s: float, dt_s: float) -> None:
        self._peak_ml_s = max(self._peak_ml_s * (1 - dt_s / PEAK_MEMORY_S), abs(flow_ml_s))
        moving_ml_s = max(ONSET_SHARE * self._peak_ml_s, self._least_ml_s)
        if flow_ml_s > moving_ml_s:
            if self.between_breaths and self._volume_drifts:
                self.volume_ml = 0.0
            self.between_breaths, self._outward_ml_s = False, 0.0
        elif -flow_ml_s > max(self._outward_ml_s, moving_ml_s):
            self.between_breaths, self._outward_ml_s = False, -flow_ml_s
        elif self._outward_ml_s and -flow_ml_s < REST_SHARE * self._outward_ml_s:
            self.between_breaths = True

    def caveat(self) -> str | None:
        effort = getattr(self.setup.rig.patient.parameters, "effort", None)
        if effort is None or effort.kind == "none":
            return None
        return "The model's efforts are not synchronised with any real effort."
