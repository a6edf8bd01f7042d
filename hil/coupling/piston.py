"""The `lung` and `cpap` rigs: measured pressure drives the model, and the piston follows it."""

import math
from abc import abstractmethod
from collections import deque

from hil.coupling.coupling import LONGEST_STEP_S, Coupling, Setpoints, Setup
from hil.coupling.predictor import Lung, PistonResponse, Predictor
from hil.coupling.stability import piston_settles
from hil.coupling.trim import Trim
from hil_models.patient import PatientState

LATENCIES_PER_TIME_CONSTANT = 2.5
"""With 30 ms from reading to motion, R is right at 100 ms and a quarter too high at 60 ms."""


class GasCoupling(Coupling):
    """What every rig with a piston shares: its readings, the blower and the CO2."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._piston = setup.devices["flow_generator"]
        self._start_ml = self._piston.value("position_ml")
        self._read_s = math.nan
        self._inhaled: deque[tuple[float, float]] = deque()

    def step(self, now_s: float) -> Setpoints:
        setup, settings = self.setup, self.setup.rig.settings
        time_s = self._piston.sampled_s
        if math.isnan(self._read_s):
            self._read_s = time_s - 1 / settings.rate_hz
        if time_s > self._read_s:
            moved_ml = self._piston.value("position_ml") - self._start_ml - self.volume_ml
            self.volume_ml += moved_ml
            self._take_reading(time_s, time_s - self._read_s, moved_ml)
            self._read_s = time_s
            if setup.sources.co2:
                self._rebreathe(now_s, moved_ml, setup.sources.co2.value("co2_mmhg"))
        setpoints: Setpoints = {"flow_generator": self._flow(now_s)}
        if "cpap" in setup.devices:
            setpoints["cpap"] = settings.cpap.pressure_cmh2o
        if "co2_dosing" in setup.devices:
            fixed = settings.breathing.co2_ml_min
            # Blood can take CO2 up, which no valve can copy.
            produced = max(setup.patient.co2_output_ml_min(), 0.0)
            setpoints["co2_dosing"] = produced if fixed is None else fixed
        return setpoints

    def _rebreathe(self, now_s: float, moved_ml: float, co2_mmhg: float) -> None:
        """Give the model the mean CO2 in the last few breaths in, weighted by volume."""
        settings, patient = self.setup.rig.settings, self.setup.patient
        if moved_ml > 0:
            self._inhaled.append((now_s + settings.compensation.co2_delay_s, moved_ml))
        while self._inhaled and self._inhaled[0][0] <= now_s:
            share = min(self._inhaled.popleft()[1] / (0.3 * settings.limits.stroke_ml), 1.0)
            if not math.isnan(co2_mmhg):
                mean = patient.inspired_co2_mmhg + share * (co2_mmhg - patient.inspired_co2_mmhg)
                patient.inspired_co2_mmhg = max(mean, 0.0)

    @abstractmethod
    def _take_reading(self, time_s: float, dt_s: float, moved_ml: float) -> None:
        """Bring the patient up to the time of a new reading."""

    @abstractmethod
    def _flow(self, now_s: float) -> float:
        """The piston's setpoint."""


class LungCoupling(GasCoupling):
    """The piston is the patient."""

    def __init__(self, setup: Setup, response: PistonResponse, rest: PatientState) -> None:
        super().__init__(setup)
        self._response = response
        self._predictor, self._trim = Predictor(response), Trim()
        self._model, self._rest_ml = rest, rest.volume_ml
        self._paw_cmh2o = setup.sources.paw_with_flow()
        self._lung = Lung(1.0, 1.0, math.nan, 0.0)
        self._sent_s = math.nan

    def objection(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> str | None:
        settings, response = self.setup.rig.settings, self._response
        predict = settings.compensation.enabled
        if piston_settles(
            response, r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o, 1 / settings.rate_hz, predict
        ):
            return None
        remedy = "add tubing volume" if predict else "set compensation.enabled = true"
        return (
            f"R = {r_cmh2o_s_l:.3g} cmH2O/(L/s) with C = {c_ml_cmh2o:.3g} mL/cmH2O would oscillate "
            f"on this rig ({1000 * response.delay_s:.0f} ms delay, {1000 * response.lag_s:.0f} ms "
            f"lag, {response.gas_ml_cmh2o:.2g} mL/cmH2O of gas). Raise R or C, or {remedy}."
        )

    def caveat(self) -> str | None:
        r_cmh2o_s_l, c_ml_cmh2o, _ = self.setup.patient.tangent()
        latency_s = (
            self._response.delay_s + self._response.lag_s + 1 / self.setup.rig.settings.rate_hz
        )
        shortest_ms = 1000 * LATENCIES_PER_TIME_CONSTANT * latency_s
        if r_cmh2o_s_l * c_ml_cmh2o >= shortest_ms:
            return None
        return (
            f"The patient's R × C is under {shortest_ms:.0f} ms, which is quicker than this piston "
            "can follow, so the ventilator will feel too high a resistance."
        )

    def _take_reading(self, time_s: float, dt_s: float, moved_ml: float) -> None:
        patient, sources, trim = self.setup.patient, self.setup.sources, self._trim
        paw_cmh2o, flow_ml_s = sources.paw_with_flow(), sources.flow.value("flow_ml_s")
        before = self._model
        trimmed = trim.pressure(before.flow_ml_s, before.volume_ml - self._rest_ml)
        driving_cmh2o = (paw_cmh2o + self._paw_cmh2o) / 2 - trimmed
        steps = math.ceil(dt_s / LONGEST_STEP_S)
        for _ in range(steps):
            self._model = patient.step_pressure(driving_cmh2o, dt_s / steps)
        self._paw_cmh2o, lung_ml = paw_cmh2o, self._model.volume_ml - self._rest_ml

        r_cmh2o_s_l, c_ml_cmh2o, still_cmh2o = patient.tangent()
        resistance, elastance = r_cmh2o_s_l / 1000, 1 / c_ml_cmh2o
        effort_cmh2o_s = (self._model.pmus_cmh2o - before.pmus_cmh2o) / dt_s
        # The pressure at which the patient would take the flow and volume that the piston did.
        needed = still_cmh2o + resistance * flow_ml_s + elastance * (self.volume_ml - lung_ml)
        self.state = self._model._replace(paw_cmh2o=needed)
        compensation = self.setup.rig.settings.compensation
        if compensation.enabled and compensation.trim:
            error_cmh2o = paw_cmh2o - needed - trim.pressure(flow_ml_s, self.volume_ml)
            trim.learn(flow_ml_s, self.volume_ml, error_cmh2o, dt_s)
            trim.update(resistance, elastance)
        self._lung = Lung(
            resistance + trim.resistance,
            elastance + trim.elastance,
            still_cmh2o + trim.pressure(0.0, lung_ml),
            0.0 if math.isnan(effort_cmh2o_s) else effort_cmh2o_s,
        )
        self._predictor.observe(time_s, paw_cmh2o, flow_ml_s, self.volume_ml)

    def _flow(self, now_s: float) -> float:
        if not self.setup.rig.settings.compensation.enabled:
            return self._model.flow_ml_s
        # A driver that was still waiting for a reply dropped the last setpoint.
        if (self._piston.driver.asked_s or math.inf) >= self._sent_s:
            self._predictor.sent(self._sent_s, self._piston.setpoint)  # As the limits left it.
        self._sent_s = now_s
        return self._predictor.command(now_s, self._lung, self._model.volume_ml - self._rest_ml)
