"""Connecting a rig's devices together, with an emulator in place of one that may be absent."""

import asyncio
from collections.abc import Callable, Collection
from typing import TypeAlias

from hil.base.errors import BenchFault, InputError, Remedy
from hil.loop.clock import RealClock
from hil.loop.devices.device import Device
from hil.rigs.rig import Rig
from hil.rigs.roles import driver_options, shared_ports
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.bench.virtual import BenchTransport, VirtualBench
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.clock import Clock, VirtualClock
from hil_drivers.driver import Role, Transport
from hil_drivers.errors import AbsentError, DeviceError
from hil_drivers.modbus.bus import Bus
from hil_drivers.transports import is_tcp, make_transport
from hil_drivers.transports.paired import PairedTransport

Tap: TypeAlias = Callable[[Role, Transport, bool], Transport]
"""Wraps a role's transport, given whether it is TCP."""


def make_devices(
    rig: Rig,
    roles: Collection[Role],
    clock: Clock,
    bench: VirtualBench | None = None,
    tap: Tap | None = None,
) -> dict[Role, Device]:
    """Unconnected devices: on the bench if one is given, and otherwise on their own ports."""
    buses: dict[Role, Bus] = {}
    for group in shared_ports(rig.settings, roles, rig.source).values():
        buses |= dict.fromkeys(group, Bus(_transport(rig, group[0], clock, bench)))
    devices = {}
    for role in roles:
        settings = rig.settings.devices[role]
        port = SIMULATED_PORT if bench else settings.port
        transport = buses[role].drop(role) if role in buses else _transport(rig, role, clock, bench)
        if tap:
            transport = tap(role, transport, is_tcp(port))
        options = driver_options(role, settings, rig.source)
        driver = INSTRUMENTS[settings.driver].driver(
            role, transport, clock, options, tcp=is_tcp(port)
        )
        emulated, stale_after_s = (
            bool(bench) or settings.simulated,
            rig.settings.limits.stale_after_s,
        )
        devices[role] = Device(driver, port, emulated, stale_after_s, settings.gas)
    return devices


def _transport(rig: Rig, role: Role, clock: Clock, bench: VirtualBench | None) -> Transport:
    if bench:
        return BenchTransport(bench, role, clock)
    settings, where = rig.settings.devices[role], f"{rig.source}: devices.{role}.port"
    instrument, options = INSTRUMENTS[settings.driver], driver_options(role, settings, rig.source)
    if broadcast_port := instrument.broadcast_port(options):
        if not is_tcp(settings.port):
            raise InputError("it is reached over the network. Write tcp://HOST:PORT.", where=where)
        return PairedTransport(settings.port, broadcast_port)
    try:
        return make_transport(settings.port, instrument.line(options))
    except (DeviceError, ValueError) as error:
        raise InputError(f"{error}", where=where) from error


async def connect_devices(
    rig: Rig, clock: Clock, seed: int, tap: Tap | None = None, controlled: bool = False
) -> tuple[dict[Role, Device], VirtualBench | None]:
    """Connect every device, or none. One error lists all that failed."""
    wanted = rig.settings.devices
    outside = [role for role in wanted if wanted[role].port != SIMULATED_PORT]
    devices: dict[Role, Device] = {}
    try:
        if outside and isinstance(clock, VirtualClock):
            await asyncio.to_thread(lambda: asyncio.run(_require_absent(rig, outside)))
        else:
            devices = make_devices(rig, outside, clock, tap=tap)
            for role in await _connect(rig, devices):
                del devices[role]
        inside = [role for role in wanted if role not in devices]
        bench = (
            VirtualBench(rig, inside, seed, clock.now, controlled=controlled) if inside else None
        )
        simulated = make_devices(rig, inside, clock, bench, tap)
        devices |= simulated
        await _connect(rig, simulated)
    except BaseException:
        await asyncio.gather(*(device.disconnect() for device in devices.values()))
        raise
    for role, device in simulated.items():
        device.fell_back = role in outside
    return {role: devices[role] for role in wanted}, bench


async def _connect(rig: Rig, devices: dict[Role, Device]) -> list[Role]:
    """Returns the roles that are absent and allowed to be."""
    connecting = (device.connect() for device in devices.values())
    outcomes = await asyncio.gather(*connecting, return_exceptions=True)
    absent, failures = [], []
    for (role, device), outcome in zip(devices.items(), outcomes, strict=True):
        may_fall_back = rig.settings.devices[role].fallback == "simulated"
        if isinstance(outcome, AbsentError) and may_fall_back and device.port != SIMULATED_PORT:
            absent.append(role)
        elif isinstance(outcome, DeviceError):
            failures.append(f"{role} on {device.port}: {outcome}")
        elif outcome is not None:
            raise outcome
    if failures:
        raise BenchFault("Cannot connect " + "\n  and ".join(failures))
    return absent


async def _require_absent(rig: Rig, roles: list[Role]) -> None:
    """A real port keeps real time, so a virtual clock can only stand in for one that is absent."""
    devices = make_devices(rig, roles, RealClock())
    try:
        absent = await _connect(rig, devices)
    finally:
        await asyncio.gather(*(device.disconnect() for device in devices.values()))
    for role in devices.keys() - absent:
        remedy = Remedy(
            f'Leave --fast out, or set devices.{role}.port = "sim".',
            "Choose real time, or simulate it.",
        )
        cause = f"The {role} on {devices[role].port} can only run in real time."
        raise InputError(cause, remedy, key=f"devices.{role}.port")
