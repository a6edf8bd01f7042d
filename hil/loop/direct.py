"""Runs the `direct` rig for a session: whole blocks of frames in place of ticks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.loop.devices.device import Device
from hil.loop.engine import as_hazard
from hil.loop.outlet import Outlet
from hil.loop.safety.alarms import AlarmPanel, Hazard, ventilator_reports
from hil.loop.timing import Timing
from hil.rigs.rig import Rig
from hil.simulation.direct.bench import MOST_FRAMES, DirectBench
from hil_drivers.clock import Clock, VirtualClock
from hil_drivers.driver import Role
from hil_models.patient import Patient


@dataclass
class DirectSetup:
    """`rig` is replaced when a setting changes during the run."""

    rig: Rig
    patient: Patient
    devices: Mapping[Role, Device] = field(default_factory=dict)


class DirectEngine:
    """Takes the place of `Engine`. On a virtual clock it runs on to whatever is waited for."""

    coupling = None

    def __init__(self, clock: Clock, bench: DirectBench, outlet: Outlet) -> None:
        self.outlet, self.timing, self.panel = outlet, Timing(), AlarmPanel(outlet.event)
        self.publishing, self.last_count = False, math.inf
        self.before_tick: Callable[[], None] = lambda: None
        self.after_tick: Callable[[], None] | None = None
        self.on_hazard: Callable[[Hazard], None] = lambda hazard: None
        self._clock, self._bench, self._period_s = clock, bench, 1 / outlet.rate_hz

    def arm(self) -> None:
        self._bench.start(self.outlet.count)

    async def run(self) -> None:
        """Run until cancelled. In real time, a slow computer delays frames and drops none."""
        clock, period_s = self._clock, self._period_s
        due_s = clock.now()
        while True:
            await clock.sleep_until(due_s := due_s + period_s)
            count = 1
            if isinstance(clock, VirtualClock):
                wanted = min(self.outlet.frames_awaited, MOST_FRAMES)
                if not self.outlet.on_frame and clock.is_idle_until(due_s + wanted * period_s):
                    count = max(int(wanted), 1)
            else:
                count = min(1 + int((clock.now() - due_s) / period_s), MOST_FRAMES)
            try:
                due_s += max(self._tick(count) - 1, 0) * period_s
                if work := self.after_tick:
                    self.after_tick = None
                    work()
            except Exception as error:
                self.trip(error)
            if isinstance(clock, VirtualClock):
                clock.skip(max(due_s - clock.now(), 0.0))

    def _tick(self, count: int) -> int:
        """Give up to this many frames, and say how many."""
        outlet, bench, first = self.outlet, self._bench, self.outlet.count
        armed = bench.ventilating
        self.before_tick()
        if not self.publishing or armed != bench.ventilating:
            return 0
        left = int(min(count, self.last_count - first))
        if armed:
            bench.panel.report(outlet.time_s, self._report)
            frames = bench.run(left)
        else:
            frames = np.full((left, len(outlet.columns)), math.nan)
            frames[:, 0], frames[:, -2:] = (first + np.arange(left)) / outlet.rate_hz, 0.0
        outlet.block(frames)
        self.timing.ticks += len(frames)
        self.publishing = outlet.count < self.last_count
        return len(frames)

    def _report(self, kind: str, /, **detail: Any) -> None:
        """Record an event of the ventilator's, and show its alarms as a data link would."""
        self.outlet.event(kind, **detail)
        if kind != "ventilator_alarms":
            return
        if active := detail["active"]:
            self.panel.sound("ventilator_alarm", ventilator_reports(active), "ventilator")
        else:
            self.panel.clear("ventilator_alarm", "ventilator")

    def make_safe(self, reason: str) -> None:
        """Stop the circuit and the patient."""
        if self._bench.ventilating:
            self._bench.ventilating = False
            self.outlet.event("disarmed", reason=reason)

    def trip(self, error: Exception) -> None:
        hazard = as_hazard(error)
        self.make_safe(hazard.alarm)
        self.panel.sound(hazard.alarm, str(hazard), hazard.device)
        self.on_hazard(hazard)
