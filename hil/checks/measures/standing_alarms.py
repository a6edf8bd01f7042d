"""Every alarm sounds in time, only with a cause, at its priority, and unless it is silenced."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.base.quantities import describe
from hil.checks.measures.alarm_causes import Causes
from hil.checks.measures.conditions import Conditions, Mask, runs
from hil.checks.measures.segmented import Breaths
from hil.checks.measures.standing_delivery import ABOVE_PEEP_CMH2O, conditions_in, stretches
from hil.checks.verdicts import evidence
from hil.checks.verdicts.alarm_timing import spans_of
from hil.checks.verdicts.evidence import VENTILATOR, VENTILATOR_ALARMS
from hil.checks.verdicts.measuring import Failed, Series, Unknown, measure
from hil.checks.verdicts.window import Window
from hil_models.kernel import Floats

CATCH_UP_S = 0.5
"""The priority and the sound may trail an alarm by this much."""
SILENCED_WITHIN_S = 1.0
PRIORITIES = ("none", "low", "medium", "high")
_BATTERY_MIN = {2: 10.0, 3: 5.0}
"""The time left at which an alarm for power needs each higher priority."""


def _is_on(now: Conditions, kind: str) -> Mask:
    mask = now.never.copy()
    for start_s, end_s in spans_of(now.whole, VENTILATOR + kind):
        mask[now.at(start_s) : now.at(end_s)] = True
    return mask


def _excused(now: Conditions, kind: str) -> Mask:
    mask = now.never.copy()
    for from_s, to_s in now.whole.excused(VENTILATOR + kind):
        mask[now.at(from_s) : now.at(to_s)] = True
    return mask


def _words(kind: str) -> str:
    return f"The alarm “{describe(kind).in_sentence}”"


def _is_simulated(now: Conditions) -> bool:
    """Only then are all alarms known, with their priority and sound."""
    return any(event["kind"] == "ventilator_alarms" for event in now.recording.events)


@measure
def alarm_delay_percent(window: Window, kind: str, limits: Mapping[str, float]) -> Series | None:
    """How long after each cause began the alarm was on for good, as a share of the time allowed."""
    now = conditions_in(window)
    cause = Causes(Breaths.of(window.whole), limits).of(kind)
    on = np.logical_or.reduce([_is_on(now, each) for each in (kind, *cause.or_else)])
    times_s, shares = [], []
    for first, last in runs(cause.present & ~_excused(now, kind)):
        allowed = cause.delay_s[first:last].max() * now.rate_hz
        if last - first <= allowed + 1:
            continue
        if evidence.was_confirmed(now.recording, VENTILATOR + kind):
            return None  # The case's own requirements allow for the operator's reaction.
        if why := evidence.why_not_heard(
            now.recording, VENTILATOR + kind, window.from_s, window.to_s
        ):
            if _is_simulated(now):
                raise Unknown(why)
            return None  # On a real rig, the alarms check has the operator confirm it.
        off = np.flatnonzero(~on[first:last])
        share = 100 * (off[-1] + 1 if len(off) else 0) / (allowed + 1)
        if share > 100:
            late = first + int(off[off >= allowed][0])
            began_s, did = (
                now.time_s[first],
                "had stopped" if on[first:late].any() else "was not on",
            )
            raise Failed(
                f"{_words(kind)} {did} at {now.time_s[late]:.1f} s. Its cause began at "
                f"{began_s:.1f} s, and it was due within {allowed / now.rate_hz:.3g} s.",
                value=share, at_s=float(now.time_s[late]),
            )  # fmt: skip
        times_s.append(now.time_s[first])
        shares.append(share)
    return Series(np.array(times_s), np.array(shares))


@measure
def false_alarm_s(window: Window, limits: Mapping[str, float]) -> float | None:
    """The time for which any alarm was on with no cause, and with none lately."""
    now = conditions_in(window)
    kinds = (VENTILATOR + kind for kind in VENTILATOR_ALARMS)
    if all(evidence.why_not_heard(now.recording, k, window.from_s, window.to_s) for k in kinds):
        return None
    causes = Causes(Breaths.of(window.whole), limits)
    for kind in VENTILATOR_ALARMS:
        confirmed = evidence.was_confirmed(now.recording, VENTILATOR + kind)
        if (on := _is_on(now, kind)).any() and not confirmed:
            possible = causes.of(kind).possible | _excused(now, kind)
            possible |= np.roll(possible, -round(0.05 * now.rate_hz))  # Its sensors may be ahead.
            for first, last in runs(on & ~now.recovering(possible)):
                at_s, lately = float(now.time_s[first]), first and on[first - 1]
                what = "was still on" if lately else "began"
                why = "after its cause had ended" if lately else "with no cause"
                reason = f"{_words(kind)} {what} at {at_s:.1f} s, {why}."
                raise Failed(reason, value=(last - first) / now.rate_hz, at_s=at_s)
    return 0.0


def _output(now: Conditions, name: str) -> Floats | None:
    """The ventilator's `priority` or `audible` at each sample, or None on a real rig."""
    if not _is_simulated(now):
        return None
    column = np.full(len(now.time_s), math.nan)
    for event in now.recording.events:
        if event["kind"] == "ventilator_alarms" and event.get(name) is not None:
            column[now.at(event["time_s"]) :] = event[name]
    if np.isnan(column).all():
        raise Unknown(f"The controller does not give the output {name}.")
    return column


def _fail_if_lasting(now: Conditions, wrong: Mask, what: str) -> None:
    for first, last in runs(wrong):
        if (lasted_s := (last - first) / now.rate_hz) > CATCH_UP_S:
            at_s = float(now.time_s[first])
            raise Failed(f"{what} at {at_s:.1f} s.", value=lasted_s, at_s=at_s)


@measure
def wrong_priority_s(window: Window, least: Mapping[str, float]) -> float | None:
    """The time for which the priority was too low for an alarm, or above none with no alarm."""
    now = Conditions.of(window.whole)
    if (priority := _output(now, "priority")) is None:
        return None
    each = {kind: _is_on(now, kind) for kind in VENTILATOR_ALARMS}
    for kind, on in each.items():
        needed = np.full(len(on), least.get(kind, 1))
        for level, minutes in _BATTERY_MIN.items() if kind == "power" else ():
            needed[now.on_battery & (now.battery_min < minutes - 0.1)] = level
        if (low := on & ~(priority >= needed)).any():
            wanted = PRIORITIES[int(needed[low].max())]
            _fail_if_lasting(now, low, f"{_words(kind)} had less than {wanted} priority")
    idle = ~np.logical_or.reduce(list(each.values()))
    _fail_if_lasting(now, idle & (priority > 0), "A priority was given with no alarm")
    return 0.0


@measure
def wrong_sound_s(window: Window, silence: Mapping[str, Any]) -> float | None:
    """The time for which the sound was off when it was needed, or on when it was not."""
    now = Conditions.of(window.whole)
    if (audible := _output(now, "audible")) is None:
        return None
    each = {kind: _is_on(now, kind) for kind in VENTILATOR_ALARMS}
    any_on = np.logical_or.reduce(list(each.values()))
    may_be_silent, must_be_silent = now.never.copy(), now.never.copy()
    catch_up = round(CATCH_UP_S * now.rate_hz)
    for pressed, released in runs(now.dial("silence") > 0):
        until = released + round(silence["longest_s"] * now.rate_hz)
        since = slice(pressed, until)
        # An alarm that has been on ever since the key was pressed is the one that was silenced.
        anew = [on[since] & ~np.logical_and.accumulate(on[since]) for on in each.values()]
        other_kinds = np.logical_or.reduce(
            [on[since] & ~on[pressed : released + catch_up].any() for on in each.values()]
        )
        may_be_silent[since] = ~other_kinds if silence["new_alarm_sounds"] else True
        if any_on[pressed]:
            began = pressed + np.flatnonzero(np.logical_or.reduce(anew))[:1]
            least = min([pressed + round(silence["shortest_s"] * now.rate_hz), *began])
            first = pressed + round((SILENCED_WITHIN_S - CATCH_UP_S) * now.rate_hz)
            must_be_silent[first:least] = True
    _fail_if_lasting(now, any_on & ~may_be_silent & ~(audible > 0), "An alarm made no sound")
    _fail_if_lasting(
        now, must_be_silent & (audible > 0), "The silence key had not stopped the sound"
    )
    _fail_if_lasting(now, ~any_on & (audible > 0), "There was a sound with no alarm")
    return 0.0


@measure
def time_at_pressure_s(window: Window) -> Series:
    """Each stay above PEEP during an alarm for obstruction, with a breath's time as its target."""
    now = conditions_in(window)
    shut = now.part_is(("expiratory_limb",), "blocked") | now.part_is(
        ("expiratory_valve",), "stuck_shut"
    )
    # Gas can leave only through the inspiratory limb.
    trapped = now.part_is(("inspiratory_limb", "tube"), "blocked") | now.breath_sensor_wrong
    trapped |= now.part_is(("inspiratory_valve",), "stuck", "stuck_shut", "stuck_open")
    trapped |= now.lasting(
        now.changed("bench.ventilator.peep_cmh2o"), 2
    )  # It may hold the old one.
    judged = shut & ~trapped & ~now.standby & _is_on(now, "obstruction")
    high = now.recording["paw_cmh2o"] > now.dial("peep_cmh2o") + ABOVE_PEEP_CMH2O
    found = stretches(now, judged & high, now.slowest_s)
    if len(found.values) or not judged.any():
        return found
    return Series(now.time_s[judged][:1], np.zeros(1), now.period_s[judged][:1])
