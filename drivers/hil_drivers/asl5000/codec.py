"""The ASL 5000's two streams: replies that end in a prompt, and a waveform in framed messages.

The exact bytes are not published, so as little as possible is assumed. A prompt may or may not have
a line end, a reply may be framed too, and columns are found by words in their names.
"""

import math
import re
from typing import NamedTuple

from hil_drivers.driver import Sample
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.lung_simulator import DialledLung

PERIOD_S = 0.01
IDLE = "IDLE"
UNKNOWN_COMMAND, WRONG_STATE, UNKNOWN_NAME, BAD_VALUE, ALREADY_OPEN = 2, 3, 4, 5, 6
MISSING, TIMED_OUT, TOO_EARLY, CLOSED_OUTSIDE, CANNOT_SET = 7, 8, 11, 15, 16
LUNG_NAMES = (
    "RT", "RT_OUT", "C1", "INSP_PMUS", "RATE", "INSP_RISETIME", "INSP_HOLD", "INSP_RELEASETIME"
)  # fmt: skip
"""In the order of `DialledLung`."""

_REMEDIES = {
    WRONG_STATE: "Close any window of IngMar's program that was opened by hand.",
    BAD_VALUE: "The value is outside its range.",
    MISSING: "Check program, script and script_folder in the rig's settings.",
    12: "Check program in the rig's settings.",
    14: "Check script and script_folder in the rig's settings.",
    CLOSED_OUTSIDE: "IngMar's program was closed, and the piston may still be moving.",
    CANNOT_SET: "Start from a script with a one-compartment lung.",
}
_PROMPT = re.compile(r">ASL(\w{0,8}):\s*\Z")
_ERROR = re.compile(r"ERROR\s*\((\d{1,3})\)[^\r\n]*", re.IGNORECASE)
_PAIR = re.compile(r"(\w+)[ \t]*=[ \t]*([^\s=?]+)")
_LONGEST_TEXT = 8192
_LONGEST_MESSAGE = 1 << 20
_LONGEST_STEP_S = 0.25
_SHORTEST_SPAN_S = 0.007
_COLUMNS = ("time", "airway pressure", "total volume")


def encode(verb: str, **values: object) -> bytes:
    """A command. Empty values are left out, and those with a space are quoted."""
    pairs = (
        f'{name}="{value}"' if " " in str(value) else f"{name}={value}"
        for name, value in values.items()
        if value != ""
    )
    return " ".join([verb, *pairs]).encode("ascii") + b"\r\n"


def encode_lung(lung: DialledLung) -> bytes:
    """Also ends whatever else the script had the simulator do."""
    values = {name: f"{value:.4g}" for name, value in zip(LUNG_NAMES, lung, strict=True)}
    return encode("ic", **values, EXP_PMUS=0, LOOP="NO_LOOP")


def frame(text: str) -> bytes:
    """A message of the waveform."""
    return len(text).to_bytes(4, "big") + text.encode("ascii")


class Reply(NamedTuple):
    """All that came before a prompt, and the simulator that the prompt names."""

    text: str
    identity: str

    @property
    def error(self) -> int | None:
        return int(found[1]) if (found := _ERROR.search(self.text)) else None

    @property
    def complaint(self) -> str:
        """Its own words for an error, and our remedy."""
        found = _ERROR.search(self.text)
        said = found[0].strip().rstrip(".") if found else ""
        return f"{said}. {_REMEDIES.get(self.error or 0, '')}".strip()

    @property
    def values(self) -> dict[str, str]:
        """Its `name=value` pairs, in upper case. The echo of a question has none."""
        return {
            name.upper(): value.strip('",;').upper() for name, value in _PAIR.findall(self.text)
        }

    @property
    def is_simulated(self) -> bool:
        """Whether this is our emulator, or IngMar's program with no simulator."""
        return self.identity.upper() == "DEMO" or EMULATOR_MARK in self.text


class Decoder:
    """`feed` gives replies, and the text of each waveform message."""

    def __init__(self) -> None:
        self._unfinished, self._text = b"", ""

    def feed(self, data: bytes) -> list[Reply | str]:
        buffer, events = self._unfinished + data, list[Reply | str]()
        while buffer:
            if buffer[0]:
                text, nul, rest = buffer.partition(b"\0")
                buffer = nul + rest
            elif (size := int.from_bytes(buffer[:4], "big")) > _LONGEST_MESSAGE:
                buffer = buffer[1:]
                continue
            elif len(buffer) < 4 + size:
                break
            else:
                text, buffer = buffer[4 : 4 + size], buffer[4 + size :]
                if b"\t" in text and not re.search(rb"ASL\w{0,8}:", text):
                    events.append(text.decode("ascii", "replace"))
                    continue
            self._text = (self._text + text.decode("ascii", "replace"))[-_LONGEST_TEXT:]
            if prompt := _PROMPT.search(self._text):
                events.append(Reply(self._text[: prompt.start()], prompt[1]))
                self._text = ""
        self._unfinished = buffer
        return events


class Waveform:
    """Turns rows at 64 to 512 Hz into samples at 100 Hz, on the simulator's own clock.

    The broadcast may have no column for flow, so flow is the change in volume over a short span.
    That is a mean, and the other signals are averaged over the same span. Otherwise a sharp edge
    would be rounded in the flow alone, and the lung's resistance would read low.
    """

    def __init__(self) -> None:
        self.trouble: str | None = None
        self._places: list[int] = []
        self._muscle: int | None = None
        self._rows: list[tuple[float, ...]] = []
        self._last: tuple[float, ...] | None = None
        self._due_s = 0.0

    @property
    def pending_s(self) -> float:
        """How much newer the last row is than the next sample will be."""
        return self._rows[-1][0] - self._due_s if self._last else 0.0

    def read(self, message: str) -> list[Sample | None]:
        """The samples that a message completes. None stands where its time jumped."""
        samples: list[Sample | None] = []
        for line in message.splitlines():
            cells = line.split("\t")
            if "time" in line.lower():
                self._take_header([cell.lower() for cell in cells])
            elif row := self._row(cells):
                if self._rows and row[0] == self._rows[-1][0]:
                    continue
                if self._rows and not 0 < row[0] - self._rows[-1][0] <= _LONGEST_STEP_S:
                    self._rows.clear()
                    self._last = None
                    samples.append(None)
                self._rows.append(row)
                if row[0] - self._rows[0][0] >= _SHORTEST_SPAN_S:
                    samples += self._resample()
        return samples

    def _take_header(self, names: list[str]) -> None:
        def place(words: str) -> int | None:
            return next((at for at, name in enumerate(names) if words in name), None)

        places = [place(words) for words in _COLUMNS]
        self._places, self._muscle = [at for at in places if at is not None], place("muscle")
        self.trouble = None
        if None in places:
            self._places = []
            self.trouble = (
                f"Its waveform has no column called {_COLUMNS[places.index(None)]}. "
                f"It has {', '.join(names)[:300]}."
            )

    def _row(self, cells: list[str]) -> tuple[float, ...] | None:
        """Time, pressure, volume and muscle pressure."""
        try:
            row = [float(cells[at].replace(",", ".")) for at in self._places]
            muscle = "nan" if self._muscle is None else cells[self._muscle]
            # Its sign is not known, and only inspiratory efforts are ever dialled.
            pmus_cmh2o = -abs(float(muscle.replace(",", ".")))
        except (ValueError, IndexError):
            return None
        return (*row, pmus_cmh2o) if row and all(abs(each) < 1e7 for each in row) else None

    def _resample(self) -> list[Sample]:
        rows, self._rows = self._rows, self._rows[-1:]
        means = (
            (sum(each) - (each[0] + each[-1]) / 2) / (len(rows) - 1)
            for each in zip(*rows, strict=True)
        )
        point = (*means, (rows[-1][2] - rows[0][2]) / (rows[-1][0] - rows[0][0]))
        last, self._last, samples = self._last, point, list[Sample]()
        if last is None:
            self._due_s = point[0]
            return samples
        while self._due_s <= point[0]:
            share = (self._due_s - last[0]) / (point[0] - last[0])
            _, paw, volume, pmus, flow = (
                a + share * (b - a) for a, b in zip(last, point, strict=True)
            )
            samples.append(
                {"flow_ml_s": flow, "paw_cmh2o": paw, "volume_ml": volume, "pmus_cmh2o": pmus}
            )
            self._due_s += PERIOD_S
        return samples


NO_SAMPLE: Sample = dict.fromkeys(("flow_ml_s", "paw_cmh2o", "volume_ml", "pmus_cmh2o"), math.nan)
