"""The bytes of SCI and CIE: ASCII messages, and the binary stream that follows `RADC`.

The stream has no counters and no escapes, and any data byte can look like a flag, so it is parsed
by position. A curve frame can last a whole breath, so its samples are released at once and
reported as suspect if its checksum then fails. After damage the decoder hunts for a frame whose
checksum holds, or for a curve frame's opening, in which every channel is absolute.
"""

import struct
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import repeat
from operator import add, sub, xor
from typing import NamedTuple, TypeAlias

from hil_drivers.driver import Phase

EOT, ESC = b"\x04", b"\x1b"
END, ABSOLUTE, PHASE, ERROR = 0x7F, 0x80, 0x81, 0xE0
NO_VALUE = 0x7EFF
UNKNOWN_COMMAND, BAD_SYNTAX, OUT_OF_RANGE, NO_CHANNELS, STANDBY, BAD_CHECKSUM, ESCAPED = (
    10, 11, 12, 16, 17, 18, 20
)  # fmt: skip
PHASES = {0x10: Phase.INSPIRATION, 0x20: Phase.PAUSE, 0x30: Phase.EXPIRATION}

_PHASE_CODES = {phase: code for code, phase in PHASES.items()}
_LEAPS = repeat(NO_VALUE)
_MARKS = frozenset((ABSOLUTE, PHASE, END))


def checksum(data: bytes | bytearray) -> int:
    """The XOR of every byte."""
    return reduce(xor, data, 0)


def encode_text(text: str) -> bytes:
    """A command or an ASCII reply."""
    data = text.encode("ascii")
    return b"%s%02X%s" % (data, checksum(data), EOT)


def decode_text(message: bytes) -> str | None:
    """The text of what came before an EOT, or None if its checksum fails."""
    if len(message) < 3 or b"%02X" % checksum(message[:-2]) != message[-2:].upper():
        return None
    return message[:-2].decode("ascii", "replace")


def encode_frame(body: bytes) -> bytes:
    """A binary frame: its body, the end flag and the checksum."""
    return body + bytes((END, checksum(body) ^ END))


def encode_number(value: float) -> str:
    """A gain or offset as four significant digits and a power of ten, such as `+2500E-004`."""
    digits, exponent = f"{value:+.3e}".replace(".", "").split("e")
    return f"{digits}E{int(exponent) - 3 if value else 0:+04d}"


class Curves(NamedTuple):
    """One instant's raw values, in the order of the curve list."""

    raw: tuple[int, ...]
    phase: Phase | None


class Values(NamedTuple):
    """A frame of breath values (B), settings (S) or alarms (A) whose checksum held."""

    letter: str
    body: bytes


class Stopped(NamedTuple):
    """The stream ended with this error code. CIE gives none, which is 0 here."""

    code: int


class Damage(NamedTuple):
    """Bytes that made no sense, and how many samples already released they put in doubt."""

    reason: str
    suspect_samples: int
    lost_place: bool


Event: TypeAlias = Curves | Values | Stopped | Damage


class StreamDecoder:
    """Decodes the stream, given the number of curves and the body size of each other frame.

    A `live` one gives up a frame as soon as a curve leaves its range. A file can wait for the
    checksum, and so keeps its count of samples.
    """

    def __init__(self, curves: int, body_sizes: Mapping[str, int], live: bool = True) -> None:
        self._curves, self._live = curves, live
        self._sizes = {ord(letter): size for letter, size in body_sizes.items() if size}
        self._sizes[ERROR] = 1
        self._buffer = b""
        self._raw, self._steps = [0] * curves, f"{curves}b"
        self._slot = self._sum = 0
        self._phase: Phase | None = None
        self._in_curves = False
        self.resynchronising = False
        self._passed = 0
        self.unverified = 0
        """Samples released from the frame that is still open."""
        self.skipped = 0
        """Bytes passed over since the last `resynchronise`."""

    def resynchronise(self) -> None:
        """Ignore everything until a frame is certain to begin."""
        self._in_curves, self.resynchronising, self.unverified = False, True, 0
        self._phase, self._passed, self.skipped = None, 0, 0

    def feed(self, data: bytes) -> list[Event]:
        # On a live line, most pieces are one small step of each curve.
        whole = len(data) == self._curves and self._in_curves and not (self._slot or self._buffer)
        if whole and _MARKS.isdisjoint(data):
            raw = tuple(map(add, self._raw, struct.unpack(self._steps, data)))
            if min(raw) >= 0 and max(raw) <= NO_VALUE:
                self._raw[:], self._sum = raw, reduce(xor, data, self._sum)
                self.unverified += 1
                return [tuple.__new__(Curves, (raw, self._phase))]
        buffer, at = self._buffer + data, 0
        events: list[Event] = []
        while at < len(buffer):
            was_in_curves = self._in_curves
            step = self._read_curves if was_in_curves else self._read_frame
            reached = step(buffer, at, events)
            if reached == at and self._in_curves == was_in_curves:
                break
            at = reached
        self._buffer = buffer[at:]
        return events

    def _read_frame(self, buffer: bytes, at: int, events: list[Event]) -> int:
        first = buffer[at]
        if first in self._sizes:
            frame = buffer[at : at + self._sizes[first] + 3]
            if len(frame) < self._sizes[first] + 3:
                return at
            if frame[-2] == END and not checksum(frame):
                self.resynchronising, body = False, frame[1:-2]
                events.append(Stopped(body[0]) if first == ERROR else Values(chr(first), body))
                return at + len(frame)
            if frame[-2] == END and not self.resynchronising:
                events.append(Damage("a checksum failed", 0, False))
                return at + len(frame)
        elif first == PHASE or (first == ABSOLUTE and self._may_resume()):
            start = at + 2 * (first == PHASE)
            opening = buffer[start : start + 3 * self._curves : 3]
            phase_is_sound = first == ABSOLUTE or at + 1 == len(buffer) or buffer[at + 1] in PHASES
            if phase_is_sound and opening.count(ABSOLUTE) == len(opening):
                if len(opening) == self._curves:
                    self._in_curves, self.resynchronising, self._slot, self._sum = True, False, 0, 0
                return at
        elif first == END and not self.resynchronising:
            events.append(Stopped(0))
            return at + 1
        if not self.resynchronising:
            self._lose_synchronisation("a frame began with an unknown byte", events)
        self.skipped += 1
        self._passed = (self._passed << 8 | first) & 0xFFFF
        return at + 1

    def _may_resume(self) -> bool:
        return not self.resynchronising or self._passed >> 8 == END

    def _read_curves(self, buffer: bytes, at: int, events: list[Event]) -> int:
        raw, end, slot, total = self._raw, len(buffer), self._slot, self._sum
        while at < end:
            byte = buffer[at]
            if byte not in _MARKS:
                value, size = raw[slot] + (byte if byte < 0x80 else byte - 0x100), 1
            elif byte == ABSOLUTE:
                if at + 3 > end:
                    break
                value, size = buffer[at + 1] << 8 | buffer[at + 2], 3
                total ^= buffer[at + 1] ^ buffer[at + 2]
            else:
                if at + 2 > end:
                    break
                if slot or (byte == PHASE and buffer[at + 1] not in PHASES):
                    self._lose_synchronisation("the curves fell out of step", events)
                    break
                total ^= byte ^ buffer[at + 1]
                at += 2
                if byte == END:
                    if total:
                        events.append(Damage("a checksum failed", self.unverified, False))
                    self._in_curves, self.unverified = False, 0
                    break
                self._phase = PHASES[buffer[at - 1]]
                continue
            if not 0 <= value <= NO_VALUE and self._live:
                self._lose_synchronisation("a curve left its range", events)
                at += 1
                break
            total ^= byte
            raw[slot] = value
            at += size
            slot += 1
            if slot == self._curves:
                slot = 0
                self.unverified += 1
                events.append(Curves(tuple(raw), self._phase))
        self._slot, self._sum = slot, total
        return at

    def _lose_synchronisation(self, reason: str, events: list[Event]) -> None:
        events.append(Damage(reason, self.unverified, True))
        self.resynchronise()


class CurveEncoder:
    """Writes curve frames. The phase is sent at the start, then only when it changes."""

    def __init__(self) -> None:
        self._previous: Sequence[int] | None = None
        self._phase: int | None = None
        self._sum = 0

    def sample(self, raw: Sequence[int], phase: int) -> bytes:
        """One instant, opening a frame if none is open."""
        data: list[int] = []
        if phase != self._phase:
            self._phase = phase
            data += (PHASE, _PHASE_CODES[Phase(phase)])
        previous, self._previous = self._previous, raw
        for value, step in zip(raw, map(sub, raw, previous) if previous else _LEAPS):  # noqa: B905
            if -126 <= step <= 126:
                data.append(step & 0xFF)
            else:
                data += (ABSOLUTE, value >> 8, value & 0xFF)
        self._sum = reduce(xor, data, self._sum)
        return bytes(data)

    def close(self) -> bytes:
        """End the open frame, if there is one."""
        if self._previous is None:
            return b""
        ending, self._previous, self._sum = bytes((END, self._sum ^ END)), None, 0
        return ending
