"""The tick, and the deadlines that it keeps."""

import math
import sys
from collections.abc import Callable, Mapping

from hil.loop.clock import TICKING_SWITCH_S, WAKING_SWITCH_S
from hil.loop.coupling.coupling import Coupling, Stepper
from hil.loop.devices.device import Device
from hil.loop.devices.sources import Sources
from hil.loop.frames import Framer
from hil.loop.monitors import DeviceMonitor
from hil.loop.outlet import Outlet
from hil.loop.safety.alarms import AlarmPanel, Hazard
from hil.loop.safety.supervisor import Supervisor
from hil.loop.timing import Timing
from hil_drivers.clock import Clock, VirtualClock
from hil_drivers.driver import Role

STALL_S = 0.25
"""The watchdog time of our own devices. A host this late is not trusted with the others either."""
HOLD_S = 0.1
"""Missed ticks repeat the last frame for this long, and are NaN after it."""


def as_hazard(error: Exception) -> Hazard:
    if isinstance(error, Hazard):
        return error
    hazard = Hazard("internal_error", f"The rig was stopped by an error: {error!r}.")
    hazard.__cause__ = error
    return hazard


class Engine:
    """Ticks from connection to close. It steers only between `engage` and `make_safe`."""

    def __init__(
        self,
        clock: Clock,
        devices: Mapping[Role, Device],
        sources: Sources,
        framer: Framer,
        outlet: Outlet,
    ) -> None:
        self.outlet, self.timing = outlet, Timing()
        self.panel = AlarmPanel(outlet.event)
        self.monitors = DeviceMonitor(devices, sources, framer, outlet, self.panel)
        self.coupling: Coupling | None = None
        self.publishing = False
        self.last_count = math.inf
        """No frame is published beyond this count, so that a duration is exact."""
        self.before_tick: Callable[[], None] = lambda: None
        self.after_tick: Callable[[], None] | None = None
        """Work that waits for the slack between two ticks. It is called once."""
        self.on_hazard: Callable[[Hazard], None] = lambda hazard: None
        self._clock, self._devices, self._framer = clock, devices, framer
        self._period_s = 1 / outlet.rate_hz
        self._steering: tuple[Stepper, Supervisor] | None = None
        self._guard: Supervisor | None = None
        self._unconfirmed: dict[Role, float] = {}
        self._previous_s = math.nan
        self._drives = bool(sources.critical)

    async def run(self) -> None:
        """Tick until cancelled. A missed deadline is skipped, never made up in a burst."""
        clock, period_s, index = self._clock, self._period_s, 0
        real = not isinstance(clock, VirtualClock)
        origin_s = self._previous_s = clock.now()
        while True:
            index += 1
            await clock.sleep_until(origin_s + index * period_s)
            now_s = clock.now()
            late_s = now_s - (origin_s + index * period_s)
            missed = int(late_s / period_s + 1e-6)
            index += missed
            counted = self.publishing
            if real:
                sys.setswitchinterval(TICKING_SWITCH_S)
            self._tick(now_s, missed)
            self._previous_s = now_s
            if counted and real:
                self.timing.late.add(late_s)
                self.timing.compute.add(clock.now() - now_s)
                self.timing.drift_s = late_s - missed * period_s
            if work := self.after_tick:
                self.after_tick = None
                try:
                    work()
                except Exception as error:
                    self.trip(error)
            if real:
                sys.setswitchinterval(WAKING_SWITCH_S)

    def _tick(self, now_s: float, missed: int) -> None:
        # A device is not blamed for silence while the host was not listening.
        listened_s = now_s - self._previous_s
        if listened_s > 2 * self._period_s:
            listened_s = 2 * self._period_s
        try:
            self.before_tick()
            for device in self._devices.values():
                device.poll(now_s, listened_s)
            hazard = self.monitors.handle_notices(now_s)
            if self._steering:
                if hazard:
                    raise hazard
                self._steer(now_s, *self._steering)
            elif self._guard:
                self._guard.check_pressures()
        except Exception as error:
            self.trip(error)
        try:
            for device in self._devices.values():
                device.end_tick(now_s)
            if self._unconfirmed:
                self._note_safe(now_s)
            if self.publishing:
                self._publish(missed)
        except Exception as error:
            self.trip(error)

    def _steer(self, now_s: float, stepper: Stepper, supervisor: Supervisor) -> None:
        dt_s = now_s - self._previous_s
        if dt_s > STALL_S and self._drives:
            message = (
                f"This computer stalled for {dt_s:.2f} s. Close other programs, then arm again."
            )
            raise Hazard("host_stalled", message)
        supervisor.check_readings(now_s, dt_s)
        setpoints = stepper.step(now_s)
        for role, value in setpoints.items():
            setpoints[role] = supervisor.limit(role, value, now_s)
        for role, value in setpoints.items():
            law = stepper.law if role == "flow_generator" else None
            self._devices[role].command(value, now_s, law)

    def _publish(self, missed: int) -> None:
        outlet = self.outlet
        if missed and outlet.count and (missed := int(min(missed, self.last_count - outlet.count))):
            self.timing.missed += missed
            outlet.event("deadline_missed", ticks=missed)
            held = outlet.last_frame if missed * self._period_s <= HOLD_S else None
            for _ in range(missed):
                outlet.frame(self._framer.missed_frame(outlet.time_s, held))
        if outlet.count < self.last_count:
            self.timing.ticks += 1
            if self.coupling:
                self.monitors.count_missing_readings()
            outlet.frame(self._framer.frame(outlet.time_s, self.coupling))
        self.publishing = outlet.count < self.last_count

    def guard(self, supervisor: Supervisor) -> None:
        """Watch the pressure while the piston homes, since its drive may have no sensor."""
        self._guard = supervisor

    def engage(self, stepper: Stepper, supervisor: Supervisor) -> None:
        """Steer the armed actuators from the next tick on."""
        self._steering = (stepper, supervisor)
        self.coupling = stepper if isinstance(stepper, Coupling) else None

    def make_safe(self, reason: str) -> None:
        """Stop steering, and order every actuator to its safe state."""
        supervisor = self._steering[1] if self._steering else self._guard
        self._steering = self._guard = self.coupling = None
        now_s = self._clock.now()
        for role, device in self._devices.items():
            if device.actuator:
                try:
                    device.make_safe(now_s)
                except Exception as error:  # One driver's bug must not leave another running.
                    device.lose(f"Its driver failed: {error!r}")
                if supervisor:
                    self._unconfirmed[role] = now_s
        if supervisor:
            supervisor.release()
            self.outlet.event("disarmed", reason=reason)

    def trip(self, error: Exception) -> None:
        """Make the rig safe, then say why."""
        hazard = as_hazard(error)
        self.make_safe(hazard.alarm)
        self.panel.sound(hazard.alarm, str(hazard), hazard.device)
        self.on_hazard(hazard)

    def _note_safe(self, now_s: float) -> None:
        for role, ordered_s in list(self._unconfirmed.items()):
            device = self._devices[role]
            if device.actuator and device.actuator.is_safe and not device.lost:
                del self._unconfirmed[role]
                self.outlet.event(
                    "safe", device=role, after_s=round(max(now_s - ordered_s, 0.0), 4)
                )

    @property
    def unconfirmed(self) -> list[Device]:
        """The actuators that have been ordered safe and have not yet said that they are."""
        return [self._devices[role] for role in self._unconfirmed]
