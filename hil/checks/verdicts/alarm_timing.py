"""Judges when an alarm began, and whether it stayed on or stayed off."""

import math

from hil.checks.verdicts.evidence import alarm_spans, was_confirmed, why_not_heard
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.window import CaseRecording


def _all_spans(whole: CaseRecording) -> list[tuple[str, float, float]]:
    return sorted(alarm_spans(whole.recording), key=lambda span: span[1])


def spans_of(whole: CaseRecording, alarm: str) -> list[tuple[float, float]]:
    """When an alarm was on, in order."""
    return [(start, end) for name, start, end in whole.derived(_all_spans) if name == alarm]


def judge_silence(outcome: Outcome, whole: CaseRecording) -> None:
    """The alarm must not be on at any time in the window."""
    from_s, to_s, alarm = outcome.from_s, outcome.to_s, outcome.requirement.alarm
    sounded = [start for start, end in spans_of(whole, alarm) if start <= to_s and end > from_s]
    if sounded:
        outcome.value = outcome.at_s = sounded[0]
        still = f", and was still on at {from_s:.2f} s" * (sounded[0] < from_s)
        outcome.fail(f"{outcome.label} sounded from {sounded[0]:.2f} s{still}.")
    elif reason := why_not_heard(whole.recording, alarm, from_s, to_s):
        outcome.doubt(reason)
    else:
        outcome.status, outcome.margin = "pass", 1.0


def judge_onset(outcome: Outcome, whole: CaseRecording) -> float:
    """The alarm must begin in time, and perhaps stay on. Returns when the verdict was certain."""
    wanted, from_s, to_s = outcome.requirement, outcome.from_s, outcome.to_s
    spans = spans_of(whole, wanted.alarm)
    deadline_s = to_s if wanted.within_s is None else from_s + wanted.within_s
    must_stay_on = bool(wanted.until or (wanted.within_s and wanted.to_s))
    # An operator may act at any time between being asked and confirming.
    asked_s, zero_s = whole.moments[wanted.after] if wanted.after else (whole.start_s,) * 2
    outcome.timed_by_operator = asked_s < zero_s or was_confirmed(whole.recording, wanted.alarm)
    outcome.low, outcome.high, outcome.at_s = from_s - zero_s, deadline_s - zero_s, deadline_s
    begun = [span for span in spans if from_s - (zero_s - asked_s) <= span[0]]
    if not begun or begun[0][0] > deadline_s:
        _missed(outcome, whole, spans, zero_s, deadline_s)
        return deadline_s
    start_s, end_s = begun[0]
    outcome.value, outcome.at_s = max(start_s - zero_s, outcome.low), start_s
    outcome.status = "pass"
    outcome.margin = min((deadline_s - start_s) / max(deadline_s - from_s, 1e-9), 1.0)
    if must_stay_on and end_s < to_s:
        reason = f"{outcome.label} stopped at {end_s:.2f} s, and had to stay on until {to_s:.2f} s."
        outcome.fail(reason, (end_s - to_s) / (to_s - start_s))
        outcome.at_s = end_s
        return end_s
    if must_stay_on and (reason := why_not_heard(whole.recording, wanted.alarm, start_s, to_s)):
        outcome.doubt(reason)
    return to_s if must_stay_on else start_s


def _missed(
    outcome: Outcome,
    whole: CaseRecording,
    spans: list[tuple[float, float]],
    zero_s: float,
    deadline_s: float,
) -> None:
    from_s = outcome.from_s
    if reason := why_not_heard(whole.recording, outcome.requirement.alarm, from_s, deadline_s):
        outcome.doubt(reason)
        return
    missed = f"{outcome.label} did not begin from {from_s:.4g} to {deadline_s:.4g} s."
    late_s = next((start for start, _ in spans if start > deadline_s), math.inf)
    if earlier := [start for start, end in spans if start < from_s < end]:
        outcome.fail(f"{missed} It had been on since {earlier[0]:.2f} s.")
    elif late_s < math.inf:
        outcome.value = late_s - zero_s
        margin = (deadline_s - late_s) / max(deadline_s - from_s, 1e-9)
        outcome.fail(f"{missed} It began at {late_s:.2f} s.", max(margin, -1.0))
    else:
        outcome.fail(missed + f" It last began at {spans[-1][0]:.2f} s." if spans else missed)
