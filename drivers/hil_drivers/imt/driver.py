"""The host's side of an IMT flow analyser."""

import re
from collections.abc import Sequence

from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, Driver, Identity, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.imt import ImtOptions, codec
from hil_drivers.lines import Conversation
from hil_drivers.waiting import no_answer, read_until_quiet, wait_for

_MODELS = {0: "PF-300", 1: "CITREX H4", 2: "VT305", 3: "CITREX H5", 4: "CITREX H3", 5: "PF-300 Pro"}
_NO_LOW_FLOW = (
    'This CITREX gives no low flow, which only a FlowAnalyser has. Set flow_channel = "high".'
)


class ImtDriver(Driver):
    """Streams flow and pressure at 200 Hz, and puts the fast-data settings back afterwards."""

    channels = CHANNELS["flow_sensor"]
    stream_period_s = codec.PERIOD_S

    def __init__(self, transport: Transport, clock: Clock, options: ImtOptions) -> None:
        super().__init__("flow_sensor", transport, clock)
        self._ids = (
            codec.HIGH_FLOW if options.flow_channel == "high" else codec.LOW_FLOW,
            codec.DIFFERENTIAL
            if options.pressure_port == "differential"
            else codec.CHANNEL_PRESSURE,
            codec.AMBIENT,
        )
        self._talk = Conversation(self, 0.25)
        self._decoder: codec.FastDecoder | None = None
        self._found: dict[int, int] = {}
        self._model = 0

    async def connect(self) -> Identity:
        await self._stop_stream()
        if not await self._talk.ask(b"%CM#5$0\r", re.compile(r".*%CM#5(\$0)?").fullmatch):
            raise no_answer(
                "an IMT flow analyser", self._talk.heard, "its power, cable and baud rate"
            )
        # The older PF-300 has no model number.
        self._model = await self._number("%RI#12") or 0
        serial = await self._number("%RI#8")
        version = [await self._number(f"%RI#{part}") for part in (2, 3, 4)]
        self.gas = codec.GASES.get(await self._number(f"%RS#{codec.GAS_SETTING}"), "unknown")
        for setting, wanted in zip(codec.FAST_SETTINGS, self._ids, strict=True):
            if (
                setting not in self._found
                and (old := await self._number(f"%RS#{setting}")) is not None
            ):
                self._found[setting] = old
            await self._set(setting, wanted)
        if self._model in codec.CITREX_MODELS:
            # A CITREX keeps its 5 ms period only while its screen is locked.
            await self._talk.ask(b"%CM#67$1\r", str, tries=1)
        await self._start_stream()
        model = f"IMT {_MODELS.get(self._model, f'model {self._model}')}"
        if serial == codec.EMULATOR_SERIAL:
            return Identity(model, version=EMULATOR_MARK, emulated=True)
        # A negative number is the analyser's way of saying that a value is undefined.
        parts = [str(part) for part in version if part is not None and part >= 0]
        return Identity(model, "" if serial is None or serial < 0 else str(serial), ".".join(parts))

    async def _stop_stream(self) -> None:
        self._decoder = None
        for _ in range(4):
            self.transport.write(b"\r%CM#65\r")
            await read_until_quiet(self.transport, self.clock, 0.05, 0.2)
            if not await read_until_quiet(self.transport, self.clock, 0.02, 0.02):
                return

    async def _start_stream(self) -> None:
        for _ in range(3):
            self._decoder = codec.FastDecoder()
            self.transport.write(b"%CM#64\r")
            if await wait_for(self.clock, lambda: self.poll(self.clock.now()) or None, 0.7):
                return
            await self._stop_stream()
        raise DeviceError(
            "The analyser answers, but its fast data is not understood. "
            "Set it to 19200 baud, at which it sends three values."
        )

    async def _number(self, question: str, value: str = "") -> int | None:
        """None if it is refused. Answers have no checksum, so one must be given twice."""
        pattern = re.compile(rf"\?*{question}\$(-?[0-9]{{1,10}})")
        answers: list[int | None] = []
        while len(answers) < 6 and len(set(answers)) == len(answers):
            match = await self._talk.ask(f"{question}{value}\r".encode(), pattern.fullmatch, 1)
            answers.append(int(match[1]) if match else None)
        return answers[-1]

    async def _set(self, setting: int, value: int) -> None:
        for _ in range(3):
            if await self._number(f"%WS#{setting}", f"${value}") == value:
                return
        if value == codec.LOW_FLOW and self._model in codec.CITREX_MODELS:
            raise DeviceError(_NO_LOW_FLOW)
        raise DeviceError(
            f"The analyser does not offer measurement {value} as fast data. "
            "Check flow_channel and pressure_port against its model."
        )

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._decoder is None:
            return ()
        samples, per_count = [], codec.ml_s_per_count(self._ids[0], self._model)
        for frame in self._decoder.feed(self.transport.read()):
            if frame is None:
                self.report_damage("a frame was damaged or lost")
            else:
                samples.append(frame.sample(per_count))
        return samples

    async def disconnect(self) -> None:
        await self._stop_stream()
        if self._model in codec.CITREX_MODELS:
            await self._talk.ask(b"%CM#67$0\r", str, tries=1)
        for setting, value in self._found.items():
            await self._set(setting, value)
        self._found = {}
