"""The host's side of a Fluke VT650."""

import math
from collections.abc import Callable, Sequence

from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, Driver, Identity, Notice, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.fluke import FlukeOptions, codec
from hil_drivers.lines import Conversation
from hil_drivers.waiting import no_answer, wait_for

_OXYGEN_EVERY_S, _OXYGEN_STALE_S = 1.0, 3.5
_COUNTING_S, _RATE_TOLERANCE = 0.4, 0.2
_PRESS_LOCAL = "Press Local on its screen to stop the stream, then connect again."


class FlukeDriver(Driver):
    """Sets the units, then streams flow and pressure, and asks for the oxygen once a second."""

    channels = CHANNELS["flow_sensor"]

    def __init__(self, transport: Transport, clock: Clock, options: FlukeOptions) -> None:
        super().__init__("flow_sensor", transport, clock)
        self._options = options
        self.stream_period_s = 1 / options.sample_rate_hz
        self._talk = Conversation(self, 0.25)
        self._decoder: codec.StreamDecoder | None = None
        self._o2_percent, self._o2_read_s, self._o2_asked_s = math.nan, -math.inf, -math.inf

    async def connect(self) -> Identity:
        self._decoder, self.gas = None, "unknown"
        # The first CR ends any command that a killed host left half sent.
        greeting = await self._ask("\rREMOTE", lambda line: codec.IN_REMOTE in line)
        if greeting:
            await self._configure()
            self.transport.write(b"STREAMIDX\r")
        elif not self._talk.heard or not await self._count_samples():
            raise no_answer(
                "a Fluke VT650",
                self._talk.heard,
                "its power and cable. If another program left it at 921600 baud, restart it",
            )
        elif not self._options.accept_running_stream:
            raise DeviceError(
                "The analyser is already streaming and does not answer commands, so its units "
                f"cannot be set. {_PRESS_LOCAL}"
            )
        await self._check_rate()
        if greeting and self._options.read_oxygen:
            await self._look_for_oxygen()
        emulated = EMULATOR_MARK in (greeting or "")
        return Identity("Fluke VT650", version=EMULATOR_MARK * emulated, emulated=emulated)

    async def _ask(self, command: str, is_reply: Callable[[str], bool]) -> str | None:
        """Lines of a running stream may come before the reply, and are passed over."""
        return await self._talk.ask(
            f"{command}\r".encode(), lambda line: line.strip() if is_reply(line.strip()) else None
        )

    async def _configure(self) -> None:
        rate = f"MFREQ={self._options.sample_rate_hz}"
        for setting in ("MEAS=AW", *codec.UNITS, *codec.CONTENTS, rate):
            reply = await self._ask(setting, lambda line: line[:1] in ("*", "!"))
            if reply != codec.ACCEPTED:
                problem = f"refused {setting} ({reply})" if reply else f"did not answer {setting}"
                raise DeviceError(f"The analyser {problem}. {_PRESS_LOCAL}")
        mode = await self._ask("QFLCM", lambda line: line in (*codec.GASES, *codec.OTHER_GASES))
        self.gas = codec.GASES.get(mode or "", "unknown")
        if self.gas == "unknown":
            message = (
                f"Its correction mode is {mode or 'unknown'}, so its volumes cannot be converted. "
                "Choose ATP, BTPS, STPD0 or STPD21 on its screen."
            )
            self.notices.append(Notice("status", {"message": message}))

    async def _count_samples(self) -> float:
        """The rate of the stream in Hz. The first line may be incomplete, and is not kept."""
        decoder = self._decoder = codec.StreamDecoder()

        def readings() -> int:
            events = decoder.feed(self.transport.read())
            return sum(isinstance(event, codec.Reading) for event in events)

        if not await wait_for(self.clock, lambda: readings() or None, 0.5):
            return 0.0
        start_s = self.clock.now()
        await self.clock.sleep(_COUNTING_S)
        return readings() / (self.clock.now() - start_s)

    async def _check_rate(self) -> None:
        """A stream that was already running may have kept its old rate."""
        wanted_hz = self._options.sample_rate_hz
        for _ in range(3):
            rate_hz = await self._count_samples()
            if abs(rate_hz / wanted_hz - 1) < _RATE_TOLERANCE:
                return
        raise DeviceError(
            f"The analyser sends {rate_hz:.0f} readable samples a second instead of {wanted_hz}. "
            + _PRESS_LOCAL
        )

    async def _look_for_oxygen(self) -> None:
        """Oxygen becomes a channel only if the analyser gives a value during its stream."""

        def answered() -> bool | None:
            self.poll(self.clock.now())
            return self._o2_read_s >= self._o2_asked_s or None

        self._ask_for_oxygen(self.clock.now())
        if await wait_for(self.clock, answered, 0.3) and math.isfinite(self._o2_percent):
            self.channels = (*CHANNELS["flow_sensor"], "o2_percent")

    def _ask_for_oxygen(self, now_s: float) -> None:
        self._o2_asked_s = now_s
        self.transport.write(b"BRP\r")

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._decoder is None:
            return ()
        samples = []
        for event in self._decoder.feed(self.transport.read()):
            if isinstance(event, codec.Oxygen):
                self._o2_percent, self._o2_read_s = event.percent or math.nan, now_s
            elif isinstance(event, codec.Reading):
                if event.lost:
                    self.report_damage("a line was damaged or lost")
                samples.append(event.sample())
        if "o2_percent" not in self.channels:
            return samples
        percent = self._o2_percent if now_s - self._o2_read_s < _OXYGEN_STALE_S else math.nan
        return [{**sample, "o2_percent": percent} for sample in samples]

    def end_tick(self, now_s: float) -> None:
        due = now_s - self._o2_asked_s >= _OXYGEN_EVERY_S
        if due and self._decoder and "o2_percent" in self.channels:
            self._ask_for_oxygen(now_s)

    async def disconnect(self) -> None:
        """Unlock its screen. No command to read the old units is known, so they stay as set."""
        self._decoder = None
        self.transport.write(b"LOCAL\r")
