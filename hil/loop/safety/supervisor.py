"""The checks between the readings and the model, and between the model and the actuators."""

import math
from collections.abc import Mapping
from math import nan

from hil.loop.devices.device import Device
from hil.loop.devices.sources import Sources
from hil.loop.safety.alarms import AlarmPanel, Hazard
from hil.loop.safety.detectors import Frozen, NotFollowing, Oscillation
from hil.rigs.schema import Limits
from hil_drivers.driver import Role

STROKE_MARGIN = 0.01
STOPPING_S = 0.05
"""The piston is stopped this long before it would reach the margin, to allow for delay and lag."""
CLAMP_QUIET_S = 5.0
"""A clamp that recurs within this time is one alarm and not many."""
OPEN_BLOWER_ML_S = 1500.0
"""A blower that is giving this much faces an open circuit, and cannot hold a pressure."""

PLAUSIBLE = {
    "paw_cmh2o": (-150.0, 200.0),
    "flow_ml_s": (-12000.0, 12000.0),
    "position_ml": (-500.0, 11000.0),
    "co2_mmhg": (-9.0, 160.0),
    "co2_ml_min": (-100.0, 10000.0),
}


class Supervisor:
    """Watches one spell of being armed. Its checks raise `Hazard`.

    `paw_is_echoed` says that the ventilator must be showing the pressure that the rig sends it.
    """

    def __init__(
        self,
        devices: Mapping[Role, Device],
        sources: Sources,
        limits: Limits,
        panel: AlarmPanel,
        rate_hz: float,
        paw_is_echoed: bool = False,
    ) -> None:
        self._sources, self._limits, self._panel = sources, limits, panel
        self._piston, self._dosing = devices.get("flow_generator"), devices.get("co2_dosing")
        self._output, self._blower = devices.get("paw_output"), devices.get("cpap")
        self._checked = [
            (device, channel, *PLAUSIBLE[channel])
            for device in sources.critical
            for channel in (
                ("flow_ml_s",) if device.role == "ventilator" else device.driver.channels
            )
            if channel in PLAUSIBLE
        ]
        self._pressures = [
            device
            for device in sources.critical
            if device.role != "ventilator" and "paw_cmh2o" in device.driver.channels
        ]
        pressures = (limits.min_pressure_cmh2o, limits.max_pressure_cmh2o, "pressure_limited")
        self._ranges: dict[Role, tuple[float, float, str]] = {
            "flow_generator": (-limits.max_flow_ml_s, limits.max_flow_ml_s, "flow_limited"),
            "co2_dosing": (0.0, limits.max_co2_ml_min, "co2_limited"),
            "paw_output": pressures,
            "cpap": pressures,
        }
        self._clamped_s: dict[Role, float] = {}
        flow_span = 0.025 * limits.max_flow_ml_s
        self._frozen_pressure = Frozen(0.2, flow_span, 2.0)
        self._frozen_position = Frozen(0.2, 0.003 * limits.stroke_ml)
        self._frozen_flow = Frozen(1.5, 1.5)
        self._frozen_co2 = Frozen(10.0, 0.02 * limits.max_co2_ml_min)
        self._piston_lags = NotFollowing(flow_span, 0.15, round(0.15 * rate_hz))
        self._output_lags = NotFollowing(2.0, 0.5, round(0.5 * rate_hz))
        self._dosing_lags = NotFollowing(0.2 * limits.max_co2_ml_min, 3.0, round(rate_hz))
        self._blower_lags = NotFollowing(2.0, 5.0, round(rate_hz))
        self._oscillation = Oscillation(4 * flow_span if self._piston else 3.0)
        self._commanded_ml = self._dosed_ml = 0.0
        steered = self._piston or self._output
        self._rate_hz, self._late_tick = rate_hz, (-math.inf, 0.0)
        self._first_reply_s = steered.reply_s(rate_hz) if steered else 0.0
        # A ventilator that is only monitored may be slow to report, and the loop still sound.
        late_s, for_s = (0.16, 0.1) if sources.pressure is sources.flow else (0.5, 0.3)
        self._echo_lags = (
            NotFollowing(2.0, for_s, round(late_s * rate_hz)) if paw_is_echoed else None
        )

    def check_readings(self, now_s: float, dt_s: float) -> None:
        """Refuse to go on with a reading that is missing, wrong or beyond a limit."""
        if dt_s > 1.9 / self._rate_hz:
            self._late_tick = (now_s, dt_s)
        for device in self._sources.critical:
            if device.lost or device.standby or not device.latest:
                _check_alive(device)
        for device, channel, low, high in self._checked:
            for sample in device.fresh:
                if not low <= sample[channel] <= high:
                    value = sample[channel]
                    what = "no value" if math.isnan(value) else f"an impossible {value:.4g}"
                    cause = device.driver.trouble or "Check its sensor."
                    message = f"The {device.role} gave {what} for {channel}. {cause}"
                    raise Hazard("reading_invalid", message, device.role)
        self.check_pressures()
        if self._sources.critical:
            self._check_flow(self._sources.flow)
        if self._blower:
            self._check_blower(self._blower, now_s)
        if self._piston:
            self._check_piston(self._piston, now_s, dt_s)
        if self._dosing:
            self._check_dosing(self._dosing, now_s, dt_s)
        if self._output:
            self._check_output(self._output, now_s)

    def check_pressures(self) -> None:
        """Refuse to go on beyond a pressure limit, on any sensor that has a reading."""
        for device in self._pressures:
            self._check_pressure(device)

    def _check_pressure(self, device: Device) -> None:
        paw_cmh2o, limits = device.latest.get("paw_cmh2o", nan), self._limits
        slack = 1.0 if device is self._output else 0.0  # Its command may rest on the limit.
        # NaN passes: homing leaves a device unread, and `check_readings` has its own test for it.
        if (
            paw_cmh2o < limits.min_pressure_cmh2o - slack
            or paw_cmh2o > limits.max_pressure_cmh2o + slack
        ):
            alarm, key = ("pressure_high", "max") if paw_cmh2o > 0 else ("pressure_low", "min")
            message = f"Pressure reached {paw_cmh2o:.1f} cmH2O, beyond limits.{key}_pressure_cmh2o."
            raise Hazard(alarm, f"{message} Check the circuit and the settings.", device.role)

    def _check_flow(self, device: Device) -> None:
        flow_ml_s = device.latest.get("flow_ml_s", nan)
        slack = 1.1 if self._piston else 1.0  # Its command may rest on the limit.
        if abs(flow_ml_s) > slack * self._limits.max_flow_ml_s:
            message = f"Flow reached {flow_ml_s:.0f} mL/s, beyond limits.max_flow_ml_s."
            raise Hazard("flow_high", f"{message} Check the {device.role}.", device.role)

    def _check_piston(self, piston: Device, now_s: float, dt_s: float) -> None:
        sources = self._sources
        # Under a law, the setpoint is what the last tick's reading should have been.
        flow_ml_s = sources.flow.previous.get(
            "flow_ml_s", sources.flow.latest.get("flow_ml_s", nan)
        )
        witness = sources.phase.latest.get("paw_cmh2o", nan) if sources.phase else nan
        paw_cmh2o = sources.pressure.latest.get("paw_cmh2o", nan)
        if self._frozen_pressure.check(now_s, paw_cmh2o, piston.setpoint, witness):
            raise _frozen(sources.pressure, "pressure")
        if not math.isnan(piston.setpoint):
            self._commanded_ml += piston.setpoint * dt_s
        if self._frozen_position.check(
            now_s, piston.latest.get("position_ml", nan), self._commanded_ml
        ):
            raise _frozen(piston, "position")
        if self._piston_lags.check(now_s, piston.setpoint, flow_ml_s):
            raise _not_following(piston, flow_ml_s, "mL/s")

    def _check_blower(self, blower: Device, now_s: float) -> None:
        assert blower.actuator is not None
        paw_cmh2o, setpoint = blower.latest.get("paw_cmh2o", nan), blower.setpoint
        is_open = blower.latest.get("flow_ml_s", nan) + blower.actuator.leak_ml_s > OPEN_BLOWER_ML_S
        explained = is_open and paw_cmh2o < setpoint
        if self._blower_lags.check(now_s, setpoint, setpoint if explained else paw_cmh2o):
            remedy = "Check the blower, its sensor and that the mask is on."
            raise _not_following(blower, paw_cmh2o, "cmH2O", remedy)

    def _check_dosing(self, dosing: Device, now_s: float, dt_s: float) -> None:
        dose_ml_min = dosing.latest.get("co2_ml_min", nan)
        if self._dosing_lags.check(now_s, dosing.setpoint, dose_ml_min):
            raise _not_following(dosing, dose_ml_min, "mL/min")
        if analyser := self._sources.co2:
            co2_mmhg = analyser.latest.get("co2_mmhg", nan)
            if co2_mmhg > self._limits.max_co2_mmhg:
                message = f"CO2 reached {co2_mmhg:.0f} mmHg, beyond limits.max_co2_mmhg."
                raise Hazard("co2_high", f"{message} Check the vent and the dose.", analyser.role)
            # A piston at rest carries no dosed gas to the analyser.
            if self._piston and abs(self._piston.setpoint) > 0.02 * self._limits.max_flow_ml_s:
                self._dosed_ml += dose_ml_min / 60 * dt_s
            if self._frozen_co2.check(now_s, co2_mmhg, self._dosed_ml):
                raise _frozen(analyser, "CO2")

    def _check_output(self, output: Device, now_s: float) -> None:
        source = self._sources.flow
        reading = (source.latest.get("flow_ml_s", nan), source.latest.get("paw_cmh2o"))
        # A flow of exactly zero is a shut valve; nothing accumulates in the model then.
        if self._frozen_flow.check(now_s, reading, output.setpoint) and reading[0] != 0:
            raise _frozen(source, "flow")
        if self._output_lags.check(now_s, output.setpoint, output.latest.get("paw_cmh2o", nan)):
            raise _not_following(output, output.latest.get("paw_cmh2o", nan), "cmH2O")
        shown = self._sources.pressure.latest.get("paw_cmh2o", nan)
        if (
            self._echo_lags
            and not math.isnan(shown)
            and self._echo_lags.check(now_s, output.setpoint, shown)
            # Readings that repeat exactly may be frozen, which the first check will tell.
            and not (self._frozen_flow.repeating and reading[0] != 0)
        ):
            message = (
                f"The ventilator shows {shown:.1f} cmH2O while it is sent {output.setpoint:.1f}. "
                "The Paw output either does not reach its pressure input or is too slow."
            )
            raise Hazard("not_following", message, output.role)

    def limit(self, role: Role, setpoint: float, now_s: float) -> float:
        """The setpoint that may be sent. A clamp is an alarm, and so is recorded."""
        if not math.isfinite(setpoint):
            raise Hazard("internal_error", f"The model gave {setpoint} for the {role}.", role)
        low, high, alarm = self._ranges[role]
        if not low <= setpoint <= high:
            setpoint, self._clamped_s[role] = min(max(setpoint, low), high), now_s
            self._panel.sound(alarm, f"The {role}'s command was held to the rig's limit.", role)
        elif now_s - self._clamped_s.get(role, math.inf) > CLAMP_QUIET_S:
            del self._clamped_s[role]
            self._panel.clear(alarm, role)
        if role == "flow_generator":
            self._check_stroke(setpoint)
        if role in ("flow_generator", "paw_output") and self._oscillation.check(now_s, setpoint):
            raise Hazard("oscillation", self._explain_oscillation(role, now_s), role)
        return setpoint

    def _explain_oscillation(self, role: Role, now_s: float) -> str:
        """Blame only what was measured."""
        device, found = self._piston or self._output, self._oscillation
        assert device is not None
        reply_s, (late_at_s, late_s) = device.reply_s(self._rate_hz), self._late_tick
        if reply_s > self._first_reply_s:
            cause = (
                f"The {role}'s replies take {1000 * reply_s:.0f} ms, against "
                f"{1000 * self._first_reply_s:.0f} when it was armed. "
                "Test the devices (`hil doctor`)."
            )
        elif now_s - late_at_s < found.WITHIN_S:
            cause = (
                f"This computer left {1000 * late_s:.0f} ms between ticks. Close other programs."
            )
        else:
            cause = (
                "Ticks and replies were on time, so the cause is unknown. If the circuit has "
                "changed since it was calibrated, calibrate it again."
            )
        return f"The loop is oscillating, at about {found.frequency_hz:.0f} Hz. {cause}"

    def release(self) -> None:
        """Nothing is clamped once the rig is safe."""
        for role in self._clamped_s:
            self._panel.clear(self._ranges[role][2], role)

    def _check_stroke(self, flow_ml_s: float) -> None:
        assert self._piston is not None
        ahead_s = STOPPING_S + self._piston.age_s
        share = (self._piston.value("position_ml") + flow_ml_s * ahead_s) / self._limits.stroke_ml
        if (share > 1 - STROKE_MARGIN and flow_ml_s > 0) or (
            share < STROKE_MARGIN and flow_ml_s < 0
        ):
            remedy = (
                "Lower the pressure, volume or compliance" if flow_ml_s > 0 else "Raise home_ml"
            )
            message = f"The piston is at the end of its stroke. {remedy}."
            raise Hazard("end_of_stroke", message, "flow_generator")


def _check_alive(device: Device) -> None:
    role = device.role
    if device.lost:
        raise Hazard("device_lost", f"The {role} was lost. {device.lost}", role)
    if device.standby:
        raise Hazard("reading_stale", f"The {role} went to standby. Start it, then arm.", role)
    if not device.latest:
        cause = device.driver.trouble or "Check its cable."
        message = f"The {role} sent no reading for {1000 * device.age_s:.0f} ms. {cause}"
        raise Hazard("reading_stale", message, role)


def _frozen(device: Device, quantity: str) -> Hazard:
    message = f"The {device.role}'s {quantity} reading is frozen. Check its sensor."
    return Hazard("reading_frozen", message, device.role)


def _not_following(
    device: Device, reading: float, unit: str, remedy: str = "Check its supply."
) -> Hazard:
    values = f"reads {reading:.1f} {unit} when told {device.setpoint:.1f}"
    return Hazard("not_following", f"The {device.role} {values}. {remedy}", device.role)
