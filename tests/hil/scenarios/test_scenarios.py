from pathlib import Path
from xml.etree import ElementTree

import pytest

import hil
from hil.scenarios import run_scenario

EXAMPLES = sorted((Path(__file__).parents[3] / "examples" / "scenarios").glob("*.toml"))
UNPLUG = 'steps = [{at_s = 1, do = "fault", device = "flow_generator", kind = "unplug"}]\n'


@pytest.fixture
def play(cli, tmp_path):
    def run(text, *options, rig="lung"):
        (tmp_path / "story.toml").write_text(text, encoding="utf-8")
        return cli("run", rig, "--fast", "--scenario", "story.toml", *options)

    return run


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing takes longer than most of these runs, and the checks' tests cover it."""
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_pass(path, tmp_path):
    result = run_scenario(path, fast=True, out=tmp_path)
    assert result.passed, [case.failures for case in result.cases]


def test_steps_happen_on_time_and_are_undone(play):
    outcome = play(
        """duration_s = 3
        [[steps]]
        at_s = 1
        do = "ramp"
        values = { patient.c_ml_cmh2o = 30 }
        over_s = 1
        [[steps]]
        at_s = 1.5
        do = "leak"
        l_min = 2
        for_s = 1
        [[steps]]
        at_s = 0.5
        do = "leak"
        l_min = 4
        for_s = 1
        """,
        "--json",
    )
    events = [each for each in hil.read(outcome.json["folder"]).events if each["kind"] == "change"]

    def history(key):
        return [(e["time_s"], e["changes"][key]) for e in events if key in e["changes"]]

    assert history("bench.leak_l_min") == [(0.5, 4), (1.5, 0), (1.5, 2), (2.5, 0)]
    ramp = history("patient.c_ml_cmh2o")
    assert ramp[-1] == (2.0, 30)
    assert [c for _, c in ramp] == pytest.approx([50 - 20 * (t - 1) for t, _ in ramp])
    assert (outcome.status, outcome.json["passed"]) == (0, True)


def test_an_unmet_expectation_fails_everywhere(play):
    outcome = play(
        """name = "<b>[red]"
        duration_s = 3
        expect = [
          {signal = "paw_cmh2o", of = "max", max = 10},
          {alarm = "ventilator.apnoea"},
          {breath = "vt_ml", to_s = 0.2, min = 0},
          {alarm = "oscillation", absent = true, name = "quiet\\u0001"},
        ]""",
        *("--junit", "out.xml", "--out", "run"),
    )
    assert outcome.status == 1
    assert "<b>[red]" in outcome.stdout and "FAIL: 1 of 4" in outcome.stdout
    assert ElementTree.parse("out.xml").getroot().attrib["failures"] == "3"
    assert "&lt;b&gt;[red]" in Path("run/scenario.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("expect", "status"),
    [
        ("", 3),
        ('expect = [{alarm = "device_lost", to_s = 0.5}]', 3),
        ('expect = [{alarm = "device_lost"}]', 0),
        ('expect = [{alarm = "device_lost"}, {signal = "paw_cmh2o", max = 99}]', 1),
    ],
)
def test_a_fault_passes_only_if_it_is_all_that_was_expected(play, expect, status):
    assert play(f"duration_s = 2\n{UNPLUG}{expect}").status == status


def test_a_scenario_cut_short_has_not_passed(play):
    outcome = play("duration_s = 5", "--duration", 1, "--json")
    assert (outcome.status, outcome.json["passed"]) == (1, False)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('steps = [{at_s = 1, do = "apnea"}]', "Did you mean apnoea"),
        ('steps = [{at_s = 1, do = "apnoea"}]', "no effort"),
        ('steps = [{at_s = 9, do = "cough"}]', "beyond duration_s"),
        ('steps = [{at_s = 1, do = "suction"}]', "no secretions"),
        (
            'steps = [{at_s = 1, do = "ramp", over_s = 1, values = {patient.c_ml = 1}}]',
            "c_ml_cmh2o",
        ),
        (
            'steps = [{at_s = 1, do = "ramp", over_s = 1, values = {bench.disconnected = 1}}]',
            "ramp",
        ),
        ('steps = [{at_s = 1, do = "set", values = {limits.home_ml = 600}}]', "during a run"),
        ('steps = [{at_s = 1, do = "fault", device = "cpap", kind = "nan"}]', "needs a cpap"),
        ("[steps]\nat_s = 1", "double brackets"),
        ('expect = [{alarm = "apnoea", absent = true}]', "ventilator.apnoea"),
        ('expect = [{breath = "vt_ml"}]', "give min or max"),
    ],
)
def test_a_bad_scenario_is_refused_before_anything_is_connected(play, text, reason):
    outcome = play(f"duration_s = 5\n{text}")
    assert outcome.status == 2
    assert reason in outcome.stderr
    assert not Path("runs").exists()


def test_an_unknown_signal_is_refused_before_arming(play):
    outcome = play('duration_s = 5\nexpect = [{signal = "paw", max = 1}]', "--out", "run")
    assert outcome.status == 2
    assert '"armed"' not in Path("run/events.jsonl").read_text(encoding="utf-8")
