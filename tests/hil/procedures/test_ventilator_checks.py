import numpy as np
import pytest

from hil.checks.measures import trigger
from hil.checks.measures.felt_lung import Samples
from hil.checks.measures.synchrony import KnownEffort, measure_synchrony
from hil.checks.procedures import run_check
from hil.checks.procedures.planning import prepare
from hil.records.recording import Recording


def check(name, folder, cases, changes):
    return run_check(name, fast=True, out=folder, cases=cases, changes=changes)


def test_the_table_has_21_cases_in_each_mode_of_which_8_are_adult():
    kinds = [(case.settings["mode"], case.group) for case in prepare("accuracy").cases]
    for mode in ("vc", "pc"):
        assert (kinds.count((mode, "adult")), kinds.count((mode, "neonatal"))) == (8, 13)


def test_a_sound_ventilator_passes(tmp_path, no_pictures):
    result = check(
        "accuracy", tmp_path, ["pc-1", "vc-10"], {"profile.settle_s": 3, "profile.breaths": 1}
    )
    assert result.passed
    values = {case.name: case.values for case in result.cases}
    assert values["pc-1"]["inspiratory_cmh2o"] == pytest.approx(15, abs=0.3)
    assert values["vc-10"]["ti_s"] == pytest.approx(0.6, abs=0.03)
    assert not [each for each in result.warnings if "too high a resistance" in each]


def test_a_25_percent_volume_error_is_caught_and_measured(tmp_path):
    changes = {"bench.ventilator.volume_error": 0.25, "profile.settle_s": 6, "profile.breaths": 1}
    result = check("accuracy", tmp_path, ["vc-1"], changes)
    (case,) = result.cases
    assert result.exit_status == 1
    assert case.values["vte_error_percent"] == pytest.approx(25, abs=1)
    assert case.values["vt_ml"] == pytest.approx(625, rel=0.04)
    assert [line.split(" was")[0] for line in case.failures] == [
        "Delivered volume",
        "The shown volume",
    ]
    page = result.report.read_text(encoding="utf-8")
    assert all(text in page for text in ("SIMULATED", "UNCONFIRMED", "image/png", "servo-sci"))


def test_150_ms_of_extra_trigger_delay_is_caught_and_measured(tmp_path):
    quick = {"profile.settle_s": 3, "profile.efforts": 1}
    sound = check("trigger", tmp_path / "a", ["normal-weak"], quick)
    slow = check(
        "trigger",
        tmp_path / "b",
        ["normal-weak"],
        quick | {"bench.ventilator.trigger_delay_s": 0.15},
    )
    assert (sound.passed, slow.passed) == (True, False)
    before, after = sound.cases[0].values, slow.cases[0].values
    assert after["trigger_delay_ms"] - before["trigger_delay_ms"] == pytest.approx(150, abs=10)
    assert after["pressure_drop_cmh2o"] > before["pressure_drop_cmh2o"]


def supported(breaths_s):
    """Efforts every 4 s from 1.003 s, and breaths whose pressure is made of straight lines."""
    time_s = np.arange(0, 18.5, 0.01)
    since = (time_s - 1.003) % 4
    rise, fall = np.clip(since / 0.5, 0, 1), np.clip((since - 0.8) / 0.3, 0, 1)
    pmus = -5 * (np.cos(np.pi * fall) - np.cos(np.pi * rise))
    paw, flow = np.full_like(time_s, 5.0), np.zeros_like(time_s)
    for start, end in breaths_s:
        knots = [start - 0.124, start, start + 0.12, end, end + 0.1]
        paw += np.interp(time_s, knots, [0, -2, 10, 10, 0])
        flow += np.interp(
            time_s, [start, start + 0.1, end - 0.1, end + 0.1, end + 0.2], [0, 300, 300, -300, 0]
        )
    signals = {"time_s": time_s, "paw_cmh2o": paw, "flow_ml_s": flow, "pmus_cmh2o": pmus}
    return measure_synchrony(Recording(signals, 100), KnownEffort(10, 0.5, 0.8, 0.3), 10)


def test_onsets_are_found_between_samples():
    found = supported([(1.127 + 4 * n, 2.0 + 4 * n) for n in range(4)])
    first = found.triggered[0]
    assert first["trigger_delay_ms"] == pytest.approx(124, abs=0.5)
    assert first["return_delay_ms"] == pytest.approx(144, abs=0.5)
    assert first["cycling_delay_ms"] == pytest.approx(197, abs=0.5)
    assert first["pressure_drop_cmh2o"] == pytest.approx(2, abs=0.15)
    assert first["ptp_trigger_cmh2o_s"] == pytest.approx(2 * 0.144 / 2, abs=0.003)
    assert first["ptp300_cmh2o_s"] == pytest.approx(-0.144 + 0.5 + 0.56, abs=0.005)
    assert first["ptp500_percent"] == pytest.approx(100 * 2.916 / 5, abs=0.2)
    assert found.index_percent == 0


def test_each_kind_of_asynchrony_is_counted():
    found = supported([(5.1, 5.33), (5.7, 6.2), (9.1, 11.0), (13.1, 14.0), (15.5, 16.0)])
    assert found.counts == {"ineffective": 1, "double": 1, "auto": 1, "early": 1, "late": 1}
    assert found.index_percent == pytest.approx(100 * 5 / 6)


def test_the_fit_recovers_a_known_lung():
    time_s = np.arange(0, 6, 0.01)
    volume, flow = 250 * (1 - np.cos(2 * time_s)), 500 * np.sin(2 * time_s)
    paw = 0.012 * flow + volume / 35 + 5
    paw[7] = np.nan
    signals = {"time_s": time_s, "paw_cmh2o": paw, "flow_ml_s": flow, "volume_ml": volume}
    samples = Samples.between(Recording(signals, 100), 0, 6)
    assert samples.fit() == pytest.approx((12, 35, 0), abs=1e-6)
    assert samples.flow_error_percent(12, 35) == pytest.approx(0, abs=1e-6)
    # A lung of R = 10 would take 12 / 10 of that flow.
    assert samples.flow_error_percent(10, 35) == pytest.approx(20, abs=0.1)


def test_fidelity_judges_the_compensated_rig_alone(tmp_path):
    cases = ["vc-4", "uncompensated-vc-4", "uncompensated-vc-3"]
    changes = {"profile.breaths": 1, "profile.settle_s": 6, "bench.gas_ml_cmh2o": 3.3}
    result = check("fidelity", tmp_path, cases, changes)
    assert result.passed
    assert result.cases[0].values["c_ml_cmh2o"] == pytest.approx(20, rel=0.05)
    outcomes = [case.values["outcome"] for case in result.observations]
    assert outcomes[0] in ("refused", "oscillated") and outcomes[1] == "beyond limit"
    assert result.runs[0]["calibration"]["gas_ml_cmh2o"] == pytest.approx(3.3, rel=0.05)


def test_fidelity_fails_a_rig_with_no_compensation(tmp_path, no_pictures):
    changes = {"compensation.enabled": False, "profile.breaths": 1, "profile.settle_s": 3}
    assert check("fidelity", tmp_path, ["vc-4"], changes).exit_status == 1


def test_a_ventilator_that_triggers_itself_is_said_to():
    time_s = np.arange(0, 18.5, 0.01)
    # Every other effort begins during one of its breaths, where pressure is far above PEEP.
    found = supported([(start, start + 1.2) for start in np.arange(0.4, time_s[-1] - 2, 2.0)])
    assert (found.breaths, len(found.onsets_s), found.triggered) == (8, 4, [])
    assert "auto-triggering" in trigger._out_of_step(found)
