"""IngMar's program and its simulator, as far as they are known. Its wording is made up.

Like the real one it has no watchdog, and `ex` during a run leaves the piston moving.
"""

import math
import re

from hil_drivers.asl5000 import codec
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.lines import LineDecoder
from hil_drivers.lung_simulator import DialledLung, LungPlant

_ROWS_IN_MESSAGE = 100
_HEADER = "Time (sec)\tAirway Pressure (cmH2O)\tMuscle Pressure (cmH2O)\tTotal Volume (mL)\r\n"
_SCRIPT_LUNG = DialledLung(5.0, 5.0, 50.0)
_PAIR = re.compile(r'(\w+)=("[^"]*"|\S+)')
_RANGES = ((0.5, 500), (0.5, 500), (0.1, 250), (0, 100), (3, 150), (0, 100), (0, 100), (0, 100))


class _Error(Exception):
    """Answer with this code and text."""


class AslEmulator:
    """A change of lung waits for the effort in progress to end.

    The waveform is at 64 Hz, or at 128 or 512 Hz under a script whose name holds that number.
    """

    def __init__(self, plant: LungPlant, change_takes_s: float = 0.0) -> None:
        self._plant, self._lines = plant, LineDecoder()
        self.change_takes_s = change_takes_s
        """How long the prompt after `ic` takes. The real program's can take a minute."""
        self._prompt_s = math.inf
        self._row_s = 1 / 64
        self.identity = "0000"
        self.lung = self._next = _SCRIPT_LUNG
        self.due_s = math.inf
        self._interactive = False
        self._started_s = self._breath_s = 0.0
        self._rows: list[str] = []

    @property
    def greeting(self) -> bytes:
        """What a new connection is sent."""
        return f">ASL{self.identity}: ".encode()

    @property
    def running(self) -> bool:
        return self.due_s < math.inf

    def receive(self, data: bytes, now_s: float, client: int = 0) -> bytes:
        replies = b""
        for line in self._lines.feed(data):
            verb = line[:2].upper()
            values = {name.upper(): value.strip('"') for name, value in _PAIR.findall(line)}
            try:
                answer = self._obey(verb, values, now_s)
                answer = answer and f"<ASL{self.identity}: {answer}\r\n"
            except _Error as error:
                code, text = error.args
                answer = f"!ASL{self.identity}: ERROR({code:02d}) {verb}: {text}\r\n"
            replies += f"{line}\r\n{answer}".encode("ascii", "replace")
            if verb == "IC" and self.change_takes_s and not answer:
                self._prompt_s = now_s + self.change_takes_s
            else:
                replies += self.greeting
        return replies

    def _obey(self, verb: str, values: dict[str, str], now_s: float) -> str:
        if verb not in ("OA", "SF", "RS", "IM", "SM", "IC", "TC", "ES", "EX", "QT"):
            raise _Error(codec.UNKNOWN_COMMAND, "Unknown command")
        if self._prompt_s < math.inf:
            raise _Error(codec.TOO_EARLY, "The previous command has not finished")
        needs_run = verb in ("IM", "SM", "IC", "ES")
        if verb != "QT" and (
            (self.identity == "0000") != (verb == "OA")
            or (needs_run and not self.running)
            or (verb in ("SF", "RS") and self.running)
        ):
            raise _Error(codec.WRONG_STATE, "Command not available")
        if verb == "OA":
            if "ID" not in values:
                raise _Error(codec.MISSING, "ID is required")
            self.identity = values["ID"][-4:].upper()
        elif verb == "SF":
            self._row_s = 1 / next(
                (hz for hz in (512, 128) if str(hz) in values.get("NAME", "")), 64
            )
        elif verb == "RS":
            self.lung = self._next = _SCRIPT_LUNG
            self.due_s = self._started_s = self._breath_s = now_s
        elif verb in ("IM", "SM"):
            self._interactive = verb == "IM"
        elif verb == "IC":
            self._change(values)
        elif verb == "TC":
            return self._facts(values)
        elif verb == "ES":
            self.due_s, self._interactive, self._rows = math.inf, False, []
            self._plant.drive(None)
        elif verb == "EX":
            self.identity = "0000"
            if self.running:
                raise _Error(codec.TIMED_OUT, "Command timed out")
        return ""

    def _facts(self, asked: dict[str, str]) -> str:
        status = "RUNNING" if self.running else codec.IDLE
        facts = {"SIM_STATUS": status, "SW_VERSION": f"0 ({EMULATOR_MARK})"}
        if asked.keys() - facts.keys():
            raise _Error(codec.UNKNOWN_NAME, "Unknown parameter")
        return " ".join(f"{name}={facts[name]}" for name in asked)

    def _change(self, values: dict[str, str]) -> None:
        if not self._interactive:
            raise _Error(codec.CANNOT_SET, "Not in interactive mode")
        if values.keys() - {*codec.LUNG_NAMES, "EXP_PMUS", "LOOP"}:
            raise _Error(codec.UNKNOWN_NAME, "Unknown parameter")
        numbers = []
        for name, old, (low, high) in zip(codec.LUNG_NAMES, self._next, _RANGES, strict=True):
            try:
                numbers.append(float(values.get(name, old)))
            except ValueError:
                numbers.append(math.nan)
            if not low <= numbers[-1] <= high:
                raise _Error(codec.BAD_VALUE, f"Invalid value of {name}")
        self._next = DialledLung(*numbers)

    def _pmus_cmh2o(self, time_s: float) -> float:
        """A quarter of a sine up, a hold, and a quarter of a sine down."""
        lung = self.lung
        percent = (time_s - self._breath_s) * lung.rate_per_min / 0.6
        released = percent - lung.rise_percent - lung.hold_percent
        if percent < lung.rise_percent:
            return -lung.peak_cmh2o * math.sin(math.pi / 2 * percent / lung.rise_percent)
        if released <= 0:
            return -lung.peak_cmh2o
        if released < lung.release_percent:
            return -lung.peak_cmh2o * (1 - math.sin(math.pi / 2 * released / lung.release_percent))
        return 0.0

    def advance(self, now_s: float) -> bytes:
        data = b""
        if now_s >= self._prompt_s:
            data, self._prompt_s = self.greeting, math.inf
        while now_s >= self.due_s:
            time_s, self.due_s = self.due_s, self.due_s + self._row_s
            if time_s - self._breath_s >= (period_s := 60 / self.lung.rate_per_min):
                self._breath_s, self.lung = self._breath_s + period_s, self._next
            elif not self.lung.peak_cmh2o and self.lung != self._next:
                self._breath_s, self.lung = time_s, self._next
            sample, pmus = self._plant.measure(), self._pmus_cmh2o(time_s)
            self._plant.breathe(
                self.lung, pmus, (self._pmus_cmh2o(self.due_s) - pmus) / self._row_s
            )
            self._rows.append(
                f"{time_s - self._started_s:.6f}\t{sample['paw_cmh2o']:.4E}\t{-pmus:.4E}\t"
                f"{sample['volume_ml']:.3f}\r\n"
            )
            if len(self._rows) == _ROWS_IN_MESSAGE:
                data, self._rows = data + codec.frame(_HEADER + "".join(self._rows)), []
        return data
