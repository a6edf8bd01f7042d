"""A scenario's steps and expectations, as an operator reads them."""

from collections.abc import Mapping
from typing import Any

from hil.app.console.words import choice, describe
from hil.base import quantities
from hil.checks.verdicts.judge import COUNT

STEP_TITLES = {
    "set": "Change settings",
    "ramp": "Ramp settings",
    "disconnect": "Disconnection",
    "secretions": "Gather secretions",
    "fault": "Fault in a simulated device",
    "mark": "Marker",
}
SUBJECTS = {"breath": "A measure of the breaths", "signal": "A signal", "alarm": "An alarm"}
STATISTICS = {"median": "Median", "mean": "Mean", "min": "Lowest", "max": "Highest"}
FIELDS = {
    "name": ("Name", ""),
    "duration_s": ("Length", "s"),
    "at_s": ("Starts at", "s"),
    "for_s": ("Lasts for", "s"),
    "over_s": ("Takes", "s"),
    "from_s": ("From", "s"),
    "to_s": ("To", "s"),
    "peak_cmh2o": ("Strength", "cmH2O"),
    "l_min": ("Leak at 10 cmH2O", "L/min"),
    "k1_mmhg_s_l": ("Laminar resistance K1", "mmHg/(L/s)"),
    "min": ("At least", ""),
    "max": ("At most", ""),
    "of": ("Judged by its", ""),
    "absent": ("It must not sound", ""),
    "breath": ("Measure", ""),
}
"""Titles and units, where a field's own name will not do."""


def step_title(action: str) -> str:
    """What a step does."""
    return STEP_TITLES.get(action) or choice(action)


def step_words(step: Mapping[str, Any]) -> str:
    """A whole step, other than its time."""
    parts = [describe(step["values"])] if step.get("values") else []
    for key, value in step.items():
        if key in ("at_s", "do", "values"):
            continue
        title, unit = FIELDS.get(key, (key, ""))
        if isinstance(value, str):
            parts.append(value if key == "text" else choice(value).lower())
        else:
            parts.append(f"{title[0].lower()}{title[1:]} {value:g} {unit}".strip())
    return f"{step_title(step['do'])}: {', '.join(parts)}".removesuffix(": ")


def measure_of(expectation: Mapping[str, Any]) -> tuple[str, str, float]:
    """The words, unit and multiplier of what is judged. For an alarm, that is when it began."""
    if alarm := expectation.get("alarm"):
        return choice(alarm).replace("Ventilator ", "Ventilator: ", "." in alarm), "s", 1.0
    name = expectation.get("breath") or expectation["signal"]
    return ("Number of breaths", "", 1.0) if name == COUNT else quantities.describe(name)[:3]


def expectation_words(expectation: Mapping[str, Any]) -> str:
    """What is expected, other than when."""
    title, unit, scale = measure_of(expectation)
    if expectation.get("alarm"):
        return f"{'No alarm' if expectation.get('absent') else 'Alarm'} “{title}”"
    if expectation.get("breath") != COUNT:
        title += f", {STATISTICS[expectation.get('of', 'median')].lower()}"
    low, high = (
        f"{expectation[key] * scale:.6g}" if key in expectation else "" for key in ("min", "max")
    )
    if not (low or high):
        return f"{title}: no limit is set yet"
    bounds = f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
    return f"{title}: {bounds} {unit}".strip()
