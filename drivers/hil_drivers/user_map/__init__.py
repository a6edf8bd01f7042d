"""Any other Modbus device, by a register map in the rig file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import CHANNELS, SETPOINTS, Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant
from hil_drivers.instrument import Table
from hil_drivers.modbus import ModbusInstrument, ModbusOptions
from hil_drivers.units import unit_factor

_NEEDED: dict[Role, tuple[str, ...]] = {
    "flow_generator": ("flow_ml_s", "position_ml"),
    "cpap": ("paw_cmh2o",),
    "co2_analyser": ("co2_mmhg",),
    "co2_dosing": ("co2_ml_min",),
    "paw_output": ("paw_cmh2o",),
    "flow_sensor": ("flow_ml_s",),
}


class Value(Table):
    """A number in one or two registers: raw × scale + offset, in `unit`."""

    address: int = Field(ge=0, le=0xFFFF, title="Address on the wire, counted from 0")
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = Field(title="Type")
    word_order: Literal["high_first", "low_first"] = Field("high_first", title="Word order")
    scale: float = Field(1.0, title="Value of one count")
    offset: float = Field(0.0, title="Value at a count of 0")
    unit: str = Field(title="Unit")

    @property
    def words(self) -> int:
        return 1 if self.type.endswith("16") else 2

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError("scale must be the value of one count, and cannot be 0")
        if self.address + self.words > 0x10000:
            raise ValueError("a 32-bit value does not fit at the last address")
        return self


class Reading(Value):
    table: Literal["holding", "input"] = Field("holding", title="Read by function 3 or 4")
    missing: int | None = Field(None, title="The count that means no value")


class Setpoint(Value):
    function: Literal[6, 16] = Field(16, title="Write function")


class UserMapOptions(ModbusOptions):
    readings: dict[str, Reading] = Field(default_factory=dict, title="Registers, by channel")
    setpoint: Setpoint | None = Field(None, title="The register that is written")
    watchdog_s: float | None = Field(
        None, gt=0, le=60, title="The device's own timeout, if you have set one on it (s)"
    )

    def readings_for(self, role: Role) -> dict[str, Reading]:
        """An output with no readings is read back from its setpoint's register."""
        if self.readings or self.setpoint is None or role not in SETPOINTS:
            return self.readings
        return {SETPOINTS[role]: Reading(**self.setpoint.model_dump(exclude={"function"}))}


class UserMap(ModbusInstrument):
    title = "Modbus device with your own register map"
    roles = tuple(_NEEDED)
    options = UserMapOptions

    def check(self, role: Role, options: Any) -> None:
        from hil_drivers.user_map.codec import Number

        setpoint, readings = options.setpoint, options.readings_for(role)
        if role in SETPOINTS and setpoint is None:
            raise ValueError(
                "it needs the address, type and unit of a register to write (`setpoint`)."
            )
        if role not in SETPOINTS and setpoint is not None:
            raise ValueError(f"a {role} takes no setpoint. Remove that table.")
        for name, reading in readings.items():
            if name not in CHANNELS[role]:
                raise ValueError(f"it has no reading {name}. Use {', '.join(CHANNELS[role])}.")
            unit_factor(name, reading.unit)
        for name in _NEEDED[role]:
            if name not in readings:
                raise ValueError(
                    f"it needs the address, type and unit of a register to read {name} from "
                    f"(`readings.{name}`)."
                )
        if setpoint is not None:
            if setpoint.function == 6 and setpoint.words > 1:
                raise ValueError("function 6 writes 16 bits. Use function = 16 for this setpoint.")
            if not Number(SETPOINTS[role], setpoint).holds(0.0):
                raise ValueError("the setpoint cannot hold 0, the safe value. Check its offset.")

    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        from hil_drivers.user_map.driver import UserMapActuator, UserMapSensor

        self.check(role, options)
        kind = UserMapActuator if role in SETPOINTS else UserMapSensor
        return kind(role, transport, clock, options, tcp)

    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        from hil_drivers.user_map.emulator import UserMapEmulator

        self.check(role, options)
        return UserMapEmulator(role, plant, options, tcp)

    def decode(self, capture: Capture) -> Trace:
        from hil_drivers.user_map.capture import decode

        return decode(capture)

    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        from hil_drivers.user_map.codec import ReadPlan

        reads = ReadPlan(options.readings_for(role)).requests
        total = sum(options.line_bytes(len(read.pdu), read.reply_size) for read in reads)
        if options.setpoint is not None:
            total += options.line_bytes(6 + 2 * options.setpoint.words, 5)
        # A round takes at least one transaction a tick.
        return loop_hz * float(total) / max(len(reads) + (options.setpoint is not None), 1)
