"""The register map. `firmware_stubs/generate.py` writes the C header and the manual from this."""

import struct
from enum import IntEnum
from typing import Literal, NamedTuple, Self

MAGIC = 0x5648
MAP_VERSION = 2
"""It adds the lung law to version 1, which a device with no law still reports."""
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
    CLEAR = 2, "Go safe, and clear the fault, the cylinder block and every flag but `limits_set`."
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


_SHORTED = "shorted, or their end-of-line resistor is missing."


class Fault(Code):
    NONE = 0, "No fault."
    WATCHDOG = 1, "Its watchdog stopped it: no command came for 250 ms."
    PRESSURE_HIGH = 2, "The pressure passed its upper limit. Look for a blocked or shut circuit."
    PRESSURE_LOW = 3, "The pressure passed its lower limit. Look for a blocked or shut circuit."
    END_OF_STROKE = 4, "The piston reached the end of its stroke. Check the volumes and home_ml."
    SENSOR = 5, "One of its sensors gives no value. Check the sensor's wiring."
    SETPOINT = 6, "It was sent a setpoint that is not a number, or an invalid lung law."
    HOMING = 7, "The piston did not follow while homing. Check the motor and its encoder."
    HARDWARE = 8, "Its board reports a fault, or its emergency stop is pressed."
    EMERGENCY_STOP = 9, "Its emergency stop was pressed, or the wire to that button is cut."
    DRIVE = 10, "Its motor drive is not ready. Check the drive's power, alarm and READY wire."
    EMPTY_SWITCH = 11, "The switch at the empty end stays open. Check the switch and its wires."
    FULL_SWITCH = 12, "The switch at the full end stays open. Check the switch and its wires."
    BOTH_SWITCHES = 13, "The switches at both ends are open. Check them and their wires."
    SWITCH_MISSED = (
        14,
        "Homing did not find the switch at the empty end. Check that the piston presses it "
        "before the hard stop, and look for a jam.",
    )
    WRONG_END = (
        15,
        "Homing reached the switch at the full end. Either the motor turns the wrong way, "
        "or the two end switches are swapped.",
    )
    NO_MOTION = (
        16,
        "Steps were sent, but the encoder did not move. Check the step and encoder wires, "
        "and look for a jam.",
    )
    WRONG_DIRECTION = (
        17,
        "The encoder moved against the steps. Check the direction wire, and that encoder "
        "wires A and B are not swapped.",
    )
    FOLLOWING_ERROR = (
        18,
        "The encoder does not agree with the steps. Check the drive's steps and counts per "
        "turn, and look for interference on the step and encoder wires.",
    )
    PRESSURE_SENSOR = 19, "Its pressure sensor has failed or does not answer. Check its wires."
    EMPTY_SHORTED = 20, f"The wires of the switch at the empty end are {_SHORTED}"
    FULL_SHORTED = 21, f"The wires of the switch at the full end are {_SHORTED}"
    READY_SHORTED = 22, f"The drive's READY wires are {_SHORTED}"
    STOP_SHORTED = 23, f"The wires of the emergency stop are {_SHORTED}"
    ENABLE = (
        24,
        "The drive does not switch on and off as it is told to. Check the enable wire, and the "
        "wire from the drive's ENABLED output.",
    )


class Flag(Code):
    LIMITS_SET = 1, "Limits have been written since power-up."
    ZEROED = 2, "Zeroing has ended."
    ZERO_SKIPPED = 4, "Zeroing changed nothing, as more than 1 cmH2O was present."
    HOMED = 8, "Homing has ended. A device with no piston sets this at once."
    LIMITED = 16, "The last setpoint, or the law's flow, was cut to the limits."
    TUNED = 32, "The tuning block has been written since the last `clear`."


IDENTITY = Block(
    "identity", 0, False,
    Register("magic", "uint16", f"Always 0x{MAGIC:04X}, the letters VH"),
    Register("map_version", "uint16", "2 with the drive, tuning and law blocks, else 1"),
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
    Register("sample_counter", "uint16", "Rises with each reading, and wraps. Version 2: in ms"),
    Register("flow_ml_s", "float32", "Positive into the patient, so into the piston"),
    Register("paw_cmh2o", "float32", "Gauge pressure"),
    Register("position_ml", "float32", "Gas in the piston; positive flow raises it"),
    Register("co2_ml_min", "float32", "CO2 flow"),
)  # fmt: skip
DRIVE = Block(
    "drive", 64, False,
    Register("delay_ms", "uint16", "From the sensors to the drive, at most 8"),
    Register("max_acceleration_ml_s2", "float32", "The fastest that flow can change"),
)  # fmt: skip
TUNING = Block(
    "tuning", 72, True,
    Register("tuning_sequence", "uint16", "Stored as `sequence`"),
    Register("lag_s", "float32", "The drive's first-order lag, at most 1"),
    Register("gas_ml_cmh2o", "float32", "Of the tubing and cylinder together, or 0 on a mask"),
)  # fmt: skip
LAW = Block(
    "law", 80, True,
    Register("law_sequence", "uint16", "Stored as `sequence`"),
    Register("at_ms", "uint16", "The law's t₀, on the clock of `sample_counter`"),
    Register("still_cmh2o", "float32", "The pressure for no flow, at position 0 and time t₀"),
    Register("slope_cmh2o_s", "float32", "How that pressure moves, for up to 60 ms from t₀"),
    Register("elastance_cmh2o_ml", "float32", "1 / C, not below 0"),
    Register("r_in_cmh2o_s_l", "float32", "Resistance to flow into the piston, at least 0.0625"),
    Register("r_out_cmh2o_s_l", "float32", "Resistance to flow out of it, at least 0.0625"),
    Register("k2_cmh2o_s2_l2", "float32", "The parabolic term, not below 0"),
)  # fmt: skip
CYLINDER = Block(
    "cylinder", 96, True,
    Register("residual_ml", "float32", "The gas between the piston and its port, at position 0"),
    Register("compression_per_cmh2o", "float32", "1 / barometric pressure, from 0 to 0.005"),
)  # fmt: skip
BLOCKS = (IDENTITY, LIMITS, CONTROL, STATUS, DRIVE, TUNING, LAW, CYLINDER)
PISTON_STATUS_COUNT = STATUS.count - 2
"""A law's reply leaves out the CO2, so that the exchange fits in 10 ms at 115200 baud."""
READINGS = tuple(entry.name for entry in STATUS.registers if entry.type == "float32")
