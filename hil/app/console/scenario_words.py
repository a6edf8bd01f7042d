"""A scenario's steps and expectations, as an operator reads them."""

from collections.abc import Mapping
from typing import Any

from hil.app.console.words import choice, describe
from hil.base import quantities
from hil.base.quantities import Quantity
from hil.checks.verdicts.judge import COUNT

STEP_TITLES = {
    "set": "Change settings",
    "ramp": "Ramp settings",
    "disconnect": "Disconnection",
    "secretions": "Gather secretions",
    "fault": "Fault in a simulated device",
    "mark": "Marker",
    "until": "Wait for a condition",
    "ask": "Ask the operator",
}
SUBJECTS = {"breath": "A measure of the breaths", "signal": "A signal", "alarm": "An alarm"}
STATISTICS = {
    "worst": "Worst value", "median": "Median", "mean": "Mean", "min": "Lowest", "max": "Highest",
    "last": "Last value",
}  # fmt: skip
_FIELDS = {
    "id": "ID",
    "name": "Name",
    "duration_s": "Length",
    "standing": "Judge the standing requirements too",
    "at_s": "Starts at",
    "at_breath": "Then waits for the next",
    "delay_s": "Delay",
    "for_s": "Lasts for",
    "over_s": "Takes",
    "longest_s": "Gives up after",
    "within_s": "Within",
    "from_s": "From",
    "to_s": "To",
    "peak_cmh2o": "Strength",
    "l_min": "Leak at 10 cmH2O",
    "k1_mmhg_s_l": "Laminar resistance K1",
    "min": "At least",
    "max": "At most",
    "of": "Judged by its",
    "absent": "It must not sound",
    "breath": "Measure",
    "fixed": "Tolerance",
    "percent": "Plus this share of the target",
}
_UNITS = {"l_min": "L/min", "percent": "%"}
TIMING = ("at_s", "after", "at_breath", "delay_s")
NOT_SHOWN = ("do", "say", "say_after", "excuses", "recovery_s", "every_s", "simulated")
"""A step's keys that only a file can set. The editor keeps them."""


def field_of(key: str) -> Quantity:
    """The title and unit of one of a step's or an expectation's keys."""
    usual = quantities.describe(key)
    return Quantity(_FIELDS.get(key, usual.label), _UNITS.get(key, usual.unit))


def step_title(action: str) -> str:
    """What a step does."""
    return STEP_TITLES.get(action) or choice(action)


def moment_words(anchor: str) -> str:
    """Such as `“off” ends`."""
    name = anchor.removesuffix(".end")
    return f"“{name}” {'begins' if name == anchor else 'ends'}"


def step_time_words(step: Mapping[str, Any]) -> str:
    """When a step begins."""
    parts = [f"When {moment_words(step['after'])}" if step.get("after") else "Next"]
    if "at_s" in step:
        parts = [f"{step['at_s']:g} s"]
    parts += [f"at {step['at_breath']}"] if step.get("at_breath") else []
    parts += [f"{step['delay_s']:g} s later"] if step.get("delay_s") else []
    return ", ".join(parts)


def step_words(step: Mapping[str, Any]) -> str:
    """A whole step, other than its time."""
    parts = [describe(step["values"])] if step.get("values") else []
    for key, value in step.items():
        if key in (*TIMING, *NOT_SHOWN, "name", "values", "steps"):
            continue
        if key == "condition":
            parts.append(expectation_words({"of": "last"} | value))
        elif isinstance(value, str):
            parts.append(value if key == "text" else choice(value).lower())
        elif key == "times":
            parts.append(f"{value} times")
        else:
            parts.append(f"{field_of(key).in_sentence} {field_of(key).text(value, 'g')}")
    name = f" “{step['name']}”" if step.get("name") else ""
    return f"{step_title(step['do'])}{name}: {', '.join(parts)}".removesuffix(": ")


def measure_of(expectation: Mapping[str, Any]) -> Quantity:
    """What is judged. For an alarm, that is when it began."""
    if alarm := expectation.get("alarm"):
        return Quantity(choice(alarm).replace("Ventilator ", "Ventilator: ", "." in alarm), "s")
    name = expectation.get("breath") or expectation.get("signal") or expectation["measure"]
    if name == COUNT:
        return Quantity("Number of breaths")
    usual = quantities.describe(name.rpartition(".")[2])
    return Quantity(usual.label, expectation["unit"]) if expectation.get("unit") else usual


def window_words(expectation: Mapping[str, Any]) -> str:
    """When something is expected."""
    from_s, after = expectation.get("from_s", 0), expectation.get("after")
    start = f"{from_s:g} s"
    if after:
        start = f"{start} after " * bool(from_s) + "when " * (not from_s) + moment_words(after)
    if within_s := expectation.get("within_s"):
        start = f"Within {within_s:g} s of {start if after or from_s else 'the start'}"
    else:
        start = f"From {start}"
    if until := expectation.get("until"):
        return f"{start}, until {moment_words(until)}"
    if to_s := expectation.get("to_s"):
        return f"{start} to {to_s:g} s" + " after it" * bool(after)
    return start


def expectation_words(expectation: Mapping[str, Any]) -> str:
    """What is expected, other than when."""
    measure = measure_of(expectation)
    title, statistic = measure.label, expectation.get("of", "worst")
    if expectation.get("alarm"):
        return f"{'No alarm' if expectation.get('absent') else 'Alarm'} “{title}”"
    if expectation.get("breath") == COUNT:
        pass
    elif statistic != "worst":
        title += f", {STATISTICS[statistic].lower()}"
    elif not expectation.get("measure"):
        title += ", in every breath" if expectation.get("breath") else ", in every sample"
    if tolerance := expectation.get("tolerance"):
        target = expectation.get("target")
        target = measure.text(target) if isinstance(target, int | float) else "its target"
        sizes = [measure.text(tolerance["fixed"])] if tolerance.get("fixed") else []
        sizes += [f"{tolerance['percent']:g} %"] if tolerance.get("percent") else []
        return f"{title}: within {' + '.join(sizes) or 0} of {target}"
    low, high = (
        "" if expectation.get(key) is None else f"{expectation[key] * measure.scale:.6g}"
        for key in ("min", "max")
    )
    if not (low or high):
        return f"{title}: no limit is set yet"
    bounds = f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
    return f"{title}: {bounds} {measure.unit}".strip()
