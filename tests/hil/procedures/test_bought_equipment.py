"""Checks with a test lung, a lung simulator or an AirSense, and their gas conditions."""

from contextlib import asynccontextmanager
from pathlib import Path

import pytest

import hil
from hil.checks.procedures import run_check
from hil.checks.procedures.planning import prepare

pytestmark = pytest.mark.usefixtures("no_pictures")
QUICK = {"profile.settle_s": 4, "profile.breaths": 1}
BTPS_OVER_DRY = 310.15 / 294.15 * 760 / 713


def accuracy(folder, rig, changes=None, case="vc-1", **options):
    changes = QUICK | (changes or {})
    return run_check(
        "accuracy", rig, fast=True, out=folder, cases=[case], changes=changes, **options
    )


@pytest.mark.parametrize(("dials_the_lung", "passed"), [(True, True), (False, False)])
def test_the_operator_is_asked_to_dial_each_lung(dials_the_lung, passed, tmp_path, by_hand):
    sessions, asked = [], []

    @asynccontextmanager
    async def attend(session):
        sessions.append(session)
        yield

    def prompt(text):
        asked.append(text)
        dials = {"bench.ventilator": {"vt_ml": 500, "rate_per_min": 20, "o2_percent": 90}}
        dials["bench.test_lung.c_ml_cmh2o"] = 20 if dials_the_lung else 50
        sessions[0].submit(lambda: sessions[0].change(dials))
        return True

    result = accuracy(tmp_path, "monitor", case="vc-3", prompt=prompt, on_session=attend)
    assert "compliance of 20 mL/cmH2O and a resistance of 5" in asked[0]
    assert result.passed is passed, result.cases[0].problem
    assert passed or "and not 20" in result.cases[0].problem


def test_a_ventilator_alone_cannot_be_checked(tmp_path):
    rig = tmp_path / "servo.toml"
    rig.write_text('kind = "monitor"\ndevices.ventilator = {driver = "servo-sci", port = "sim"}')
    with pytest.raises(hil.InputError, match="its own reference"):
        prepare("accuracy", rig)


@pytest.mark.parametrize("rig", ["lung", "monitor", "asl5000"])
def test_volumes_are_converted_to_btps_and_the_report_says_so(rig, tmp_path):
    result = accuracy(tmp_path, rig, {"profile.settle_s": 7})
    (values,) = [case.values for case in result.cases]
    assert result.passed and values["gas"] == "BTPS"
    assert values["gas_factor"] == pytest.approx(BTPS_OVER_DRY, abs=0.001)
    assert values["vt_ml"] == pytest.approx(500, rel=0.03)
    moved = hil.find_breaths(hil.read(result.runs[0]["folder"]))["vt_ml"][-1]
    assert moved == pytest.approx(500 / BTPS_OVER_DRY, rel=0.03)
    report = Path(tmp_path, "report.html").read_text("utf-8")
    assert "BTPS: 37 °C, ambient pressure, saturated" in report and "1.124" in report


def test_unknown_gas_conditions_are_no_pass(tmp_path):
    result = accuracy(tmp_path, "monitor", {"devices.flow_sensor.gas": "unknown"})
    assert not result.passed and "Set devices.flow_sensor.gas" in result.cases[0].problem


def test_a_pressure_that_an_airsense_lacks_is_skipped_beforehand():
    plan = prepare("rebreathing", changes={"devices.cpap.driver": "airsense10"})
    skipped = {case.name: case.skip for case in plan.cases if case.skip}
    assert list(skipped) == ["cpap-3"] and "range is 4 to 20" in skipped["cpap-3"]
