"""Finding breaths in a stream."""

import pickle

import numpy as np
import pytest
from pytest import approx

from hil.analysis import BreathTracker, find_breaths, summarise, tally
from hil.analysis.table import COLUMNS
from hil.records.recording import Recording
from tests.support.logs import volume_control, without


def sine(vt_ml, per_min, rate_hz=100, noise=0.0, duration_s=40):
    time_s = np.arange(duration_s * rate_hz) / rate_hz
    omega = 2 * np.pi * per_min / 60
    flow = -vt_ml / 2 * omega * np.sin(omega * time_s)
    flow += np.random.default_rng(0).normal(0, noise, len(flow))
    return Recording({"time_s": time_s, "flow_ml_s": flow}, float(rate_hz))


@pytest.mark.parametrize("marks", [True, False])
@pytest.mark.parametrize("size", [1, 25, 777])
def test_blocks_of_any_length_give_the_offline_result(marks, size):
    recording = without(volume_control(7), *["phase"] * (not marks))
    recording.signals["flow_ml_s"] += np.random.default_rng(0).normal(0, 5, len(recording))
    recording.signals["pmus_cmh2o"] = -2.0 * (recording["flow_ml_s"] > 100)
    tracker, live = BreathTracker(100), []
    for start in range(0, len(recording), size):
        live += tracker.feed({k: v[start : start + size] for k, v in recording.signals.items()})
    offline = find_breaths(recording)
    assert len(live) == 7
    for name in COLUMNS:
        np.testing.assert_array_equal([breath[name] for breath in live], offline[name], name)
    assert tracker.summary() == offline.summary


@pytest.mark.parametrize(
    ("vt_ml", "per_min", "rate_hz", "noise"),
    [
        (5, 60, 100, 1.0),
        (5, 90, 500, 1.5),
        (1, 60, 200, 0.0),
        (500, 15, 25, 15),
        (1500, 6, 100, 20),
    ],
)
def test_no_size_of_patient_is_assumed(vt_ml, per_min, rate_hz, noise):
    breaths = summarise(sine(vt_ml, per_min, rate_hz, noise))["breaths"]
    assert breaths["count"] == approx(40 * per_min / 60 - 1, abs=1)
    assert (breaths["vt_ml"], breaths["rate_per_min"]) == approx((vt_ml, per_min), rel=0.03)


@pytest.mark.parametrize("noise", [0.5, 20.0])
def test_noise_alone_is_not_breathing(noise):
    assert len(find_breaths(sine(0, 15, noise=noise, duration_s=120))) == 0


@pytest.mark.parametrize("phase", [0.0, 1.0, np.nan])
def test_a_phase_that_never_changes_leaves_it_to_flow(phase):
    recording = sine(500, 15)
    recording.signals["phase"] = np.full(len(recording), phase)
    assert find_breaths(recording)["onset_s"] == approx(2 + 4 * np.arange(9), abs=0.06)


@pytest.mark.parametrize("lag", [3, 50])
@pytest.mark.parametrize(
    "patient", [{}, {"vt": 5, "r": 60, "c": 1.5, "ti": 0.3, "pause": 0, "te": 0.7}]
)
def test_late_phase_marks_do_not_cut_the_start_off_a_breath(lag, patient):
    recording = volume_control(8, **patient)
    prompt = find_breaths(recording)
    recording.signals["phase"] = np.r_[np.zeros(lag), recording["phase"][:-lag]]
    late = find_breaths(recording)
    for name in ("onset_s", "vt_ml", "ti_s"):
        assert late[name][:7] == approx(prompt[name][:7], abs=0.011)
    assert late["marked"][:7].all()


def test_breaths_riding_on_a_vent_flow_are_found():
    recording = sine(400, 15, noise=5, duration_s=120)
    recording.signals["flow_ml_s"] += 500
    breaths = summarise(recording)["breaths"]
    assert breaths["count"] >= 25
    assert (breaths["vt_ml"], breaths["rate_per_min"]) == approx((400, 15), rel=0.03)


def test_a_patient_who_turns_shallow_is_followed():
    recording = sine(600, 15, duration_s=120)
    recording.signals["flow_ml_s"][4000:] /= 10
    assert find_breaths(recording)["vt_ml"][-12:] == approx(60, rel=0.02)


def test_a_short_gap_is_bridged_and_a_long_one_costs_its_breath():
    recording = volume_control()
    recording.signals["flow_ml_s"][370:373] = np.nan
    recording.signals["flow_ml_s"][1050:1100] = np.nan
    breaths = find_breaths(recording)
    assert breaths["onset_s"] == approx([0.5, 3.5, 6.5, 12.5, 15.5])
    assert breaths["vt_ml"] == approx(400, rel=0.01)
    assert breaths.summary["warnings"] == ["Breaths left out for a gap in flow or time: 1."]


def test_memory_is_bounded_through_an_apnoea_and_breaths_resume():
    tracker, breathing = BreathTracker(100), {"flow_ml_s": sine(500, 15)["flow_ml_s"]}
    tracker.feed(breathing)
    for _ in range(60):
        tracker.feed({"flow_ml_s": np.zeros(6000)})
    assert len(pickle.dumps(tracker)) < 200_000
    assert len(tracker.feed(breathing)) == 9
    assert "Pauses of over 60 s without a breath: 1." in tracker.summary()["warnings"][-1]


def test_medians_come_from_a_sample_once_there_are_very_many_breaths(monkeypatch):
    monkeypatch.setattr(tally, "MOST_KEPT", 8)
    tracker, flow = BreathTracker(100), sine(500, 15)["flow_ml_s"]
    for scale in np.linspace(0.5, 1.5, 41):
        tracker.feed({"flow_ml_s": scale * flow})
    breaths = tracker.summary()["breaths"]
    assert (breaths["count"], breaths["vt_ml"]) == (409, approx(500, rel=0.1))
