"""Homing and a piston's limits, done by the host for a device that knows nothing of them."""

import math

from hil_drivers import actuation
from hil_drivers.actuation import GuardedActuator
from hil_drivers.driver import ActuatorLimits, Sample
from hil_drivers.errors import DeviceError

_TICK_S = 0.01
_BLIND_S = 0.25


class HostLimitedActuator(GuardedActuator):
    """Its driver calls `_note_sample` with every sample. Only a piston needs more than that."""

    _limits: ActuatorLimits | None = None
    _latest: Sample = {}  # noqa: RUF012
    _latest_s = -math.inf

    def _note_sample(self, sample: Sample, now_s: float) -> None:
        self._latest, self._latest_s = sample, now_s

    def command(self, setpoint: float, now_s: float) -> None:
        super().command(setpoint, now_s)
        if self._armed and self._setpoint and (danger := self._danger(self._setpoint, now_s)):
            self._trip(danger, now_s)

    def _danger(self, flow_ml_s: float, now_s: float) -> str | None:
        limits = self._limits
        if self.role != "flow_generator" or limits is None:
            return None
        position_ml, age_s = self._latest.get("position_ml", math.nan), now_s - self._latest_s
        if age_s > _BLIND_S or not math.isfinite(position_ml):
            return "The piston's position is unknown. Check its cable and encoder."
        if actuation.overruns_stroke(position_ml + flow_ml_s * age_s, flow_ml_s, limits):
            return "The piston reached the end of its stroke. Check the volumes and home_ml."
        paw_cmh2o = self._latest.get("paw_cmh2o", math.nan)
        high, low = paw_cmh2o > limits.max_pressure_cmh2o, paw_cmh2o < limits.min_pressure_cmh2o
        if high if flow_ml_s < 0 else low:
            return "The pressure passed its limit. Look for a blocked or shut circuit."
        return None

    async def _move_home(self, limits: ActuatorLimits) -> None:
        """Tick by itself until the piston is at `home_ml`. The caller then stops it."""
        began_s = ticked_s = self.clock.now()
        self._limits, self._latest, self._safe = limits, {}, False
        expected_ml, flow_ml_s = math.nan, 0.0
        while True:
            self.poll(now_s := self.clock.now())
            self._check_not_stopped()
            if self._latest or now_s - began_s > _BLIND_S:
                position_ml = self._latest.get("position_ml", math.nan)
                expected_ml += flow_ml_s * (now_s - ticked_s)
                expected_ml = position_ml if math.isnan(expected_ml) else expected_ml
                flow_ml_s = actuation.homing_flow(position_ml, limits)
                problem = self._danger(flow_ml_s, now_s) if flow_ml_s else None
                slip_ml = abs(expected_ml - position_ml)
                if slip_ml > actuation.HOMING_SLIP_STROKES * limits.stroke_ml or (
                    now_s - began_s > actuation.HOMING_S
                ):
                    problem = "The piston did not follow. Check the motor and its encoder."
                if problem:
                    raise DeviceError(f"The device could not home. {problem}")
                if not flow_ml_s:
                    return
                self._setpoint = flow_ml_s
            self.end_tick(ticked_s := now_s)
            await self.clock.sleep(_TICK_S)

    async def _stop_and_confirm(self) -> None:
        """Tick by itself until the device has confirmed its safe state."""
        self._safe = False
        self.make_safe(began_s := self.clock.now())
        while not self._safe:
            if self.clock.now() - began_s > 1.0:
                raise DeviceError("The device does not confirm its safe state. Check its cable.")
            await self.clock.sleep(_TICK_S)
            self.poll(self.clock.now())
            self.end_tick(self.clock.now())
