"""What devices say besides samples, and finding them again when they drop out."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

from hil.loop.devices.damage import StreamDamage
from hil.loop.devices.device import Device
from hil.loop.devices.sources import Sources
from hil.loop.feed import drain
from hil.loop.frames import Framer
from hil.loop.outlet import Outlet
from hil.loop.safety.alarms import AlarmPanel, Hazard, ventilator_reports
from hil_drivers.driver import Notice, Role

LOST_AFTER_S = 2.0
"""A device that has been silent this long is lost, and its port is opened afresh."""
WARNING_GAP_S = 0.5
"""A device that gave no reading for this long in all is named in the run's warnings."""


class DeviceMonitor:
    """Turns notices into events and alarms, and reconnects whatever drops out."""

    def __init__(
        self,
        devices: Mapping[Role, Device],
        sources: Sources,
        framer: Framer,
        outlet: Outlet,
        panel: AlarmPanel,
    ) -> None:
        self._devices, self._critical = list(devices.values()), sources.critical
        self._framer, self._outlet, self._panel = framer, outlet, panel
        self._streams = {
            role: StreamDamage() for role, each in devices.items() if each.driver.stream_period_s
        }
        self._reconnecting: dict[Role, asyncio.Task[None]] = {}
        self._unread_ticks = {each: 0 for each in self._devices if each not in self._critical}
        self._silent_ticks = dict(self._unread_ticks)
        """Those since each device's last reading. A ventilator in standby is not silent."""

    def count_missing_readings(self) -> None:
        """Call once in each tick of an armed rig. A device that steers would have stopped it."""
        for device in self._unread_ticks:
            if math.isnan(device.latest.get(device.main_channel, math.nan)):
                self._unread_ticks[device] += 1
                self._silent_ticks[device] += not device.standby
            else:
                self._silent_ticks[device] = 0

    def warnings(self) -> list[str]:
        """For the run's summary: the recorded devices whose readings have gaps."""
        unread_s = {each.role: n / self._outlet.rate_hz for each, n in self._unread_ticks.items()}
        return [
            f"The {role} gave no reading for {seconds:.1f} s of this run's "
            f"{self._outlet.time_s:.1f} s. Its signals are unknown for that time."
            for role, seconds in unread_s.items()
            if seconds >= WARNING_GAP_S
        ]

    def total_loss(self) -> str | None:
        """A rig that only records has failed if it ends with no device giving readings."""
        silent_s = min(self._silent_ticks.values(), default=0) / self._outlet.rate_hz
        if self._critical or silent_s < WARNING_GAP_S:
            return None
        return f"No device gave a reading in the last {silent_s:.1f} s of the run."

    def handle_notices(self, now_s: float) -> Hazard | None:
        """Deal with everything that is new, and return what must stop an armed rig."""
        hazard = None
        for device in self._devices:
            if stream := self._streams.get(device.role):
                stream.arrived(len(device.fresh), self._outlet.time_s)
            if device.driver.notices:
                for notice in drain(device.driver.notices):
                    hazard = self._handle_notice(device, notice, now_s) or hazard
            if stream and now_s < stream.quarantined_until_s:
                device.discard()
            if device.fresh:
                if device.role in self._reconnecting:
                    del self._reconnecting[device.role]
                    self._outlet.event("reconnected", device=device.role)
                    self._panel.clear("monitor_lost", device.role)
            else:
                self._recover(device)
        return hazard

    def _handle_notice(self, device: Device, notice: Notice, now_s: float) -> Hazard | None:
        role, detail = device.role, dict(notice.detail)
        if notice.kind in ("breath", "settings", "alarms"):
            device.reported[notice.kind] = detail
        doubted = notice.kind == "bad_frame" and self._mark_suspect_samples(device, detail, now_s)
        if notice.kind == "unverified":
            detail["since_s"] = self._streams[role].arrival_s(detail["samples"] + len(device.fresh))
        self._outlet.event(f"device_{notice.kind}", **detail | {"device": role})
        if notice.kind == "alarms":
            active = detail["active"]
            self._show("ventilator_alarm", bool(active), ventilator_reports(active), role)
        elif notice.kind == "standby":
            device.standby, device.age_s = detail["active"], 0.0
            self._show("ventilator_standby", device.standby, "The ventilator is in standby.", role)
        elif notice.kind == "fault" and device in self._critical:
            return Hazard("device_fault", f"The {role} stopped itself: {detail['message']}", role)
        elif doubted and device in self._critical:
            message = f"The {role}'s data is arriving damaged. Check its cable and baud rate."
            return Hazard("reading_corrupt", message, role)
        return None

    def _mark_suspect_samples(self, device: Device, detail: dict[str, Any], now_s: float) -> bool:
        """If damage casts doubt on samples that were used, say which in the event."""
        stream, suspect = self._streams.get(device.role), detail.get("suspect_samples", 0)
        since_s = stream and stream.damaged(
            suspect and suspect + len(device.fresh), self._outlet.time_s, now_s
        )
        if since_s is None:
            return False
        detail |= {"since_s": since_s, "columns": self._framer.columns_from(device)}
        device.discard()
        return True

    def _show(self, alarm: str, active: bool, message: str, role: Role) -> None:
        if active:
            self._panel.sound(alarm, message, role)
        else:
            self._panel.clear(alarm, role)

    def _recover(self, device: Device) -> None:
        if not (device.lost or device.busy or device.standby) and device.age_s > LOST_AFTER_S:
            device.lose("It stopped sending.")
        attempt = self._reconnecting.get(device.role)
        if device.lost and (attempt is None or attempt.done()):
            if not device.actuator:
                message = f"The {device.role} was lost. Trying to reconnect. {device.lost}"
                self._panel.sound("monitor_lost", message, device.role)
            self._reconnecting[device.role] = asyncio.create_task(device.reconnect())

    async def close(self) -> None:
        """Stop looking for lost devices."""
        for task in self._reconnecting.values():
            task.cancel()
        await asyncio.gather(*self._reconnecting.values(), return_exceptions=True)

    def record_disconnect_events(self, now_s: float) -> None:
        """Record what the devices said as they were disconnected."""
        for device in self._devices:
            device.discard()
            for notice in drain(device.driver.notices):
                self._handle_notice(device, notice, now_s)
