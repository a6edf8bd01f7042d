"""The host's side of a Capnostat."""

from collections.abc import Sequence

from hil_drivers.capnostat import CapnostatOptions, codec
from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, Driver, Identity, Sample, Transport
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.waiting import no_answer, wait_for

_REPLY_S = 0.25
_TRIES = 5
_BOOTING_TRIES = 40
_STILL_BOOTING = codec.Packet(codec.NACK, b"\x00")
_ZEROING_S = 45.0


class CapnostatDriver(Driver):
    """Streams CO2 at 100 Hz. Samples are NaN while the sensor reports a problem."""

    channels = CHANNELS["co2_analyser"]
    stream_period_s = codec.PERIOD_S

    def __init__(self, transport: Transport, clock: Clock, options: CapnostatOptions) -> None:
        super().__init__("co2_analyser", transport, clock)
        self._options = options
        self._decoder = codec.PacketDecoder()
        self._waveform: codec.Waveform | None = None
        self._wants_zero = options.zero_at_start

    async def connect(self) -> Identity:
        self._waveform, self._decoder = None, codec.PacketDecoder()
        self.trouble, self.warming_up = None, False
        self.transport.read()
        await self._ask(codec.STOP)
        revision = (await self._ask(codec.REVISION, 0))[1:].decode("ascii")
        options = self._options
        await self._set(codec.BAROMETER, *codec.pair(options.barometric_mmhg))
        await self._set(codec.COMPENSATION, options.o2_percent, 0, 0, 0)
        await self._set(codec.GAS_TEMPERATURE, *codec.pair(round(options.gas_temperature_c * 10)))
        await self._set(codec.UNITS, 0)
        if self._wants_zero and await self._ask(codec.ZERO) == b"\x01":
            raise DeviceError("The CO2 sensor is not ready to zero. Let it warm up in room air.")
        await self._start_stream()
        self._wants_zero = False
        return Identity("Capnostat", version=revision, emulated=EMULATOR_MARK in revision)

    async def _start_stream(self) -> None:
        waveform = self._waveform = codec.Waveform()

        # No sample can be trusted before the first status, which comes once a second.
        def has_status() -> bool | None:
            self.poll(self.clock.now())
            return waveform.problem is not None or None

        def has_zeroed() -> bool | None:
            self.poll(self.clock.now())
            return waveform.problem != codec.ZEROING or None

        for _ in range(3):
            self.transport.write(codec.encode(codec.STREAM, [0]))
            if await wait_for(self.clock, has_status, 1.3):
                await wait_for(self.clock, has_zeroed, _ZEROING_S)
                return
        raise DeviceError("The CO2 sensor answers but does not stream. Reconnect its power.")

    async def _set(self, setting: int, *value: int) -> None:
        for _ in range(_TRIES):
            if await self._ask(codec.SETTING, setting, *value) == bytes((setting, *value)):
                return
        raise DeviceError(f"The CO2 sensor refused setting {setting}. Check the rig's settings.")

    async def _ask(self, command: int, *data: int) -> bytes:
        heard: set[codec.Packet | None] = set()

        def reply() -> bytes | None:
            for packet in self._decoder.feed(self.transport.read()):
                if packet is not None and packet.command == command:
                    return packet.data
                heard.add(packet if packet and packet.command == codec.NACK else None)
            return None

        tries = 0
        while tries < (_BOOTING_TRIES if _STILL_BOOTING in heard else _TRIES):
            tries, sent_s = tries + 1, self.clock.now()
            self.transport.write(codec.encode(command, data))
            if (answer := await wait_for(self.clock, reply, _REPLY_S)) is not None:
                self.stats.round_trips_s.append(self.clock.now() - sent_s)
                return answer
            self.stats.timeouts += 1
        if codes := sorted(packet.data[0] for packet in heard if packet and packet.data):
            raise DeviceError(
                f"The CO2 sensor refuses commands (code {codes[-1]}). Reconnect its power."
            )
        raise no_answer("a Capnostat", bool(heard), "its power, cable and baud rate")

    def poll(self, now_s: float) -> Sequence[Sample]:
        if self._waveform is None:
            return ()
        samples = []
        for packet in self._decoder.feed(self.transport.read()):
            if packet is None:
                self.report_damage("a packet was damaged")
            elif packet.command == codec.STREAM and len(packet.data) >= 3:
                lost, co2_mmhg, notice = self._waveform.read(packet.data)
                if lost:
                    self.report_damage("packets were lost", lost_samples=lost)
                if notice:
                    self.notices.append(notice)
                    status = self._waveform.status
                    self.trouble = codec.describe(status) if status else None
                    self.warming_up = status in (codec.ZEROING, codec.WARMING_UP)
                samples.append({"co2_mmhg": co2_mmhg})
        return samples

    async def disconnect(self) -> None:
        self._waveform = None
        self.transport.write(codec.encode(codec.STOP))
