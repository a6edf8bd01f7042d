"""The host's side of a Servo's link. Nothing that it sends can change the ventilation."""

import contextlib
import math
from collections.abc import Sequence

from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, Driver, Identity, Notice, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.servo import codec
from hil_drivers.servo.dialects import Channel, Dialect
from hil_drivers.servo.layout import Layout, parse_scaling
from hil_drivers.waiting import no_answer, read_until_quiet, wait_for

# The manuals allow 500 ms for a reply to start, and for a sample to be sent.
_REPLY_S = 0.6
_SILENT_S = 1.0
_STANDBY_RETRY_S = 0.25
_AFTER_ESCAPE_S = 0.025
_TRIES = 4
_LONGEST_REPLY = 4096
_MOST_SKIPPED = 40
_START = codec.encode_text("RADC")


class ServoDriver(Driver):
    """Streams curves at 10 ms with breath values, settings and alarms, over SCI or CIE."""

    channels = CHANNELS["ventilator"]
    stream_period_s: float | None = 0.01
    stale_after_s = _REPLY_S
    gas = "BTPS"

    def __init__(self, dialect: Dialect, transport: Transport, clock: Clock) -> None:
        super().__init__("ventilator", transport, clock)
        self._dialect = dialect
        self._layout = Layout(dialect, {})
        self._decoder: codec.StreamDecoder | None = None
        self._standby = False
        self._start_due_s = self._escape_due_s = math.inf
        self._found_period: str | None = None
        self._early: list[Sample] = []

    async def connect(self) -> Identity:
        self._end_stream(b"")
        await self._stop_old_stream()
        identity = await self._identify()
        if self._found_period is None and not self._dialect.is_sci:
            self._found_period = await self._ask("RSTI")
        await self._require("SSMP010")
        self._layout = Layout(self._dialect, await self._choose_channels())
        self.channels = self._layout.names
        self.stale_after_s = 0.1 if identity.emulated else _REPLY_S
        self._decoder, self._standby, self._early = self._layout.decoder(), False, []
        self._start(self.clock.now())

        def began() -> bool | None:
            self._early = list(self.poll(self.clock.now()))
            return bool(self._early) or self._standby or None

        if not await wait_for(self.clock, began, 3 * _SILENT_S):
            raise DeviceError("The ventilator answers but sends no curves. Check its cable.")
        return identity

    async def _stop_old_stream(self) -> None:
        """Stop a stream that an earlier host left running, and check the link."""
        heard = b""

        def answered() -> bool | None:
            nonlocal heard
            heard = (heard + self.transport.read())[-16:]
            return heard.endswith((codec.encode_text("*"), b"*" + codec.EOT)) or None

        for attempt in range(_TRIES):
            self.transport.write(codec.ESC)
            heard += await read_until_quiet(self.transport, self.clock, 0.05, _REPLY_S)
            heard += b" " if heard else b""
            self.transport.write(codec.EOT)
            if await wait_for(self.clock, answered, _REPLY_S):
                return
            if attempt and not heard:
                break
        raise no_answer(
            f"a Servo ventilator ({self._dialect.name})",
            bool(heard),
            "its power, the baud rate, and that the cable is crossed (null modem)"
            + " with a male plug for its female socket" * self._dialect.is_sci,
        )

    async def _identify(self) -> Identity:
        dialect = self._dialect
        name = await self._require("RCTY")
        model, status = name[:-1], name[-1:]
        if not model.lower().startswith("servo"):
            raise DeviceError(f"The device calls itself {name!r}, not a Servo. Check the port.")
        if (model.lower() in ("servo-i", "servo-s")) == dialect.is_sci:
            other = "servo-cie" if dialect.is_sci else "servo-sci"
            raise DeviceError(f'This ventilator is a {model}. Set driver = "{other}".')
        if status != "0":
            message = "The ventilator reports an internal communication fault."
            self.notices.append(Notice("status", {"message": message}))
        highest = await self._ask("RHVE")
        if highest and highest.isdecimal():
            await self._require(f"SPVE{min(highest, dialect.version)}")
        if dialect.is_sci:
            model = await self._ask("RCFGDT") or model
        software = await self._ask("RSWV") or ""
        serial_number = await self._ask("RSEN") or ""
        # CIE follows its own name with a record for each module, of which the first is kept.
        version = software.partition(",")[2] if dialect.is_sci else f"{software};".split(";")[1]
        return Identity(model, serial_number, version, EMULATOR_MARK in software)

    async def _choose_channels(self) -> dict[str, list[Channel]]:
        chosen = {letter: await self._define(letter) for letter in self._dialect.lists}
        names = {self._dialect.channels[number].name for number in chosen["C"]}
        if not names >= {"flow_ml_s", "paw_cmh2o"}:
            raise DeviceError("The ventilator offers no flow or pressure curve. Check its model.")
        # The reply names every list, so that a raw capture can be decoded by itself.
        await self._ask("RDAD")
        return {
            letter: [
                self._dialect.channels[number] if letter == "A" else await self._scaling(number)
                for number in numbers
            ]
            for letter, numbers in chosen.items()
        }

    async def _define(self, letter: str) -> list[int]:
        """Define a list, leaving out the channels that this model or version lacks."""

        def command(numbers: Sequence[int]) -> str:
            return f"SDAD{letter}" + "".join(f"{number:03d}" for number in numbers)

        def first_of_each_signal(numbers: Sequence[int]) -> list[int]:
            first: dict[str, int] = {}
            for number in numbers:
                first.setdefault(self._dialect.channels[number].name, number)
            return list(first.values())

        wanted = self._dialect.lists[letter]
        if await self._ask(command(first_of_each_signal(wanted))):
            return first_of_each_signal(wanted)
        offered = first_of_each_signal(
            [number for number in wanted if await self._ask(command([number]))]
        )
        await self._require(command(offered))
        return offered

    async def _scaling(self, number: int) -> Channel:
        for _ in range(_TRIES):
            found = parse_scaling(self._dialect, await self._require(f"RCCO{number:03d}"))
            if found and found[1] == number:
                return found[2]
        raise DeviceError(f"The ventilator's scaling of channel {number} is unreadable.")

    async def _require(self, command: str) -> str:
        if (reply := await self._ask(command)) is None:
            raise DeviceError(
                f"The ventilator refused {command}. Check that it speaks {self._dialect.name}."
            )
        return reply

    async def _ask(self, command: str) -> str | None:
        """The reply's text, or None if the ventilator does not know the command or its channels."""
        for _ in range(_TRIES):
            self.transport.read()
            sent_s = self.clock.now()
            self.transport.write(codec.encode_text(command))
            if (reply := await self._reply()) is None:
                self.stats.timeouts += 1
            elif (text := codec.decode_text(reply)) in (None, f"ER{codec.BAD_CHECKSUM}"):
                self.stats.bad_frames += 1
                await read_until_quiet(self.transport, self.clock, 0.05, _REPLY_S)
            else:
                self.stats.round_trips_s.append(self.clock.now() - sent_s)
                return None if text is None or text.startswith("ER") else text
        raise DeviceError(f"The ventilator gave no sound reply to {command}. Check its cable.")

    async def _reply(self) -> bytes | None:
        """Only a reply's first byte has a deadline, so it is awaited while bytes keep coming."""
        received = b""
        while codec.EOT not in received:
            more = await wait_for(self.clock, lambda: self.transport.read() or None, _REPLY_S + 0.2)
            if more is None or len(received) > _LONGEST_REPLY:
                return None
            received += more
        return received.split(codec.EOT)[-2]

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._decoder is None:
            return ()
        samples, self._early = self._early, []
        if data := self.transport.read():
            for event in self._decoder.feed(data):
                if isinstance(event, codec.Curves):
                    samples.append(self._layout.sample(event))
                    self._escape_due_s = now_s + _SILENT_S
                    if self._standby:
                        self._set_standby(False)
                elif isinstance(event, codec.Values):
                    self.notices.append(self._layout.notice(event))
                elif isinstance(event, codec.Stopped):
                    self._on_stop(event.code, now_s)
                else:
                    self._on_damage(event, now_s)
            if not samples and self._missed_stream_start(self._decoder):
                self._on_damage(codec.Damage("the stream's opening was damaged", 0, True), now_s)
        if now_s >= self._start_due_s:
            self._start(now_s)
        elif now_s >= self._escape_due_s:
            self._escape(now_s)
        return samples

    def _missed_stream_start(self, decoder: codec.StreamDecoder) -> bool:
        # CIE does not close a frame when stopped, so restarting it on top of a slow link would
        # damage the new stream too. It waits for `_SILENT_S` instead.
        lost = decoder.resynchronising and decoder.skipped > _MOST_SKIPPED
        return lost and self._dialect.is_sci and self._start_due_s == math.inf

    def _on_stop(self, code: int, now_s: float) -> None:
        if code == codec.ESCAPED:
            if self._start_due_s < math.inf:
                self._start_due_s = now_s
        elif code == 0:
            # CIE does not say why it stopped. If it is in standby, it says so when asked again.
            self._escape(now_s)
        else:
            if code == codec.STANDBY and not self._standby:
                self._set_standby(True)
            self._start_due_s, self._escape_due_s = now_s + _STANDBY_RETRY_S, math.inf

    def _on_damage(self, damage: codec.Damage, now_s: float) -> None:
        self.report_damage(damage.reason, suspect_samples=damage.suspect_samples)
        if damage.lost_place:
            # The next frame may be a breath away, and a new stream opens one at once.
            self._escape(now_s)

    def _set_standby(self, active: bool) -> None:
        self._standby = active
        self.notices.append(Notice("standby", {"active": active}))

    def _escape(self, now_s: float) -> None:
        self.transport.write(codec.ESC)
        self._start_due_s, self._escape_due_s = now_s + _AFTER_ESCAPE_S, math.inf

    def _start(self, now_s: float) -> None:
        if self._decoder is not None:
            if suspect := self._decoder.unverified:
                self._on_damage(codec.Damage("a frame never ended", suspect, False), now_s)
            self._decoder.resynchronise()
        self.transport.write(_START)
        self._start_due_s, self._escape_due_s = math.inf, now_s + _SILENT_S

    def _end_stream(self, last: bytes) -> None:
        """Judge the open frame by the stream's last bytes. CIE sends no closing checksum."""
        decoder, self._decoder = self._decoder, None
        if decoder is None or not (released := decoder.unverified):
            return
        events = decoder.feed(last)
        added = sum(isinstance(event, codec.Curves) for event in events)
        if damage := next((each for each in events if isinstance(each, codec.Damage)), None):
            self.report_damage(damage.reason, suspect_samples=released)
        elif decoder.unverified > added:
            self.notices.append(Notice("unverified", {"samples": released}))

    async def disconnect(self) -> None:
        last = b""
        try:
            self.transport.write(codec.ESC)
            last = await read_until_quiet(self.transport, self.clock, 0.05, _REPLY_S)
        finally:
            self._end_stream(last)
        # CIE keeps its sampling period for the next host, even across a power cycle.
        if self._found_period not in (None, "010"):
            with contextlib.suppress(DeviceError):
                await self._ask(f"SSMP{self._found_period}")
