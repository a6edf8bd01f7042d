"""A TSI 5320 or 4040. Commands wait in its small buffer while a request is running."""

import math
import re

from hil_drivers.emulator import EMULATOR_MARK, Plant
from hil_drivers.gas import Ambient, gas_factor
from hil_drivers.tsi import codec
from hil_drivers.units import unit_factor

_BUFFER_BYTES = 50
_DATA = re.compile(r"DC([Fx][Tx][Px](?:[Hx][Lx][Ix])?)([0-9]{4})")
_SETTING = re.compile(r"S(SR(?=[0-9]{4}$)|G(?=[016]$)|U(?=[SV]$))(.+)")


class TsiEmulator:
    """Answers for identity and settings, and sends flow and low pressure in format C."""

    buffers_commands = True
    """False discards what arrives during a request, which a real meter may do."""

    def __init__(
        self,
        plant: Plant,
        model: str = "5320",
        pressure_unit: str = "cmH2O",
        in_inspiratory_limb: bool = False,
    ) -> None:
        self._plant, self._model, self._in_limb = plant, model, in_inspiratory_limb
        self._cmh2o_per_unit = unit_factor("paw_cmh2o", pressure_unit)
        self.settings = {"SR": "10", "G": "0", "U": "S"}
        self._buffer, self._fields, self._left = b"", "", 0
        self.due_s = math.inf

    def receive(self, data: bytes, now_s: float, client: int = 0) -> bytes:
        if not self._left or self.buffers_commands:
            self._buffer += data.replace(b"\n", b"")
        return self._run_commands(now_s)

    def _run_commands(self, now_s: float) -> bytes:
        replies = []
        while not self._left and b"\r" in self._buffer:
            line, _, self._buffer = self._buffer.partition(b"\r")
            replies += self._answer(line.decode("ascii", "replace"), now_s) if line else []
        if len(self._buffer) > _BUFFER_BYTES:
            self._buffer = self._buffer[:_BUFFER_BYTES]
        return "".join(f"{reply}\r\n" for reply in replies).encode()

    def _answer(self, line: str, now_s: float) -> list[str]:
        identity = {"MN": self._model, "SN": "0", "REV": EMULATOR_MARK}
        if line in identity:
            return [identity[line]]
        if line in ("?", "CBT", "CET"):
            return [codec.ACCEPTED]
        if line[0] == "R" and line[1:] in self.settings:
            return [codec.ACCEPTED, self.settings[line[1:]]]
        if match := _SETTING.fullmatch(line):
            if match[1] == "SR" and not 1 <= int(match[2]) <= 1000:
                return ["ERR2"]
            self.settings[match[1]] = match[2].lstrip("0") or "0"
            return [codec.ACCEPTED]
        if not (match := _DATA.fullmatch(line)):
            return ["ERR1"]
        if not 1 <= int(match[2]) <= 1000:
            return ["ERR2"]
        if set(match[1]) - set("FLx") or (len(match[1]) > 3 and not codec.has_sign(self._model)):
            return ["ERR3"]
        self._fields, self._left = match[1].replace("x", ""), int(match[2])
        self.due_s = now_s + int(self.settings["SR"]) / 1000
        return [codec.ACCEPTED]

    def advance(self, now_s: float) -> bytes:
        data = b""
        while now_s >= (sampled_s := self.due_s):
            data += self._sample_line()
            self._left -= 1
            self.due_s = sampled_s + int(self.settings["SR"]) / 1000 if self._left else math.inf
            data += self._run_commands(sampled_s)
        return data

    def _sample_line(self) -> bytes:
        sample = self._plant.measure()
        l_min = sample["flow_ml_s"] * 0.06
        if self.settings["U"] == "S":
            l_min *= gas_factor("ATP", "STP21", Ambient())
        if self._in_limb:
            l_min = max(l_min, 0.0)
        values = {
            "F": l_min if codec.has_sign(self._model) else abs(l_min),
            "L": sample["paw_cmh2o"] / self._cmh2o_per_unit,
        }
        return (",".join(f"{values[name]:.2f}" for name in self._fields) + "\r\n").encode()
