"""What a log says of a moment besides its signals: the clock time, the mode and the settings."""

import bisect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.base.quantities import describe
from hil.logs import units
from hil.records.recording import Recording
from hil_models.kernel import Floats

SETTINGS = ("peep_cmh2o", "above_peep_cmh2o", "vt_ml", "rate_per_min", "o2_percent")
"""Those that are given as numbers, under the keys of a rig's ventilator."""
# Servo Tracker's channels, and the codes of its channel 410.
_CHANNELS = {408: "peep_cmh2o", 420: "vt_ml", 400: "rate_per_min", 414: "o2_percent"}
_CHANNELS |= {407: "above_peep_cmh2o", 406: "above_peep_cmh2o"}
_MODE_CHANNEL = 410
_MODES = (
    *("", "PC", "PC with Automode", "PC with Automode", "VC", "VC with Automode"),
    *("VC with Automode", "PRVC", "PRVC with Automode", "PRVC with Automode", "VS", "PS/CPAP"),
    *("SIMV (VC)", "SIMV (PC)", "SIMV (PRVC)", "Bi-Vent/APRV", "NIV PC", "NIV PS", "Nasal CPAP"),
    *("NAVA", "NIV NAVA", "High flow", "HFO", "HFO with volume target", "NPS", "NIV NPS"),
)
_DIALS = "bench.ventilator."


@dataclass(frozen=True)
class Settings:
    """A ventilator's settings from one moment on."""

    mode: str = ""
    values: Mapping[str, float] = field(default_factory=dict)
    """Those of `SETTINGS` that could be told."""
    recorded: Mapping[str, str] = field(default_factory=dict)
    """All of them, in the ventilator's own words."""
    dials: Mapping[str, Any] = field(default_factory=dict)
    """For one of our own runs, the mode and its dials as a rig file has them."""

    @property
    def text(self) -> str:
        """Every recorded setting, on one line."""
        return "; ".join(f"{name} {value}" for name, value in self.recorded.items())

    @property
    def brief(self) -> str:
        """The mode and the main settings, such as `VC, PEEP 8 cmH2O, VT 400 mL`."""
        shown = (
            f"{describe(k).short} {describe(k).text(self.values[k])}"
            for k in SETTINGS
            if k in self.values
        )
        return ", ".join(filter(None, [self.mode, *shown]))


class LogContext:
    """Answers for any time on a recording's axis. What the log does not say is empty."""

    def __init__(self, recording: Recording) -> None:
        metadata = recording.metadata
        self._first_s = float(recording["time_s"][0]) if len(recording) else 0.0
        self._dated = "start" in metadata
        self._start = metadata.get("start") or metadata.get("start_time_of_day")
        self._times_s, self.settings = [-np.inf], [Settings()]
        # A rig's dials are those of its simulated ventilator, and say nothing of a real one.
        is_dialled = all(each == "simulated" for each in metadata.get("devices", {}).values())
        dials = metadata.get("rig", {}).get("bench", {}).get("ventilator", {}) if is_dialled else {}
        if dials:
            self.settings[0] = _from_dials(dials)
        elif metadata.get("settings") and recording.format != "run":
            self.settings[0] = _from_usb(metadata["settings"])
        for event in recording.events:
            changes = event.get("values") or event.get("changes")
            if not isinstance(changes, Mapping):
                continue
            turned = {k.removeprefix(_DIALS): v for k, v in changes.items() if k.startswith(_DIALS)}
            if event["kind"] == "file" and changes:
                self._add(event["time_s"], _from_usb(changes))
            elif event["kind"] == "settings":
                self._add(event["time_s"], _from_tracker(changes))
            elif dials and turned:
                self._add(event["time_s"], _from_dials(dials := dials | turned))

    def _add(self, time_s: float, settings: Settings) -> None:
        self._times_s.append(time_s)
        self.settings.append(settings)

    def settings_at(self, time_s: float) -> Settings:
        """The settings in force at a time."""
        return self.settings[bisect.bisect_right(self._times_s, time_s) - 1]

    def places(self, times_s: Floats) -> list[int]:
        """For each time, which of `settings` was in force."""
        return list(np.searchsorted(self._times_s, times_s, "right") - 1)

    def clock(self, times_s: Floats) -> list[str]:
        """The device's clock at each time, as `2026-01-28 17:10:22.035`, or with no date."""
        if not self._start:
            return [""] * len(times_s)
        start = np.datetime64(
            self._start[:23] if self._dated else f"2000-01-01T{self._start}", "ms"
        )
        since = np.round(1000 * (np.asarray(times_s) - self._first_s)).astype("timedelta64[ms]")
        texts = np.datetime_as_string(start + since).tolist()
        return [each.replace("T", " ") if self._dated else each[11:] for each in texts]


def _from_usb(recorded: Mapping[str, Any]) -> Settings:
    """The names are translated, so the mode is known by its place and the rest by their units."""
    texts = {str(name): str(text) for name, text in recorded.items()}
    values: dict[str, float] = {}
    for name, text in texts.items():
        number, _, unit = text.replace(",", ".").partition(" ")
        if not re.fullmatch(r"-?\d+(\.\d+)?", number):
            continue
        if units.factor("pressure", unit) and "PEEP" in name.upper():
            key = "peep_cmh2o" if name.upper() == "PEEP" else "above_peep_cmh2o"
        elif units.factor("volume", unit) == 1:
            key = "vt_ml"
        elif unit.endswith("/min") and not units.factor("flow", unit):
            key = "rate_per_min"
        elif unit == "%" and re.search("O[2₂]", name):
            key = "o2_percent"
        else:
            continue
        values.setdefault(key, float(number))
    # The first line is the recording's own time.
    texts = dict(list(texts.items())[bool(re.search(r"\d:\d\d", next(iter(texts.values()), ""))) :])
    return Settings(next(iter(texts.values()), ""), values, texts)


def _from_tracker(recorded: Mapping[str, float]) -> Settings:
    by_channel = {
        int(found[0]): value
        for label, value in recorded.items()
        if (found := re.match(r"\d+", label))
    }
    code = int(by_channel.get(_MODE_CHANNEL, 0))
    mode = _MODES[code] if 0 <= code < len(_MODES) else f"Mode {code}"
    values = {
        key: by_channel[channel] for channel, key in _CHANNELS.items() if channel in by_channel
    }
    return Settings(mode, values, {label: f"{value:g}" for label, value in recorded.items()})


def _from_dials(dials: Mapping[str, Any]) -> Settings:
    from hil_models.equipment.modes import MODES  # It is slow to import, and few logs need it.

    mode = MODES.get(dials.get("mode", ""))
    used = {key: dials[key] for key in dials if mode and key in ("peep_cmh2o", *mode.dials)}
    recorded = {
        describe(key).label: describe(key).text(value)
        for key, value in used.items()
        if not isinstance(value, str)
    }
    values = {key: float(used[key]) for key in SETTINGS if key in used}
    return (
        Settings(mode.title, values, recorded, used | {"mode": dials["mode"]})
        if mode
        else Settings()
    )
