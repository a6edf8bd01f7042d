"""Steps that follow one another, a team's own check, and results that must not look like a pass."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

import hil

PEAK = 'duration_s = 3\nexpect = [{signal = "paw_cmh2o", max = 10}]'
OURS = """title = "Ours"
measures = ["ours.py"]
columns = ["swing_cmh2o"]
profile = { volumes_ml = [200, 600], most_cmh2o = 10 }

[[cases]]
for_each.volume = "= volumes_ml"
name = "= 'vt-%d' % volume"
setup.bench.ventilator.vt_ml = "= volume"
duration_s = 3
expect = [{ id = "SRS-7", measure = "swing_cmh2o", from_s = 1, max = "= most_cmh2o" }]
"""
MEASURE = """from hil.checks import measure

@measure
def swing_cmh2o(window):
    paw = window.recording["paw_cmh2o"]
    return paw.max() - paw.min()
"""


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)


def play(cli, text, *options, rig="lung"):
    Path("story.toml").write_text(text, encoding="utf-8")
    return cli("run", rig, "--fast", "--scenario", "story.toml", "--json", *options)


def test_version_1_keeps_its_median_and_warns_while_version_2_judges_the_worst(cli):
    first, second = (play(cli, f"version = {version}\n{PEAK}") for version in (1, 2))
    assert (first.status, second.status) == (0, 1)
    assert any("Only the median was judged" in each for each in first.json["warnings"])
    (requirement,) = second.json["cases"][0]["requirements"]
    assert (requirement["id"], requirement["status"]) == ("EXPECT-1", "fail")
    assert requirement["margin"] == pytest.approx(1 - requirement["value"] / 10)


def test_steps_follow_one_another_a_condition_and_a_point_in_a_breath(cli):
    story = """version = 2
    duration_s = 5.5
    setup.bench.ventilator = { rate_per_min = 30, ti_s = 0.6 }
    steps = [
      { name = "a", at_s = 0.1, do = "leak", l_min = 1, for_s = 0.2 },
      { name = "b", do = "repeat", times = 2, steps = [{ name = "c", do = "wait", for_s = 0.1 }] },
      { name = "d", after = "a", delay_s = 1, do = "ask", text = "Nobody is asked." },
      { name = "e", at_breath = "inspiration", delay_s = 0.3, do = "mark", text = "In" },
      { name = "f", do = "until", condition = { signal = "flow_ml_s", max = -50 }, longest_s = 2 },
    ]"""
    run = hil.read(play(cli, story).json["folder"])
    at = {(e["step"], e["edge"]): e["time_s"] for e in run.events if e["kind"] == "step"}
    assert [at[name, "start"] for name in ("a", "b", "c-2", "d")] == [0.1, 0.3, 0.4, 1.1]
    onset_s = next(each for each in hil.find_breaths(run)["onset_s"] if each > 1.1)
    assert at["e", "start"] == pytest.approx(onset_s + 0.3, abs=0.04)
    assert at["f", "end"] == pytest.approx(onset_s + 0.7, abs=0.1)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('expect = [{alarm = "oscillation", after = "off"}]', "no step is called 'off'"),
        ('steps = [{after = "b", do = "cough"}, {name = "b", do = "cough"}]', "no earlier step"),
        ('steps = [{name = "b", do = "cough"}, {name = "b", do = "cough"}]', "another step"),
        ('expect = [{measure = "deliver", max = 1}]', "Did you mean delivery"),
    ],
)  # fmt: skip
def test_a_name_that_leads_nowhere_is_refused(cli, text, reason):
    outcome = play(cli, f"version = 2\nduration_s = 5\n{text}")
    assert outcome.status == 2 and reason in outcome.stderr


def test_a_monitor_rigs_alarm_that_could_not_have_sounded_is_unknown(cli):
    story = 'duration_s = 1\nexpect = [{alarm = "pressure_high", absent = true}]'
    assert play(cli, story, rig="monitor").json["cases"][0]["status"] == "unknown"


def test_a_team_runs_its_own_check_and_measure(cli):
    Path("ours.toml").write_text(OURS, encoding="utf-8")
    Path("ours.py").write_text(MEASURE, encoding="utf-8")
    outcome = cli("check", "ours.toml", "--fast", "--json", "--junit", "a.xml")
    assert [case["status"] for case in outcome.json["cases"]] == ["pass", "fail"]
    assert "SRS-7: The swing was" in Path("a.xml").read_text(encoding="utf-8")
    assert "SRS-7" in Path(outcome.json["report"]).read_text(encoding="utf-8")
    stricter = ("--set", "profile.most_cmh2o=1", "--fail-fast")
    outcome = cli("check", "ours.toml", "--fast", "--json", *stricter)
    assert [case["status"] for case in outcome.json["cases"]] == ["fail", "not_run"]
    assert (outcome.status, outcome.json["stopped"]) == (1, None)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [("expect = ", "# ", "could not fail"), ('"= volume"', '"= volum"', "'volum' is undefined")],
)
def test_a_bad_check_file_is_refused(cli, old, new, reason):
    Path("ours.toml").write_text(OURS.replace(old, new), encoding="utf-8")
    Path("ours.py").write_text(MEASURE, encoding="utf-8")
    outcome = cli("check", "ours.toml", "--fast")
    assert outcome.status == 2 and reason in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["check", "acuracy"], 2),
        (["check", "accuracy", "--no-such-option"], 2),
        (["run", "lung", "--scenario", "absent.toml"], 2),
        (["check", "accuracy", "--fast", "--cases", "vc-1", "--controller", "quits.py:step"], 3),
        (["run", "lung", "--fast", "--scenario", "s.toml", "--controller", "quits.py:step"], 3),
    ],
)
def test_an_earlier_junit_file_never_stands_for_a_run_that_gave_no_verdict(cli, arguments, status):
    Path("quits.py").write_text("import os\ndef step(now):\n    os._exit(0)", encoding="utf-8")
    Path("s.toml").write_text("version = 2\nduration_s = 1", encoding="utf-8")
    Path("a.xml").write_text('<testsuites errors="0"><testsuite/></testsuites>', encoding="utf-8")
    assert cli(*arguments, "--junit", "a.xml").status == status
    assert ElementTree.parse("a.xml").getroot().attrib["errors"] == "1"


def test_the_gate_fails_when_a_pass_has_become_a_failure(cli):
    for folder, most in (("a", 30), ("b", 10)):
        play(cli, f"version = 2\n{PEAK.replace('10', str(most))}", "--out", folder)
    worse = cli("compare", "a", "b", "--gate", "--json")
    assert (
        worse.status == 1 and "EXPECT-1 passed in A, and is “fail”" in worse.json["regressions"][-1]
    )
    assert [cli("compare", *pair, "--gate").status for pair in ("ba", "aa", "bb")] == [0, 0, 0]
    assert cli("compare", "a", "b").status == 0
    Path("b/result.json").unlink()
    assert cli("compare", "a", "b", "--gate").status == 2
