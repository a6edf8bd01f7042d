"""A simulated serial line, which takes as long as a real one."""

import math
from collections import deque

from hil.rigs.schema import LineTiming
from hil_drivers.instrument import LineSettings

_MOST_PIECES = 4096


class Line:
    """Between one device and one host. With no `serial` settings it is TCP, and has no baud rate.

    A line whose protocol needs silence between frames is half duplex: each end waits its turn.
    """

    def __init__(self, serial: LineSettings | None, timing: LineTiming) -> None:
        self.timing = timing
        self._byte_s = 1 / serial.bytes_per_s if serial else 0.0
        self._silence_s = serial.silence_s if serial else 0.0
        self._outward: deque[tuple[float, bytes]] = deque(maxlen=_MOST_PIECES)
        self._inward: deque[tuple[float, bytes]] = deque(maxlen=_MOST_PIECES)
        self._host_done_s = self._device_done_s = -math.inf
        self.due_s = math.inf
        """When the device will next have a whole write of the host's."""

    def write(self, data: bytes, now_s: float) -> None:
        """The host sends."""
        start_s = self._host_done_s + self._silence_s
        if now_s > start_s:
            start_s = now_s
        if self._silence_s:
            free_s = self._device_done_s + self.timing.latency_s + self._silence_s
            start_s = free_s if free_s > start_s else start_s
        self._host_done_s = start_s + len(data) * self._byte_s
        if self._silence_s and self.timing.echo:
            self._inward.append((start_s + self.timing.latency_s, data))
        self._outward.append((self._host_done_s, data))
        self.due_s = self._outward[0][0]

    def deliver(self) -> bytes:
        """Take the write that is due."""
        _, data = self._outward.popleft()
        self.due_s = self._outward[0][0] if self._outward else math.inf
        return data

    def send(self, data: bytes, now_s: float, late_s: float = 0.0) -> None:
        """The device sends. `late_s` holds the bytes back after the wire, as an adapter would."""
        start_s = now_s if now_s > self._device_done_s else self._device_done_s
        self._device_done_s = start_s + len(data) * self._byte_s
        self._inward.append((start_s + self.timing.latency_s + late_s, data))

    @property
    def arrival_s(self) -> float:
        """When the host will next have a whole piece of the device's."""
        inward = self._inward
        return inward[0][0] + len(inward[0][1]) * self._byte_s if inward else math.inf

    def read(self, now_s: float) -> bytes:
        """Take the bytes that have reached the host."""
        inward, byte_s, arrived = self._inward, self._byte_s, b""
        if len(inward) == 1 and inward[0][0] + len(inward[0][1]) * byte_s <= now_s:
            return inward.pop()[1]
        while inward and inward[0][0] <= now_s:
            start_s, data = inward.popleft()
            count = int((now_s - start_s) / byte_s + 1e-6) if byte_s else len(data)
            arrived += data[:count]
            if count < len(data):
                inward.appendleft((start_s + count * byte_s, data[count:]))
                break
        return arrived

    def forget(self) -> None:
        """Discard what was on its way to a host that has gone."""
        self._inward.clear()
