"""A Modbus client with one request outstanding, which never waits during a run."""

from hil_drivers.driver import Driver
from hil_drivers.errors import DeviceError
from hil_drivers.modbus import ModbusOptions
from hil_drivers.modbus.codec import EXCEPTION_BIT, Frame, Request, make_codec, refusal
from hil_drivers.waiting import no_answer, wait_for

_SETUP_TRIES = 6
_SETUP_TIMEOUT_S = 0.2


class ModbusClient:
    """Sends on a driver's transport, and reports damage in its notices and stats."""

    def __init__(self, driver: Driver, options: ModbusOptions, tcp: bool, device: str) -> None:
        self._driver, self._options, self._tcp, self._device = driver, options, tcp, device
        self._codec = make_codec(options.unit_id, tcp=tcp, server=False)
        self._byte_s = 0.0 if tcp else 1 / options.line.bytes_per_s
        self._silence_s = 0.0 if tcp else options.line.silence_s
        self._overhead_s = options.line_bytes(0, 0) * self._byte_s
        self.waiting: Request | None = None
        self.in_step = True
        """False from a request that got no sound reply until the next that does."""
        self._transaction = 0
        self._sent_s = self._deadline_s = self._free_s = float("-inf")
        self._heard = 0

    def can_send(self, now_s: float, urgent: bool = False) -> bool:
        """Whether the line is free. Over TCP an urgent request need not wait its turn."""
        return (self.waiting is None and now_s >= self._free_s) or (urgent and self._tcp)

    def send(self, request: Request, now_s: float, timeout_s: float = 0.0) -> None:
        """Send a request, in place of any that is outstanding."""
        if self._tcp:
            self._transaction = self._transaction % 0xFFFF + 1
        line_s = self._overhead_s + (len(request.pdu) + request.reply_size) * self._byte_s
        self.waiting, self._sent_s, self._heard = request, now_s, 0
        self._driver.asked_s = now_s
        self._deadline_s = now_s + line_s + max(timeout_s, self._options.reply_timeout_s)
        self._free_s = now_s + self._silence_s
        self._driver.transport.write(self._codec.encode(request.pdu, self._transaction))

    def collect(self, now_s: float) -> bytes | None:
        """The reply to the outstanding request, which may be an exception, if it has come."""
        reply, damaged = None, False
        if data := self._driver.transport.read():
            self._heard += len(data)
            for frame in self._codec.feed(data):
                if frame is None:
                    damaged = True
                    self._driver.report_damage("a reply was damaged")
                elif self._answers(frame):
                    reply, self.waiting, self.in_step = frame.pdu, None, True
                    self._driver.stats.round_trips_s.append(now_s - self._sent_s)
                elif not self._tcp or not self.in_step:
                    self._driver.report_damage("a reply came too late")
        if self.waiting is not None:
            # Once a whole reply's worth of damaged bytes is in, the line is free again.
            spoilt = damaged and self._heard >= self.waiting.reply_size + 3
            if spoilt or now_s >= self._deadline_s:
                self._driver.stats.timeouts += not spoilt
                self.waiting, self.in_step = None, False
                if self._tcp and self._heard:
                    self._codec = make_codec(self._options.unit_id, tcp=True, server=False)
        return reply

    def _answers(self, frame: Frame) -> bool:
        request = self.waiting
        if request is None or frame.transaction != self._transaction:
            return False
        return frame.pdu.startswith(request.reply_start) or (
            frame.pdu[0] == request.pdu[0] | EXCEPTION_BIT
        )

    def reset(self) -> None:
        """Forget whatever was on the line before this connection."""
        self._driver.transport.read()
        self._codec = make_codec(self._options.unit_id, tcp=self._tcp, server=False)
        self.waiting, self.in_step = None, True

    async def settle(self) -> None:
        """Wait until the line is free, discarding the reply that was outstanding."""
        clock = self._driver.clock

        def free() -> bool | None:
            self.collect(clock.now())
            return self.can_send(clock.now()) or None

        await wait_for(clock, free, 2.0)

    async def attempt(self, request: Request, timeout_s: float = 0.0) -> bytes | None:
        """Send a request once, and wait for its reply."""
        clock = self._driver.clock
        await self.settle()
        self.send(request, clock.now(), timeout_s)

        def outcome() -> bytes | None:
            return self.collect(clock.now()) or (None if self.waiting else b"")

        return await wait_for(clock, outcome, 5.0) or None

    async def ask(self, request: Request, purpose: str) -> bytes:
        """Repeat a request until it is answered. A refusal is an error that names `purpose`."""
        heard = False
        for _ in range(_SETUP_TRIES):
            if reply := await self.attempt(request, _SETUP_TIMEOUT_S):
                if reason := refusal(reply):
                    raise DeviceError(
                        f"The device refused to {purpose}: {reason}. "
                        f"Check that it is {self._device}, and its settings in the rig file."
                    )
                return reply
            heard = heard or self._heard > 0
        check = f"its power, cable, baud rate and unit_id ({self._options.unit_id})"
        raise no_answer(self._device, heard, check)
