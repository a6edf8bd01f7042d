"""The Respironics Capnostat 5 CO2 sensor, and modules that share its protocol."""

from typing import Any

from pydantic import Field

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.instrument import Instrument, Options, baud_field


class CapnostatOptions(Options):
    baud: int = baud_field(19_200)
    barometric_mmhg: int = Field(760, ge=400, le=850, title="Barometric pressure (mmHg)")
    o2_percent: int = Field(21, ge=0, le=100, title="Oxygen in the gas (%)")
    gas_temperature_c: float = Field(23.0, ge=0, le=50, title="Gas temperature (°C)")
    zero_at_start: bool = Field(False, title="Zero when first connected, in CO2-free gas")


class Capnostat(Instrument):
    title = "Capnostat 5 CO2 analyser"
    roles = ("co2_analyser",)
    streams = True
    options = CapnostatOptions

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.capnostat.driver import CapnostatDriver

        return CapnostatDriver(transport, clock, options)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.capnostat.emulator import CapnostatEmulator

        return CapnostatEmulator(plant)

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.capnostat.capture import decode

        return decode(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        return 100 * 6 + 16
