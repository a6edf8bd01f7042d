"""The VT650's lines of text: its stream, its summary of a breath, and its replies.

A line of the stream is `pressure,flow,volume,index`. There is no checksum, so the index is the
only evidence that a line is whole. A line with an unexpected index is held back, and is released
only if the next line continues from it.
"""

import math
import re
from typing import NamedTuple, TypeAlias

from hil_drivers.driver import Sample
from hil_drivers.gas import Gas
from hil_drivers.lines import LineDecoder
from hil_drivers.units import unit_factor

UNITS = ("UFLAW=LM", "UPRAW=CMH2O", "UVOL=ML")
CONTENTS = ("MPRAW=TRUE", "MFLAW=TRUE", "MVOL=TRUE")
ACCEPTED, REFUSED, IN_REMOTE = "*", "!", "RMAIN"
GASES: dict[str, Gas] = {
    "ATP": "ATP", "BTPS": "BTPS", "STP21": "STP21", "STPD21": "STP21", "STPD0": "STPD",
}  # fmt: skip
"""Those of its correction modes that can be converted."""
OTHER_GASES = ("ATPD", "ATPS", "STP20", "STPD20", "BTPD")

_ML_S_PER_L_MIN = unit_factor("flow_ml_s", "L/min")
_NUMBER = r" *([-+]?[0-9]{1,6}(?:\.[0-9]{1,9})?) *"
_READING = re.compile(rf"{_NUMBER},{_NUMBER},{_NUMBER}, *([0-9]{{1,10}}) *")
_BREATH_FIELDS = (6, 5, 4, 2)
"""How many values each line of the reply to `BRP` has. The last line begins with the oxygen."""
_POSSIBLE_O2_PERCENT = (10.0, 110.0)


class Reading(NamedTuple):
    """One sample, and how many were lost just before it."""

    paw_cmh2o: float
    flow_l_min: float
    lost: int = 0

    def sample(self) -> Sample:
        return {"flow_ml_s": self.flow_l_min * _ML_S_PER_L_MIN, "paw_cmh2o": self.paw_cmh2o}


class Oxygen(NamedTuple):
    """From the summary of a breath. None if the analyser has no working oxygen sensor."""

    percent: float | None


Event: TypeAlias = Reading | Oxygen | str
"""Text is a reply, or a damaged line."""


def encode_reading(pressure: float, flow: float, volume: float, index: int) -> bytes:
    """One line of the stream."""
    return f"{pressure:.2f},{flow:.2f},{volume:.1f},{index}\r\n".encode()


class StreamDecoder:
    """Separates the stream from the replies that come between its lines."""

    def __init__(self) -> None:
        self._lines = LineDecoder()
        self._index: int | None = None
        self._held: tuple[int, Reading] | None = None
        self._breath_line = 0

    def feed(self, data: bytes) -> list[Event]:
        return [event for line in self._lines.feed(data) for event in self._decode(line)]

    def _decode(self, line: str) -> list[Event]:
        if match := _READING.fullmatch(line):
            return self._in_order(int(match[4]), Reading(float(match[1]), float(match[2])))
        fields = line.split(",")
        if len(fields) == _BREATH_FIELDS[0]:
            self._breath_line = 1
        elif self._breath_line and len(fields) == _BREATH_FIELDS[-1]:
            self._breath_line = 0
            return [Oxygen(_oxygen_percent(fields[0]))]
        elif self._breath_line and len(fields) == _BREATH_FIELDS[self._breath_line]:
            self._breath_line += 1
        else:
            self._breath_line = 0
            return [line.strip()]
        return []

    def _in_order(self, index: int, reading: Reading) -> list[Event]:
        last, held, self._held = self._index, self._held, None
        if last is not None and index == last + 1:
            self._index = index
            return [reading]
        if held is None or index != held[0] + 1:
            self._held = index, reading
            return []
        # An index that goes back has wrapped or restarted, and says nothing about losses.
        lost = 0 if last is None else max(held[0] - last - 1, 0)
        self._index = index
        return [held[1]._replace(lost=lost), reading]


def _oxygen_percent(text: str) -> float | None:
    percent = float(text) if re.fullmatch(_NUMBER, text) else math.nan
    low, high = _POSSIBLE_O2_PERCENT
    return percent if low <= percent <= high else None
