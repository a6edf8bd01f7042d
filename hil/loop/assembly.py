"""Builds the parts of a session in order, and takes them down in the order that is safe."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.analysis import BreathTracker
from hil.analysis.interpreting import Compiling
from hil.loop.capture import CapturedTransport
from hil.loop.changes import LiveChanges
from hil.loop.clock import tuned_for_real_time
from hil.loop.connect import connect_devices
from hil.loop.coupling.commission import Commissioner
from hil.loop.coupling.coupling import Setup
from hil.loop.devices.device import Device
from hil.loop.devices.sources import choose_sources
from hil.loop.direct import DirectEngine, DirectSetup
from hil.loop.engine import Engine
from hil.loop.frames import CIRCUIT_COLUMNS, MAIN_COLUMNS, Framer
from hil.loop.manifest import NOT_TESTED, describe_run, startup_warnings
from hil.loop.outlet import Outlet
from hil.loop.recorder import LazyRecorder, Recorder
from hil.loop.saved_calibration import with_own_calibration
from hil.records import run_folder
from hil.records.run_writer import RunWriter
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.bench.virtual import VirtualBench
from hil.simulation.direct.bench import DirectBench
from hil_drivers.clock import Clock, VirtualClock
from hil_drivers.driver import Role, Transport


@dataclass(frozen=True)
class RecordingOptions:
    """Whether and where a run is kept."""

    record: bool
    out: str | Path | None
    capture: bool


@dataclass(frozen=True)
class Parts:
    """A connected rig whose engine is ticking."""

    setup: Setup | DirectSetup
    bench: VirtualBench | DirectBench | None
    commissioner: Commissioner | None
    engine: Engine | DirectEngine
    changes: LiveChanges
    recorder: Recorder
    manifest: dict[str, Any]
    folder: Path | None


@asynccontextmanager
async def assembled(
    rig: Rig,
    clock: Clock,
    seed: int,
    recording: RecordingOptions,
    outlet: Outlet,
    warnings: list[str],
    also_in_manifest: Mapping[str, Any],
) -> AsyncIterator[Parts]:
    """Make the rig safe before leaving. The recorder is left open, for the caller to finish."""
    fast, captures = isinstance(clock, VirtualClock), dict[Role, CapturedTransport]()

    def tap(role: Role, transport: Transport, tcp: bool) -> Transport:
        captures[role] = CapturedTransport(transport, role, tcp, clock)
        return captures[role]

    # Kernels are compiled now, while no device is waiting.
    patient = rig.patient.build(seed)
    patient.settle(0.0)
    # Compiling in mid-run would stall a real-time loop, and interpreting could delay real devices.
    is_simulated = all(each.port == SIMULATED_PORT for each in rig.settings.devices.values())
    compiling: Compiling = "when_worthwhile" if fast else "never" if is_simulated else "at_once"
    tracker = BreathTracker(rig.settings.rate_hz, compiling=compiling)
    async with AsyncExitStack() as stack:
        tapped = recording.record and recording.capture
        controlled = also_in_manifest.get("controller", {}).get("form") == "ventilator"
        devices, bench = await connect_devices(
            rig, clock, seed, tap if tapped else None, controlled
        )
        after_disconnect = stack.enter_context(ExitStack())
        stack.push_async_callback(_disconnect, devices, warnings)
        rig = with_own_calibration(rig, devices, warnings)
        setup = Setup(rig, patient, devices, choose_sources(rig, devices))
        circuit = bench.circuit.state if bench and setup.ventilator_is_on_bench else None
        commissioner = Commissioner(setup)
        framer = Framer(
            devices, setup.sources, None if rig.kind.has_test_lung else patient, circuit
        )
        outlet.columns = framer.columns
        engine = Engine(clock, devices, setup.sources, framer, outlet)
        after_disconnect.callback(lambda: engine.monitors.record_disconnect_events(clock.now()))
        warnings += startup_warnings(setup)
        manifest, writer = describe_run(setup, seed, fast) | dict(also_in_manifest), None
        if recording.record:
            writer = _open_run_folder(rig, recording, framer.columns, manifest)
            for role, capture in captures.items():
                capture.describe(writer, rig, devices[role].simulated)
        recorder = Recorder(outlet, tracker, writer, captures.values(), threaded=not fast)
        if not fast:
            wanted = rig.settings.realtime_priority
            if not stack.enter_context(tuned_for_real_time(wanted)) and wanted:
                warnings.append("Real-time priority is not allowed for this user.")
        stack.push_async_callback(_stop_ticking, asyncio.create_task(engine.run()), engine)
        stack.push_async_callback(_await_confirmation, engine, clock, warnings)
        changes = LiveChanges(setup, bench, engine, clock)
        kept_in = writer.folder if writer else None
        yield Parts(setup, bench, commissioner, engine, changes, recorder, manifest, kept_in)


@asynccontextmanager
async def assembled_direct(
    rig: Rig,
    clock: Clock,
    seed: int,
    recording: RecordingOptions,
    outlet: Outlet,
    warnings: list[str],
    also_in_manifest: Mapping[str, Any],
) -> AsyncIterator[Parts]:
    """As `assembled`, for the `direct` rig."""
    setup = DirectSetup(rig, rig.patient.build(seed))
    setup.patient.settle(0.0)
    bench = DirectBench(rig, setup.patient, seed)
    outlet.columns = (*MAIN_COLUMNS, *bench.extras, *CIRCUIT_COLUMNS, "held", "missed")
    engine = DirectEngine(clock, bench, outlet)
    warnings.append(NOT_TESTED)
    manifest = describe_run(setup, seed, isinstance(clock, VirtualClock))
    manifest |= {"not_tested": NOT_TESTED, **also_in_manifest}
    writer = (
        _open_run_folder(rig, recording, outlet.columns, manifest) if recording.record else None
    )
    changes, recorder = LiveChanges(setup, bench, engine, clock), LazyRecorder(outlet, writer)
    running = asyncio.create_task(engine.run())
    try:
        yield Parts(
            setup,
            bench,
            None,
            engine,
            changes,
            recorder,
            manifest,
            writer.folder if writer else None,
        )
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


def _open_run_folder(
    rig: Rig, recording: RecordingOptions, columns: Sequence[str], manifest: Mapping[str, Any]
) -> RunWriter:
    folder = run_folder.new_folder(recording.out, rig.settings.name)
    writer = RunWriter(folder, columns, manifest)
    rig.save(folder / run_folder.RIG, resolved=True, note="The rig, as it was run.")
    return writer


async def _await_confirmation(engine: Engine, clock: Clock, warnings: list[str]) -> None:
    allowed_s = (each.actuator.stops_within_s for each in engine.unconfirmed if each.actuator)
    deadline_s = clock.now() + max(allowed_s, default=0.0)
    while engine.unconfirmed and clock.now() < deadline_s:
        await clock.sleep(0.005)
    for device in engine.unconfirmed:
        guarded = device.actuator and device.actuator.watchdog_s
        then = "Its watchdog will stop it." if guarded else "It has no watchdog: switch it off."
        warnings.append(f"The {device.role} did not confirm that it is safe. {then}")
        engine.outlet.event("safe_unconfirmed", device=device.role)


async def _stop_ticking(ticking: asyncio.Task[None], engine: Engine) -> None:
    ticking.cancel()
    await asyncio.gather(ticking, engine.monitors.close(), return_exceptions=True)


async def _disconnect(devices: Mapping[Role, Device], warnings: list[str]) -> None:
    problems = await asyncio.gather(*(device.disconnect() for device in devices.values()))
    for role, problem in zip(devices, problems, strict=True):
        if problem:
            warnings.append(f"The {role}'s settings could not be restored: {problem}")
