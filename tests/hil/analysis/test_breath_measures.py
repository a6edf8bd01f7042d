"""Each measure against a closed form."""

import numpy as np
import pytest
from pytest import approx

from hil.analysis import find_breaths, summarise
from hil.analysis.pmus import reconstruct_pmus
from hil.patients import load_patient, simulate
from hil.records.recording import Recording
from tests.support.logs import volume_control, without


@pytest.mark.parametrize("marks", [True, False])
@pytest.mark.parametrize("rate_hz", [100, 500])
def test_a_volume_controlled_breath(marks, rate_hz):
    recording = volume_control(rate_hz=rate_hz, te=3.0)
    breaths = find_breaths(recording if marks else without(recording, "phase", "volume_ml"))
    assert breaths["onset_s"] == approx(0.5 + 4 * np.arange(6), abs=0.011)
    expected = {
        "ti_s": 1.0,
        "te_s": 3.0,
        "rate_per_min": 15,
        "vt_ml": 400,
        "vte_ml": 400,
        "peak_flow_ml_s": 500,
        "pip_cmh2o": 5 + 5 + 10,
        "plateau_cmh2o": 15,
        "peep_cmh2o": 5,
        "mean_paw_cmh2o": (0.8 * 15 + 0.2 * 15 + 3 * 5) / 4,
        "r_cmh2o_s_l": 10,
        "c_ml_cmh2o": 40,
        "tau_s": 0.4,
        "work_j": 15 * 98.0665 * 400e-6,
        "secretion_index": 1,
    }
    breath = breaths.rows[3]
    assert {name: breath[name] for name in expected} == approx(expected, rel=0.015)
    assert (breath["marked"], breath["passive"]) == (marks, True)
    assert breath["pmus_peak_cmh2o"] == approx(0, abs=0.1)
    assert np.isnan(breath["flow_index"]) and np.isnan(breath["etco2_mmhg"])
    assert not any(breaths.summary["asynchronies"].values())


def repeated(**one_breath):
    signals = {name: np.tile(values, 6) for name, values in one_breath.items()}
    count = len(signals["flow_ml_s"])
    return Recording({"time_s": np.arange(count) / 100} | signals, 100.0)


def emptying(volume_ml, tau_s=0.4, samples=300):
    return -volume_ml / tau_s * np.exp(-(np.arange(samples) + 0.5) / 100 / tau_s)


@pytest.mark.parametrize("exponent", [0.7, 1.0, 2.0, 5.0])
def test_flow_index_is_the_exponent_of_the_decline(exponent):
    inward = 800 - 500 * np.linspace(0, 1, 100) ** exponent
    flow = np.r_[0, 0, 400, inward, emptying(inward.sum() / 100)]
    assert find_breaths(repeated(flow_ml_s=flow))["flow_index"] == approx(exponent, rel=0.03)


def test_slopes_run_from_peak_flow_to_peak_volume():
    flow = np.r_[0, 0, np.linspace(600, 0, 101), emptying(300)]
    breaths = find_breaths(repeated(flow_ml_s=flow))
    assert breaths["qslope_ml_s2"] == approx(600, rel=0.02)
    assert breaths["vslope_ml_s"] == approx(300, rel=0.02)


def test_secretion_index_compares_with_the_first_breath():
    clear = np.r_[0, 0, np.full(80, 500.0), emptying(400, 0.4)]
    clogged = np.r_[0, 0, np.full(100, 400.0), emptying(400, 0.6)]
    index = find_breaths(repeated(flow_ml_s=np.r_[clear, clogged]))["secretion_index"]
    assert index[:2] == approx([1, (400 + 400 / 0.6) / (500 + 400 / 0.4)], rel=0.015)


def test_co2_levels_are_not_inflated_by_noise():
    recording = volume_control()
    levels = np.where(recording["phase"] == 0, 38.0, 3.0)
    noise = np.random.default_rng(1).normal(0, 0.2, len(levels))
    recording.signals["co2_mmhg"] = np.roll(levels, 15) + noise
    breaths = summarise(recording)["breaths"]
    assert (breaths["etco2_mmhg"], breaths["inspired_co2_mmhg"]) == approx((38, 3), abs=0.3)


def test_a_leak_is_measured_and_does_not_bias_the_fit():
    recording = without(volume_control(12), "volume_ml")
    recording.signals["flow_ml_s"] += 20
    breath = find_breaths(recording).rows[-1]
    assert breath["leak_ml_s"] == approx(20, abs=1.5)
    assert breath["leak_percent"] == approx(100 * 60 / 420, abs=2)
    assert (breath["r_cmh2o_s_l"], breath["c_ml_cmh2o"]) == approx((10, 40), rel=0.02)


@pytest.mark.parametrize("absent", ["phase", "volume_ml"])
def test_late_flow_is_found_and_corrected(absent):
    recording = without(volume_control(), absent)
    recording.signals["flow_ml_s"] = np.roll(recording["flow_ml_s"], 6)
    summary = summarise(recording)
    assert summary["flow_lag_s"] == approx(0.06)
    assert summary["mechanics"]["r_cmh2o_s_l"] == approx(10, rel=0.02)
    assert summarise(without(volume_control(), absent))["flow_lag_s"] == 0


def supported(efforts, supports, period_s=4.0, depth=8.0):
    """R 10, C 50 on PEEP 5. Efforts (sin²) and pressure supports are (start, length) in a cycle."""
    time_s = np.arange(round(8 * period_s * 100)) / 100
    within, pmus, paw = time_s % period_s, np.zeros(len(time_s)), np.full(len(time_s), 5.0)
    for start, length in efforts:
        share = np.clip((within - start) / length, 0, 1)
        pmus -= depth * np.sin(np.pi * share) ** 2
    paw += 0.3 * pmus  # The circuit dips under an effort.
    phase = np.zeros(len(time_s))
    for start, length in supports:
        on = (within >= start) & (within < start + length)
        paw[on], phase[on] = 15, 1
    flow, volume = np.zeros(len(time_s)), 250.0
    for i in range(len(time_s)):
        flow[i] = (paw[i] - pmus[i] - volume / 50) / (0.01 + 0.005 / 50)
        volume += flow[i] / 100
    signals = {"paw_cmh2o": paw, "flow_ml_s": flow, "pmus_cmh2o": pmus, "phase": phase}
    return Recording({"time_s": time_s} | signals, 100.0)


def test_mechanics_under_an_effort_that_is_known_or_not():
    recording = supported([(0.5, 1.2)], [(0.7, 0.8)])
    known, unknown = summarise(recording), summarise(without(recording, "pmus_cmh2o"))
    assert known["mechanics"]["known_effort_subtracted"] and not known["warnings"]
    assert known["mechanics"]["r_cmh2o_s_l"] == approx(10, rel=0.01)
    assert known["mechanics"]["c_ml_cmh2o"] == approx(50, rel=0.01)
    assert unknown["mechanics"]["effort_estimated"] and not known["mechanics"]["effort_estimated"]
    assert unknown["mechanics"]["r_cmh2o_s_l"] == approx(10, rel=0.1)
    assert unknown["mechanics"]["c_ml_cmh2o"] == approx(50, rel=0.1)


def test_effort_is_reconstructed_from_pressure_and_flow_alone():
    truth = supported([(0.5, 1.2)], [(0.7, 0.8)])
    recording = without(truth, "pmus_cmh2o")
    breaths = find_breaths(recording)
    assert breaths["pmus_peak_cmh2o"][2:] == approx(-8, rel=0.1)
    error = reconstruct_pmus(recording, breaths) - truth["pmus_cmh2o"]
    assert np.nanmax(np.abs(error[1000:])) < 0.8


@pytest.mark.parametrize("effort_known", [True, False])
@pytest.mark.parametrize(
    ("efforts", "supports", "expected"),
    [
        ([(0.5, 1.2)], [(0.7, 0.8)], set()),
        ([(0.5, 1.2), (2.7, 0.6)], [(0.7, 0.8)], {"ineffective_efforts"}),
        ([(0.5, 1.0)], [(0.7, 1.6)], {"late_cycling"}),
        ([(0.5, 1.6)], [(0.75, 0.6)], {"early_cycling"}),
    ],
)
def test_asynchronies(efforts, supports, expected, effort_known):
    recording = supported(efforts, supports)
    counts = summarise(recording if effort_known else without(recording, "pmus_cmh2o"))
    assert {name for name, count in counts["asynchronies"].items() if count} == expected


@pytest.mark.parametrize("number", range(1, 11))
def test_the_published_patients_effort_is_recovered_when_withheld(number):
    run = simulate(f"psv-{number}", duration_s=60)
    summary = summarise(without(run, "pmus_cmh2o"))
    assert summary["breaths"]["pmus_peak_cmh2o"] == approx(run["pmus_cmh2o"].min(), rel=0.1)
    lung = load_patient(f"psv-{number}").to_table()
    for name in ("r_cmh2o_s_l", "c_ml_cmh2o"):
        assert summary["mechanics"][name] == approx(lung[name], rel=0.1)


def test_the_second_breath_of_one_effort_is_a_double_trigger():
    breaths = find_breaths(supported([(0.5, 2.0)], [(0.7, 0.6), (1.45, 0.6)]))
    assert breaths["double_trigger"].tolist() == [False, True] * 7 + [False]


def test_a_trigger_mark_is_an_auto_trigger_only_where_edi_shows_no_effort():
    recording = volume_control()
    recording.signals["trigger"] = 1.0 * (np.arange(len(recording)) == 660)
    breaths = find_breaths(recording)
    assert breaths["triggered"].tolist() == [0, 0, 1, 0, 0, 0]
    assert not breaths["auto_trigger"].any() and not breaths["passive"][2]
    recording.signals["edi_uv"] = np.random.default_rng(0).normal(0.5, 0.05, len(recording))
    assert find_breaths(recording)["auto_trigger"].tolist() == [0, 0, 1, 0, 0, 0]


def test_nothing_to_measure_gives_nulls_and_a_reason():
    for recording in (
        Recording({"time_s": np.empty(0)}, 100.0),
        Recording({"time_s": np.arange(900) / 100, "flow_ml_s": np.zeros(900)}, 100.0),
    ):
        summary = summarise(recording)
        assert (summary["breaths"]["count"], summary["breaths"]["vt_ml"]) == (0, None)
        assert summary["mechanics"]["c_ml_cmh2o"] is None
        assert "No complete breath" in summary["warnings"][0]
