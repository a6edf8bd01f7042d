"""A connected rig, which a script, a procedure or the console arms, changes and watches."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, Self

from hil.base.errors import BenchFault, HilError, InputError
from hil.loop import arming
from hil.loop.assembly import RecordingOptions, assembled, assembled_direct
from hil.loop.clock import RealClock
from hil.loop.controlling import Controlling
from hil.loop.coupling.coupling import Setup
from hil.loop.direct import DirectEngine
from hil.loop.engine import Engine
from hil.loop.feed import Feed
from hil.loop.manifest import device_labels
from hil.loop.outlet import Outlet
from hil.loop.oxygen import OxygenSupply
from hil.loop.safety.alarms import Hazard
from hil.loop.system import System, stopping_at_shutdown
from hil.records import run_folder
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.simulation.bench.equipment import HoldKind
from hil.simulation.controllers import Controller, ControllerFault
from hil.simulation.direct.bench import DirectBench
from hil_drivers.clock import Clock, VirtualClock

LONGEST_S = 10_000_000
State = Literal["new", "disarmed", "arming", "running", "fault", "closed"]


class Session:
    """Use as `async with Session(rig) as session`, inside `session.clock.run`.

    Entering connects and starts the tick, but moves nothing. Leaving, for any reason, makes the rig
    safe and finishes the recording. The run's time starts at the first `arm`. Only `stop`,
    `emergency_stop` and `submit` may be called from another thread or a signal handler.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        fast: bool = False,
        seed: int = 0,
        duration_s: float | None = None,
        out: str | Path | None = None,
        record: bool = True,
        capture: bool = False,
        controller: Controller | None = None,
        clock: Clock | None = None,
        system: System | None = None,
    ) -> None:
        if duration_s is not None and not 0 < duration_s <= LONGEST_S:
            raise InputError(
                f"The duration must be a number of seconds above 0 and at most {LONGEST_S:,}, "
                f"not {duration_s}."
            )
        if not 0 <= seed < 2**63:
            raise InputError(f"The seed must be a whole number from 0 up, not {seed}.")
        self.clock: Clock = clock or (VirtualClock() if fast else RealClock())
        self.fast = isinstance(self.clock, VirtualClock)
        self.seed, self.duration_s = seed, duration_s
        self.state: State = "new"
        self.fault: BenchFault | None = None
        """Why the rig was last stopped for safety. Arming again clears it."""
        self.total_loss: str | None = None
        """The fault of a run that ended with no device giving readings. It stops nothing sooner."""
        self.ended: str | None = None
        """Why the run is over: `duration`, or the reason given to `stop`."""
        self.folder: Path | None = None
        self.warnings: list[str] = []
        self._first_rig, self._recording = rig, RecordingOptions(record, out, capture)
        self._controlling = None
        if controller is not None:
            self._controlling = Controlling(controller, rig, seed, self.fast)
        self._outlet = Outlet(rig.settings.rate_hz)
        self._submitted: deque[Callable[[], object]] = deque()
        self._deferred: deque[Callable[[], object]] = deque()
        self._arming: asyncio.Task[None] | None = None
        self._system, self._handlers = system or System(), ExitStack()

    async def __aenter__(self) -> Self:
        rig, about = self._first_rig, {}
        with ExitStack() as stack:
            if controlling := self._controlling:
                stack.callback(controlling.close)
                rig, about = controlling.start(rig), controlling.describe()
            self._assembly = (assembled_direct if rig.kind.is_direct else assembled)(
                rig, self.clock, self.seed, self._recording, self._outlet, self.warnings, about
            )
            parts = self._parts = await self._assembly.__aenter__()
            self._handlers.push(stack.pop_all())
        if controlling and parts.bench:
            controlling.attach(parts.bench, parts.changes, self._outlet)
        self.devices, self.bench = parts.setup.devices, parts.bench
        self.manifest, self.folder = parts.manifest, parts.folder
        self._engine, self._recorder = parts.engine, parts.recorder
        # With no link, the simulated ventilator stands for a real one that reports nothing.
        linked = controlling is not None or "ventilator" in self.devices
        self._reports_panel, self._oxygen = False, None
        if isinstance(parts.setup, Setup) and not isinstance(parts.bench, DirectBench):
            self._reports_panel = linked and parts.setup.ventilator_is_on_bench
            self._oxygen = OxygenSupply(parts.setup, parts.bench)
        self._engine.before_tick, self._engine.on_hazard = self._before_tick, self._on_hazard
        if self.duration_s is not None:
            self._engine.last_count = max(round(self.duration_s * self._outlet.rate_hz), 1)
        self._handlers.enter_context(stopping_at_shutdown(self._system, self.stop))
        self.state = "disarmed"
        return self

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, Exception) and not isinstance(error, HilError):
            self._engine.trip(error)
        self._end("refused" if isinstance(error, InputError) else "closed")
        with self._handlers:
            try:
                await self._assembly.__aexit__(None, None, None)
            finally:
                self.state, fault = "closed", self.fault and str(self.fault)
                self._system.keep_awake(False)
                self._outlet.event("ended", reason=self.ended, fault=fault)
                self._recorder.finish(self.summary)
        if self._recorder.failure and not (error or self.fault):
            raise BenchFault(self._recorder.failure)

    def _before_tick(self) -> None:
        if self._controlling and self.state in ("arming", "running"):
            self._controlling.attend()
        if self._outlet.count >= self._engine.last_count:
            self._end("duration")
        while self._submitted:
            self._submitted.popleft()()
        if self._deferred:
            self._engine.after_tick = self._run_deferred
        if self._reports_panel and self.bench and self._engine.publishing:
            self.bench.panel.report(self._outlet.time_s, self._outlet.event)
        if self._oxygen:
            self._oxygen.tick(self._engine.coupling)
        self._recorder.check()

    def _run_deferred(self) -> None:
        while self._deferred:
            self._deferred.popleft()()

    def _on_hazard(self, hazard: Hazard) -> None:
        if self.fault is None:
            self.fault = BenchFault(str(hazard))
            self.fault.__cause__ = hazard.__cause__
        self._halt("fault")

    def _halt(self, state: State) -> None:
        self.state = state
        self._system.keep_awake(False)
        if self._arming:
            self._arming.cancel()
        self._outlet.wake(math.inf)

    def _end(self, reason: str) -> None:
        if self.ended is None:
            self.ended = "fault" if self.fault else reason
            if isinstance(self._engine, Engine):
                self.total_loss = self._engine.monitors.total_loss()
            self._engine.publishing = False
            self.disarm(reason)

    async def arm(self, when_homed: Callable[[], Awaitable[None]] | None = None) -> None:
        """Zero, home, arm and calibrate, then run the patient. Also recovers from a fault.

        `when_homed` is awaited before the actuators are armed, as for a word with the operator.
        """
        if self.state == "running" or self.ended:
            return
        if self._arming or self._recorder.failure:
            raise BenchFault(self._recorder.failure or "The rig is already being armed.")
        self.state, self.fault = "arming", None
        self._system.keep_awake(True)
        self._engine.panel.clear_stops()
        task = self._arming = asyncio.create_task(self._arm(when_homed))
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            self.disarm("cancelled")
            raise
        finally:
            self._arming = None
        if not task.cancelled() and (error := task.exception()):
            raise error
        if self.fault:
            raise self.fault

    async def _arm(self, when_homed: Callable[[], Awaitable[None]] | None) -> None:
        try:
            if self._controlling:
                self._controlling.renew(self.rig)
            setup, engine, commissioner = self._parts.setup, self._engine, self._parts.commissioner
            if isinstance(engine, DirectEngine):
                engine.arm()
            else:
                assert isinstance(setup, Setup) and commissioner
                assert not isinstance(self.bench, DirectBench)
                await arming.arm(setup, engine, commissioner, self.bench, self.clock, when_homed)
        except InputError:
            self._arming = None
            self.disarm("refused")
            raise
        except BenchFault as error:
            alarm = "controller_fault" if isinstance(error, ControllerFault) else "device_fault"
            self._engine.trip(Hazard(alarm, str(error)))
        except Exception as error:
            self._engine.trip(error)
        else:
            self.state, self._engine.publishing = "running", True
            self._outlet.event("armed", calibration=self.calibration)
            self._note_caveat()

    def _note_caveat(self) -> None:
        if (caveat := self.caveat) and caveat not in self.warnings:
            self.warnings.append(caveat)

    def disarm(self, reason: str = "operator") -> None:
        """Make the rig safe. The recording goes on, and it can be armed again."""
        self._engine.make_safe(reason)
        self._halt("fault" if self.fault else "disarmed")

    def stop(self, reason: str = "stopped") -> None:
        """Make the rig safe and end the run, at the next tick."""
        self.submit(lambda: self._end(reason))

    def emergency_stop(self, message: str = "The emergency stop was pressed.") -> None:
        """Make the rig safe at the next tick, and latch a fault until it is armed again."""
        self._submitted.appendleft(lambda: self._engine.trip(Hazard("emergency_stop", message)))

    def submit(self, action: Callable[[], object], *, urgent: bool = True) -> None:
        """Have the loop call something before its next tick. If it raises, the rig stops.

        What is not `urgent` is called straight after that tick, so that it delays no command.
        """
        (self._submitted if urgent else self._deferred).append(action)

    async def wait(self, seconds: float | None = None) -> None:
        """Let the armed rig run this long, or until it stops. Raises `BenchFault` on a fault."""
        if self.state == "running":
            frames = math.inf if seconds is None else round(seconds * self._outlet.rate_hz)
            await self._outlet.reached(self._outlet.count + frames)
        if self.fault:
            raise self.fault

    async def collect(self, seconds: float) -> Recording:
        """Like `wait`, and return the frames and events of that time."""
        feed = self.watch(max_frames=None)
        try:
            await self.wait(seconds)
        finally:
            self.unwatch(feed)
        signals, events = feed.take()
        rate_hz, source = self._outlet.rate_hz, str(self.folder or self.rig.source)
        return Recording(
            signals, rate_hz, source, run_folder.FORMAT, self.simulated, dict(self.manifest), events
        )

    def watch(self, max_frames: int | None = 1000) -> Feed:
        """A queue of frames and events for a viewer. It drops its oldest rather than wait."""
        self._outlet.feeds.append(feed := Feed(self._outlet.columns, max_frames))
        return feed

    def unwatch(self, feed: Feed) -> None:
        """Stop filling a queue."""
        self._outlet.feeds.remove(feed)

    def on_frame(self, callback: Callable[[dict[str, float]], None]) -> None:
        """Call this inside every tick. It must be quick, and if it raises, the rig stops."""
        self._outlet.on_frame.append(callback)

    def on_breath(self, callback: Callable[[dict[str, Any]], None]) -> None:
        """Call this, from the recorder's thread, with the measurements of each finished breath."""
        self._recorder.on_breath.append(callback)

    def change(self, changes: Mapping[str, Any], origin: str = "script") -> None:
        """Change dotted keys of the patient, `breathing`, `cpap` or `bench`: all, or none."""
        self._parts.changes.apply(changes, origin)
        self._note_caveat()

    def suction(self, origin: str = "script") -> None:
        """Clear a secretion patient's airway."""
        self._parts.changes.suction(origin)

    def hold(self, kind: HoldKind, seconds: float = 3.0, origin: str = "script") -> None:
        """Shut the simulated ventilator's valves at the next end of inspiration or expiration."""
        self._parts.changes.hold(kind, seconds, origin)

    def inject(self, **fault: Any) -> None:
        """Start a fault in a simulated device. Takes the keys of `[[bench.faults]]`."""
        self._parts.changes.inject(fault)

    def mark(self, text: str, origin: str = "script") -> None:
        """Put a note in the recording."""
        self._outlet.event("marker", text=text, origin=origin)

    def event(self, kind: str, /, **detail: Any) -> None:
        """Put an event of any kind in the recording. Its details must be plain data."""
        self._outlet.event(kind, **detail)

    def acknowledge(self) -> None:
        """Acknowledge every alarm."""
        self._engine.panel.acknowledge()

    @property
    def rig(self) -> Rig:
        """The rig, with every change made so far."""
        return self._first_rig if self.state == "new" else self._parts.setup.rig

    @property
    def patient(self) -> Any:
        """The running model."""
        return self._parts.setup.patient

    @property
    def time_s(self) -> float:
        """Seconds since the first arming."""
        return self._outlet.time_s

    @property
    def simulated(self) -> bool:
        """Whether any device is."""
        return bool(self.manifest["simulated"])

    @property
    def caveat(self) -> str | None:
        """How the armed rig falls short of the present patient, if it does."""
        return self._engine.coupling.caveat() if self._engine.coupling else None

    @property
    def calibration(self) -> dict[str, float]:
        """The rig's response, as measured or given, under the keys of `[compensation]`."""
        commissioner = self._parts.commissioner
        return commissioner.calibration() if commissioner else {}

    @property
    def alarms(self) -> list[dict[str, Any]]:
        """The rig's own alarms that are on show, the most severe first."""
        return self._engine.panel.shown()

    @property
    def timing(self) -> dict[str, float | None]:
        """How many ticks there have been, and how well they kept their deadlines."""
        return self._engine.timing.report()

    def status(self) -> dict[str, Any]:
        """This moment as plain data: state, devices, alarms, timing and the latest breath."""
        self._recorder.catch_up()
        breaths = self._recorder.breaths
        return {
            "state": self.state,
            "time_s": self.time_s,
            "simulated": self.simulated,
            "patient": self.rig.patient.name,
            "fault": self.fault and str(self.fault),
            "devices": {role: device.status() for role, device in self.devices.items()},
            "alarms": self.alarms,
            "timing": self.timing,
            "breath": breaths[-1] if breaths else None,
            "warnings": list(self.warnings),
        }

    def summary(self) -> dict[str, Any]:
        """What `hil run --json` prints. Complete once the session has closed."""
        self._recorder.catch_up()
        analysis, timing = self._recorder.tracker.summary(), self._engine.timing
        parts, flow_error_percent = self._parts, None
        warnings = [*self.warnings, *self._engine.panel.limits_met]
        if (
            isinstance(self._engine, Engine)
            and isinstance(parts.setup, Setup)
            and parts.commissioner
        ):
            flow_error_percent, cautions = parts.commissioner.flow_error()
            warnings += [*cautions, *self._engine.monitors.warnings(), *parts.setup.cautions]
        if self.rig.settings.breathing.source == "patient":  # A prescribed flow has no R or C.
            warnings += analysis["warnings"]
        if timing.missed:
            warnings.append(f"{timing.missed} of {self._outlet.count} deadlines were missed.")
        return {
            "samples": self._outlet.count,
            "duration_s": self.time_s,
            **analysis,
            "timing": timing.report(),
            "devices": device_labels(self.devices),
            "gas": self.manifest["gas"],
            "controller": self.manifest.get("controller"),
            "warnings": warnings,
            "simulated": self.simulated,
            "calibration": self.calibration,
            "flow_error_percent": flow_error_percent,
            "ended": self.ended,
            "fault": str(self.fault) if self.fault else self.total_loss,
            "folder": self.folder and str(self.folder),
        }


def describe_session(session: Session, label: str) -> dict[str, Any]:
    """An entry of a result's `runs`, for a session that has closed."""
    kept = ("simulated", "devices", "gas", "started_utc", "seed", "clock", "identities", "rig")
    return {
        "name": label,
        "calibration": session.calibration,
        "timing": session.timing,
        "duration_s": session.time_s,
        "folder": session.folder and str(session.folder),
    } | {key: session.manifest[key] for key in kept}
