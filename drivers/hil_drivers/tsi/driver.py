"""The host's side of a TSI flow meter."""

import re
from collections.abc import Sequence

from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Identity, Notice, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.lines import Conversation
from hil_drivers.tsi import TsiOptions, codec
from hil_drivers.waiting import no_answer, read_until_quiet, wait_for

_LONGEST_REQUEST_S = 11.0
_ASK_AHEAD = 10
"""The next request is sent when this many samples are left, and waits in the meter's buffer."""
_SILENCE_S, _RETRY_S = 0.04, 0.25
_GASES = {"1": "oxygen", "2": "nitrous oxide", "6": "nitrogen"}


class TsiDriver(Driver):
    """Reads standard flow at 100 Hz, in one request after another."""

    stream_period_s = codec.PERIOD_S
    gas = "STP21"

    def __init__(self, transport: Transport, clock: Clock, options: TsiOptions) -> None:
        super().__init__("flow_sensor", transport, clock)
        self._options, self.channels = options, codec.channels(options)
        self._talk = Conversation(self, 0.25)
        self._decoder: codec.DataDecoder | None = None
        self._restoring: list[str] = []
        self._left, self._asked_ahead = 0, False
        self._heard_s = self._ends_s = 0.0

    async def connect(self) -> Identity:
        await self._finish_request()
        # The first CR ends any command that a killed host left half sent.
        if not await self._talk.ask(b"\r?\r", re.compile(codec.ACCEPTED).fullmatch):
            raise no_answer(
                "a TSI flow meter",
                self._talk.heard,
                "its power, cable and baud rate, which is 38400 for the 4000 series",
            )
        model = await self._read("MN", r"[45][0-9]{3}.*")
        if not model:
            raise no_answer("a TSI flow meter of the 4000 or 5000 series", True, "")
        if self._options.position == "airway" and not codec.has_sign(model):
            raise DeviceError(
                f"A TSI {model} cannot tell inspiration from expiration, so it cannot measure at "
                "the airway. Use a meter that reads both directions, or put this one where gas "
                'flows one way and set position = "limb".'
            )
        serial, version = await self._read("SN"), await self._read("REV")
        await self._configure()
        await self._start()
        return Identity(f"TSI {model}", serial, version, EMULATOR_MARK in version)

    async def _finish_request(self) -> None:
        self._decoder = None
        await read_until_quiet(self.transport, self.clock, 0.1, _LONGEST_REQUEST_S)

    async def _read(self, command: str, pattern: str = ".+") -> str:
        """The reply, with or without an OK before it. Empty if there is none."""
        reply = re.compile(rf"(?!OK$)(ERR[0-9]|{pattern})")
        match = await self._talk.ask(f"{command}\r".encode(), reply.fullmatch, tries=2)
        return match[0].strip() if match and match[0] not in codec.ERRORS else ""

    async def _set(self, command: str) -> None:
        match = await self._talk.ask(f"{command}\r".encode(), re.compile("OK|ERR[0-9]").fullmatch)
        if not match or match[0] != codec.ACCEPTED:
            reason = codec.ERRORS.get(match[0], match[0]) if match else "no answer"
            raise DeviceError(f"The meter did not accept {command} ({reason}). Restart it.")

    async def _configure(self) -> None:
        if not self._restoring:
            if period_ms := await self._read("RSR", "[0-9]{1,4}"):
                self._restoring.append(f"SSR{int(period_ms):04d}")
            if basis := await self._read("RU", "[SV]"):
                self._restoring.append(f"SU{basis}")
        # A trigger that is set would hold the data back.
        for command in (f"SSR{round(1000 * codec.PERIOD_S):04d}", "SUS", "CBT", "CET"):
            await self._set(command)
        if gas := _GASES.get(await self._read("RG", "[0-9]+")):
            message = f"It is set to measure {gas}, and will misread any other gas."
            self.notices.append(Notice("status", {"message": message}))

    async def _start(self) -> None:
        decoder = codec.DataDecoder()
        self._request(self.clock.now())
        first = await wait_for(self.clock, lambda: decoder.feed(self.transport.read()) or None, 0.5)
        if not first or first[0] != codec.ACCEPTED:
            reason = codec.ERRORS.get(str(first[0]), "not understood") if first else "no answer"
            remedy = "Restart it."
            if "paw_cmh2o" in self.channels:
                remedy = "If it has no low-pressure sensor, leave out pressure_unit."
            raise DeviceError(f"The meter did not start sending data ({reason}). {remedy}")
        self._decoder, self._left = decoder, 0
        self._take(first, self.clock.now())

    def _request(self, now_s: float) -> None:
        self.transport.write(codec.request("paw_cmh2o" in self.channels))
        self._asked_ahead, self._ends_s = True, max(self._ends_s, now_s)

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._decoder is None:
            return ()
        return self._take(self._decoder.feed(self.transport.read()), now_s)

    def _take(self, events: list[codec.Event], now_s: float) -> list[Sample]:
        samples = []
        for event in events:
            self._heard_s = now_s
            if event == codec.ACCEPTED:
                if self._left > 0:
                    self.report_damage("a line was lost")
                self._left, self._asked_ahead = codec.BATCH, False
                continue
            self._left -= 1
            if sample := not isinstance(event, str) and codec.to_sample(event, self._options):
                samples.append(sample)
            else:
                self.report_damage("a line was damaged")
        if events:
            self._ends_s = now_s + max(self._left, 0) * codec.PERIOD_S
        return samples

    def end_tick(self, now_s: float) -> None:
        if self._decoder is None:
            return
        if self._left <= _ASK_AHEAD and not self._asked_ahead:
            self._request(now_s)
        elif now_s > max(self._ends_s, self._heard_s) + _SILENCE_S:
            self.report_damage("samples were missed between two requests")
            self._left = 0
            self._request(now_s)
            self._ends_s = now_s + _RETRY_S

    async def disconnect(self) -> None:
        await self._finish_request()
        for command in self._restoring:
            await self._set(command)
        self._restoring = []
