from pathlib import Path

import numpy as np
import pytest

from hil.base.errors import InputError
from hil.checks.measures import capnometry
from hil.checks.procedures import run_check
from hil.checks.procedures.planning import prepare
from hil.records.recording import Recording

MASKS = Path(__file__).parents[3] / "examples" / "masks"
# A small piston holds little CO2, so it reaches the same steady state in a few breaths.
QUICK = {
    "rate_hz": 50,
    "limits.home_ml": 100,
    "bench.piston.residual_ml": 100,
    "profile.steady.breaths": 3,
    "profile.steady.drift_mmhg_min": 1.5,
}


def check(folder, cases, changes=None, **options):
    changes = QUICK | (changes or {})
    return run_check("rebreathing", fast=True, out=folder, cases=cases, changes=changes, **options)


def test_the_rise_follows_the_mass_balance(tmp_path):
    """A stirred 222 mL mask with no hose gives 5.1 % at 30 L/min, and 31.7 % at 10 L/min."""
    changes = {
        "bench.mask": {"hose_ml": 0, "vent_exponent": 0, "vent_l_min": 30},
        "bench.analyser.delay_s": 0.8,
        "profile.sweep": {"enabled": True, "volumes_ml": [222], "vents_l_min": [10]},
    }
    result = check(tmp_path, ["cpap-4", "sweep"], changes)
    baseline, vented, narrow = (case.values for case in [*result.cases, *result.observations])
    assert result.passed
    assert vented["rise_percent"] == pytest.approx(5.1, abs=2)
    assert narrow["rise_percent"] == pytest.approx(31.7, abs=3)
    # Its delay, its lag, and the tick that its line costs.
    assert baseline["analyser_delay_s"] == pytest.approx(0.8 + 0.02 + 0.01, abs=0.04)
    assert baseline["rebreathed_co2_ml"] < 0.1 < vented["rebreathed_co2_ml"]
    report = result.report.read_text(encoding="utf-8")
    assert "UNCONFIRMED: limits.rise_percent = 20" in report
    assert "Simulated mask, Volume" in report and "Mean pressure" in report
    assert "Check seal" not in report and "may not be reaching" not in report


def test_a_blocked_mask_fails_without_tripping_the_rig(tmp_path, no_pictures):
    result = check(tmp_path, ["cpap-10", "blower-off"], mask=MASKS / "blocked.toml")
    assert (result.exit_status, result.fault) == (1, None)
    assert [case.passed for case in result.cases] == [True, False, False]
    assert result.cases[1].values["rise_percent"] > 60


@pytest.mark.parametrize("enforced", [False, True])
def test_the_blower_off_limit_decides_only_if_enforced(tmp_path, no_pictures, enforced):
    limits = {"blower_off_rise_percent": 5, "enforce_blower_off": enforced}
    changes = {"profile.limits": limits, "bench.mask.volume_ml": 40}
    result = check(tmp_path, ["blower-off"], changes | {"profile.steady.drift_mmhg_min": 10})
    assert result.passed is not enforced
    assert any("blower off" in warning for warning in result.warnings) is not enforced


def test_an_operator_is_asked_to_fit_the_mask(tmp_path, no_pictures, by_hand):
    asked = []
    changes = {"bench.mask.fitted": False, "profile.steady.drift_mmhg_min": 10}
    result = check(tmp_path, ["cpap-4"], changes, prompt=lambda text: not asked.append(text))
    assert [text.split()[0] for text in asked] == ["Take", "Fit"]
    assert "Check seal" in result.cases[1].failures[0], "Nobody fitted it."


def test_an_empty_cylinder_is_not_a_pass(tmp_path, no_pictures):
    result = check(tmp_path, ["cpap-4"], {"profile.breathing.co2_ml_min": 5})
    assert "not be reaching" in result.cases[0].failures[0]
    assert not result.cases[1].passed


def test_a_mask_that_is_not_sealed_is_not_a_pass(tmp_path, no_pictures):
    result = check(tmp_path, ["cpap-10"], {"bench.disconnected": True})
    assert result.cases[1].values["rise_percent"] < 2
    assert "Check seal" in result.cases[1].failures[0]


def test_rebreathed_volume_allows_for_the_analysers_delay():
    time_s = np.arange(0, 24, 0.01)
    volume = 250 * (1 - np.cos(np.pi * time_s / 2))
    co2 = np.where((time_s - 1.3) % 4 < 2, 7.6, 38.0)
    recording = Recording({"time_s": time_s, "volume_ml": volume, "co2_mmhg": co2}, 100)
    delay_s = capnometry.analyser_delay_s(recording, 4)
    assert delay_s == pytest.approx(1.3, abs=0.011)
    assert capnometry.rebreathed_co2_ml(recording, 4, delay_s, 760) == pytest.approx(5, rel=0.01)


def test_a_masks_vent_curve_becomes_a_power_law(cli):
    cli("check", "rebreathing", "--write-mask", "mask.toml")
    mask = prepare("rebreathing", mask="mask.toml").rig.settings.bench.mask
    flows = [mask.vent_l_min * (pressure / 4) ** mask.vent_exponent for pressure in (4, 12, 20)]
    assert flows == pytest.approx([19, 34, 45], abs=0.5)
    assert mask.valve


@pytest.mark.parametrize(
    ("vent", "reason"),
    [("[4, 8], flow_l_min = [20]", "for each"), ("[4, 8], flow_l_min = [40, 20]", "rises")],
)
def test_an_impossible_vent_is_refused(tmp_path, vent, reason):
    path = tmp_path / "mask.toml"
    path.write_text(f"volume_ml = 90\nvent = {{pressure_cmh2o = {vent}}}", encoding="utf-8")
    with pytest.raises(InputError, match=reason):
        prepare("rebreathing", mask=path)


def test_each_subject_has_its_own_baseline():
    plan = prepare("rebreathing", changes={"profile.subjects.enabled": True})
    subjects = [case for case in plan.cases if case.group != "bench"]
    assert len(subjects) == 30
    assert subjects[-1].needs == "subject-6-baseline"
