import json
import re
import threading
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

import hil
from hil.checks.procedures import CHECKS, case_runner, live_stage, run_check
from hil.checks.procedures.planning import prepare
from tests.support.bench import events_of

pytestmark = pytest.mark.usefixtures("no_pictures")
QUICK = {"profile.settle_s": 3, "profile.breaths": 1}


def check(tmp_path, changes=None, cases=("vc-1",), **options):
    changes = QUICK | (changes or {})
    return run_check("accuracy", fast=True, out=tmp_path, cases=cases, changes=changes, **options)


@pytest.mark.parametrize("name", CHECKS)
def test_a_profile_can_be_copied_out_and_used(cli, name):
    assert cli("check", name, "--write-profile", "mine.toml").status == 0
    assert cli("check", name, "--write-profile", "mine.toml").status == 2
    built_in = cli("check", name, "--list", "--json").json
    assert cli("check", name, "--list", "--json", "--profile", "mine.toml").json == built_in


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["acuracy"], "Did you mean accuracy"),
        (["accuracy", "--rig", "cpap"], "and rig cpap is a cpap rig"),
        (["accuracy", "--cases", "vc-99"], "No case matches"),
        (["accuracy", "--set", "profile.breath=2"], "Did you mean breaths"),
        (["accuracy", "--set", "profile.settle_s=nan"], "settle_s"),
        (["accuracy", "--profile", "notes.toml"], "for the trigger check"),
        (["accuracy", "--junit", "notes.toml"], "not JUnit XML"),
        (["accuracy", "--sweep"], "rebreathing"),
        (["fidelity", "--cases", "neonatal"], "counts towards the verdict"),
        (["rebreathing", "--cases", "baseline"], "baseline alone"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, arguments, reason):
    Path("notes.toml").write_text('check = "trigger"', encoding="utf-8")
    outcome = cli("check", *arguments, "--fast")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert reason in outcome.stderr
    assert not list(Path().glob("runs/*"))


def test_a_fault_is_status_3_and_an_error_in_junit(cli):
    unplug = 'bench.faults=[{device="flow_generator", kind="unplug", at_s=1}]'
    outcome = cli("check", "accuracy", "--fast", "--json", "--junit", "a.xml", "--set", unplug)
    assert (outcome.status, outcome.json["passed"]) == (3, False)
    assert "flow_generator" in outcome.stderr
    counts = ElementTree.parse("a.xml").getroot().attrib
    assert (counts["errors"], counts["failures"], counts["skipped"]) == ("1", "1", "41")
    assert (
        json.loads(Path(outcome.json["report"]).with_name("result.json").read_bytes())
        == outcome.json
    )


@pytest.mark.parametrize("action", ["stop", "disarm", "emergency_stop"])
def test_an_interrupted_check_keeps_its_cases_and_never_passes(tmp_path, action):
    sessions = []

    @asynccontextmanager
    async def on_session(session):
        sessions.append(session)
        yield

    def progress(share, text):
        if text == "pc-19: measuring":
            sessions[-1].submit(getattr(sessions[-1], action))

    options = {"cases": ["vc-19", "pc-19"], "progress": progress, "on_session": on_session}
    result = check(tmp_path, {"profile.settle_s": 2}, **options)
    assert [case.passed for case in result.cases] == [True, False]
    assert result.exit_status == (3 if action == "emergency_stop" else 1)
    assert "NOT FINISHED" in result.report.read_text(encoding="utf-8")
    alarms = events_of(hil.read(result.runs[-1]["folder"]).events, "alarm")
    assert [each["name"] for each in alarms] == ["emergency_stop"] * (action == "emergency_stop")


def test_a_check_does_not_run_on_a_stand_in_for_a_missing_device(tmp_path):
    missing = {"port": "absent-port", "fallback": "simulated"}
    with pytest.raises(hil.InputError, match="was not found on absent-port"):
        check(tmp_path, {"devices": {"ventilator": missing, "flow_generator": missing}})


def test_a_large_error_that_a_fixed_tolerance_lets_through_is_told(tmp_path):
    result = check(
        tmp_path, {"bench.ventilator.volume_error": 0.4, "profile.settle_s": 6}, cases=["vc-19"]
    )
    (told,) = [each for each in result.warnings if "Delivered volume" in each]
    assert result.passed
    assert re.search(r"is \+\d\d % out, but within a tolerance of ±4.75 mL", told)


class Operator:
    """Stands in for a person at a real bench, whose dials are the simulated ventilator's."""

    def __init__(self, volumes_ml, cancel_at=None):
        self.asked, self._volumes_ml, self._cancel_at = [], list(volumes_ml), cancel_at

    @asynccontextmanager
    async def attend(self, session):
        self._session = session
        yield

    def prompt(self, text):
        assert threading.current_thread() is not threading.main_thread()
        self.asked.append(text)
        if "volume control" in text:
            dials = {"vt_ml": self._volumes_ml.pop(0), "rate_per_min": 20, "o2_percent": 30}
            self._session.submit(lambda: self._session.change({"bench.ventilator": dials}))
        return len(self.asked) != self._cancel_at

    def check(self, folder):
        return check(folder, prompt=self.prompt, on_session=self.attend)


def test_an_operator_is_asked_again_until_the_stream_confirms_the_settings(tmp_path, by_hand):
    operator = Operator([450, 500])
    result = operator.check(tmp_path)
    home, cap, dial, again, end = operator.asked
    assert "standby" in home and "calibrate" in cap and "standby" in end
    assert "tidal volume 500 mL, PEEP 5 cmH2O, rate 20 /min" in dial
    assert again.startswith("The ventilator reports tidal volume 450 mL.")
    assert result.passed


def test_settings_that_stay_wrong_fail_the_case(tmp_path, monkeypatch, by_hand):
    monkeypatch.setattr(live_stage, "CONFIRM_WITHIN_S", 0.5)
    result = Operator([480] * 3).check(tmp_path)
    assert "not set as asked" in result.cases[0].problem


@pytest.mark.parametrize("question", [1, 2, 3])
def test_cancelling_any_question_stops_the_check(tmp_path, by_hand, question):
    operator = Operator([500], cancel_at=question)
    result = operator.check(tmp_path)
    assert (result.exit_status, result.fault, len(operator.asked)) == (1, None, question)
    assert result.stopped


def test_a_real_rig_skips_the_other_size_and_refuses_a_simulated_neighbour():
    ports = {f"devices.{role}.port": "COM9" for role in ("ventilator", "flow_generator")}
    assert sum(not case.skip for case in prepare("accuracy", changes=ports).cases) == 16
    devices = {
        "ventilator": SimpleNamespace(port="sim", fell_back=False),
        "flow_generator": SimpleNamespace(port="COM9", fell_back=False),
    }
    with pytest.raises(hil.InputError, match="shares no gas"):
        case_runner.refuse_mixture(SimpleNamespace(devices=devices))


@pytest.mark.parametrize("judged", [False, True])
def test_a_ventilators_overshoot_is_told_and_can_be_judged(tmp_path, no_pictures, judged):
    strict = {"profile.delivered.overshoot_cmh2o": {"fixed": 0.5, "percent": 0}}
    changes = {"profile.judge_overshoot": judged, "profile.settle_s": 3} | strict
    result = hil.run_check("accuracy", fast=True, cases="pc-14", changes=changes, out=tmp_path)
    assert result.passed is not judged
    assert ("pc-14: The overshoot was" in " ".join(result.warnings)) is not judged


def test_the_plateau_is_right_through_an_adapter_as_sold(tmp_path, no_pictures):
    late = {"bench.line.latency_s": 0.016}
    result = hil.run_check("fidelity", fast=True, cases="pc-2", changes=late, out=tmp_path)
    assert result.cases[0].values["plateau_c_ml_cmh2o"] == pytest.approx(50, rel=0.015)
