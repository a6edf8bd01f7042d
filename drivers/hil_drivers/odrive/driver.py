"""The host's side of an ODrive that moves a piston.

Flow is sent as a position with velocity feed-forward, never as a velocity alone: if the host hangs,
the piston then stops at the last position instead of running on until the watchdog fires.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from hil_drivers import actuation
from hil_drivers.clock import Clock
from hil_drivers.driver import ActuatorLimits, Identity, Notice, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.host_limits import HostLimitedActuator
from hil_drivers.lines import Conversation, LineDecoder
from hil_drivers.odrive import ODriveOptions, codec
from hil_drivers.waiting import no_answer

_WATCHDOG_S = 0.25
_REPLY_S = 0.028
_BRAKING_S = 0.04
_LONGEST_STEP_S = 0.05
_BACK_OFF_STROKES = 0.03
_SETTINGS = {
    "controller.config.input_mode": "1",
    "config.watchdog_timeout": f"{_WATCHDOG_S}",
    "config.enable_watchdog": "1",
}
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]*)?")


class ODriveDriver(HostLimitedActuator):
    """Safe is braked to a stop and then idle. It measures no pressure."""

    channels = ("flow_ml_s", "position_ml")
    watchdog_s = _WATCHDOG_S

    def __init__(self, transport: Transport, clock: Clock, options: ODriveOptions) -> None:
        super().__init__("flow_generator", transport, clock)
        self._options, self._axis, self._scale_ml = options, options.axis, options.scale_ml
        self._read_state = f"r axis{self._axis}.{options.state_property}"
        self._talk = Conversation(self, 0.1)
        self._lines: LineDecoder | None = None
        self._found: dict[str, str] = {}
        self._asked_s: float | None = None
        self._in_step = True
        self._wants_cause = self._asked_cause = False
        self._target_ml = self._flow_ml_s = self._moved_s = 0.0
        self._idle_from_s = math.inf

    async def connect(self) -> Identity:
        self._lines, self._armed, self._setpoint = None, False, None
        about = await self._about()
        if codec.is_too_old(firmware := about["firmware version"]):
            raise DeviceError(
                f"The ODrive has firmware {firmware}, and this driver needs 0.5.4 or later. "
                "Update it with `odrivetool dfu`."
            )
        emulated = EMULATOR_MARK in about["serial number"]
        if self._options.ml_per_turn is None and not emulated:
            raise DeviceError(
                "Set ml_per_turn for this piston: its area × the screw's lead, in mL."
            )
        await self._read(self._options.state_property)
        if self._options.homing == "endstop":
            await self._note_homing()
        self._resume_ticks()
        model = f"ODrive {about.get('hardware version', '')}".strip()
        return Identity(model, about["serial number"], about["firmware version"], emulated)

    async def _about(self) -> dict[str, str]:
        """Old firmware's checksums cannot be relied on, so it is then asked without one."""
        about: dict[str, str] = {}

        def complete(text: str | None) -> bool | None:
            key, _, value = (text or "").partition(": ")
            about[key.lower()] = value
            return {"firmware version", "serial number"} <= about.keys() or None

        question = b"\n" + codec.encode("i")
        if await self._talk.ask(question, lambda line: complete(codec.decode(line)), tries=10):
            return about
        heard = self._talk.heard
        plain = heard and await self._talk.ask(b"\ni\n", complete)
        if plain and codec.is_too_old(about["firmware version"]):
            return about
        raise no_answer("an ODrive", heard, "its power, cable and ASCII protocol")

    async def _homing_ml_s(self) -> float:
        if not (turns_per_s := float(await self._read(codec.HOMING_SPEED))):
            raise DeviceError("The ODrive's homing_speed is 0. Set it in odrivetool.")
        return abs(turns_per_s * self._scale_ml)

    async def _on_switch(self) -> bool:
        return bool(float(await self._read(codec.SWITCH_PRESSED)))

    async def _note_homing(self) -> None:
        notes = []
        if (litre_s := 1000 / await self._homing_ml_s()) > actuation.HOMING_S / 2:
            notes.append(
                f"Homing takes {litre_s:.0f} s for each litre in the piston. "
                "Raise its homing_speed in odrivetool to arm sooner."
            )
        if await self._on_switch():
            notes.append("The piston is on its end stop. Arming will move it off first.")
        self.notices.extend(Notice("status", {"message": note}) for note in notes)

    async def _read(self, name: str, *first: str) -> str:
        """An axis's property, after some commands that have no reply."""
        await self._await_late_replies()

        def value(line: str) -> str | None:
            text = codec.decode(line)
            return text if text and (_NUMBER.fullmatch(text) or "property" in text) else None

        text = await self._talk.ask(codec.encode(*first, f"r axis{self._axis}.{name}"), value)
        if text is None:
            raise DeviceError("The ODrive stopped answering. Check its cable and power.")
        if "property" in text:
            raise DeviceError(
                f"The ODrive has no axis{self._axis}.{name}. "
                "Check axis, state_property and error_property against its firmware."
            )
        return text

    async def _await_late_replies(self) -> None:
        asked_s, self._asked_s = self._asked_s, None
        if asked_s is not None:
            await self.clock.sleep(max(asked_s + _REPLY_S - self.clock.now(), 0.0))

    async def _set(self, name: str, value: str) -> None:
        for _ in range(3):
            if float(await self._read(name, self._write(name, value))) == float(value):
                return
        raise DeviceError(f"The ODrive would not set {name}. Check its firmware.")

    def _write(self, name: str, value: object) -> str:
        return f"w axis{self._axis}.{name} {value}"

    async def _state(self, *first: str) -> int:
        return round(float(await self._read(self._options.state_property, *first)))

    async def _errors(self, *first: str) -> int:
        return round(float(await self._read(self._options.error_property, *first)))

    async def prepare(self, limits: ActuatorLimits) -> None:
        self._begin_preparing()
        self._limits = limits
        with self._stopping_on_failure():
            await self._state(self._write("requested_state", codec.IDLE))
            for name, value in _SETTINGS.items():
                self._found.setdefault(name, await self._read(name))
                await self._set(name, value)
            self._safe = False
            if self._options.homing == "endstop":
                await self._find_end_stop(limits)
                # The ODrive's own homing leaves another input mode in force.
                await self._set("controller.config.input_mode", "1")
            await self._close_loop()
            await self._move_home(limits)
            await self._stop_and_confirm()
        self._range = actuation.setpoint_range(self.role, limits)

    async def _enter(self, state: int) -> int:
        """The watchdog runs even when idle, so it is fed and its error cleared first."""
        feed, request = f"u {self._axis}", self._write("requested_state", state)
        for _ in range(3):
            self._check_not_stopped()
            await self._state(feed, "sc", request)
            await self.clock.sleep(0.005)
            if (reached := await self._state(feed)) == state:
                break
        return reached

    async def _leave_end_stop(self, limits: ActuatorLimits) -> None:
        """A pressed switch is an error that forbids all motion, so it is ignored for this move."""
        self._found.setdefault(codec.SWITCH_ENABLED, "1")
        try:
            await self._set(codec.SWITCH_ENABLED, "0")
            await self._close_loop()
            clear_ml = self._target_ml + _BACK_OFF_STROKES * limits.stroke_ml
            await self._move_home(replace(limits, home_ml=clear_ml))
            await self._stop_and_confirm()
        finally:
            self.transport.write(codec.encode(self._write(codec.SWITCH_ENABLED, 1)))
        self._limits, self._safe = limits, False
        await self._set(codec.SWITCH_ENABLED, "1")
        await self.clock.sleep(0.1)  # The switch is debounced.
        if await self._on_switch():
            raise DeviceError(
                "The ODrive's end stop stays pressed after the piston has moved off it. "
                "Check the switch, its wiring and its is_active_high setting."
            )

    async def _find_end_stop(self, limits: ActuatorLimits) -> None:
        if await self._on_switch():
            await self._leave_end_stop(limits)
        stroke_s = limits.stroke_ml / await self._homing_ml_s()
        deadline_s = self.clock.now() + 1.2 * stroke_s + actuation.HOMING_S
        state = await self._enter(codec.HOMING)
        began = state == codec.HOMING
        while state == codec.HOMING and self.clock.now() < deadline_s:
            await self.clock.sleep(0.02)
            self._check_not_stopped()
            state = await self._state(f"u {self._axis}")
        if errors := await self._errors(f"u {self._axis}"):
            raise DeviceError(f"The device could not home. {codec.describe_error(errors)}")
        if not began or state == codec.HOMING:
            raise DeviceError("The ODrive did not find its end stop. Check the switch and motor.")

    async def _close_loop(self) -> None:
        await self._await_late_replies()
        sample = await self._talk.ask(
            codec.encode(f"f {self._axis}"),
            lambda line: codec.feedback(codec.decode(line) or "", self._scale_ml),
        )
        if sample is None or not math.isfinite(sample["position_ml"]):
            raise DeviceError("The ODrive gives no position. Check its cable and encoder.")
        self._target_ml, self._flow_ml_s = sample["position_ml"], 0.0
        self.transport.write(codec.encode(self._move(0.0, self.clock.now())))
        if await self._enter(codec.CLOSED_LOOP) != codec.CLOSED_LOOP:
            raise DeviceError(
                f"The device would not arm. {codec.describe_error(await self._errors())}"
            )
        self._check_not_stopped()
        self._note_sample(sample, self.clock.now())
        self._resume_ticks()

    async def arm(self) -> None:
        self._begin_arming()
        with self._stopping_on_failure():
            if errors := await self._errors() & ~codec.WATCHDOG_EXPIRED:
                raise DeviceError(f"The device would not arm. {codec.describe_error(errors)}")
            await self._close_loop()
        self._armed = True

    def _resume_ticks(self) -> None:
        self._lines, self._asked_s, self._in_step = LineDecoder(), None, True
        self._wants_cause, self._idle_from_s = False, math.inf

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._lines is None:
            return ()
        samples = []
        for line in self._lines.feed(self.transport.read()):
            text = codec.decode(line)
            if text is not None and text.isdecimal():
                self._on_number(int(text), now_s)
            elif not (sample := codec.feedback(text or "", self._scale_ml)):
                self.report_damage("a reply was damaged" if text is None else f"it said {text!r}")
            elif self._in_step and self._asked_s is not None:
                self._note_sample(sample, now_s)
                samples.append(sample)
                self._check_following(sample["position_ml"], now_s)
        if self._asked_s is not None and now_s - self._asked_s > _REPLY_S:
            self._asked_s, self._in_step = None, False
            self.stats.timeouts += 1
        return samples

    def _check_following(self, position_ml: float, now_s: float) -> None:
        if self._armed and self._limits is not None:
            allowed_ml = actuation.HOMING_SLIP_STROKES * self._limits.stroke_ml
            allowed_ml += self._limits.max_flow_ml_s * actuation.STOPPING_S
            if abs(position_ml - self._target_ml) > allowed_ml:
                self._trip("The piston does not follow. Check the motor and its encoder.", now_s)

    def _on_number(self, number: int, now_s: float) -> None:
        """The axis's state ends each tick's replies, unless its errors were asked for instead."""
        if self._asked_s is None:
            return
        self.stats.round_trips_s.append(now_s - self._asked_s)
        self._asked_s, self._in_step = None, True
        if self._asked_cause:
            if self._wants_cause:
                self._wants_cause = False
                self._trip(codec.describe_error(number), now_s)
        elif self._armed and number != codec.CLOSED_LOOP:
            self._armed, self._setpoint, self._wants_cause = False, None, True
        elif self._stopping and number == codec.IDLE:
            self._idle_from_s = math.inf
            self._confirm_safe()

    def end_tick(self, now_s: float) -> None:
        if self._lines is None:
            return
        commands = []
        if self._stopping:
            commands += self._stop_commands(now_s)
        elif self._setpoint is not None and self._asked_s is None:
            commands.append(self._move(self._setpoint, now_s))
            self._setpoint = None
        if self._asked_s is None:
            self._asked_s = self.asked_s = now_s
            self._asked_cause = self._wants_cause
            if self._wants_cause:
                commands.append(f"r axis{self._axis}.{self._options.error_property}")
            else:
                # After a lost reply, a position counts only once the state has been answered.
                commands += [f"f {self._axis}"] * self._in_step + [self._read_state]
        if commands:
            self.transport.write(codec.encode(*commands))

    def _move(self, flow_ml_s: float, now_s: float) -> str:
        self._target_ml += self._flow_ml_s * min(now_s - self._moved_s, _LONGEST_STEP_S)
        self._flow_ml_s, self._moved_s = flow_ml_s, now_s
        turns, turns_per_s = self._target_ml / self._scale_ml, flow_ml_s / self._scale_ml
        return f"p {self._axis} {turns:.5f} {turns_per_s:.4f} 0"

    def _stop_commands(self, now_s: float) -> list[str]:
        self._idle_from_s = min(self._idle_from_s, now_s + _BRAKING_S)
        idle = [self._write("requested_state", codec.IDLE)] if now_s >= self._idle_from_s else []
        return idle or [f"v {self._axis} 0 0"]

    def _send_stop(self, now_s: float) -> None:
        if self._range is None:
            # While it homes the ODrive heeds no velocity, and only idling stops it.
            self._idle_from_s = now_s
        self.transport.write(codec.encode(*self._stop_commands(now_s)))

    async def disconnect(self) -> None:
        if self._found and self._lines is not None:
            await self._stop_and_confirm()
            for name, value in reversed(self._found.items()):
                await self._set(name, value)
            self._found = {}
