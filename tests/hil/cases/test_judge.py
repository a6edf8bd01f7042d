"""The judge on recordings that are made by hand, so that every right answer is known."""

import math

import numpy as np
import pytest

from hil import InputError, Recording
from hil.checks import Failed, Requirement, Series, Unknown, judge, measure
from hil.checks.verdicts.result import CaseResult, CheckResult

ALARM = "ventilator.disconnection"


def recorded(on=(), steps=(("off", 10, 18),), length_s=30, excuses=None, reported=True):
    """Pressure is 10, but 16 from 20 to 21 s. `on` has the times when the alarm sounds."""
    time_s = np.arange(round(100 * length_s)) / 100
    paw = np.where((time_s >= 20) & (time_s < 21), 16.0, 10.0)
    kinds = ["disconnection"] * reported
    events = [{"time_s": 0, "kind": "ventilator_alarms", "active": [], "reported": kinds}]
    for span in on:
        for at_s, active in zip(span, (["disconnection"], []), strict=False):
            events.append(events[0] | {"time_s": at_s, "active": active})
    for name, *times in steps:
        edges = ("start", "end") if len(times) < 3 else ("start", "start", "end", "end")
        for at_s, edge in zip(times, edges, strict=False):
            step = {"kind": "step", "case": "", "step": name, "edge": edge, "time_s": at_s}
            events.append(step | (excuses or {}) if edge == "start" else step)
    events.sort(key=lambda event: event["time_s"])
    about = {"devices": {}, "rig": {}, "identities": {}}
    return Recording({"time_s": time_s, "paw_cmh2o": paw}, 100, metadata=about, events=events)


def one(recording, finished=True, duration_s=30, **wanted):
    found = judge(
        recording, [Requirement(id="R", **wanted)], duration_s=duration_s, finished=finished
    )
    (outcome,) = found.outcomes
    assert found.passed == (outcome.status == "pass")
    return outcome


@pytest.mark.parametrize(
    ("wanted", "status", "value", "margin"),
    [
        ({"max": 20}, "pass", 16, 0.2),
        ({"max": 16}, "pass", 16, 0),
        ({"max": 12}, "fail", 16, -1 / 3),
        ({"min": 8}, "pass", 10, 0.25),
        ({"min": 10}, "pass", 10, 0),
        ({"min": 12}, "fail", 10, -1 / 6),
        ({"min": 0}, "pass", 10, 10),
        ({"min": 9, "max": 19}, "pass", 10, 0.2),
        ({"max": 12, "of": "median"}, "pass", 10, 1 / 6),
        ({"max": 12, "of": "mean"}, "pass", 10.2, 0.15),
        ({"max": 12, "of": "min"}, "pass", 10, 1 / 6),
        ({"min": 12, "of": "max"}, "pass", 16, 1 / 3),
        ({"min": 12, "of": "last", "to_s": 20.5}, "pass", 16, 1 / 3),
        ({"target": 12, "tolerance": {"fixed": 2, "percent": 25}}, "pass", 16, 0.2),
        ({"target": 14, "tolerance": {"fixed": 3}}, "fail", 10, -1 / 3),
        ({"target": 14, "tolerance": {"fixed": 3}, "side": "above"}, "pass", 16, 1 / 3),
        ({"target": 11, "tolerance": {"fixed": 2}, "side": "below"}, "pass", 10, 0.5),
        ({"max": 12, "to_s": 20}, "pass", 10, 1 / 6),
        ({"max": 12, "from_s": 21}, "pass", 10, 1 / 6),
        ({"max": 12, "from_s": 20.99}, "fail", 16, -1 / 3),
        ({"max": 12, "until": "off.end"}, "pass", 10, 1 / 6),
        ({"max": 12, "after": "off.end"}, "fail", 16, -1 / 3),
        ({"max": 12, "after": "off.end", "within_s": 3}, "pass", 10, 1 / 6),
        ({"max": 12, "after": "off", "to_s": 10}, "pass", 10, 1 / 6),
        ({"max": 12, "after": "off", "to_s": 10.1}, "fail", 16, -1 / 3),
    ],
)
def test_a_signal_has_a_status_and_a_signed_margin(wanted, status, value, margin):
    found = one(recorded(), signal="paw_cmh2o", **wanted)
    assert (found.status, [found.value, found.margin]) == (status, pytest.approx([value, margin]))


def test_a_median_that_hides_a_breach_says_so():
    assert (
        "highest value, 16 cmH2O"
        in one(recorded(), signal="paw_cmh2o", max=12, of="median").caution
    )
    assert not one(recorded(), signal="paw_cmh2o", max=16, of="median").caution


@pytest.mark.parametrize(
    ("on", "status", "value", "margin", "reason"),
    [
        ([(11, 19)], "pass", 1, 2 / 3, ""),
        ([(13, 18)], "pass", 3, 0, ""),
        ([(10,)], "pass", 0, 1, ""),
        ([(14, 19)], "fail", 4, -1 / 3, "It began at 14.00 s"),
        ([(11, 11.1)], "fail", 1, -6.9 / 7, "stopped at 11.10 s"),
        ([(11, 15), (15.1, 19)], "fail", 1, -3 / 7, "had to stay on"),
        ([(2,)], "fail", math.nan, -1, "on since 2.00 s"),
        ([(2, 3)], "fail", math.nan, -1, "last began at 2.00 s"),
        ([], "fail", math.nan, -1, "did not begin from 10 to 13 s"),
    ],
)
def test_an_alarm_within_3_s_of_a_step_and_until_its_end(on, status, value, margin, reason):
    found = one(recorded(on), alarm=ALARM, after="off", within_s=3, until="off.end")
    assert (found.status, found.timed_by_operator) == (status, False) and reason in found.reason
    assert [found.value, found.margin] == pytest.approx([value, margin], nan_ok=True)


@pytest.mark.parametrize(("to_s", "status"), [(None, "pass"), (5, "pass"), (6, "fail")])
def test_an_alarm_has_to_stay_on_only_if_its_window_has_an_end(to_s, status):
    assert (
        one(recorded([(11, 15)]), alarm=ALARM, after="off", within_s=3, to_s=to_s).status == status
    )


@pytest.mark.parametrize(("end_s", "status", "margin"), [(21, "pass", 1), (21.1, "fail", -1)])
def test_an_alarm_clears_in_time(end_s, status, margin):
    found = one(recorded([(11, end_s)]), alarm=ALARM, absent=True, after="off.end", within_s=3)
    assert (found.status, found.margin) == (status, margin)


def test_an_alarm_that_begins_after_its_window_is_absent_from_it():
    assert one(recorded([(11, 19)]), alarm=ALARM, absent=True, until="off").passed


def test_an_operator_may_act_at_any_time_between_the_request_and_confirming_it():
    by_hand = recorded([(7, 19)], [("off", 5, 10, 18, 22)])
    found = one(by_hand, alarm=ALARM, after="off", within_s=3, until="off.end")
    assert (found.status, found.value, found.timed_by_operator) == ("pass", 0, True)
    assert one(by_hand, signal="paw_cmh2o", max=12, after="off.end").passed


@pytest.mark.parametrize("absent", [False, True])
def test_an_alarm_that_is_never_reported_is_unknown(absent):
    found = one(recorded(reported=False), alarm=ALARM, absent=absent)
    assert found.status == "unknown" and math.isnan(found.margin)


@pytest.mark.parametrize(("finished", "cut_short"), [(True, "unknown"), (False, "not_run")])
def test_a_window_that_the_run_did_not_reach_is_no_pass(finished, cut_short):
    short = recorded([(11,)], [("off", 10)], length_s=12)
    for wanted, status in (
        ({"signal": "paw_cmh2o", "max": 20}, cut_short),
        ({"signal": "paw_cmh2o", "max": 20, "to_s": 12}, "pass"),
        ({"signal": "paw_cmh2o", "max": 20, "after": "off.end"}, cut_short),
        ({"signal": "paw_cmh2o", "max": 5}, "fail"),
        ({"signal": "paw_cmh2o", "max": 5, "of": "median"}, cut_short),
        ({"alarm": ALARM}, "pass"),
        ({"alarm": ALARM, "absent": True}, "fail"),
        ({"alarm": ALARM, "within_s": 12, "to_s": 20}, cut_short),
        ({"alarm": ALARM, "from_s": 11.5}, cut_short),
    ):
        assert one(short, finished, **wanted).status == status, wanted


def test_a_gap_is_unknown_unless_the_limit_was_broken_anyway():
    recording = recorded()
    recording["paw_cmh2o"][500:530] = np.nan
    statuses = [one(recording, signal="paw_cmh2o", max=most).status for most in (20, 12)]
    assert statuses == ["unknown", "fail"]


def test_a_step_that_is_missing_or_out_of_order_is_unknown():
    for window in ({"after": "on"}, {"after": "off.end", "until": "off"}):
        assert one(recorded(), False, signal="paw_cmh2o", max=20, **window).status == "unknown"


@pytest.mark.parametrize(
    ("excuses", "recovery_s", "status"), [("R", 3, "pass"), ("R", 2.5, "fail"), ("Q*", 3, "fail")]
)
def test_a_step_excuses_what_it_names_until_it_has_been_recovered_from(excuses, recovery_s, status):
    recording = recorded(excuses={"excuses": [excuses], "recovery_s": recovery_s})
    assert one(recording, signal="paw_cmh2o", max=12).status == status


@measure
def by_hand_values(window, share=1.0):
    each = Series(np.array([1.0, 2.0, 3.0]), np.array([5.0, 9.0, 30.0]), np.array([5.0, 5.0, 29.0]))
    holed = Series(each.time_s, np.array([1.0, np.nan, 1.0]))
    top = share * window.recording["paw_cmh2o"].max()
    unmeasured = {"lost": Unknown("No sensor."), "dead": Failed("No breath."), "nan": math.nan}
    return {"top": top, "set": 15, "each": each, "holed": holed, "none": None} | unmeasured


@measure
def mistaken(window):
    return 1 / 0


@pytest.mark.parametrize(
    ("name", "wanted", "status", "value"),
    [
        ("top", {"max": 10}, "fail", 16),
        ("top", {"max": 10, "given": {"share": 0.5}}, "pass", 8),
        ("top", {"target": "set", "tolerance": {"fixed": 1}}, "pass", 16),
        ("each", {"max": 3}, "fail", 9),
        ("holed", {"max": 3}, "unknown", 1),
        ("holed", {"max": 3, "of": "median"}, "pass", 1),
        ("lost", {"max": 3}, "unknown", math.nan),
        ("dead", {"max": 3}, "fail", math.nan),
        ("nan", {"max": 3}, "unknown", math.nan),
        ("none", {"max": 3}, "unknown", math.nan),
    ],
)
def test_what_a_measure_can_give(name, wanted, status, value):
    found = one(recorded(), measure=f"by_hand_values.{name}", **wanted)
    assert (found.status, found.value) == (status, pytest.approx(value, nan_ok=True))


def test_a_measure_that_raises_is_unknown_and_a_mistyped_name_is_refused():
    assert "ZeroDivisionError" in one(recorded(), measure="mistaken", max=1).reason
    for wanted in ({"measure": "by_hand_values.tops"}, {"signal": "paw"}, {"breath": "vt"}):
        with pytest.raises(InputError):
            one(recorded(), max=1, **wanted)


def test_nothing_passes_unless_a_requirement_was_judged():
    optional = Requirement(measure="by_hand_values.none", max=1, optional=True)
    found = judge(recorded(), [optional])
    assert (found.outcomes, found.passed) == ([], False)
    assert CaseResult("empty").status == "unknown"
    assert not CheckResult("c", "C", [CaseResult("empty")]).passed
    assert not CheckResult("c", "C").passed


def test_a_verdict_on_a_fallback_emulator_is_unknown():
    recording = recorded()
    recording.metadata["identities"] = {"ventilator": {"fallback": True}}
    assert one(recording, signal="paw_cmh2o", max=20).status == "unknown"
