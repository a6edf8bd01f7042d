"""Claims, and alarms that only an operator can confirm. Seeded faults test the requirements."""

import pytest

import hil
from hil.checks.procedures.operator import Answer, Operator
from hil.checks.procedures.planning import prepare, rehearsed


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    monkeypatch.setattr("hil.checks.procedures.whole_check._finish", lambda *_: None)


def test_what_is_not_claimed_is_skipped_and_the_verdict_says_how_much(tmp_path):
    claims = {"profile.claims": {"sizes": ["neonatal"], "modes": ["pc"]}}
    result = hil.run_check("changes", "direct", cases="*-least-peep", changes=claims, out=tmp_path)
    assert [case.name for case in result.cases] == ["neonatal-pc-least-peep"]
    assert result.verdict == "PASS: 1 of 1 cases passed. Skipped, and so not tested: 5 more (83 %)."


def test_an_alarm_that_is_claimed_and_never_reported_is_unknown(tmp_path):
    result = hil.run_check(
        "alarms", "direct", cases="neonatal-power-psv", controller=lambda *_: 0.0, out=tmp_path
    )
    statuses = {each.id: each.status for each in result.cases[0].requirements}
    assert {statuses[key] for key in ("ALM-POWER-SOUNDS", "STD-PRIORITY")} == {"unknown"}


def test_a_real_rig_skips_only_the_faults_that_nobody_could_make(by_hand):
    plan = prepare("alarms")
    adults = [rehearsed(case, plan.rig) for case in plan.cases if case.size == "adult"]
    skipped = {case.name for case in adults if case.skip}
    assert "adult-sensor-paw-lost" in skipped
    assert not skipped & {"adult-power-vc", "adult-obstruction-tube-vc", "adult-disconnection-pc"}


@pytest.mark.parametrize("sounds", [True, False])
def test_an_operator_confirms_an_alarm_that_no_link_reports(by_hand, tmp_path, sounds):
    story = tmp_path / "mains.toml"
    story.write_text(
        """version = 2
        [[steps]]
        name = "off"
        do = "set"
        values.bench.supply.mains = false
        for_s = 1
        causes_alarm = "ventilator.power"
        [[expect]]
        alarm = "ventilator.power"
        after = "off"
        within_s = 30
        until = "off.end"
        """,
        encoding="utf-8",
    )
    asked = []

    class Person(Operator):
        reviews = False

        def ask(self, question):
            asked.append(question.text)
            return Answer(value=float(sounds or "sounds" not in question.text))

    changes = {"compensation": {"gas_ml_cmh2o": 4.0, "delay_s": 0.012, "lag_s": 0.01}}
    result = hil.run_check(
        story, fast=True, changes=changes, operator=Person(), out=tmp_path / "out"
    )
    (outcome,) = result.cases[0].requirements
    assert "Unplug the ventilator from the mains." in asked
    assert (outcome.passed, outcome.timed_by_operator) == (sounds, True)
