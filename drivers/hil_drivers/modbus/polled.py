"""Drivers for Modbus devices that are written and read in separate transactions.

Their RTU replies carry nothing that ties them to a request. So after a request goes unanswered the
driver sends a fence, a read whose length no other request has, and believes nothing until that is
answered: replies keep their order, so any late one has passed by then. Refusals all look alike, so
one calls for a fence too, and a pause after a lost fence keeps several from being on their way.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Sample, Transport
from hil_drivers.host_limits import HostLimitedActuator
from hil_drivers.modbus import ModbusOptions, codec
from hil_drivers.modbus.client import ModbusClient

_AFTER_LOST_FENCE_S = 0.1


class PolledDriver(Driver):
    """Goes round `_reads`, and makes a sample of each complete round."""

    _reads: Sequence[codec.Request]
    _device: str

    def __init__(
        self, role: Role, transport: Transport, clock: Clock, options: ModbusOptions, tcp: bool
    ) -> None:
        super().__init__(role, transport, clock)
        self.stale_after_s = max(0.2, 8 * options.reply_timeout_s)
        self._client, self._tcp = ModbusClient(self, options, tcp, self._device), tcp
        self._round: deque[codec.Request] = deque()
        self._replies: list[bytes] = []
        self._samples: list[Sample] = []
        self._fence: codec.Request | None = None
        self._fences_sent = 0
        self._fence_from_s = 0.0
        self._synced = True

    @abstractmethod
    def _sample(self, replies: Sequence[bytes], now_s: float) -> Sample | None:
        """Make sense of the replies to `_reads`."""

    async def _first_reads(self) -> None:
        """Begin a connection, and allow for how slow the device and its line turn out to be."""
        client = self._client
        client.reset()
        self._restart()
        for request in self._reads:
            await client.ask(request, f"read address {request.pdu[1] << 8 | request.pdu[2]}")
        self.exchanges = len(self._reads) + isinstance(self, PolledActuator)
        device_count = client.drop.device_count if client.drop else 1
        self.stale_after_s = max(self.stale_after_s, 8 * client.timeout_s * device_count)

    def _restart(self) -> None:
        self._client.forget()
        self._samples, self._synced = [], True
        self._drop_round()

    def _drop_round(self) -> None:
        self._round.clear()
        self._replies = []

    def poll(self, now_s: float) -> Sequence[Sample]:
        self._collect(now_s)
        if self._round and self._synced and self._client.can_send(now_s):
            self._client.send(self._round.popleft(), now_s)
        samples, self._samples = self._samples, []
        return samples

    def end_tick(self, now_s: float) -> None:
        resting = not self._synced and now_s < self._fence_from_s
        if resting or not self._client.can_send(now_s):
            return
        if not self._synced:
            self._client.send(self._next_fence(), now_s)
            return
        if not self._round:
            self._replies = []
            self._round.extend([*self._writes(), *self._reads])
        self._client.send(self._round.popleft(), now_s)

    def _writes(self) -> Sequence[codec.Request]:
        """What to write at the start of a round."""
        return ()

    def _next_fence(self) -> codec.Request:
        taken = {read.reply_size // 2 - 1 for read in self._reads}
        counts = [count for count in range(1, 12) if count not in taken][:3]
        self._fences_sent += 1
        first = self._reads[0].pdu
        address = int.from_bytes(first[1:3], "big")
        self._fence = codec.read_request(address, counts[self._fences_sent % 3], first[0])
        return self._fence

    def _collect(self, now_s: float) -> None:
        request = self._client.waiting
        reply = self._client.collect(now_s)
        if request is None or self._client.waiting is not None:
            return
        if reply is None:
            self._synced = self._tcp
            self._drop_round()
            if request is self._fence and not self._client.in_step:
                self._fence_from_s = now_s + _AFTER_LOST_FENCE_S
        elif not self._synced:
            self._synced = request is self._fence
        elif reason := codec.refusal(reply):
            self._synced = self._tcp
            self._drop_round()
            self._on_refusal(request, reason, now_s)
        elif request not in self._reads:
            self._on_written(request)
        elif request is self._reads[len(self._replies)]:
            self._replies.append(reply)
            if len(self._replies) == len(self._reads):
                replies, self._replies = self._replies, []
                if (sample := self._sample(replies, now_s)) is not None:
                    self._samples.append(sample)

    def _on_refusal(self, request: codec.Request, reason: str, now_s: float) -> None:
        self.report_damage(f"a request failed: {reason}")

    def _on_written(self, request: codec.Request) -> None:
        """See each write that the device acknowledges."""


class PolledActuator(PolledDriver, HostLimitedActuator):
    """Writes the newest setpoint, or `_stop_writes`, before each round of reads."""

    _stop_writes: Sequence[codec.Request]
    _stop_is_unsent = False

    @abstractmethod
    def _setpoint_write(self, setpoint: float) -> codec.Request: ...

    def _next_fence(self) -> codec.Request:
        # The device may hear us although we cannot hear it, so each fence has a stop after it.
        self._stop_is_unsent = self._stopping
        return super()._next_fence()

    def _writes(self) -> Sequence[codec.Request]:
        setpoint, self._setpoint = self._setpoint, None
        if self._stopping:
            return self._stop_writes
        return () if setpoint is None else (self._setpoint_write(setpoint),)

    def make_safe(self, now_s: float) -> None:
        if not self._stopping:
            self._stop_is_unsent = True
        super().make_safe(now_s)

    def _send_stop(self, now_s: float) -> None:
        self._collect(now_s)
        self._send_first_stop(now_s)

    def _send_first_stop(self, now_s: float) -> None:
        """The first order goes ahead of the round in progress, and of any fence."""
        if self._stopping and self._stop_is_unsent and self._client.can_send(now_s, urgent=True):
            self._stop_is_unsent, self._fence_from_s = False, now_s
            self._drop_round()
            self._round.extend([*self._stop_writes[1:], *self._reads] if self._synced else ())
            self._client.send(self._stop_writes[0], now_s)

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._stopping and self._stop_is_unsent:
            self._send_stop(now_s)
        return super().poll(now_s)

    def end_tick(self, now_s: float) -> None:
        self._send_first_stop(now_s)
        super().end_tick(now_s)

    def _on_refusal(self, request: codec.Request, reason: str, now_s: float) -> None:
        if self._armed and request not in self._reads:
            self._trip(f"It refused a setpoint: {reason}. Check its range.", now_s)
        else:
            super()._on_refusal(request, reason, now_s)
