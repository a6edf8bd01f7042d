"""This computer: its ports, and how well it keeps a deadline."""

import os
import sys
from pathlib import Path

from hil.app.doctor.findings import Finding
from hil.base.errors import Message, Remedy
from hil.loop.clock import RealClock, tuned_for_real_time
from hil.loop.timing import Histogram
from hil_drivers.transports import PortInfo

FTDI = 0x0403
SYSFS = Path("/sys/bus/usb-serial/devices")


def check_port(port: PortInfo) -> list[Finding]:
    """What can be told without opening it."""
    name = Remedy(f'Name it port = "usb:{port.serial_number}".' if port.serial_number else "")
    findings = [Finding(port.device, "ok", Message(f"{port.description or 'Serial port'}.", name))]
    if sys.platform != "win32" and not os.access(port.device, os.R_OK | os.W_OK):
        remedy = "Run `sudo usermod -aG dialout $USER`, then log in again."
        findings.append(
            Finding(port.device, "advice", f"You do not have permission to open it. {remedy}")
        )
    if port.vendor_id == FTDI:
        findings += _check_ftdi(port.device)
    return findings


def _check_ftdi(device: str) -> list[Finding]:
    setting = SYSFS / Path(device).name / "latency_timer"
    try:
        latency_ms = int(setting.read_text(encoding="ascii"))
    except (OSError, ValueError):
        where = "Device Manager, under the port's Port Settings, Advanced"
        message = f"FTDI adapters hold bytes for 16 ms. Set Latency Timer to 1 in {where}."
        return [Finding(device, "advice", message)]
    if latency_ms <= 2:
        return []
    message = (
        f"This FTDI adapter holds bytes for {latency_ms} ms. Run `echo 1 | sudo tee {setting}`."
    )
    return [Finding(device, "advice", message)]


def check_timer(rate_hz: float, priority: bool) -> tuple[dict[str, float | None], list[Finding]]:
    """Keep deadlines for a second with nothing to do."""
    clock, lateness = RealClock(), Histogram()

    async def keep_deadlines() -> None:
        origin_s = clock.now()
        for index in range(1, round(rate_hz) + 1):
            await clock.sleep_until(deadline_s := origin_s + index / rate_hz)
            lateness.add(clock.now() - deadline_s)

    with tuned_for_real_time(priority):
        clock.run(keep_deadlines())
    with tuned_for_real_time(True) as allowed:
        figures = {
            "late_p50_ms": lateness.percentile_ms(50),
            "late_p99_ms": lateness.percentile_ms(99),
            "sleep_overshoot_ms": round(1000 * clock.sleep_overshoot_s, 3),
            "realtime_priority_allowed": allowed,
        }
    worst_ms = figures["late_p99_ms"] or 0.0
    message = f"At {rate_hz:g} Hz, 99 % of timer ticks were at most {worst_ms:.2f} ms late."
    if worst_ms < 300 / rate_hz:
        return figures, [Finding("timer", "ok", message)]
    remedy = "Close other programs, and turn off power saving."
    if allowed and not priority:
        remedy += " Set realtime_priority = true in the rig's settings."
    return figures, [Finding("timer", "advice", f"{message} {remedy}")]
