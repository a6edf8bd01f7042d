"""Several Modbus devices on one RS-485 port, which carries one exchange at a time.

Each driver gets a `Drop`, which is a transport like any other. Its client asks for the line before
it sends. Of those that are asking, the line goes to the one whose turn fell due first.
"""

import asyncio
import math

from hil_drivers.driver import Role, Transport
from hil_drivers.errors import PortError

QUICK_ROLES: tuple[Role, ...] = ("flow_generator", "paw_output", "flow_sensor")
"""These close a loop, and take every turn that the others can spare."""
SLOW_HZ = 25.0
_STOP_AHEAD_S = 0.05
"""An order to stop goes first, but one that is never answered cannot keep the line for good."""
_ASKING_S = 0.025


class Bus:
    """The port is open while any of its drops is."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self.drops: list[Drop] = []
        self.speaker: Drop | None = None
        """Who sent last, and so is given whatever arrives."""
        self.free_s = -math.inf
        self.opening = asyncio.Lock()

    def drop(self, role: Role) -> "Drop":
        """A further device's place on the line."""
        self.drops.append(Drop(self, 0.0 if role in QUICK_ROLES else 1 / SLOW_HZ - 0.015))
        return self.drops[-1]


class Drop:
    """One device's share of a `Bus`."""

    def __init__(self, bus: Bus, spacing_s: float) -> None:
        self._bus, self._spacing_s = bus, spacing_s
        self._open = False
        self._sent_s = self._asked_s = self._due_s = -math.inf

    @property
    def device_count(self) -> int:
        """How many devices are on the line."""
        return len(self._bus.drops)

    def has_turn(self, now_s: float, urgent: bool) -> bool:
        """Ask for the line. Whoever wants it must go on asking."""
        bus, self._asked_s = self._bus, now_s
        self._due_s = self._sent_s + (-_STOP_AHEAD_S if urgent else self._spacing_s)
        return now_s >= bus.free_s and not any(
            each._due_s < self._due_s and now_s - each._asked_s < _ASKING_S for each in bus.drops
        )

    def take(self, now_s: float, until_s: float) -> None:
        """Hold the line for an exchange."""
        self._bus.speaker, self._bus.free_s = self, until_s
        self._sent_s, self._asked_s = now_s, -math.inf

    def release(self) -> None:
        """The exchange is over."""
        if self._bus.speaker is self:
            self._bus.free_s = -math.inf

    async def open(self) -> None:
        async with self._bus.opening:
            if not any(each._open for each in self._bus.drops):
                await self._bus.transport.open()
            self._open = True

    def read(self) -> bytes:
        return self._exchange(None) if self._bus.speaker is self or not self._open else b""

    def write(self, data: bytes) -> None:
        self._exchange(data)

    def _exchange(self, data: bytes | None) -> bytes:
        """A port that fails is lost to all, or it could never be opened afresh."""
        if not self._open:
            raise PortError("The port that it shares went away. Check the adapter and its cable.")
        try:
            if data is None:
                return self._bus.transport.read()
            self._bus.transport.write(data)
        except PortError:
            for each in self._bus.drops:
                each.close()
            raise
        return b""

    def close(self) -> None:
        was_open, self._open = self._open, False
        if was_open and not any(each._open for each in self._bus.drops):
            self._bus.transport.close()
