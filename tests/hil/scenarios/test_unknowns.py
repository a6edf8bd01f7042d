"""What cannot be known must not pass."""

import pytest

from hil.checks.scenarios import run_scenario

QUIET = 'expect = [{alarm = "ventilator.pressure_high", absent = true}]'
LOST = 'steps = [{at_s = 0.5, do = "fault", device = "ventilator", kind = "unplug", for_s = 0.5}]\n'


@pytest.mark.parametrize("flow_ml_s", [0.0, 900.0])
def test_a_controller_that_reports_no_alarms_is_not_known_to_have_none(flow_ml_s, tmp_path):
    (tmp_path / "quiet.toml").write_text(f"duration_s = 1\n{QUIET}", encoding="utf-8")
    result = run_scenario(
        tmp_path / "quiet.toml", fast=True, out=tmp_path, controller=lambda *_: flow_ml_s
    )
    assert result.cases[0].failures == ["Unknown. The controller does not report this alarm."]


@pytest.mark.parametrize(
    ("story", "reason"),
    [
        (QUIET, None),
        (LOST + 'expect = [{alarm = "ventilator_alarm", absent = true}]', "had no value"),
        (LOST + 'expect = [{signal = "ventilator_paw_cmh2o", max = 99}]', "had no value"),
        ('setup.bench.ventilator.mode = "external"\n' + QUIET, "does not report this alarm"),
        ('expect = [{alarm = "co2_high", absent = true}]', "This rig has no co2_"),
        (
            'setup.devices.ventilator = {port = "absent-port", fallback = "simulated"}\n' + QUIET,
            "a simulated one stood in",
        ),
    ],
)
def test_an_expectation_needs_evidence(play, story, reason):
    (case,) = play(f"duration_s = 1.5\n{story}", "--json").json["cases"]
    assert case["passed"] == (reason is None)
    assert reason is None or (
        case["failures"][0].startswith("Unknown.") and reason in case["failures"][0]
    )


def test_an_extreme_is_unknown_if_any_breath_lacks_the_measure(play):
    story = """duration_s = 9
    setup.bench.ventilator = {rate_per_min = 30, ti_s = 0.6, pause_s = 0.4}
    steps = [{at_s = 5, do = "set", values = {bench.ventilator.pause_s = 0}}]
    expect = [
      {breath = "plateau_cmh2o", of = "max", max = 30}, {breath = "plateau_cmh2o", max = 30}
    ]"""
    highest, middle = play(story, "--json").json["cases"]
    assert "breaths have no plateau_cmh2o" in highest["failures"][0]
    assert middle["passed"]
