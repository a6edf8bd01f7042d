"""An IngMar ASL 5000 lung simulator, through its Test Automation Interface."""

from typing import Any, cast

from pydantic import Field

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.instrument import Instrument, Options
from hil_drivers.lung_simulator import LungPlant

_TEXT = r"^[ !#-~]{0,240}$"
"""Printable ASCII with no quotation mark, which could end a value and begin another."""


class AslOptions(Options):
    simulator_id: str = Field(
        "DEMO", pattern=r"^[A-Za-z0-9]{1,8}$", title="Serial number, COM1 to COM8, or DEMO"
    )
    program: str = Field("", pattern=_TEXT, title="Path of IngMar's program, on its computer")
    script: str = Field("", pattern=_TEXT, title="The passive script that each run starts from")
    script_folder: str = Field("", pattern=_TEXT, title="That script's folder")
    waveform_port: int = Field(6343, ge=1, le=65535, title="TCP port of the waveform")


class Asl5000(Instrument):
    title = "IngMar ASL 5000 lung simulator"
    roles = ("lung_simulator",)
    streams = True
    options = AslOptions

    def broadcast_port(self, options: Any) -> int | None:
        return int(options.waveform_port)

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.asl5000.driver import AslDriver

        return AslDriver(transport, clock, options)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.asl5000.emulator import AslEmulator

        return AslEmulator(cast(LungPlant, plant))

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.asl5000.capture import decode

        return decode(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        return 512 * 120
