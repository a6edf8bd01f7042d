import errno
from pathlib import Path
from xml.etree import ElementTree

import pytest

import hil
from hil.checks.scenarios import run_scenario
from hil.records.run_writer import RunWriter

EXAMPLES = sorted((Path(__file__).parents[3] / "examples" / "scenarios").glob("*.toml"))
UNPLUG = 'steps = [{at_s = 1, do = "fault", device = "flow_generator", kind = "unplug"}]\n'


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


@pytest.mark.parametrize(
    ("second", "history"),
    [
        ('at_s = 0.6, do = "leak", l_min = 9, for_s = 0.8', [(0.2, 4), (0.6, 9), (1.4, 0)]),
        ('at_s = 0.4, do = "leak", l_min = 9, for_s = 0.2', [(0.2, 4), (0.4, 9), (0.6, 4), (1, 0)]),
        ('at_s = 0.6, do = "leak", l_min = 9', [(0.2, 4), (0.6, 9)]),
    ],
)
def test_overlapping_steps_each_end_when_they_say(play, second, history):
    first = 'at_s = 0.2, do = "leak", l_min = 4, for_s = 0.8'
    outcome = play(f"duration_s = 1.5\nsteps = [{{{first}}}, {{{second}}}]", "--json")
    events = [each for each in hil.read(outcome.json["folder"]).events if each["kind"] == "change"]
    assert [(each["time_s"], each["changes"]["bench.leak_l_min"]) for each in events] == history


def test_an_apnoea_stops_a_pattern_altogether(play):
    story = """duration_s = 5
    steps = [{at_s = 0, do = "apnoea"}]
    expect = [{signal = "volume_ml", of = "max", from_s = 2.5, max = 0.3}]"""
    assert play(story, "--set", "breathing.rate_per_min=40", rig="cpap").status == 0


def test_a_hold_is_a_step(play):
    story = """duration_s = 3.5
    steps = [{at_s = 0, do = "hold", kind = "inspiratory", for_s = 2}]
    expect = [{signal = "paw_cmh2o", of = "min", from_s = 1.7, to_s = 3.3, min = 12}]"""
    assert play(story).status == 0


def test_a_full_disk_still_gives_json_and_junit(play, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def full_under_the_run(path, *content, **options):
        return (refuse if "run" in path.parts and "rig" not in path.name else write_text)(
            path, *content, **options
        )

    write_text = Path.write_text
    monkeypatch.setattr(RunWriter, "append", refuse)
    monkeypatch.setattr(Path, "write_text", full_under_the_run)
    story = 'duration_s = 3\nexpect = [{signal = "paw_cmh2o", max = 99}]'
    outcome = play(story, "--out", "run", "--json", "--junit", "elsewhere.xml")
    assert (outcome.status, outcome.json["passed"]) == (3, False)
    assert "No space left" in outcome.json["fault"]
    counts = ElementTree.parse("elsewhere.xml").getroot().attrib
    assert (counts["errors"], counts["skipped"], counts["failures"]) == ("1", "1", "0")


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
        ('steps = [{at_s = 1, do = "leak\u00a0"}]', "invisible no-break space (U+00A0)"),
        ("name\u00a0= 'x'", "invisible no-break space (U+00A0)"),
        ('expect = [{signal = "paw_cmh2o", of = "max\u200b", max = 1}]', "zero width space"),
        (f"setup = {'[' * 5000}{']' * 5000}", "nested more than 16 deep"),
        (f"setup = {'{a = ' * 40}1{'}' * 40}", "nested more than 16 deep"),
        (f"setup.{'a.' * 100_000}a = 1", "nested more than 16 deep"),
        (f'setup."{"a." * 3000}a" = 1', "nested more than 16 deep"),
        ("[steps]\nat_s = 1", "double brackets"),
        ('expect = [{alarm = "apnoea", absent = true}]', "ventilator.apnoea"),
        ('expect = [{breath = "vt_ml"}]', "give min or max"),
    ],
    ids=lambda text: text[:30],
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


def test_durations_have_limits(play, cli):
    assert "72 hours" in play("duration_s = 300000").stderr
    assert "at most 10,000,000" in cli("run", "psv", "--fast", "--duration", "1e308").stderr
