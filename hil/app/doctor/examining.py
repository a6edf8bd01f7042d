"""Every check that moves nothing, in one call."""

from typing import Any

from hil.app.doctor.devices import check_devices
from hil.app.doctor.findings import Finding
from hil.app.doctor.host import check_port, check_timer
from hil.base.errors import InputError
from hil.loop.clock import RealClock
from hil.rigs.rig import Rig
from hil_drivers.transports import list_ports


def examine(rig: Rig | None, zero: bool = False) -> tuple[dict[str, Any], list[Finding]]:
    """What was measured, and what to make of it. `zero` also zeroes the CO2 analyser."""
    if zero:
        analyser = rig and rig.settings.devices.get("co2_analyser")
        if not (rig and analyser and analyser.driver == "capnostat"):
            raise InputError("--zero needs a rig whose co2_analyser is a Capnostat.")
        rig = rig.changed({"devices.co2_analyser.zero_at_start": True})
    ports = list_ports()
    findings = [finding for port in ports for finding in check_port(port)]
    if not ports:
        findings.append(Finding("ports", "ok", "No serial ports. Simulated rigs need none."))
    pace = (rig.settings.rate_hz, rig.settings.realtime_priority) if rig else (100, False)
    timer, found = check_timer(*pace)
    findings += found
    devices: dict[Any, Any] = {}
    if rig:
        clock = RealClock()
        devices, found = clock.run(check_devices(rig, clock))
        findings += found
    listed = [port._asdict() for port in ports]
    return {"ports": listed, "timer": timer, "devices": devices}, findings
