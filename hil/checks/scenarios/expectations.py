"""Judges a scenario's expectations against its recording."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from hil.analysis import BreathTable
from hil.base.errors import InputError, suggest
from hil.checks.scenarios import evidence
from hil.checks.scenarios.evidence import VENTILATOR
from hil.checks.scenarios.schema import Expectation
from hil.checks.verdicts.result import NOT_RUN, Case, Limit
from hil.loop.safety.alarms import RULES
from hil.records.recording import Recording

ALARMS = (
    *RULES,
    *(
        VENTILATOR + name
        for name in ("apnoea", "disconnection", "pressure_high", "volume_restricted", "other")
    ),
)
COUNT = "count"
COLUMNS = {"from_s": "From (s)", "to_s": "To (s)", "expected": "Expected", "value": "Found"}
_STATISTICS: dict[str, Callable[[Any], Any]] = {
    "median": np.median, "mean": np.mean, "min": np.min, "max": np.max
}  # fmt: skip


def check_names(expectation: Expectation, signals: Collection[str] | None) -> None:
    """A mistyped name must not pass for an absent alarm. Signals are known once connected."""
    for kind, known in (
        ("alarm", ALARMS),
        ("breath", (COUNT, *BreathTable.columns)),
        ("signal", signals),
    ):
        name = getattr(expectation, kind)
        if name and known is not None and name not in known:
            raise InputError(
                f"The scenario expects an unknown {kind} {name!r}. {suggest(name, known)}"
            )


def alarm_spans(recording: Recording) -> Iterator[tuple[str, float, float]]:
    """Each alarm of the rig or the ventilator, with when it began and ended."""
    since: dict[tuple[str, str], float] = {}
    for event in recording.events:
        time_s, active = event["time_s"], set(since)
        if event["kind"] == "alarm":
            active.add((event["name"], event["device"]))
        elif event["kind"] == "alarm_cleared":
            active.discard((event["name"], event["device"]))
        elif event["kind"] == "device_alarms":
            active = {key for key in active if not key[0].startswith(VENTILATOR)}
            active |= {(VENTILATOR + name, "") for name in event["active"]}
        yield from ((key[0], since[key], time_s) for key in since.keys() - active)
        since = {key: since.get(key, time_s) for key in active}
    yield from ((name, start_s, math.inf) for (name, _), start_s in since.items())


def case_name(expectation: Expectation) -> str:
    """Its own name, or else what it is about."""
    subject = expectation.alarm or expectation.signal or f"breath {expectation.breath}"
    return expectation.name or f"{subject} from {expectation.from_s:g} s"


def judge(
    expectation: Expectation,
    recording: Recording,
    breaths: BreathTable,
    duration_s: float,
    finished: bool = True,
) -> Case:
    """What cannot be known has not been shown to hold, and nor has what the run ended before."""
    from_s, to_s = expectation.from_s, expectation.to_s or duration_s
    case = Case(case_name(expectation), problem=None)
    case.settings = expectation.model_dump(exclude_defaults=True)
    case.values = {"from_s": from_s, "to_s": to_s}
    if expectation.alarm:
        _judge_alarm(case, expectation, recording)
    else:
        _judge_number(case, expectation, recording, breaths)
    already_met = expectation.alarm and not expectation.absent and case.passed
    if not already_met and recording.duration_s < to_s - 0.05:
        ended = f"The run ended at {recording.duration_s:.1f} s, before {to_s:g} s."
        if expectation.absent and case.values["value"] >= 0:
            return case  # It has sounded, however little of the window was run.
        case.problem, case.limits = (ended if finished else f"{NOT_RUN} {ended}"), []
    elif reason := evidence.stand_in(recording):
        _unknown(case, reason)
    return case


def _unknown(case: Case, reason: str) -> None:
    case.problem = f"Unknown. {reason}"


def _judge_alarm(case: Case, expectation: Expectation, recording: Recording) -> None:
    from_s, to_s, name = case.values["from_s"], case.values["to_s"], expectation.alarm
    spans = [(start, end) for each, start, end in alarm_spans(recording) if each == name]
    if expectation.absent:
        starts = [start for start, end in spans if start <= to_s and end > from_s]
        if starts:
            case.problem = f"The alarm {name} sounded from {min(starts):.2f} s."
    else:
        starts = [start for start, _ in spans if from_s <= start <= to_s]
        if not starts:
            other = f" It began at {min(spans)[0]:.2f} s." if spans else ""
            case.problem = f"The alarm {name} did not begin from {from_s:g} to {to_s:g} s.{other}"
    if not starts and (reason := evidence.unheard(recording, name, from_s, to_s)):
        _unknown(case, reason)
    expected = "no alarm" if expectation.absent else "alarm (s)"
    case.values |= {"expected": expected, "value": min(starts, default=math.nan)}


def _judge_number(
    case: Case, expectation: Expectation, recording: Recording, breaths: BreathTable
) -> None:
    from_s, to_s, name = case.values["from_s"], case.values["to_s"], expectation.breath
    times_s = breaths["onset_s"] if name else recording["time_s"]
    within = (from_s <= times_s) & (times_s < to_s)
    signals = ("flow_ml_s", "paw_cmh2o") if name else (expectation.signal,)
    for signal in signals:
        if reason := evidence.gap(recording, signal, from_s, to_s):
            _unknown(case, reason)
    if name == COUNT:
        label, value = "The number of breaths", float(within.sum())
    else:
        values = (breaths[name] if name else recording[expectation.signal])[within].astype(float)
        lacking, values = int(np.isnan(values).sum()), values[np.isfinite(values)]
        # An extreme may be in any breath, while the middle needs only most of them.
        if name and lacking and (expectation.of in ("min", "max") or lacking >= len(values)):
            _unknown(case, f"{lacking} of the {within.sum()} breaths have no {name}.")
        label = f"The {expectation.of} of {name or expectation.signal}"
        value = float(_STATISTICS[expectation.of](values)) if len(values) else math.nan
    low = -math.inf if expectation.min is None else expectation.min
    high = math.inf if expectation.max is None else expectation.max
    expected = f"{low:g} to {high:g}"
    if math.isinf(high - low):
        expected = f"{high:g} or less" if math.isinf(low) else f"{low:g} or more"
    case.values |= {"expected": expected, "value": value}
    case.limits = [Limit("value", label, "", low, high)]
