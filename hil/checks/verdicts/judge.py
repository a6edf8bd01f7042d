"""The judge: a pure function of a recording and requirements."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.analysis import BreathTable
from hil.base.errors import HilError, InputError, suggest
from hil.checks.cases.requirement import Requirement
from hil.checks.verdicts import evidence
from hil.checks.verdicts.alarm_timing import judge_onset, judge_silence
from hil.checks.verdicts.limits import compare
from hil.checks.verdicts.measuring import Failed, Series, Unknown, find_measure
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.window import CaseRecording, Window
from hil.loop.safety.coverage import signal_gap
from hil.records.recording import Recording

COUNT = "count"
_SHORT_BY_S = 0.05
"""A recording that ends this near a window's end has covered it."""


@dataclass
class Judgement:
    """Each requirement's outcome, and all that its measures found."""

    outcomes: list[Outcome] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Never true where nothing was judged."""
        return bool(self.outcomes) and all(each.passed for each in self.outcomes)


def check_names(wanted: Requirement, signals: Collection[str] | None = None) -> None:
    """A mistyped name must not pass for an absent alarm. Signals are known once connected."""
    if wanted.measure:
        find_measure(wanted.measure)
    for kind, known in (
        ("alarm", evidence.ALARMS),
        ("breath", (COUNT, *BreathTable.columns)),
        ("signal", signals),
    ):
        name = getattr(wanted, kind)
        if name and known is not None and name not in known:
            raise InputError(
                f"{wanted.id} expects an unknown {kind} {name!r}.", suggest(name, known)
            )


def judge(
    recording: Recording,
    requirements: Iterable[Requirement],
    *,
    case: str = "",
    duration_s: float | None = None,
    needed: Mapping[str, Any] | None = None,
    finished: bool = True,
) -> Judgement:
    """Judge a run, which may be a stored one, against requirements.

    `case` chooses among the cases of one recording. `duration_s` is how long it was to last, if
    its steps did not decide that. What a run ended before is unknown, or `not_run` if the run was
    not `finished`.
    """
    whole = CaseRecording(recording, case, duration_s, needed or {})
    found, measured = Judgement(), dict[str, Any]()
    for wanted in requirements:
        check_names(wanted, recording.signals)
        outcome = Outcome(wanted)
        try:
            certain_at_s = _judge_one(outcome, whole, found.values, measured)
        except _NothingToJudge:
            continue
        if whole.recorded_s < certain_at_s - _SHORT_BY_S:
            before = f", before {certain_at_s:g} s" * math.isfinite(certain_at_s)
            outcome.doubt(f"The run ended at {whole.recorded_s:.1f} s{before}.")
            if not finished:
                outcome.status, outcome.reason = "not_run", outcome.reason.removeprefix("Unknown. ")
        elif reason := evidence.why_not_the_device(recording):
            outcome.doubt(reason)
        found.outcomes.append(outcome)
    return found


class _NothingToJudge(Exception):
    """The requirement does not apply to this case."""


def _judge_one(
    outcome: Outcome, whole: CaseRecording, values: dict[str, Any], measured: dict[str, Any]
) -> float:
    """Fill in an outcome. Returns how far the recording must reach for it to be certain."""
    wanted, moments = outcome.requirement, whole.moments
    if missing := [each for each in (wanted.after, wanted.until) if each and each not in moments]:
        outcome.doubt(f"The recording does not hold the step {missing[0]}.")
        return math.inf if whole.recorded_s < whole.end_s - _SHORT_BY_S else 0.0
    zero_s = moments[wanted.after][1] if wanted.after else whole.start_s
    must_begin = bool(wanted.alarm) and not wanted.absent
    outcome.from_s = zero_s + wanted.from_s + (0.0 if must_begin else wanted.within_s or 0.0)
    outcome.to_s = whole.end_s if wanted.to_s is None else zero_s + wanted.to_s
    if wanted.until:
        outcome.to_s = moments[wanted.until][0]
    if outcome.to_s < outcome.from_s:
        outcome.doubt("Its window ends before it begins.")
        return 0.0
    if must_begin:
        return judge_onset(outcome, whole)
    if wanted.absent:
        judge_silence(outcome, whole)
    else:
        _judge_number(outcome, Window(whole, outcome.from_s, outcome.to_s), values, measured)
    return 0.0 if _is_final(outcome) else outcome.to_s


def _is_final(outcome: Outcome) -> bool:
    """Whether it has failed, whatever the rest of its window might have held."""
    wanted = outcome.requirement
    by_one_value = wanted.of == "worst" and (len(outcome.plotted.get("value", ())) > 1)
    return outcome.status == "fail" and (wanted.absent or by_one_value)


def _judge_number(
    outcome: Outcome, window: Window, values: dict[str, Any], measured: dict[str, Any]
) -> None:
    wanted = outcome.requirement
    try:
        series = _measured(wanted, window, values, measured) if wanted.measure else None
    except Unknown as unknown:
        outcome.value, outcome.at_s = unknown.value, unknown.at_s
        outcome.fail(str(unknown)) if isinstance(unknown, Failed) else outcome.doubt(str(unknown))
        return
    series = series or _recorded(wanted, window)
    if series.target is None and isinstance(wanted.target, float):
        series = replace(series, target=np.full(len(series.values), wanted.target))
    kept = np.ones(len(series.values), bool)
    for from_s, to_s in window.whole.excused(wanted.id):
        ends_s = series.time_s if series.end_s is None else series.end_s
        kept &= (ends_s < from_s) | (series.time_s > to_s)
    if wanted.optional and not kept.any():
        raise _NothingToJudge
    known = kept & ~np.isnan(series.values + (0.0 if series.target is None else series.target))
    if known.any():
        target = None if series.target is None else series.target[known]
        compare(outcome, Series(series.time_s[known], series.values[known], target))
    if not _is_final(outcome) and (reason := _lacking(outcome, window, kept.sum(), known.sum())):
        outcome.doubt(reason)


def _lacking(outcome: Outcome, window: Window, count: int, known: int) -> str:
    """Why the values that there are do not settle it, if they do not."""
    wanted = outcome.requirement
    signals = ("flow_ml_s", "paw_cmh2o") if wanted.breath else (wanted.signal,)
    for signal in filter(None, signals):
        if reason := signal_gap(window.whole.recording, signal, window.from_s, window.to_s):
            return reason
    # An extreme may be in any breath, while the middle needs only most of them.
    enough = known > count / 2 if wanted.of in ("median", "mean", "last") else known == count
    if count > 1 and not (enough or wanted.signal):
        return f"{count - known} of the {count} breaths have no {wanted.subject}."
    return "" if known else f"{outcome.label} could not be measured."


def _recorded(wanted: Requirement, window: Window) -> Series:
    if wanted.signal:
        return Series(window.recording["time_s"], window.recording[wanted.signal])
    breaths = window.breaths
    if wanted.breath == COUNT:
        return Series(np.array([window.to_s]), np.array([float(len(breaths))]))
    ends_s = breaths["onset_s"] + 60 / breaths["rate_per_min"]
    return Series(breaths["onset_s"], breaths[wanted.breath].astype(float), end_s=ends_s)


def _measured(
    wanted: Requirement, window: Window, values: dict[str, Any], measured: dict[str, Any]
) -> Series:
    """Requirements that take different values of one measure share a single call."""
    name, _, key = wanted.measure.partition(".")
    call = repr((name, window.from_s, window.to_s, wanted.given))
    if call not in measured:
        measured[call] = result = _call(name, window, wanted.given)
        several = result.values if isinstance(result, Unknown) else result
        for each, value in (several if isinstance(several, Mapping) else {name: result}).items():
            if not (isinstance(value, Series | None) or wanted.optional):
                values[each] = value.value if isinstance(value, Unknown) else value
    found = result = measured[call]
    if isinstance(result, Mapping):
        if key not in result:
            raise InputError(f"{wanted.id}: {name} gives no {key!r}.", suggest(key, result))
        found = result[key]
    if isinstance(found, Unknown):
        raise found
    if found is None:
        raise _NothingToJudge if wanted.optional else Unknown(f"{name} gave no value.")
    if isinstance(found, Series):
        return found
    target = np.array([float(result[wanted.target])]) if isinstance(wanted.target, str) else None
    return Series(np.array([window.to_s]), np.array([float(found)]), target)


def _call(name: str, window: Window, given: Mapping[str, Any]) -> Any:
    if not len(window.recording):
        return Unknown("Nothing was recorded in its window.")
    function = find_measure(name)
    try:
        return function(window, **given)
    except Unknown as unknown:
        return unknown
    except HilError:
        raise
    except Exception as error:
        if function.__module__.startswith("hil."):
            raise
        return Unknown(f"The measure {name} raised {error!r}.")
