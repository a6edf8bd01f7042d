"""Capnostat packets: `CMD NBF data... CKS`, in which only CMD has its top bit set."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from hil_drivers.driver import Notice

STREAM, ZERO, SETTING, NACK, STOP, REVISION, CLEAR_NO_BREATH = (
    0x80, 0x82, 0x84, 0xC8, 0xC9, 0xCA, 0xCC
)  # fmt: skip
BAROMETER, GAS_TEMPERATURE, UNITS, COMPENSATION = 1, 4, 7, 11
STATUS, END_TIDAL, RATE, INSPIRED, BREATH, HARDWARE = 1, 2, 3, 4, 5, 7
PERIOD_S = 0.01
FAULTY, ZEROING, WARMING_UP, NEEDS_ZERO = 2, 5, 6, 7
_FAULT_LASTS = 250
"""In packets. Hardware status comes each second while it is not zero, and then simply ceases."""

_PROBLEMS = {
    1: "is overheated. Move it away from heat",
    2: "is faulty. Reconnect or replace it",
    3: "has lost its compensation settings. Reconnect it",
    4: "is asleep",
    5: "is zeroing",
    6: "is warming up",
    7: "needs zeroing. Put its adapter in room air and zero the sensor (`hil doctor RIG --zero`)",
    8: "is over its range",
    9: "cannot see through its airway adapter. Clean or refit the adapter",
    10: "has a blocked sample line",
}


class Packet(NamedTuple):
    """A command or reply whose checksum held."""

    command: int
    data: bytes


def encode(command: int, data: Iterable[int] = ()) -> bytes:
    """A whole packet."""
    body = bytes(data)
    return bytes((command, len(body) + 1, *body, -(command + len(body) + 1 + sum(body)) & 0x7F))


def pair(value: int) -> tuple[int, int]:
    """A number as two bytes of seven bits."""
    return value >> 7 & 0x7F, value & 0x7F


class PacketDecoder:
    """`feed` gives None once for each damaged packet or run of stray bytes."""

    def __init__(self) -> None:
        self._packet = bytearray()
        self._skipping = False

    def feed(self, data: bytes) -> list[Packet | None]:
        events: list[Packet | None] = []
        packet = self._packet
        for byte in data:
            if byte & 0x80:
                if packet:
                    events.append(None)
                packet[:] = (byte,)
                self._skipping = False
            elif packet:
                packet.append(byte)
                if len(packet) == packet[1] + 2:
                    self._skipping = len(packet) < 3 or bool(sum(packet) & 0x7F)
                    events.append(
                        None if self._skipping else Packet(packet[0], bytes(packet[2:-1]))
                    )
                    packet.clear()
            elif not self._skipping:
                events.append(None)
                self._skipping = True
        return events


class Waveform:
    """Reads stream packets in order: their CO2, their counter, and what rides along with them."""

    def __init__(self) -> None:
        self.problem: int | None = None
        """The last priority status, in which 0 is fine, or None before the first."""
        self.mmhg_per_unit = 1.0
        self._sync: int | None = None
        self._end_tidal = math.nan
        self._breathed = False
        self._hardware_fault = 0
        """For how many more packets the last one holds."""

    @property
    def status(self) -> int:
        """The problem in force, or 0."""
        return FAULTY if self._hardware_fault else self.problem or 0

    def read(self, data: bytes) -> tuple[int, float, Notice | None]:
        """The packets lost before this one, its CO2 in mmHg or NaN, and any news."""
        lost = 0 if self._sync is None else (data[0] - self._sync - 1) & 0x7F
        self._sync = data[0]
        before = self.status
        if self._hardware_fault:
            self._hardware_fault -= 1
        notice = self._read_extra(data[3], data[4:]) if len(data) > 3 else None
        if (status := self.status) != before:
            notice = Notice("status", {"message": describe(status)})
        raw = data[1] << 7 | data[2]
        valid = raw and not status
        return lost, (raw - 1000) / 100 * self.mmhg_per_unit if valid else math.nan, notice

    def _read_extra(self, kind: int, data: bytes) -> Notice | None:
        if kind == STATUS and len(data) >= 5:
            self.problem = data[4]
        elif kind == HARDWARE:
            self._hardware_fault = _FAULT_LASTS * any(data)
        elif kind == BREATH:
            self._breathed = True
        elif kind == END_TIDAL and len(data) == 2:
            self._end_tidal = (data[0] << 7 | data[1]) / 10 * self.mmhg_per_unit
        elif kind == RATE and len(data) == 2 and self._breathed:
            self._breathed = False
            values = {"etco2_mmhg": self._end_tidal, "rate_per_min": data[0] << 7 | data[1]}
            return Notice("breath", {name: value for name, value in values.items() if value > 0})
        return None


def describe(status: int) -> str:
    """A priority status in words."""
    text = _PROBLEMS.get(status, f"reports status {status}") if status else "is ready"
    return f"The CO2 sensor {text}."
