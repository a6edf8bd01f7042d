"""The Fluke VT650 gas flow analyser."""

from typing import Any, Literal

from pydantic import Field

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.instrument import Instrument, LineSettings, Options, baud_field

_SAMPLE_BYTES, _BREATH_BYTES = 36, 160


class FlukeOptions(Options):
    baud: int = baud_field(115_200)
    sample_rate_hz: Literal[50, 100, 150, 200] = Field(100, title="Samples a second")
    read_oxygen: bool = Field(True, title="Read its oxygen sensor")
    accept_running_stream: bool = Field(
        False, title="Accept a stream whose units cannot be set, as L/min and cmH2O"
    )


class FlukeVt650(Instrument):
    title = "Fluke VT650 flow analyser"
    roles = ("flow_sensor",)
    streams = True
    options = FlukeOptions

    def line(self, options: Any) -> LineSettings:
        return LineSettings(options.baud, rts_cts=True)

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.fluke.driver import FlukeDriver

        return FlukeDriver(transport, clock, options)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.fluke.emulator import FlukeEmulator

        return FlukeEmulator(plant)

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.fluke.capture import decode

        return decode(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        return float(options.sample_rate_hz * _SAMPLE_BYTES + _BREATH_BYTES)
