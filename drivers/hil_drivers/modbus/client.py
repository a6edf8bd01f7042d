"""A Modbus client with one request outstanding, which never waits during a run."""

import statistics
from collections import deque

from hil_drivers.driver import Driver, Notice
from hil_drivers.errors import AbsentError, DeviceError
from hil_drivers.modbus import ModbusOptions
from hil_drivers.modbus.bus import Drop
from hil_drivers.modbus.codec import BUSY, EXCEPTION_BIT, Frame, Request, make_codec, refusal
from hil_drivers.modbus.echo import EchoFilter
from hil_drivers.waiting import no_answer, wait_for

_SETUP_TRIES = 6
_SETUP_TIMEOUT_S = 0.2
_BUSY_FOR_S = 2.0
_BUSY = "It answers that it is busy (Modbus exception 6). See whether another master is using it."


class ModbusClient:
    """Sends on a driver's transport, and reports damage in its notices and stats."""

    def __init__(self, driver: Driver, options: ModbusOptions, tcp: bool, device: str) -> None:
        self._driver, self._options, self._tcp, self._device = driver, options, tcp, device
        self._codec = make_codec(options.unit_id, tcp=tcp, server=False)
        self._byte_s = 0.0 if tcp else 1 / options.line.bytes_per_s
        self._silence_s = 0.0 if tcp else options.line.silence_s
        self._overhead_s = options.line_bytes(0, 0) * self._byte_s
        # A capture's tap stands between a driver and its place on a shared line.
        line = getattr(driver.transport, "inner", driver.transport)
        self.drop = line if isinstance(line, Drop) else None
        self.timeout_s = options.reply_timeout_s
        """Unless the rig file sets it, it grows to suit the replies seen before a run."""
        self.waiting: Request | None = None
        self.in_step = True
        """False from a request that got no sound reply until the next that does."""
        self._echo = EchoFilter()
        self._waits_s: deque[float] = deque(maxlen=9)
        self._transaction = 0
        self._sent_s = self._deadline_s = self._free_s = self._line_s = float("-inf")
        self._heard = 0
        self._busy = False

    def can_send(self, now_s: float, urgent: bool = False) -> bool:
        """Whether the line is free. Over TCP an urgent request need not wait its turn."""
        if self.waiting is None and now_s >= self._free_s:
            return self.drop is None or self.drop.has_turn(now_s, urgent)
        return urgent and self._tcp

    def send(self, request: Request, now_s: float, timeout_s: float = 0.0) -> None:
        """Send a request, in place of any that is outstanding."""
        self._line_s = self._overhead_s + (len(request.pdu) + request.reply_size) * self._byte_s
        self.waiting, self._sent_s, self._heard = request, now_s, 0
        self._driver.asked_s = now_s
        self._deadline_s = (
            now_s + self._line_s + (max(timeout_s, self.timeout_s) if timeout_s else self.timeout_s)
        )
        self._free_s = now_s + self._silence_s
        if self._tcp:
            self._transaction = self._transaction % 0xFFFF + 1
        frame = self._codec.encode(request.pdu, self._transaction)
        if self.drop:
            self.drop.take(now_s, self._deadline_s)
        if not self._tcp and self._echo.echoes is not False:
            self._echo.sent(frame)
        self._driver.transport.write(frame)

    def collect(self, now_s: float) -> bytes | None:
        """The reply to the outstanding request, which may be an exception, if it has come.

        "Busy" is no reply: the request is over, and whoever made it asks again.
        """
        driver, reply, damaged = self._driver, None, False
        data = driver.transport.read()
        if data and self._echo.echoes is not False:
            data = self._echo.strip(data)
        if data:
            self._heard += len(data)
            for frame in self._codec.feed(data):
                if frame is None:
                    damaged = True
                    driver.report_damage("a reply was damaged")
                elif self._answers(frame):
                    reply = self._take(frame.pdu, now_s)
                elif not self._tcp or not self.in_step:
                    driver.stats.late_replies += 1
                    driver.notices.append(Notice("bad_frame", {"reason": "a reply came too late"}))
        if self.waiting is not None:
            # Once a whole reply's worth of damaged bytes is in, the line is free again.
            spoilt = damaged and self._heard >= self.waiting.reply_size + 3
            if spoilt or now_s >= self._deadline_s:
                driver.stats.timeouts += not spoilt
                self._finish(in_step=False)
                if self._tcp and self._heard:
                    self._codec = make_codec(self._options.unit_id, tcp=True, server=False)
        return reply

    def _take(self, pdu: bytes, now_s: float) -> bytes | None:
        driver = self._driver
        self._finish(in_step=True)
        if self._echo.echoes is None:
            self._echo.answered()
        driver.stats.round_trips_s.append(now_s - self._sent_s)
        self._busy = pdu[0] >= EXCEPTION_BIT and pdu[1] == BUSY
        driver.stats.busy_replies += self._busy
        driver.trouble = _BUSY if self._busy else None
        return None if self._busy else pdu

    def _finish(self, in_step: bool) -> None:
        self.waiting, self.in_step = None, in_step
        if self.drop:
            self.drop.release()

    def _answers(self, frame: Frame) -> bool:
        request = self.waiting
        if request is None or frame.transaction != self._transaction:
            return False
        return frame.pdu.startswith(request.reply_start) or (
            frame.pdu[0] == request.pdu[0] | EXCEPTION_BIT
        )

    def reset(self) -> None:
        """Begin a connection, which may be through another adapter than the last."""
        self._echo = EchoFilter()
        self.forget()

    def forget(self) -> None:
        """Forget whatever was on the line."""
        self._echo.strip(self._driver.transport.read())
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
        clock, heard, tries = self._driver.clock, False, 0
        busy_until_s, late = clock.now() + _BUSY_FOR_S, self._driver.stats.late_replies
        # Looking for a lost device must not keep a shared line from those that are running.
        timeout_s = 0.0 if self.drop and self._waits_s else _SETUP_TIMEOUT_S
        while tries < _SETUP_TRIES:
            self._busy = False
            if reply := await self.attempt(request, timeout_s):
                if reason := refusal(reply):
                    raise DeviceError(
                        f"The device refused to {purpose}: {reason}. "
                        f"Check that it is {self._device}, and check the rig's settings for it."
                    )
                self._adapt_timeout(self._driver.stats.round_trips_s[-1] - self._line_s)
                return reply
            if not self._busy:
                heard, tries = heard or self._heard > 0, tries + 1
            elif clock.now() < busy_until_s:
                await clock.sleep(0.02)
            else:
                raise DeviceError(f"The device would not {purpose}. {_BUSY}")
        if self._driver.stats.late_replies > late:
            raise DeviceError(
                f"It answers, but takes over {1000 * max(timeout_s, self.timeout_s):.0f} ms. "
                "Raise reply_timeout_s."
            )
        raise self._unanswered(heard)

    def _adapt_timeout(self, wait_s: float) -> None:
        if self._echo.echoes and not self._waits_s:
            message = "Its adapter echoes what is sent, and the echo is ignored."
            self._driver.notices.append(Notice("status", {"message": message}))
        self._waits_s.append(wait_s)
        if "reply_timeout_s" not in self._options.model_fields_set:
            usual_s = statistics.median_low(self._waits_s)
            self.timeout_s = max(self._options.reply_timeout_s, 1.5 * usual_s)

    def _unanswered(self, heard: bool) -> DeviceError:
        unit = f"unit_id ({self._options.unit_id})"
        if self._tcp:
            return no_answer(self._device, heard, f"its address and {unit}", serial=False)
        check = f"its power, cable, baud rate and {unit}"
        if self._echo.echoes and not heard:
            return AbsentError(
                f"Expected {self._device}, but only the adapter's echo comes back. Check {check}."
            )
        return no_answer(self._device, heard, check)
