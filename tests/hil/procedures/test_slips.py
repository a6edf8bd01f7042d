"""An operator can repeat, skip, go back and resume, and none of it makes a false verdict."""

import json
import os
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

import hil
from hil.checks.procedures import live_stage, run_check
from hil.checks.procedures.operator import Answer, Operator

THREE_QUESTIONS = """title = "Three questions"
rigs = ["monitor"]
profile.most = 10
[[cases]]
for_each.name = ["a", "b", "c"]
name = "= name"
steps = [{ name = "q", do = "question", text = "= name", unit = "mL" }]
expect = [{ id = "READ", measure = "typed", max = "= most", after = "q" }]
"""
GO, STOP, REPEAT, BACK = (Answer(each) for each in ("continue", "stop", "repeat", "back"))
SKIP = Answer("skip", reason="No <b>gauge</b>")


class Scripted(Operator):
    """A number in the script is a reading. `turn` is called with each instruction."""

    def __init__(self, *script, turn=None):
        self.script, self.asked, self._turn = list(script), [], turn

    @asynccontextmanager
    async def attend(self, session):
        self._session = session
        yield

    def ask(self, question):
        self.asked.append(question)
        if self._turn and (dials := self._turn(question.text)):
            self._session.submit(lambda: self._session.change(dials))
        answer = self.script.pop(0) if self.script else GO
        return answer if isinstance(answer, Answer) else Answer(value=answer)


@pytest.fixture
def check(bench, by_hand, tmp_path):
    (path := tmp_path / "three.toml").write_text(THREE_QUESTIONS, encoding="utf-8")

    def run(*script, **options):
        operator = Scripted(*script)
        result = run_check(path, fast=True, out=tmp_path / "out", operator=operator, **options)
        assert not operator.script
        return result, [each.text for each in operator.asked]

    return run


def story(case):
    return [(each.status, each.counts) for each in case.attempts]


def test_a_repeat_counts_and_the_failure_before_it_stays_in_the_record(check):
    result, asked = check(1, 55, Answer("repeat", reason="Typing slip"), 5, 3)
    assert asked[2].startswith("Case b FAILED") and result.passed
    assert story(result.cases[1]) == [("fail", False), ("pass", True)]
    assert result.cases[1].attempts[0].note == "Repeated: Typing slip"
    assert "b passed only after an attempt that failed." in result.warnings
    assert [Path(run["folder"]).name for run in result.runs] == ["a", "b", "b.attempt-2", "c"]


def test_going_back_past_a_case_leaves_it_alone(check):
    result, asked = check(1, 2, BACK, BACK, REPEAT, 7, 3)
    assert asked[3:7] == ["Case b passed.", "Case a passed.", "a", "c"]
    assert [case.requirements[0].value for case in result.cases] == [7, 2, 3]


def test_a_skip_is_no_pass_and_resuming_takes_it_up(check, tmp_path):
    result, _ = check(1, SKIP, 3)
    assert result.verdict == "INCOMPLETE: 2 of 3 cases passed. The operator skipped 1."
    assert (result.exit_status, result.cases[1].skipped_because) == (1, SKIP.reason)
    result, asked = check(2, resume=tmp_path / "out")
    assert asked[0] == "b" and result.passed
    assert SKIP.reason in result.cases[1].attempts[0].note


def test_a_skip_does_not_take_a_failure_away(check):
    result, _ = check(55, REPEAT, SKIP, 2, 3)
    assert result.headline == "FAIL" and story(result.cases[0]) == [
        ("fail", True),
        ("not_run", False),
    ]


def test_a_power_cut_loses_only_the_case_in_progress(check, tmp_path):
    folder = tmp_path / "out"
    assert check(1, 55, GO, STOP)[0].headline == "NOT FINISHED"
    journal = folder / "attempts.jsonl"
    journal.write_bytes(journal.read_bytes()[:-40])
    (folder / "result.json").unlink()
    result, asked = check(3, resume=folder.rename(tmp_path / "moved"))
    assert asked[0] == "c" and [case.status for case in result.cases] == ["pass", "fail", "pass"]
    assert result.cases[1].failures == ["The typed was 55, above 10."]
    assert result.cases[2].attempts[0].note == "The program ended abruptly."


def test_resuming_refuses_other_limits_or_another_device(check, tmp_path):
    check(1, STOP, changes={"report.asset": "V-1", "profile.most": 20})
    other = hil.load_rig("monitor", changes={"report.asset": "V-2"})
    for options, reason in (
        ({"changes": {"profile.most": 99}}, "not those that the check was started with"),
        ({"rig": other}, "started on V-1, and this is V-2"),
        ({"resume": tmp_path}, "holds no check that can be resumed"),
    ):
        with pytest.raises(hil.InputError, match=reason):
            check(**{"resume": tmp_path / "out"} | options)
    assert check(15, 15, resume=tmp_path / "out")[0].passed


def test_the_terminal_takes_every_answer_and_tells_how_to_resume(check, cli, monkeypatch):
    typed = iter(b"\nnan\n1,5\ns\n\nBroken gauge\nq\n" + b"4\n")
    real_read = os.read
    monkeypatch.setattr(os, "read", lambda fd, n: real_read(fd, n) if fd else bytes(take(typed)))
    first = cli("check", "three.toml", "--fast", "--out", "run")
    assert first.status == 1 and first.stderr.count("not one of the choices") == 2
    assert "hil check three.toml --resume" in first.stderr
    cases = cli("check", "three.toml", "--resume", "run", "--json").json["cases"]
    assert [case["requirements"][0]["value"] for case in cases] == [1.5, None, 4]
    assert cases[1]["skipped_because"] == "Broken gauge"


def take(letters):
    return [letter] if (letter := next(letters, None)) is not None else []


def test_a_stopped_fast_check_resumes_to_the_result_of_an_unbroken_one(bench, tmp_path):
    options = {"cases": ["vc-1", "vc-3"], "changes": {"profile.settle_s": 6}, "workers": 1}

    def stop(share, text):
        if text == "vc-1: done":
            raise KeyboardInterrupt

    stopped = bench.check("accuracy", "direct", progress=stop, **options)
    assert [case.ran for case in stopped.cases] == [True, False]
    resumed = run_check("accuracy", resume=stopped.report.parent, workers=1)
    whole = bench.check("accuracy", "direct", **options)

    def found(result):
        return json.dumps([case.to_json() | {"attempts": 0} for case in result.cases])

    assert resumed.passed and len(resumed.runs) == 2 and found(resumed) == found(whole)


@pytest.mark.parametrize(
    ("dials", "reason"),
    [
        ({"bench.ventilator.rate_per_min": 15}, "not set as asked: it reports rate 15 /min"),
        ({"bench.test_lung.r_cmh2o_s_l": 20}, "cmH2O/(L/s), and not 5."),
    ],
)
def test_a_bench_that_was_not_set_is_no_verdict_on_the_ventilator(
    dials, reason, bench, by_hand, monkeypatch
):
    monkeypatch.setattr(live_stage, "CONFIRM_WITHIN_S", 0.5)
    right = {"bench.ventilator.rate_per_min": 20, "bench.ventilator.o2_percent": 30}
    operator = Scripted(turn=lambda text: "Set " in text and right | dials)
    changes = {"profile.settle_s": 3, "profile.breaths": 1}
    result = bench.check(
        "accuracy", "monitor", cases="vc-1", changes=changes, operator=operator,
        on_session=operator.attend,
    )  # fmt: skip
    assert result.headline == "INCOMPLETE" and reason in operator.asked[-2].text


def test_a_fault_that_the_operator_made_is_undone_when_the_case_is_left(bench, by_hand):
    dials = {"bench.ventilator": {"rate_per_min": 20, "o2_percent": 60}}
    operator = Scripted(GO, GO, SKIP, turn=lambda text: "Set " in text and dials)
    changes = {"profile.settle_s": 1, "profile.alarms.mains.within_s": 1}
    bench.check(
        "service", cases="alarm-mains", changes=changes, operator=operator,
        on_session=operator.attend,
    )  # fmt: skip
    assert operator.asked[3].text == "Before going on: Plug the ventilator into the mains."
