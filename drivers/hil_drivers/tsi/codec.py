"""TSI's commands, and its data in format C, which has one line for each sample.

The binary format is not used. It has no sign, and nothing to find its place by after a lost byte.
"""

import re
from typing import TypeAlias

from hil_drivers.driver import Sample
from hil_drivers.lines import LineDecoder
from hil_drivers.tsi import TsiOptions
from hil_drivers.units import unit_factor

PERIOD_S = 0.01
BATCH = 100
"""Samples in one request. A request cannot be cancelled, so a long one delays the next host."""
ACCEPTED = "OK"
ERRORS = {
    "ERR1": "unknown command",
    "ERR2": "number out of range",
    "ERR3": "invalid option",
    "ERR4": "beyond what this meter can do",
    "ERR8": "internal error",
}

Event: TypeAlias = tuple[float, ...] | str
"""The values of one sample, or any other line."""

_VALUE = re.compile(r" *[-+]?[0-9]{1,6}\.[0-9]{1,4} *")


def request(with_pressure: bool) -> bytes:
    """Ask for a batch of flows, with the 5000 series' low pressure if wanted."""
    return f"DCFxx{'xLx' * with_pressure}{BATCH:04d}\r".encode()


def has_sign(model: str) -> bool:
    """The 4000 series reads a flow in either direction as positive."""
    return not model.startswith("4")


def channels(options: TsiOptions) -> tuple[str, ...]:
    """A limb's flow has a name of its own, so that it is never taken for the patient's."""
    flow = "flow_ml_s" if options.position == "airway" else "limb_flow_ml_s"
    return (flow,) if options.pressure_unit == "none" else (flow, "paw_cmh2o")


def to_sample(values: tuple[float, ...], options: TsiOptions) -> Sample | None:
    """None if the line does not hold the values that were asked for."""
    names = channels(options)
    if len(values) != len(names):
        return None
    sample = {names[0]: values[0] * 1000 / 60}
    if len(names) > 1:
        sample["paw_cmh2o"] = values[1] * unit_factor("paw_cmh2o", options.pressure_unit)
    return sample


class DataDecoder:
    """Lines of values, and replies."""

    def __init__(self) -> None:
        self._lines = LineDecoder()

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for line in self._lines.feed(data):
            fields = line.split(",")
            is_data = all(map(_VALUE.fullmatch, fields))
            events.append(tuple(map(float, fields)) if is_data else line.strip())
        return events
