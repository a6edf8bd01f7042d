"""A rig's devices: who answers, how quickly, and what each says is wrong with it."""

import asyncio
import statistics
from dataclasses import asdict
from typing import Any

from hil.app.doctor.findings import Finding, Level
from hil.app.doctor.lines import check_load, check_replies, check_shared_loads
from hil.loop.connect import make_devices
from hil.loop.devices.device import Device
from hil.rigs.rig import Rig
from hil.rigs.roles import unreachable_pressure_reason
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.bench.virtual import VirtualBench
from hil_drivers.clock import Clock
from hil_drivers.driver import LinkStats, Role
from hil_drivers.errors import AbsentError, DeviceError

LISTEN_S = 1.0


async def check_devices(rig: Rig, clock: Clock) -> tuple[dict[Role, Any], list[Finding]]:
    """Connect to every device, then listen to them together for a second. Nothing is armed."""
    wanted = rig.settings.devices
    inside = [role for role in wanted if wanted[role].port == SIMULATED_PORT]
    bench = VirtualBench(rig, inside, 0, clock.now) if inside else None
    devices = make_devices(rig, inside, clock, bench)
    devices |= make_devices(rig, [role for role in wanted if role not in inside], clock)
    tests = [_DeviceTest(rig, devices[role]) for role in wanted]
    try:
        await asyncio.gather(*(test.connect() for test in tests))
        await _listen([test for test in tests if test.facts["found"]], clock, rig)
    finally:
        await asyncio.gather(*(test.disconnect() for test in tests))
    findings = [*check_shared_loads(rig), *(each for test in tests for each in test.findings)]
    if beyond := unreachable_pressure_reason(rig.settings, rig.settings.cpap.pressure_cmh2o):
        findings.append(Finding("cpap", "problem", f"{beyond} Change cpap.pressure_cmh2o."))
    return {test.device.role: test.facts for test in tests}, findings


async def _listen(tests: "list[_DeviceTest]", clock: Clock, rig: Rig) -> None:
    """Ask once a tick, as a run would, but look far more often so that round trips are timed."""
    for test in tests:
        test.poll(clock.now())
        test.samples, test.device.driver.stats = 0, LinkStats()
    due_s = clock.now()
    end_s = due_s + LISTEN_S
    while (now_s := clock.now()) < end_s:
        for test in tests:
            test.poll(now_s)
        if now_s >= due_s:
            for test in tests:
                test.device.end_tick(now_s)
            due_s += 1 / rig.settings.rate_hz
        await clock.sleep(0.0005)
    for test in tests:
        test.judge()


class _DeviceTest:
    """What is learnt of one device."""

    def __init__(self, rig: Rig, device: Device) -> None:
        self._rig, self.device = rig, device
        self._settings = settings = rig.settings.devices[device.role]
        load, self.findings = check_load(rig, device.role)
        self.facts: dict[str, Any] = {"driver": settings.driver, "port": settings.port}
        self.facts |= {"line_load": load, "found": False}
        self.samples = 0
        self._notes: list[str] = []

    def _report(self, level: Level, message: str) -> None:
        self.findings.append(Finding(self.device.role, level, message))

    async def connect(self) -> None:
        device = self.device
        try:
            await device.connect()
            self.facts["found"] = True
        except DeviceError as error:
            spared = isinstance(error, AbsentError) and self._settings.fallback == "simulated"
            message = f"{error} A run will SIMULATE it." if spared else str(error)
            self.findings.insert(
                0, Finding(device.role, "advice" if spared else "problem", message)
            )
        if device.actuator:
            self.facts["watchdog_s"] = device.actuator.watchdog_s
            if device.actuator.watchdog_s is None:
                message = "It has no watchdog, so it keeps its last setpoint if this computer dies."
                self._report("advice", f"{message} Keep a cut-off within reach.")

    def poll(self, now_s: float) -> None:
        device = self.device
        device.poll(now_s, 0.0)
        self.samples += len(device.fresh)
        for notice in device.driver.notices:
            if notice.kind == "standby":
                device.standby = notice.detail["active"]
            elif notice.kind == "status":
                self._notes.append(notice.detail["message"])
        device.driver.notices.clear()

    def judge(self) -> None:
        device, driver, identity = self.device, self.device.driver, self.device.identity
        trips_s, per_s = driver.stats.round_trips_s, self.samples / LISTEN_S
        trip_ms = round(1000 * statistics.median(trips_s), 2) if trips_s else None
        self.facts |= {**asdict(identity), "simulated": device.simulated}
        self.facts |= {"round_trip_ms": trip_ms, "samples_per_s": per_s}
        self.facts |= {"bad_frames": driver.stats.bad_frames}
        self.facts |= {"late_replies": driver.stats.late_replies}
        serial_number = "" if identity.emulated else identity.serial_number
        who = " ".join(filter(None, [identity.model, identity.version, serial_number]))
        figures = [f"{per_s:.0f} samples/s"]
        figures += [] if trip_ms is None else [f"round trip {trip_ms:.1f} ms"]
        if device.measures_gas:
            self.facts["gas"] = device.gas
            figures.append(f"gas conditions {device.gas}")
        label = "SIMULATED " if device.simulated else ""
        message = f"{label}{who} on {self._settings.port}: {', '.join(figures)}."
        self.findings.insert(0, Finding(device.role, "ok", message))
        if device.standby:
            self._report("advice", "It is in standby, and sends nothing until started.")
        elif device.lost:
            self._report("problem", device.lost)
        else:
            self.findings += check_replies(self._rig, device, self.samples, trip_ms)
        # A busy reply that happened to be the last is no trouble; `check_replies` counts them.
        trouble = None if driver.stats.busy_replies else driver.trouble
        if trouble:
            self._report("advice" if driver.warming_up else "problem", trouble)
        for note in dict.fromkeys(self._notes):
            if note != trouble:
                self._report("advice", note)

    async def disconnect(self) -> None:
        if problem := await self.device.disconnect():
            self._report("problem", f"It could not be left as it was found: {problem}")
