"""A hunt's draws, its shrinking, and what it leaves for a team."""

from itertools import permutations
from pathlib import Path

import pytest

import hil
from hil.checks.cases.case import scenario_from_table
from hil.checks.cases.stage import Stage
from hil.checks.cases.timeline import rehearse
from hil.checks.hunting.drawing import draw_sketch
from hil.checks.hunting.draws import Draws
from hil.checks.hunting.events import EVENT_KINDS
from hil.checks.hunting.hunt import load_hunt_profile
from hil.checks.hunting.shrinking import shrink
from hil.checks.hunting.space import Space

PROFILE = load_hunt_profile(None, {})
SKETCHES = [draw_sketch(Draws(f"0 {number}"), PROFILE) for number in range(300)]
FINDINGS = Path(__file__).with_name("findings")
QUICK = {
    "profile.events": ["mains"],
    "profile.most_events": 1,
    "profile.claims.sizes": ["neonatal"],
}


def test_draws_cover_the_claims_and_ask_nothing_impossible():
    for sketch in SKETCHES:
        assert all(map(Space(PROFILE, sketch.size).allows, sketch.states()))
    assert {event.kind for each in SKETCHES for event in each.events} == set(EVENT_KINDS)
    adults = [state for each in SKETCHES if each.size == "adult" for state in each.states()]
    for dial in ("peep_cmh2o", "rate_per_min", "ti_s", "o2_percent"):
        drawn = [state[dial] for state in adults]
        assert [min(drawn), max(drawn)] == PROFILE["claims"]["adult"][dial]


def test_every_draw_is_a_scenario_that_the_lung_rig_accepts():
    for sketch in SKETCHES[:40]:
        scenario = scenario_from_table(sketch.scenario("drawn"), "drawn")
        assert rehearse(scenario.steps, Stage(scenario.load_rig(), False)) < scenario.duration_s


def test_a_profile_narrows_the_draws():
    narrow = {"claims.modes": ["pc"], "claims.adult.peep_cmh2o": [4, 6], "claims.sizes": ["adult"]}
    profile = load_hunt_profile(None, narrow)
    states = [s for n in range(30) for s in draw_sketch(Draws(str(n)), profile).states()]
    assert all(each["mode"] == "pc" and 4 <= each["peep_cmh2o"] <= 6 for each in states)


def test_shrinking_keeps_only_what_the_failure_needs():
    def fails(sketch):
        kinds = [event.kind for event in sketch.events]
        return sketch.settings["o2_percent"] > 70 and "disconnection" in kinds

    large = [each for each in SKETCHES if fails(each) and len(each.events) > 2][:5]
    small = [shrink(each, PROFILE, fails).essentials(PROFILE) for each in large]
    assert len(small) == 5 and small.count({"high o2_percent", "disconnection"}) >= 4


def test_a_finding_is_reported_once_and_fails_by_itself(cli, monkeypatch):
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)
    example = Path(__file__).parents[3] / "examples" / "controllers" / "ventilator.py"
    Path("deaf.py").write_text(
        f"import runpy\nclass Deaf(runpy.run_path({str(example)!r})['Ventilator']):\n"
        "    def step(self, now):\n        return super().step(now._replace(mains=1.0))\n",
        encoding="utf-8",
    )
    changes = QUICK | {
        "profile.claims.modes": ["pc"],
        "profile.claims.neonatal.rate_per_min": [40, 60],
    }
    result = hil.hunt("deaf.py:Deaf", runs=4, changes=changes, workers=1, out="hunt")
    (found,) = result.to_json()["findings"]
    assert (result.exit_status, found["requirement"], found["confirmed"]) == (
        1,
        "STD-ALARM-POWER",
        True,
    )
    assert found["runs"] > 1 and found["margin"] < 0
    replay = ("run", "direct", "--fast", "--scenario", found["scenario"], "--controller")
    assert [cli(*replay, each).status for each in ("deaf.py:Deaf", f"{example}:Ventilator")] == [
        1,
        0,
    ]


@pytest.mark.parametrize("scenario", sorted(FINDINGS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_example_passes_what_hunts_have_found(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("hil.checks.verdicts.report.save_result", lambda *_: None)
    example = Path(__file__).parents[3] / "examples" / "controllers" / "ventilator.py"
    controller = f"{example}:Ventilator"
    assert hil.run_scenario(
        scenario, "direct", controller=controller, fast=True, out=tmp_path
    ).passed


@pytest.mark.parametrize(
    "scenario", sorted(FINDINGS.glob("simulated/*.toml")), ids=lambda path: path.stem
)
def test_the_simulated_ventilator_passes_what_hunts_have_found(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("hil.checks.verdicts.report.save_result", lambda *_: None)
    assert hil.run_scenario(scenario, "direct", fast=True, out=tmp_path).passed


def test_events_fall_inside_one_another_and_outlast_their_alarms():
    def encloses(sketch, outer, inner, after_s):
        return any(
            (a.kind, b.kind) == (outer, inner) and a.at_s < b.at_s and a.end_s > b.end_s + after_s
            for a, b in permutations(sketch.events, 2)
        )

    for pair in (("leak", "apnoea", 0), ("oxygen_supply", "dial", 0), ("blockage", "silence", 120)):
        assert any(encloses(each, *pair) for each in SKETCHES), pair


def test_a_hunt_resumes_and_does_not_depend_on_its_workers(tmp_path):
    def hunt(runs, folder, workers):
        result = hil.hunt(runs=runs, changes=QUICK, workers=workers, out=tmp_path / folder)
        return result.to_json() | {"report": None}

    hunt(2, "a", 1)
    saved = {file: file.stat().st_mtime_ns for file in (tmp_path / "a" / "runs").iterdir()}
    resumed = hunt(4, "a", 1)
    assert len(saved) == 2 and saved == {file: file.stat().st_mtime_ns for file in saved}
    assert resumed == hunt(4, "b", 2) and resumed["passed"]
    assert "does not show" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--runs", "0"], "1 or more"),
        (["--rig", "cpap"], "direct or lung"),
        (["--set", 'profile.events=["coff"]'], "Choose from"),
        (["--set", 'profile.claims.alarms=["apnea"]'], "Did you mean apnoea"),
    ],
)
def test_a_bad_hunt_is_refused(cli, options, reason):
    outcome = cli("hunt", *options)
    assert outcome.status == 2 and reason in outcome.stderr
