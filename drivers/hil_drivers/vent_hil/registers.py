"""The register map. `firmware_stubs/generate.py` writes the C header and the manual from this."""

import struct
from enum import IntEnum
from typing import Literal, NamedTuple, Self

MAGIC = 0x5648
MAP_VERSION = 1
WATCHDOG_MS = 250


class Register(NamedTuple):
    """One value. Those of 32 bits take two registers, high word first."""

    name: str
    type: Literal["uint16", "uint32", "float32"]
    meaning: str

    @property
    def words(self) -> int:
        return 1 if self.type == "uint16" else 2


class Block:
    """Registers at consecutive addresses. No request may span two blocks."""

    def __init__(self, name: str, address: int, writable: bool, *registers: Register) -> None:
        self.name, self.address, self.writable, self.registers = name, address, writable, registers
        codes = {"uint16": "H", "uint32": "I", "float32": "f"}
        self.layout = struct.Struct(">" + "".join(codes[entry.type] for entry in registers))
        self.count = self.layout.size // 2

    def address_of(self, name: str) -> int:
        """The address on the wire of a register's first word."""
        index = [entry.name for entry in self.registers].index(name)
        return self.address + sum(entry.words for entry in self.registers[:index])

    def holds(self, address: int, count: int) -> bool:
        """Whether these registers all lie in this block."""
        return self.address <= address and address + count <= self.address + self.count


class Code(IntEnum):
    """A register's value, with what it means."""

    meaning: str

    def __new__(cls, value: int, meaning: str = "") -> Self:
        member = int.__new__(cls, value)
        member._value_, member.meaning = value, meaning
        return member


class Kind(Code):
    FLOW_GENERATOR = 1, "Setpoint in mL/s. Reports flow, pressure and position. Safe: stopped."
    CPAP = 2, "Setpoint in cmH2O. Reports pressure and flow. Safe: blower off."
    CO2_DOSING = 3, "Setpoint in mL/min. Reports CO2 flow. Safe: valve shut."
    PAW_OUTPUT = 4, "Setpoint in cmH2O. Reports its output as pressure. Safe: 0 cmH2O."
    FLOW_SENSOR = 5, "Reports flow and pressure, and ignores commands."


class Command(Code):
    NONE = 0, "Nothing. It does not feed the watchdog."
    SAFE = 1, "Go safe and disarm. A fault stays latched."
    CLEAR = 2, "Go safe, and clear the fault and the flags `zeroed`, `zero_skipped` and `homed`."
    ZERO = 3, "When idle, zero the pressure sensor, once for each `clear`."
    HOME = 4, "When idle, move to `home_ml`, once for each `clear`. Repeat it to feed the watchdog."
    ARM = 5, "When idle, with limits set and homed, arm. The output stays safe until `run`."
    RUN = 6, "When armed, apply `setpoint` and feed the watchdog."


class State(Code):
    IDLE = 0, "Safe. The state after power-up."
    ZEROING = 1, "Safe, and averaging the pressure for 100 ms."
    HOMING = 2, "Moving to `home_ml`."
    ARMED = 3, "Following `setpoint`."
    FAULT = 4, "Safe, until `clear`."


class Fault(Code):
    NONE = 0, "No fault."
    WATCHDOG = 1, "Its watchdog stopped it: no command came for 250 ms."
    PRESSURE_HIGH = 2, "The pressure passed its upper limit. Look for a blocked or shut circuit."
    PRESSURE_LOW = 3, "The pressure passed its lower limit. Look for a blocked or shut circuit."
    END_OF_STROKE = 4, "The piston reached the end of its stroke. Check the volumes and home_ml."
    SENSOR = 5, "One of its sensors gives no value. Check the sensor's wiring."
    SETPOINT = 6, "It was sent a setpoint that is not a number."
    HOMING = 7, "The piston did not follow while homing. Check the motor and its encoder."
    HARDWARE = 8, "Its board reports a fault, or its emergency stop is pressed."


class Flag(Code):
    LIMITS_SET = 1, "Limits have been written since power-up."
    ZEROED = 2, "Zeroing has ended."
    ZERO_SKIPPED = 4, "Zeroing changed nothing, as more than 1 cmH2O was present."
    HOMED = 8, "Homing has ended. A device with no piston sets this at once."
    LIMITED = 16, "The last setpoint was cut to the limits."


IDENTITY = Block(
    "identity", 0, False,
    Register("magic", "uint16", f"Always 0x{MAGIC:04X}, the letters VH"),
    Register("map_version", "uint16", f"{MAP_VERSION} for this map"),
    Register("kind", "uint16", "See Kind"),
    Register("emulated", "uint16", "1 if no real hardware is behind it, else 0"),
    Register("firmware_version", "uint16", "Major in the high byte, minor in the low"),
    Register("serial_number", "uint32", "Chosen by the builder"),
    Register("watchdog_ms", "uint16", "Time from the last command to the safe state"),
)  # fmt: skip
LIMITS = Block(
    "limits", 16, True,
    Register("min_pressure_cmh2o", "float32", "Lowest pressure"),
    Register("max_pressure_cmh2o", "float32", "Highest pressure, above the lowest"),
    Register("max_flow_ml_s", "float32", "Fastest piston flow, either way"),
    Register("stroke_ml", "float32", "The piston stays between 0 and this"),
    Register("home_ml", "float32", "Where homing ends, within the stroke"),
    Register("max_co2_ml_min", "float32", "Largest CO2 flow"),
)  # fmt: skip
CONTROL = Block(
    "control", 32, True,
    Register("sequence", "uint16", "Any number, which `sequence_echo` repeats"),
    Register("command", "uint16", "See Command. It acts each time that it is written"),
    Register("setpoint", "float32", "Used by `run`, in the unit of the device's kind"),
)  # fmt: skip
STATUS = Block(
    "status", 48, False,
    Register("sequence_echo", "uint16", "Tells this reply from a late one"),
    Register("state", "uint16", "See State"),
    Register("fault", "uint16", "See Fault"),
    Register("flags", "uint16", "A sum of Flag values"),
    Register("sample_counter", "uint16", "Goes up with each new reading, and wraps"),
    Register("flow_ml_s", "float32", "Positive into the patient, so into the piston"),
    Register("paw_cmh2o", "float32", "Gauge pressure"),
    Register("position_ml", "float32", "Gas in the piston; positive flow raises it"),
    Register("co2_ml_min", "float32", "CO2 flow"),
)  # fmt: skip
BLOCKS = (IDENTITY, LIMITS, CONTROL, STATUS)
READINGS = tuple(entry.name for entry in STATUS.registers if entry.type == "float32")
