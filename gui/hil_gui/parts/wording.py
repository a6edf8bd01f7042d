"""Numbers, units and times in an operator's words."""

import functools
import math
import re
from collections.abc import Mapping

from hil.app.console import words
from hil.app.console.status import DeviceStatus
from hil.app.console.words import ROLE_TITLES
from hil.base.quantities import Quantity, describe
from hil.loop.safety.advice import ADVICE
from hil.loop.safety.alarms import Alarm

UNKNOWN = "--"
_SHORT_TITLES = {
    "Pressure above PEEP": "Above PEEP",
    "Pattern's tidal volume": "Tidal volume",
    "Pattern's rate": "Rate",
    "Pattern's I:E ratio": "I:E ratio",
    "Small airways R_sm or R_s": "Small airways",
    "Vent flow at 4 cmH2O": "Vent at 4 cmH2O",
    "Gas and tubing compliance": "Gas compliance",
    "Tube to trachea K1": "Tube K1",
    "Alveoli C_base": "Alveolar C",
    "Lung elasticity k": "Elasticity",
    "Airway resistance": "Resistance",
    "Compliance at FRC": "Compliance",
    "Compliance if fully open": "C if fully open",
    "Inspiratory time": "Insp. time",
    "Inspired oxygen": "FiO₂",
    "Leak at 10 cmH2O": "Leak",
    "Anti-asphyxia valve": "Anti-asphyxia",
    "Fitted": "Mask fitted",
    "Volume": "Mask volume",
}
_WAITING = {
    "idle": "Choose Set-up to start a rig, or drop a log or a run here to replay it.",
    "connecting": "Connecting. The first run after installing also compiles the patient.",
    "disarmed": "Connected, and nothing is moving. Press Arm when the bench is ready.",
    "checking": "Connected, and nothing is moving. Follow the bar below.",
    "busy": "Working. The bar below shows the progress.",
    "arming": "Arming: zeroing, homing and calibrating.",
    "fault": "The rig is stopped. Remove the cause of the alarm, then press Arm.",
    "stopped": "Nothing was recorded. Start a run to see its waveforms.",
}
_READINGS = ("paw_cmh2o", "position_ml", "co2_mmhg")


def typeset(text: str) -> str:
    """Lower the 2 in a formula."""
    return re.sub(r"(?<=H)2(?=O)|(?<=[Cai]O)2\b|(?<=SpO)2\b", "₂", text)


@functools.cache
def quantity(key: str) -> Quantity:
    """A column's label and unit, typeset."""
    label, unit, scale, abbreviation = describe(key)
    return Quantity(typeset(label), typeset(unit), scale, typeset(abbreviation))


def short_title(title: str) -> str:
    """A setting's title, cut to fit a tile."""
    return typeset(_SHORT_TITLES.get(title, title).partition(",")[0].partition(" (")[0])


def plain(text: str) -> str:
    """A message from the loop, in the window's words."""
    return typeset(words.plain(text))


def remedy(alarm: Alarm) -> str:
    """What to do about it."""
    return plain(ADVICE[alarm.name].remedy)


def subject(name: str) -> str:
    """What a finding is about: a role, a port, or a part of this computer."""
    return ROLE_TITLES.get(name) or (name.capitalize() if name.isalpha() else name)


def number(value: float, decimals: int | None = None) -> str:
    """By default about three figures, which suits 5.3 mL and 712 mL alike."""
    if not math.isfinite(value):
        return UNKNOWN
    if decimals is None:
        decimals = 0 if abs(value) >= 99.95 else 1 if abs(value) >= 2 else 2
    return f"{value:z.{decimals}f}".replace("-", "−")


def ie_ratio(ratio: float) -> str:
    """As 1:2.0, or 2.0:1 when inspiration is the longer."""
    if not 0 < ratio < math.inf:
        return UNKNOWN
    return f"1:{1 / ratio:.1f}" if ratio <= 1 else f"{ratio:.1f}:1"


def clock(time_s: float, decimals: int = 0) -> str:
    """As 4:05 or 1:04:05."""
    whole, part = divmod(round(abs(time_s) * 10**decimals), 10**decimals)
    minutes, seconds = divmod(whole, 60)
    lead = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else f"{minutes}"
    tail = f".{part:0{decimals}d}" if decimals else ""
    return f"{'−' if time_s < -0.5 else ''}{lead}:{seconds:02d}{tail}"


def waiting(state: str, devices: Mapping[str, DeviceStatus]) -> str:
    """What to say in place of waveforms, before a run has any."""
    readings = [
        f"{ROLE_TITLES[role]}: {quantity(channel).label} {quantity(channel).text(value, '.1f')}"
        for role, device in devices.items()
        for channel in _READINGS
        if math.isfinite(value := device.readings.get(channel, math.nan))
    ]
    shown = readings if state in ("disarmed", "checking", "fault", "arming") else []
    return "\n\n".join(filter(None, [_WAITING.get(state, ""), "\n".join(shown)]))
