"""The steps from connected to running: wait for readings, zero, home, arm, calibrate."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable

from hil.base.errors import BenchFault, InputError
from hil.loop.coupling.calibration import Probe
from hil.loop.coupling.commission import Commissioner
from hil.loop.coupling.coupling import Setup
from hil.loop.devices.device import Device
from hil.loop.engine import Engine
from hil.loop.safety.supervisor import Supervisor
from hil.rigs.roles import unreachable_pressure_reason
from hil.simulation.bench.virtual import VirtualBench
from hil_drivers.clock import Clock
from hil_drivers.driver import Actuator
from hil_drivers.errors import DeviceError

READY_WITHIN_S = 3.0
WARM_UP_S = 120.0
"""How long a CO2 analyser that is sending, but has no value yet, is waited for."""


async def arm(
    setup: Setup,
    engine: Engine,
    commissioner: Commissioner,
    bench: VirtualBench | None,
    clock: Clock,
    when_homed: Callable[[], Awaitable[None]] | None,
) -> None:
    """Leave the engine steering, or raise. The caller makes the rig safe on any failure."""
    settings, sources = setup.rig.settings, setup.sources
    actuators = [device for device in setup.devices.values() if device.actuator]
    limits = settings.limits.for_actuators()
    # A recording in the ventilator's place shows its own pressure.
    echoed = sources.pressure.role == "ventilator" and not settings.bench.ventilator_log

    def supervisor() -> Supervisor:
        return Supervisor(
            setup.devices, sources, settings.limits, engine.panel, settings.rate_hz, echoed
        )

    if beyond := unreachable_pressure_reason(settings, settings.cpap.pressure_cmh2o):
        raise InputError(f"{beyond} Change cpap.pressure_cmh2o.")
    if bench and actuators:
        bench.ventilate(False, clock.now())
    while any(each.busy for each in actuators):  # One is being reconnected.
        await clock.sleep(0.01)
    await _together([each for each in actuators if each.lost or each.stale], Device.connect)
    # A lung simulator has no waveform until it runs.
    at_rest = [each for each in sources.critical if each.role != "lung_simulator"]
    await _readings_from(at_rest, clock)
    commissioner.settle()
    engine.guard(supervisor())
    await _together(actuators, lambda device: _actuator(device).prepare(limits))
    if when_homed:
        await when_homed()
    await _readings_from(at_rest, clock)
    await _together(actuators, lambda device: _actuator(device).arm())
    await _readings_from(sources.critical, clock)

    async def play(probe: Probe) -> None:
        engine.engage(probe, supervisor())
        await clock.sleep(probe.duration_s + 0.5 / settings.rate_hz)

    if bench and not setup.rig.kind.has_gas:
        bench.ventilate(True, clock.now())
    await commissioner.calibrate(play)
    engine.engage(coupling := commissioner.coupling(), supervisor())
    if coupling.starts_after_s:
        await clock.sleep(coupling.starts_after_s)
    if bench:
        bench.ventilate(True, clock.now())
        bench.begin(clock.now())


def _actuator(device: Device) -> Actuator:
    assert device.actuator is not None
    return device.actuator


async def _together(devices: list[Device], step: Callable[[Device], Awaitable[None]]) -> None:
    """Take one step on every device at once, keeping the tick off their lines meanwhile."""

    async def take(device: Device) -> None:
        device.busy = True
        try:
            await step(device)
            # A reading from before homing must never pass for the piston's starting position.
            device.driver.poll(device.driver.clock.now())
            device.discard()
        except DeviceError as error:
            raise BenchFault(f"The {device.role} could not be armed: {error}") from error
        finally:
            device.busy, device.age_s = False, 0.0

    try:
        async with asyncio.TaskGroup() as group:
            for device in devices:
                group.create_task(take(device))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


async def _readings_from(devices: Iterable[Device], clock: Clock) -> None:
    start_s = clock.now()
    for device in devices:
        while device.standby or math.isnan(device.value(device.main_channel)):
            trouble, waited_s = device.driver.trouble, clock.now() - start_s
            warming = device.role == "co2_analyser" and device.latest
            hopeless = warming and trouble and not device.driver.warming_up
            if hopeless or waited_s > (WARM_UP_S if warming else READY_WITHIN_S):
                cause = "It is in standby; start it." if device.standby else trouble
                cause = device.lost or cause or "Check it and its cable."
                raise BenchFault(f"The {device.role} gives no reading. {cause}")
            await clock.sleep(0.002)
