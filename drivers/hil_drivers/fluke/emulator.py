"""A VT650. What it does with commands during a stream is not known, so both ways are offered."""

import math

from hil_drivers.emulator import EMULATOR_MARK, Plant
from hil_drivers.fluke import codec
from hil_drivers.gas import Ambient, gas_factor
from hil_drivers.lines import LineDecoder
from hil_drivers.units import unit_factor

_CHOICES = {
    "MEAS": ("AW",),
    "UFLAW": ("LM", "LS"),
    "UPRAW": ("CMH2O", "MBAR"),
    "UVOL": ("ML", "L"),
    "MFREQ": ("25", "50", "100", "150", "200"),
    **dict.fromkeys(("MPRAW", "MFLAW", "MVOL"), ("TRUE", "FALSE")),
}
_UNITS = {"LM": "L/min", "LS": "L/s", "CMH2O": "cmH2O", "MBAR": "mbar"}
_INDEX_WRAP = 65_536


class FlukeEmulator:
    """Starts in other units than the driver's. Only `press_local` stops its stream."""

    correction_mode = "ATP"
    """The reference conditions that were chosen on its screen."""

    def __init__(self, plant: Plant, answers_while_streaming: bool = True) -> None:
        self._plant, self._answers_while_streaming = plant, answers_while_streaming
        self._lines = LineDecoder()
        self.settings = {"UFLAW": "LS", "UPRAW": "MBAR", "UVOL": "L", "MFREQ": "50"}
        self.remote = False
        self._index, self._volume_ml = 0, 0.0
        self.due_s = math.inf

    def press_local(self) -> None:
        """The button on its screen."""
        self.remote, self.due_s = False, math.inf

    def receive(self, data: bytes, now_s: float, client: int = 0) -> bytes:
        lines = self._lines.feed(data)
        if self.due_s < math.inf and not self._answers_while_streaming:
            return b""
        replies = [reply for line in lines for reply in self._answer(line, now_s)]
        return "".join(f"{reply}\r\n" for reply in replies).encode()

    def _answer(self, line: str, now_s: float) -> list[str]:
        name, _, value = line.partition("=")
        if line in ("REMOTE", "LOCAL"):
            self.remote = line == "REMOTE"
            return [f"{codec.IN_REMOTE} ({EMULATOR_MARK})" if self.remote else "LOCAL"]
        if not self.remote:
            return [codec.REFUSED]
        if value in _CHOICES.get(name, ()):
            self.settings[name] = value
            return [codec.ACCEPTED]
        if line == "STREAMIDX":
            period_s = self._period_s
            self.due_s = min(self.due_s, (math.floor(now_s / period_s + 1e-6) + 1) * period_s)
            return []
        if line == "BRP":
            # It does not analyse breaths, so all values but the oxygen are zero.
            o2_percent = self._plant.measure().get("o2_percent", 0.0)
            timing, volumes = "0.00,0.00,0.00,0.00,1:1.0,0.0", "0.0,0.0,0.0,0.0,0.0"
            return [timing, volumes, "0.0,0.0,0.0,0.0", f"{o2_percent:.1f},0.0"]
        return [{"QFLCM": self.correction_mode, "QGAS": "AIR"}.get(line, codec.REFUSED)]

    @property
    def _period_s(self) -> float:
        return 1 / int(self.settings["MFREQ"])

    def advance(self, now_s: float) -> bytes:
        data, settings = b"", self.settings
        stated = gas_factor("ATP", codec.GASES.get(self.correction_mode, "ATP"), Ambient())
        while now_s >= self.due_s:
            sample = self._plant.measure()
            flow_ml_s = sample["flow_ml_s"] * stated
            self._volume_ml = min(max(0.0, self._volume_ml + flow_ml_s * self._period_s), 99_999.0)
            self._index = (self._index + 1) % _INDEX_WRAP
            data += codec.encode_reading(
                sample["paw_cmh2o"] / unit_factor("paw_cmh2o", _UNITS[settings["UPRAW"]]),
                flow_ml_s / unit_factor("flow_ml_s", _UNITS[settings["UFLAW"]]),
                self._volume_ml / (1000 if settings["UVOL"] == "L" else 1),
                self._index,
            )
            self.due_s += self._period_s
        return data
