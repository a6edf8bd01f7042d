"""The judge on recordings that are made by hand, so that every right answer is known."""

import math

import numpy as np
import pytest

from hil import InputError, Recording
from hil.checks import Failed, Requirement, Series, Unknown, judge, measure
from hil.checks.verdicts.judge import check_names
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


def ventilated(**options):
    """Breaths of 500 mL begin at 2, 6, 10 s and so on. The one at 14 s has 1000 mL."""
    recording = recorded(**options)
    time_s = recording["time_s"]
    within_s, size = (time_s - 2) % 4, (time_s >= 2) * (1 + ((time_s >= 14) & (time_s < 18)))
    emptying = np.exp(-4 * (within_s - 1))
    recording.signals["flow_ml_s"] = size * np.where(within_s < 1, 500, -2000 * emptying)
    recording.signals["paw_cmh2o"] = 5 + size * np.where(within_s < 1, 5 + 10 * within_s, 0)
    return recording


def test_breaths_belong_to_the_window_in_which_they_begin():
    recording = ventilated()
    assert one(recording, breath="count", min=0, from_s=5, to_s=15).value == 3
    found = one(recording, breath="vt_ml", max=600)
    assert (found.status, found.at_s) == ("fail", pytest.approx(14, abs=0.03))
    assert one(recording, breath="vt_ml", max=600, to_s=13).passed
    assert one(recording, breath="vt_ml", max=600, from_s=15).passed
    recording["flow_ml_s"][2100:2150] = np.nan
    assert "flow_ml_s had no value" in one(recording, breath="vt_ml", max=2000).reason


@pytest.mark.parametrize(("step", "status"), [((17, 19), "pass"), ((18.5, 19), "fail")])
def test_a_breath_is_excused_if_any_of_it_is(step, status):
    recording = ventilated(steps=[("off", *step)], excuses={"excuses": ["R"], "recovery_s": 0})
    assert one(recording, breath="vt_ml", max=600).status == status


def test_an_optional_requirement_is_left_out_only_if_all_of_it_is_excused():
    recording = recorded(steps=[("off", 10)], excuses={"excuses": ["R"], "recovery_s": 0})
    wanted = {"signal": "paw_cmh2o", "max": 12, "from_s": 11}
    assert one(recording, **wanted).status == "unknown"
    assert one(recording, **wanted | {"from_s": 5, "optional": True}).passed
    optional = Requirement(id="R", optional=True, **wanted)
    assert judge(recording, [optional], duration_s=30).outcomes == []


@measure
def listed(window, values, targets=None):
    times_s = np.arange(len(values), dtype=float)
    return Series(times_s, np.array(values, float), targets and np.array(targets, float))


def of_list(values, targets=None, recording=None, **wanted):
    given = {"values": values, "targets": targets}
    return one(recording or recorded(), measure="listed", given=given, **wanted)


NAN, ONE = math.nan, {"tolerance": {"fixed": 1}}


@pytest.mark.parametrize(
    ("values", "wanted", "reason"),
    [
        ([1, NAN, NAN], {"max": 3, "of": "median"}, "Unknown. 2 of the 3 breaths have no listed."),
        ([1, NAN], {"max": 3}, "Unknown. 1 of the 2 breaths have no listed."),
        ([NAN], {"max": 3}, "Unknown. X could not be measured."),
        ([1, 1], {"targets": [1, NAN], **ONE}, "Unknown. 1 of the 2 breaths have no listed."),
        ([1, 1], {"targets": [1, 1], "target": 9, **ONE}, ""),
        ([1, 5], {"max": 3, "advice": "Mend it."}, "X was 5 at 1.00 s, above 3. Mend it."),
        ([1], {"min": 3}, "X was 1, below 3."),
        ([5, 1, 2], {"min": 3, "of": "last"}, "X was 2, below 3."),
    ],
)
def test_the_reason_says_what_was_wrong_or_missing(values, wanted, reason):
    found = of_list(values, label="X", **wanted)
    assert (found.reason, found.is_problem) == (reason, reason.startswith("Unknown"))


@pytest.mark.parametrize(
    ("values", "wanted", "caution"),
    [
        ([1.25], {"target": 1, **ONE}, "X is +25 % out, but within a tolerance of ±1 ."),
        ([1.5], {"target": 2, **ONE}, "X is -25 % out, but within a tolerance of ±1 ."),
        ([1.15], {"target": 1, **ONE}, ""),
        ([0.5], {"target": 0, **ONE}, ""),
        ([1.5], {"target": 1, "side": "above", **ONE}, ""),
        ([1.5], {"target": 1, "optional": True, **ONE}, ""),
        ([1.5], {"target": 1, "max": 1}, ""),
        ([1, 5, 5], {"min": 3, "of": "last"}, ""),
        ([1, 5, 5], {"min": 3, "of": "median"}, "The lowest value, 1 at 0.00 s, breaks the limit."),
    ],
)
def test_a_pass_that_hides_a_large_error_has_a_caution(values, wanted, caution):
    found = of_list(values, label="X", **wanted)
    assert found.passed and found.caution.removeprefix("Only the median was judged. ") == caution


def test_a_margin_is_a_share_of_its_limit_whatever_the_limits_sign_or_size():
    assert of_list([-3], max=-2).margin == 0.5
    assert of_list([0.25], max=0.5).margin == 0.5
    assert of_list([1, 2, 9], max=9, of="median").at_s == 1
    late, early = recorded([(25,)]), recorded([(7,)], [("off", 5, 10, 18, 22)])
    assert one(late, alarm=ALARM, after="off", within_s=3).margin == -1
    assert one(early, alarm=ALARM, after="off", within_s=3).margin == 1


def test_a_failure_keeps_a_thousand_values_or_fewer_from_around_its_worst():
    times_s = one(recorded(length_s=60), duration_s=60, signal="paw_cmh2o", max=12).plotted[
        "time_s"
    ]
    assert (times_s[0], times_s[-1], len(times_s)) == (0, 40, 801)


@pytest.mark.parametrize(
    ("wanted", "title", "unit", "allowed", "as_stored"),
    [
        ({"signal": "flow_ml_s", "max": 100}, "The flow", "L/min", "6 or less", "100 or less"),
        ({"signal": "flow_ml_s", "min": 1, "unit": "mL/s"}, "The flow", "mL/s", *["1 or more"] * 2),
        ({"breath": "count", "min": 1, "max": 2}, "The number of breaths", "", *["1 to 2"] * 2),
        ({"alarm": ALARM, "absent": True, "name": "Quiet"}, "Quiet", "s", *["no alarm"] * 2),
        ({"alarm": "flow_high", "after": "on"}, "The rig's alarm “flow high”", "s", "", ""),
        (
            {"alarm": ALARM, "after": "off", "from_s": 1, "within_s": 2},
            "The ventilator's alarm “disconnection”",
            *("s", "1 to 3", "1 to 3"),
        ),
    ],
)
def test_a_requirement_is_put_in_words(wanted, title, unit, allowed, as_stored):
    found = one(ventilated(), **wanted)
    assert (found.title, found.unit) == (title, unit)
    assert (found.allowed, found.allowed_as_stored) == (allowed, as_stored)


def test_a_failure_is_worded_in_the_screens_units_and_says_when_an_alarm_began():
    assert (
        "was 60 L/min at 14.00 s, above 6." in one(ventilated(), signal="flow_ml_s", max=100).reason
    )
    for from_s, ending in ((5, "from 11.00 s."), (12, "still on at 12.00 s.")):
        found = one(recorded([(11, 19)]), alarm=ALARM, absent=True, from_s=from_s)
        assert found.reason.endswith(ending) and found.is_problem and not found.timed_by_operator


def test_an_alarm_with_no_deadline_of_its_own_need_not_stay_on():
    assert one(recorded([(11, 12)]), alarm=ALARM, to_s=20).passed


def test_only_a_breach_among_several_values_is_final_in_a_run_that_ended_early():
    short = recorded(length_s=12)
    assert [of_list(each, recording=short, max=3).status for each in ([5], [5, 1])] == [
        "unknown", "fail"
    ]  # fmt: skip
    assert one(short, alarm=ALARM, absent=True).status == "unknown"
    statuses = [
        one(short, signal="paw_cmh2o", max=20, to_s=to_s).status for to_s in (12.045, 12.055)
    ]
    assert statuses == ["pass", "unknown"]
    empty = one(recorded(length_s=0), signal="paw_cmh2o", max=20)
    assert "The run ended at 0.0 s" in empty.reason


def test_with_no_duration_a_case_must_have_recorded_its_own_end():
    wanted = [Requirement(signal="paw_cmh2o", max=20)]
    for steps, status in (([], "pass"), ([("", 0, 30)], "pass"), ([("", 0)], "unknown")):
        assert judge(recorded(steps=steps), wanted).outcomes[0].status == status


def test_a_window_that_ends_before_it_begins_holds_no_absent_alarm():
    found = one(recorded(), alarm=ALARM, absent=True, after="off.end", until="off")
    assert found.status == "unknown"


def test_each_case_of_a_recording_has_its_own_steps():
    recording = recorded(steps=[("off", 10, 18), ("off", 22, 25)])
    for event in recording.events[1:]:
        event["case"] = "first" if event["time_s"] < 20 else "second"
    wanted = [Requirement(signal="paw_cmh2o", max=12, after="off.end")]
    passed = [
        judge(recording, wanted, case=each, duration_s=30).passed for each in ("first", "second")
    ]
    assert passed == [False, True]


def test_a_measure_is_called_once_sees_only_its_window_and_leaves_its_values():
    seen = []

    @measure
    def watched(window, fails=False):
        seen.append(([each["time_s"] for each in window.recording.events], window.whole.needed))
        if fails:
            raise Unknown("No breath.", values={"before": 3})
        return {"a": 1, "b": Unknown("Too noisy.", value=2), "c": None}

    wanted = [Requirement(measure=f"watched.{key}", max=5, from_s=5, to_s=15) for key in "ab"]
    wanted += [Requirement(measure="watched", given={"fails": True}, max=5, from_s=12)]
    wanted += [Requirement(measure="listed", given={"values": [1]}, max=5, from_s=30)]
    found = judge(recorded(), wanted, duration_s=30, needed={"x": 1})
    assert seen == [([10], {"x": 1}), ([18], {"x": 1})]
    assert {key: found.values[key] for key in found.values.keys() - {"listed"}} == {
        "a": 1, "b": 2, "before": 3
    }  # fmt: skip
    assert "Nothing was recorded" in found.outcomes[-1].reason


def test_a_few_missing_samples_or_a_named_case_do_not_change_a_verdict():
    recording = recorded()
    recording["paw_cmh2o"][500:505] = np.nan
    for event in recording.events[1:]:
        event["case"] = "only"
    assert one(recording, signal="paw_cmh2o", max=20, after="off").passed


def test_names_can_be_checked_before_a_run():
    check_names(Requirement(signal="not_known_until_connected", max=1))
    with pytest.raises(InputError):
        check_names(Requirement(measure="mistakken", max=1))


@pytest.mark.parametrize("on", [[(11, 19)], [(15, 19)]])
def test_an_alarm_is_neither_late_nor_still_on_if_its_link_was_lost(on, monkeypatch):
    monkeypatch.setattr("hil.checks.verdicts.alarm_timing.why_not_heard", lambda *_: "Lost.")
    found = one(recorded(on), alarm=ALARM, after="off", within_s=3, until="off.end")
    assert found.status == "unknown"
