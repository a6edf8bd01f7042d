"""Values to and from the registers of a user's map."""

import math
import struct
from collections.abc import Mapping, Sequence

from hil_drivers.modbus import codec
from hil_drivers.units import unit_factor
from hil_drivers.user_map import Reading, Value

FUNCTIONS = {"holding": codec.READ_HOLDING, "input": codec.READ_INPUT}
_TYPES = {
    "int16": (">h", -(2**15), 2**15 - 1),
    "uint16": (">H", 0, 2**16 - 1),
    "int32": (">i", -(2**31), 2**31 - 1),
    "uint32": (">I", 0, 2**32 - 1),
    "float32": (">f", -3e38, 3e38),
}


class Number:
    """One value of the map, in its channel's own unit."""

    def __init__(self, channel: str, value: Value) -> None:
        factor = unit_factor(channel, value.unit)
        self._scale, self._offset = value.scale * factor, value.offset * factor
        self._format, self._least, self._most = _TYPES[value.type]
        self._whole = value.type != "float32"
        self._swapped = value.word_order == "low_first"
        self._missing = value.missing if isinstance(value, Reading) else None

    def holds(self, value: float) -> bool:
        """Whether the register's type can express this."""
        return self._least <= (value - self._offset) / self._scale <= self._most

    def decode(self, data: bytes) -> float:
        (raw,) = struct.unpack(self._format, self._in_order(data))
        return math.nan if raw == self._missing else float(raw * self._scale + self._offset)

    def encode(self, value: float) -> bytes:
        """The nearest value that the type holds. NaN becomes `missing`, or else the highest."""
        raw = (value - self._offset) / self._scale
        if math.isnan(raw) and self._whole:
            raw = self._most if self._missing is None else self._missing
        raw = min(max(raw, self._least), self._most)
        return self._in_order(struct.pack(self._format, round(raw) if self._whole else raw))

    def _in_order(self, data: bytes) -> bytes:
        return data[2:] + data[:2] if self._swapped else data


class ReadPlan:
    """The fewest reads that cover the readings without touching a register between them."""

    def __init__(self, readings: Mapping[str, Reading]) -> None:
        spans: list[list[int]] = []
        self._places: list[tuple[str, int, slice, Number]] = []
        for name, reading in sorted(readings.items(), key=lambda r: (r[1].table, r[1].address)):
            function, start = FUNCTIONS[reading.table], reading.address
            if not spans or spans[-1][0] != function or start > spans[-1][2]:
                spans.append([function, start, start])
            spans[-1][2] = max(spans[-1][2], start + reading.words)
            at = 2 + 2 * (start - spans[-1][1])
            place = slice(at, at + 2 * reading.words)
            self._places.append((name, len(spans) - 1, place, Number(name, reading)))
        self.requests = [codec.read_request(start, end - start, f) for f, start, end in spans]

    def sample(self, replies: Sequence[bytes]) -> dict[str, float]:
        """From the reply to each of `requests`."""
        return {
            name: number.decode(replies[index][place])
            for name, index, place, number in self._places
        }
