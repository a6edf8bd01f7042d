"""Faults injected into one simulated device. docs/reference/rigs.md describes each kind."""

import math
import random

from hil.rigs.schema import Fault, FaultKind
from hil.simulation.bench.line import Line
from hil_drivers.driver import Role, Sample

_DEFAULT_AMOUNTS = {
    "drop": 0.01, "corrupt": 0.01, "split": 8.0, "late": 0.05, "offset": 500.0, "drift": 0.001
}  # fmt: skip
_PIECE_GAP_S = 0.0005


def _amount(fault: Fault) -> float:
    return _DEFAULT_AMOUNTS[fault.kind] if fault.amount is None else fault.amount


class DeviceFaults:
    """The faults of one device and of its line."""

    def __init__(self, role: Role, seed: int) -> None:
        self.role = role
        self.active: list[Fault] = []
        self.schedule: list[tuple[float, float, Fault]] = []
        self._random = random.Random(f"{seed} {role}")
        self._held: dict[str, float] = {}

    def add(self, fault: Fault, origin_s: float) -> None:
        """Schedule a fault, whose `at_s` counts from `origin_s`."""
        start_s = origin_s + fault.at_s
        end_s = math.inf if fault.duration_s is None else start_s + fault.duration_s
        self.schedule.append((start_s, end_s, fault))

    def update(self, now_s: float) -> None:
        """Decide which faults are in force."""
        self.schedule = [entry for entry in self.schedule if now_s < entry[1]]
        self.active = [fault for start_s, _, fault in self.schedule if start_s <= now_s]

    def has(self, kind: FaultKind) -> bool:
        """Whether such a fault is in force."""
        for fault in self.active:  # noqa: SIM110
            if fault.kind == kind:
                return True
        return False

    def total(self, kind: FaultKind) -> float:
        """The summed amount of such faults in force."""
        return sum(_amount(fault) for fault in self.active if fault.kind == kind)

    def sense(self, sample: dict[str, float]) -> Sample:
        """Spoil what the sensors read."""
        for fault in self.active:
            for channel in (fault.channel,) if fault.channel else sample:
                if fault.kind == "stuck":
                    sample[channel] = self._held.get(channel, sample[channel])
                elif fault.kind == "nan" and channel != "phase":
                    sample[channel] = math.nan
                elif fault.kind == "offset" and channel != "phase":
                    sample[channel] += _amount(fault)
        self._held = sample
        return sample

    def damage(self, data: bytes) -> bytes:
        """Spoil bytes on their way in either direction."""
        if not self.active:
            return data
        if self.has("unplug"):
            return b""
        chance = self._random.random
        if share := self.total("drop"):
            data = bytes(byte for byte in data if chance() >= share)
        if share := self.total("corrupt"):
            flip = self._random.randrange
            data = bytes(byte ^ 1 << flip(8) if chance() < share else byte for byte in data)
        return data

    def send(self, data: bytes, now_s: float, line: Line) -> None:
        """Put the device's bytes on the line to a host."""
        if not self.active:
            line.send(data, now_s)
            return
        data, late_s = self.damage(data), self.total("late")
        most = max(round(self.total("split")), 1) if self.has("split") else 0
        while data:
            size = self._random.randint(1, most) if most else len(data)
            line.send(data[:size], now_s, late_s)
            data, late_s = data[size:], late_s + _PIECE_GAP_S

    def spoiling(self, channel: str) -> tuple[bool, float]:
        """What `sense` does to one channel: whether it is stuck, and what is added to it."""
        own = [fault for fault in self.active if fault.channel in ("", channel)]
        offset = sum(_amount(fault) for fault in own if fault.kind == "offset")
        kinds = {fault.kind for fault in own}
        return "stuck" in kinds and "nan" not in kinds, math.nan if "nan" in kinds else offset
