"""The service test, bench studies and the CPAP pressure check."""

import json
import math
import statistics
from itertools import pairwise
from pathlib import Path

import pytest

import hil
from hil.checks.procedures import run_check
from hil.checks.procedures.planning import prepare
from hil.reports.page import Page
from tests.hil.procedures.test_slips import Scripted
from tests.support.workbooks import read_sheets

QUICK = {"profile.settle_s": 6, "profile.breaths": 1}
PEEP, COMPLIANCE = "bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o"


@pytest.fixture
def html_only(monkeypatch, no_pictures):
    """The window's test reads a certificate's PDF."""
    write = Page.write
    monkeypatch.setattr(Page, "write", lambda page, to: to.suffix == ".pdf" or write(page, to))


def outcomes(result):
    return {each.id: each for case in result.cases for each in case.requirements}


def test_a_certificate_names_the_asset_says_how_each_value_was_found_and_shows_drift(
    cli, html_only
):
    analyser = '{name="O2 cell", calibrated=2020-01-01, due=2021-01-01, leak_ml_min=30}'
    common = ["check", "service", "--fast", "--workers", 1, "--cases", "inspection,leak"]
    common += ["--set", "report.asset=<V-17>", "--set", f"report.instruments=[{analyser}]"]
    # A leak at 50 cmH2O is √5 times that at 10: 89, 190 and 447 mL/min, against 200 ± 30.
    results = [cli(*common, "--json", "--set", f"bench.leak_l_min={l}") for l in (0.04, 0.085, 0.2)]  # noqa: E741
    leaks = [each.json["cases"][1]["requirements"][0] for each in results]
    assert [each["status"] for each in leaks] == ["pass", "unknown", "fail"]
    assert [each.status for each in results] == [0, 1, 1]
    page = Path(results[-1].json["report"]).read_text(encoding="utf-8")
    for words in (
        "&lt;V-17&gt;",
        "A SIMULATED operator",
        "Answered",
        "Typed in",
        "OVERDUE",
        "history",
    ):
        assert words in page
    (trend,) = cli("history", "<v-17>", "--json").json["trends"]
    assert sorted(trend["values"]) == pytest.approx([89.4, 190.1, 447.2], abs=0.1)
    assert cli("history", "V-18").status == 2


def test_a_simulated_operator_fails_a_ventilator_that_is_wrong_or_silent(bench, tmp_path):
    changes = QUICK | {"bench.ventilator.volume_error": 0.3}
    changes |= {"profile.alarms.mains.within_s": 4, "profile.alarms.clear_s": 4}
    changes["profile.alarms.apnoea.within_s"] = 0.2  # Sooner than any apnoea time.
    cases = ["volume-300", "alarm-mains", "alarm-apnoea"]
    rig = tmp_path / "no-link.toml"
    rig.write_text('kind = "monitor"\ndevices.flow_sensor = {driver = "imt", port = "sim"}')
    found = outcomes(bench.check("service", rig, cases=cases, changes=changes, workers=1))
    assert [key for key, each in found.items() if not each.passed] == ["VOLUME", "ALARM-APNOEA"]
    assert found["VOLUME"].source == "measured"


@pytest.mark.parametrize(("driver", "source"), [("imt", "typed"), ("fluke-vt650", "measured")])
def test_oxygen_is_measured_where_the_analyser_can(driver, source, bench):
    changes = {"devices.flow_sensor.driver": driver, "profile.oxygen.settle_s": 2}
    changes["bench.supply.oxygen_bar"] = 0
    oxygen = outcomes(bench.check("service", cases="oxygen-100", changes=changes))["OXYGEN"]
    assert (oxygen.source, oxygen.status) == (source, "fail") and oxygen.value == pytest.approx(
        21, abs=0.5
    )


def factors(levels, repeats=1):
    return {"profile.factors": levels, "profile.repeats": repeats}


@pytest.mark.parametrize(("rig", "slowest"), [("monitor", COMPLIANCE), ("lung", PEEP)])
def test_a_study_changes_one_thing_at_a_time_and_the_hardest_least(rig, slowest):
    levels = {PEEP: [5, 10, 15], COMPLIANCE: [20, 35, 50]}
    cases = prepare("study", rig, factors(levels, 2)).cases
    changes = [[k for k in levels if a.settings[k] != b.settings[k]] for a, b in pairwise(cases)]
    assert len({case.name for case in cases}) == 18 and max(map(len, changes)) == 1
    assert changes.count([slowest]) == 2 and changes.count([]) == 9


def test_a_checks_limits_follow_its_factors():
    cases = prepare("accuracy", changes=factors({PEEP: [3, 12]})).cases
    targets = {(c.settings[PEEP], e.target) for c in cases for e in c.expect if e.id == "ACC-PEEP"}
    assert targets == {(3, 3), (12, 12)}


@pytest.mark.parametrize(
    ("name", "rig", "levels", "reason"),
    [
        ("study", None, {PEEP: 5}, "needs a list of values"),
        ("study", None, {PEEP: [5, 5]}, "a value twice"),
        ("study", None, {"bench.ventilator.pep_cmh2o": [5]}, "Did you mean peep_cmh2o"),
        ("study", "monitor", {"patient.preset": ["copd"]}, "passive test lung"),
        ("accuracy", None, {"bench.ventilator.mode": ["vc", "pc"]}, "cannot be a factor"),
    ],
)
def test_a_bad_factor_is_refused(name, rig, levels, reason, bench):
    with pytest.raises(hil.InputError, match=reason):
        bench.check(name, rig, changes=factors(levels))


def test_two_ventilators_side_by_side_have_the_means_of_their_repeats(cli, html_only):
    Path("p.toml").write_text(
        f'repeats = 2\nsettle_s = 6\nbreaths = 1\nventilator.mode = "vc"\n'
        f"[factors]\n{COMPLIANCE} = [25, 50]",
        encoding="utf-8",
    )
    for name, error in (("=A1", 0), ("B", 0.2)):
        arguments = [
            "--set",
            f"report.model={name}",
            "--set",
            f"bench.ventilator.volume_error={error}",
        ]
        run = ["check", "study", "--rig", "direct", "--profile", "p.toml", "--workers", 1]
        assert cli(*run, *arguments, "--out", name[-1]).status == 0
    found = cli("table", "1", "B", "--out", "both.xlsx", "--json").json["conditions"]
    assert [each["vt_ml"]["mean"] for each in found] == pytest.approx([500, 600] * 2, rel=0.02)
    # PEEP + Vt / C + R × flow
    assert [each["pip_cmh2o"]["mean"] for each in found[::2]] == pytest.approx(
        [27.5, 17.5], abs=0.6
    )
    cases = json.loads(Path("1/result.json").read_bytes())["cases"]
    stiff = [case["vt_ml"] for case in cases if case["settings"][COMPLIANCE] == 25]
    assert (found[0]["vt_ml"]["n"], found[0]["vt_ml"]["sd"]) == (2, statistics.stdev(stiff))
    sheet = read_sheets("both.xlsx")["Statistics"]
    row = dict(zip(*sheet[:2], strict=True))
    assert (row["Device"], row["Data"]) == ("=A1", "SIMULATED")
    assert row["Peak flow (L/min), mean"] == pytest.approx(30, rel=0.1)
    assert cli("export", "B", "b.csv", "--json").json["rows"] == 4
    assert cli("export", "B", "B/report.pdf").status == 2 and Path("B/study.xlsx").is_file()


def test_a_piston_changes_its_lung_without_troubling_the_operator(bench, by_hand, tmp_path):
    dials = {"bench.ventilator": {"mode": "pc", "rate_per_min": 20}}
    operator = Scripted(turn=lambda text: "Set " in text and dials)
    changes = {"profile.settle_s": 2, "profile.breaths": 1} | factors({COMPLIANCE: [20, 40]})
    result = run_check(
        "study", fast=True, out=tmp_path, changes=changes, operator=operator,
        on_session=operator.attend,
    )  # fmt: skip
    stiff, soft = (case.values["vt_ml"] for case in result.cases)
    assert len(result.runs) == 1 and soft / stiff == pytest.approx(2, rel=0.1)
    assert sum("Set " in each.text for each in operator.asked) == 1


def test_trigger_takes_a_leak():
    row = {"name": "a", "c_ml_cmh2o": 50, "r_cmh2o_s_l": 5, "peep_cmh2o": 5, "peak_cmh2o": 5}
    changes = {"profile.cases": [row | {"leak_l_min": 12}], "patient.leak_l_min": 5}
    plan = prepare("trigger", changes=changes)
    assert plan.cases[0].setup["bench"]["leak_l_min"] == 12
    assert plan.warnings[0].endswith("set bench.leak_l_min.")


def test_a_cpaps_droop_and_swing_are_those_of_its_resistance(bench):
    changes = {"profile.settle_s": 3, "profile.static.hold_s": 2, "profile.dynamic.breaths": 1}
    changes["profile.limits.swing_cmh2o"] = 0.6
    result = bench.check("cpap", cases=["static-10", "swing-8-20"], changes=changes, workers=1)
    static, swing = result.cases
    blower_ml_s_cmh2o, vent_ml_s = 1500, 19.1 / 0.06 * (9.66 / 4) ** 0.533
    peak_ml_s = 500 * math.pi * 20 / 60
    assert static.values["error_cmh2o"] == pytest.approx(-vent_ml_s / blower_ml_s_cmh2o, abs=0.03)
    assert swing.values["swing_cmh2o"] == pytest.approx(2 * peak_ml_s / blower_ml_s_cmh2o, abs=0.04)
    assert (static.status, swing.status) == ("pass", "fail")
