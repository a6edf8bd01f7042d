"""What users stored with an earlier release must open whole.

Each folder of tests/stored was written by a release: `v1` by b645ddc, and the next by the commit
that it is named after, with tests/support/stored.py. Never edit or regenerate one; add a folder.
"""

import json
import shutil
from pathlib import Path

import pytest

import hil
from hil.checks.procedures.masks import with_mask
from hil.checks.scenarios import load_scenario
from tests.support import stored
from tests.support.controllers import QUICK, build_c
from tests.support.workbooks import read_sheets

V1 = Path(__file__).parent / "stored" / "v1"
SECOND = V1.with_name("9fabb93")
READ_THEN = json.loads((SECOND / "read.json").read_text(encoding="utf-8"))


def test_a_version_1_run_opens():
    recording = hil.read(V1 / "run")
    assert (len(recording), recording.simulated, recording.warnings) == (100, True, [])
    assert len(recording.signals) == 20
    assert recording["flow_ml_s"][98] == 591.75
    assert recording["pmus_cmh2o"][98] == pytest.approx(-8.52631)
    assert recording.events[-1] == {
        "time_s": 1,
        "kind": "ended",
        "reason": "duration",
        "fault": None,
    }


def test_version_1_rigs_open():
    resolved = hil.load_rig(V1 / "run" / "rig.toml")
    assert resolved.patient.parameters.r_cmh2o_s_l == 20.1
    assert resolved.settings.bench.ventilator.peep_cmh2o == 8
    assert len(hil.load_rig(V1 / "rig.toml").settings.devices) == 4


def test_a_version_1_patient_scenario_and_mask_open():
    assert hil.load_patient(V1 / "patient.toml").parameters.effort.peak_cmh2o == 4
    assert load_scenario(V1 / "scenario.toml").duration_s == 34
    _, rig = with_mask(hil.load_rig("cpap"), V1 / "mask.toml", {})
    assert rig.settings.bench.mask.volume_ml == 90


@pytest.mark.parametrize("name", READ_THEN)
def test_runs_exports_and_captures_read_as_they_did(name):
    then, now = READ_THEN[name], stored.what_is_read(SECOND / name)
    assert {key: now["sums"][key] for key in then["sums"]} == pytest.approx(then["sums"])
    assert now | {"sums": None} == then | {"sums": None}


def test_rigs_patients_scenarios_and_masks_open():
    for rig in ("rig.toml", "run/rig.toml", "check/adult/rig.toml"):
        assert set(hil.load_rig(SECOND / rig).settings.devices) >= {"ventilator", "flow_generator"}
    patients = [SECOND / "patient.toml", *SECOND.glob("examples/patients/*.toml")]
    assert len({hil.load_patient(each).name for each in patients}) == 4
    scenarios = {each.stem: load_scenario(each) for each in SECOND.glob("examples/scenarios/*")}
    assert (len(scenarios), scenarios["apnoea"].duration_s) == (5, 34)
    masks = [SECOND / "mask.toml", *SECOND.glob("examples/masks/*")]
    rigs = [with_mask(hil.load_rig("cpap"), each, {})[1] for each in masks]
    assert len({each.settings.bench.mask.vent_l_min for each in rigs}) == 3


@pytest.mark.parametrize("check", stored.CHECKS)
def test_a_profile_gives_the_cases_that_it_was_copied_from(cli, check):
    profile = ("--profile", SECOND / "profiles" / f"{check}.toml")
    listed = [cli("check", check, *flags, "--list", "--json").json for flags in (profile, ())]
    from_file, built_in = ({case["name"] for case in each["cases"]} for each in listed)
    assert from_file
    assert from_file <= built_in


def test_a_checks_result_is_compared_with_a_new_one(cli):
    assert cli("check", "accuracy", "--fast", "--cases", "vc-1", "--out", "now").status == 0
    rows = {
        row["key"]: row for row in cli("compare", SECOND / "check", "now", "--json").json["rows"]
    }
    assert (rows["passed"]["a"], rows["passed"]["b"]) == (True, True)
    assert rows["vc-1/vt_ml"]["b"] == pytest.approx(rows["vc-1/vt_ml"]["a"], rel=0.02)


def test_a_study_resumes_with_nothing_left_to_run(cli, tmp_path):
    shutil.copytree(SECOND / "study", tmp_path / "study")
    summary = cli(*stored.STUDY.split(), "--out", "study", "--json").json
    assert (summary["cases"], summary["tasks"]["run"]) == (2, 0)


@pytest.mark.parametrize("name", ["export.csv", "breaths.csv", "events.csv"])
def test_an_exported_table_keeps_its_columns(cli, tmp_path, name):
    cli("export", SECOND / "run", name, *stored.EXPORTS[name])
    then, now = (
        next(line for line in path.read_text("utf-8-sig").splitlines() if line[0] != "#").split(",")
        for path in (SECOND / name, tmp_path / name)
    )
    assert [each for each in now if each in then] == then


def test_a_workbook_keeps_its_sheets_headings_and_signals(cli, tmp_path):
    cli("export", SECOND / "run", "export.xlsx")
    then, now = read_sheets(SECOND / "export.xlsx"), read_sheets(tmp_path / "export.xlsx")
    assert list(then) == ["About", "Breaths", "Signals", "Events"]
    assert ["Workbook version", 1] in now["About"]
    assert [each for each in now["Breaths"][0] if each in then["Breaths"][0]] == then["Breaths"][0]
    assert now["Events"][0] == then["Events"][0]
    assert now["Signals"][1:] == then["Signals"][1:]
    assert [each.lower() for each in now["Signals"][0]] == [e.lower() for e in then["Signals"][0]]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build_c(SECOND / "examples" / "controllers", tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize(("check", "case"), [("accuracy", "vc-18"), ("trigger", "normal-weak")])
@pytest.mark.parametrize(
    "form", ["{}/../ventilator.py:Ventilator", "exec:{}/ventilator", "{}/ventilator.fmu"]
)
def test_the_example_controller_still_passes_in_every_form(bench, built, form, check, case):
    options = {"cases": case, "changes": QUICK[check], "workers": 1}
    result = bench.check(check, controller=form.format(built), **options)
    assert result.passed, result.verdict


def test_the_example_supervisor_still_turns_the_dials(bench):
    supervisor = f"{SECOND}/examples/controllers/supervisors.py:Oxygen"
    run = bench.run(patient="ards-moderate", controller=supervisor, duration_s=4)
    turned = [event["changes"] for event in run.recording.events if event["kind"] == "change"]
    assert turned
    assert all(list(each) == ["bench.ventilator.o2_percent"] for each in turned)
