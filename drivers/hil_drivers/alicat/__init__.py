"""Alicat mass-flow controllers for CO2 dosing, and pressure controllers for the Paw output."""

from typing import Any

from pydantic import Field

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import SETPOINTS, Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.instrument import Instrument, Options, baud_field
from hil_drivers.modbus import ModbusInstrument, ModbusOptions
from hil_drivers.units import unit_factor

# A valve that doses CO2 is far slower than the loop, and needs no more setpoints than this.
_DOSING_HZ = 25.0


class AsciiOptions(Options):
    baud: int = baud_field(19_200)
    unit_letter: str = Field("A", pattern="^[A-Z]$", title="Unit letter")


class AlicatModbusOptions(ModbusOptions):
    baud: int = baud_field(19_200)
    device_unit: str | None = Field(None, title="The unit on its display, such as SCCM or mbar")


class AlicatAscii(Instrument):
    title = "Alicat flow or pressure controller (ASCII)"
    roles = ("co2_dosing", "paw_output")
    options = AsciiOptions

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.alicat.ascii_driver import AlicatAsciiDriver

        return AlicatAsciiDriver(role, transport, clock, options)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.alicat.emulator import AlicatAsciiEmulator

        return AlicatAsciiEmulator(role, plant, options.unit_letter)

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.alicat.capture import decode_ascii

        return decode_ascii(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        return (10 + 49) * min(loop_hz, _DOSING_HZ) if role == "co2_dosing" else (10 + 18) * loop_hz


class AlicatModbus(ModbusInstrument):
    title = "Alicat flow or pressure controller (Modbus)"
    roles = ("co2_dosing", "paw_output")
    options = AlicatModbusOptions

    def check(self, role: Role, options: Any) -> None:
        if options.device_unit is not None:
            unit_factor(SETPOINTS[role], options.device_unit)

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.alicat.modbus_driver import AlicatModbusDriver

        return AlicatModbusDriver(role, transport, clock, options, tcp)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.alicat.emulator import AlicatModbusEmulator

        return AlicatModbusEmulator(role, plant, options, tcp)

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.alicat.capture import decode_modbus

        return decode_modbus(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        dosing = role == "co2_dosing"
        pair = options.line_bytes(10, 5) + options.line_bytes(5, 28 if dosing else 16)
        return float(pair) * (min(loop_hz, _DOSING_HZ) if dosing else loop_hz) / 2
