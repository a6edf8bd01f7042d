"""Getinge Servo ventilators: SCI (Servo-u, -n, -air, -c) and CIE (Servo-i, -s). Read-only."""

from typing import Any, cast

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant, VentilatorPlant
from hil_drivers.instrument import Instrument, LineSettings, Options, baud_field
from hil_drivers.servo.dialects import CIE, SCI, Dialect


class SciOptions(Options):
    baud: int = baud_field(38_400)


class CieOptions(Options):
    baud: int = baud_field(9600)


class _Servo(Instrument):
    roles = ("ventilator",)
    streams = True
    dialect: Dialect

    def line(self, options: Any) -> LineSettings:
        return LineSettings(options.baud, "even")

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.servo.driver import ServoDriver

        return ServoDriver(self.dialect, transport, clock)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.servo.emulator import ServoEmulator

        return ServoEmulator(self.dialect, cast(VentilatorPlant, plant))

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.servo.capture import decode

        return decode(self.dialect, capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        # A sample is one byte, or three after a large step. Allow for one step in four being large.
        return (
            100 * 1.5 * len({self.dialect.channels[n].name for n in self.dialect.lists["C"]}) + 50
        )


class ServoSci(_Servo):
    title = "Servo-u, -n, -air or -c ventilator (SCI)"
    options = SciOptions
    dialect = SCI


class ServoCie(_Servo):
    title = "Servo-i or -s ventilator (CIE)"
    options = CieOptions
    dialect = CIE
