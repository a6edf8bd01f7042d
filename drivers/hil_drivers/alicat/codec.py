"""Alicat's data frames, whose fields differ between units, and its Modbus registers."""

import re
import struct
from collections.abc import Iterable
from typing import NamedTuple

from hil_drivers.driver import SETPOINTS, Role
from hil_drivers.errors import DeviceError
from hil_drivers.units import unit_factor

CO2 = 4
HELD = "HLD"
DEFAULT_UNITS: dict[Role, str] = {"co2_dosing": "SCCM", "paw_output": "cmH2O"}
"""Those of our emulators."""

# Alicat numbers its registers from 1, and these are addresses on the wire.
COMMAND_ADDRESS, SETPOINT_ADDRESS, DATA_ADDRESS, MARK_ADDRESS = 999, 1009, 1199, 1240
SET_GAS, TARE, VALVE = 1, 4, 6
RELEASE, SHUT, TARE_FLOW = 0, 1, 2
HELD_BIT, ADC_BIT = 1 << 8, 1 << 9
MARK = b"VHIL"
"""Our emulator's answer in the last slot, which a real unit leaves unused."""
DATA_WORDS: dict[Role, int] = {"co2_dosing": 13, "paw_output": 7}

# A setpoint's statistic number is 32 above that of what it controls.
_CONTROLLED: dict[Role, tuple[int, ...]] = {"co2_dosing": (37, 36), "paw_output": (38, 39)}
_ABSOLUTE_SETPOINT, _GAS = 34, 703
_FIELD = re.compile(
    r"[A-Z] D(\d\d) (\d{3}) (\*?)\S.*? +(?:string +\d+.*|(s )?decimal +(\d+)/(\d+)(.*))"
)


class Field(NamedTuple):
    """A column of the data frame. Text has no width."""

    statistic: int
    width: int
    decimals: int
    unit: str
    signed: bool = True


class Frame(NamedTuple):
    """A controller's state, in its own unit."""

    measured: float
    setpoint: float
    gas: str
    flags: tuple[str, ...]


def parse_fields(lines: Iterable[str]) -> list[Field]:
    """The columns after the unit letter, from the reply to `??D*`. Empty if it is damaged."""
    rows = [match for line in lines if (match := _FIELD.fullmatch(line.rstrip()))]
    if [int(row[1]) for row in rows] != list(range(1, len(rows) + 1)):
        return []
    fields = []
    for row in rows[1:]:
        _, statistic, only_when_active, signed, width, decimals, notes = row.groups("")
        if not only_when_active:
            unit = "".join(notes.split()[2:])
            fields.append(
                Field(int(statistic), int(width or 0), int(decimals or 0), unit, bool(signed))
            )
    return fields


class FrameLayout:
    """Reads one controller's data frames. With no checksum, their shape is checked strictly."""

    def __init__(self, role: Role, letter: str, fields: list[Field]) -> None:
        statistics = [field.statistic for field in fields]
        controlled = next((code for code in _CONTROLLED[role] if code in statistics), None)
        if controlled is None or controlled - 32 not in statistics:
            wanted = "flow" if role == "co2_dosing" else "gauge or differential pressure"
            found = "controls absolute pressure" if _ABSOLUTE_SETPOINT in statistics else "does not"
            raise DeviceError(
                f"A {role} must control {wanted}, and this Alicat {found}. "
                "Check the port, and its loop variable."
            )
        self._setpoint, self._measured = map(statistics.index, (controlled, controlled - 32))
        self._gas = statistics.index(_GAS) if _GAS in statistics else None
        self.decimals = fields[self._setpoint].decimals
        self.setpoint_factor = _factor(role, fields[self._setpoint].unit)
        self.measured_factor = _factor(role, fields[self._measured].unit)
        columns = "".join(f" +({_pattern(field)})" for field in fields)
        self._frame = re.compile(rf"{letter}{columns}((?: +[A-Z0-9]{{3}})*) *")

    def parse(self, line: str) -> Frame | None:
        """None if the line is not a sound data frame."""
        if not (match := self._frame.fullmatch(line)):
            return None
        *values, flags = match.groups()
        gas = "" if self._gas is None else values[self._gas]
        measured, setpoint = float(values[self._measured]), float(values[self._setpoint])
        return Frame(measured, setpoint, gas, tuple(flags.split()))


def _pattern(field: Field) -> str:
    if not field.width:
        return r"[!-~]+"
    fraction = rf"\.[0-9]{{{field.decimals}}}" if field.decimals else ""
    whole = max(field.width - 1 - field.decimals - bool(field.decimals), 1)
    return rf"[+-]{'' if field.signed else '?'}[0-9]{{{whole},12}}{fraction}"


def _factor(role: Role, label: str) -> float:
    # A pressure's label ends in G for gauge or D for differential.
    for unit in (label, label[:-1] if label[-1:] in ("G", "D") else label):
        try:
            return unit_factor(SETPOINTS[role], unit)
        except ValueError:
            continue
    wanted = "SCCM or SLPM" if role == "co2_dosing" else "cmH2O or mbar"
    raise DeviceError(f"The Alicat's unit, {label!r}, is not known here. Set it to {wanted}.")


class Registers(NamedTuple):
    """A controller's state over Modbus, in its own unit."""

    gas: int
    status: int
    measured: float
    setpoint: float

    @classmethod
    def decode(cls, reply: bytes) -> "Registers":
        """From a read of `DATA_WORDS`. In both kinds the last two floats are the ones we want."""
        return cls(*struct.unpack_from(">HI", reply, 2), *struct.unpack(">ff", reply[-8:]))
