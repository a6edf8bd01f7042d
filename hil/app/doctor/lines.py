"""Whether a line can carry its traffic, and what to blame when replies go astray."""

from collections.abc import Mapping

from hil.app.doctor.findings import Finding, Level
from hil.loop.devices.device import Device
from hil.rigs.rig import Rig
from hil.rigs.roles import driver_options, shared_ports
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import Role
from hil_drivers.modbus import ModbusInstrument
from hil_drivers.modbus.bus import QUICK_ROLES, SLOW_HZ
from hil_drivers.transports import is_tcp

_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
_MOST_MISSED = 0.5
"""Missed replies are a problem once there are this many for each sample that came."""


def _has_baud(rig: Rig, role: Role) -> bool:
    device = rig.settings.devices[role]
    return not is_tcp(device.port) and "baud" in INSTRUMENTS[device.driver].options.model_fields


def _load(rig: Rig, rates_hz: Mapping[Role, float], baud: int | None = None) -> float:
    """The share of one line that these devices need, at their own baud rate or another."""
    load = 0.0
    for role, rate_hz in rates_hz.items():
        device = rig.settings.devices[role]
        instrument, options = INSTRUMENTS[device.driver], driver_options(role, device, rig.source)
        options = options.model_copy(update={"baud": baud}) if baud else options
        load += (
            instrument.bytes_per_s(role, options, rate_hz) / instrument.line(options).bytes_per_s
        )
    return load


def _overload(rig: Rig, rates_hz: Mapping[Role, float], subject: str, whose: str) -> list[Finding]:
    if (load := round(_load(rig, rates_hz), 2)) <= 1:
        return []
    role = next(iter(rates_hz))
    baud = driver_options(role, rig.settings.devices[role], rig.source).model_dump()["baud"]
    enough = next((each for each in _BAUDS if _load(rig, rates_hz, each) <= 0.9), None)
    remedy = (
        f"Set baud = {enough} here and on the device." if enough else "Lower rate_hz, or use TCP."
    )
    message = f"{whose} traffic needs {load:.0%} of what {baud} baud carries. {remedy}"
    return [Finding(subject, "problem", message)]


def check_load(rig: Rig, role: Role) -> tuple[float | None, list[Finding]]:
    """The share of its line that a device would need, if it were asked in every tick."""
    if not _has_baud(rig, role):
        return None, []
    rates_hz = {role: rig.settings.rate_hz}
    shared = any(role in group for group in _shared(rig).values())
    return round(_load(rig, rates_hz), 2), [] if shared else _overload(rig, rates_hz, role, "Its")


def _shared(rig: Rig) -> dict[str, list[Role]]:
    return shared_ports(rig.settings, rig.settings.devices, rig.source)


def check_shared_loads(rig: Rig) -> list[Finding]:
    """On a shared port, a device that closes the loop needs at least every second tick."""
    findings = []
    for port, group in _shared(rig).items():
        quick_hz = rig.settings.rate_hz / 2
        rates_hz = {role: quick_hz if role in QUICK_ROLES else SLOW_HZ for role in group}
        message = (
            f"It is shared by {', '.join(group)}, which need {_load(rig, rates_hz):.0%} of it."
        )
        findings += _overload(rig, rates_hz, port, "Its devices'") or [Finding(port, "ok", message)]
    return findings


def check_replies(rig: Rig, device: Device, samples: int, trip_ms: float | None) -> list[Finding]:
    """Tell damaged from late, busy and missing. A few of the last three stop nothing."""
    role, stats = device.role, device.driver.stats
    serial, found = _has_baud(rig, role), list[tuple[Level, str]]()
    wiring = "the cable and the baud rate" if serial else "the network, and any gateway's own line"

    def level(count: int) -> Level:
        return "problem" if count > _MOST_MISSED * samples else "advice"

    # A reply that is given up part-way spoils the next, so lateness explains that much damage.
    if stats.bad_frames > stats.late_replies:
        found.append(("problem", f"{stats.bad_frames} frames were damaged. Check {wiring}."))
    if late := stats.late_replies:
        modbus = isinstance(INSTRUMENTS[rig.settings.devices[role].driver], ModbusInstrument)
        remedy = "This computer may be busy."
        if level(late) == "problem":
            remedy = "The device is slow." + " Raise reply_timeout_s." * modbus
        found.append((level(late), f"{late} of its replies were correct but late. {remedy}"))
    elif stats.timeouts:
        message = f"{stats.timeouts} of its replies did not arrive in time."
        found.append((level(stats.timeouts), message))
    if busy := stats.busy_replies:
        message = f"It was busy {busy} times (Modbus exception 6), and was asked again."
        found.append(("advice" if samples else "problem", message))
    if not samples and not found:
        found.append(("problem", "It answers but sends no readings."))
    tick_ms = 1000 / rig.settings.rate_hz
    if role in QUICK_ROLES and device.driver.stream_period_s is None and (trip_ms or 0) > tick_ms:
        found.append(("advice", _explain_slowness(rig, role, trip_ms or 0.0)))
    return [Finding(role, *each) for each in found]


def _explain_slowness(rig: Rig, role: Role, trip_ms: float) -> str:
    opening = f"A round trip takes {trip_ms:.0f} ms, which is longer than one cycle of the loop."
    if not _has_baud(rig, role):
        return f"{opening} The device, a gateway or the network is slow."
    if (wire_ms := 1000 * _load(rig, {role: 1.0})) > trip_ms / 2:
        return f"{opening} Sending the bytes takes {wire_ms:.0f} ms, so raise the baud rate."
    return (
        f"{opening} Sending takes only {wire_ms:.0f} ms, so the device is slow to answer, "
        "or its adapter's latency timer is long."
    )
