"""TSI's thermal flow meters of the 4000 and 5000 series."""

from typing import Any, Literal

from pydantic import Field

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.instrument import Instrument, Options, baud_field


class TsiOptions(Options):
    baud: int = baud_field(115_200)
    position: Literal["airway", "limb"] = Field(
        "airway", title="At the airway, or in a limb where gas flows one way"
    )
    pressure_unit: Literal["none", "cmH2O", "mbar", "kPa", "Pa"] = Field(
        "none", title="Unit of its low-pressure sensor, if it has one"
    )


class Tsi(Instrument):
    title = "TSI 4000 or 5000 series flow meter"
    roles = ("flow_sensor",)
    streams = True
    options = TsiOptions

    def check(self, role: Role, options: Any) -> None:
        if options.position == "limb" and options.pressure_unit != "none":
            raise ValueError("the pressure in a limb is not Paw. Leave out pressure_unit.")

    def measures_at_airway(self, options: Any) -> bool:
        return bool(options.position == "airway")

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.tsi.driver import TsiDriver

        return TsiDriver(transport, clock, options)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.tsi.emulator import TsiEmulator

        if options.position == "limb":
            return TsiEmulator(plant, "4040", in_inspiratory_limb=True)
        return TsiEmulator(plant, pressure_unit=options.pressure_unit.replace("none", "cmH2O"))

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.tsi.capture import decode

        return decode(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        return 100 * 20
