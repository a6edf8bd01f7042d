"""Waveforms that once gave a confident, wrong answer. Each is made here from a known lung."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from hil.analysis import find_breaths, summarise, tracker
from hil.analysis.interpreting import interpret
from hil.records.recording import Recording
from tests.support.bench import record
from tests.support.logs import volume_control, without

STEP_S = 0.002


def bell(time_s, start_s, length_s):
    return np.sin(np.pi * np.clip((time_s - start_s) / length_s, 0, 1)) ** 2


def breathe(ventilator, effort=lambda t: 0.0, *, period_s=4.0, breaths=12, r=12, c=50, k2=0, hz=50):
    """`ventilator(t, flow, volume)` gives a pressure above PEEP 5, or a flow in a list."""
    time_s = np.arange(round((breaths * period_s + 1.5) / STEP_S)) * STEP_S
    signals, flow, volume = np.empty((3, len(time_s))), 0.0, 0.0
    for i, within_s in enumerate(((time_s - 1) % period_s).tolist()):
        pull, asked = effort(within_s), ventilator(within_s, flow, volume)
        if isinstance(asked, list):
            flow = asked[0]
        else:
            drive = asked + pull - 1000 * volume / c
            flow = 2 * drive / (r + (r * r + 4 * k2 * abs(drive)) ** 0.5)
        volume += flow * STEP_S
        paw = 5 + (r + k2 * abs(flow)) * flow + 1000 * volume / c - pull
        signals[:, i] = paw, 1000 * flow, -pull
    columns = dict(zip(("paw_cmh2o", "flow_ml_s", "truth"), signals, strict=True))
    every = round(1 / hz / STEP_S)
    return Recording({k: v[::every] for k, v in (columns | {"time_s": time_s}).items()}, float(hz))


def pressure_control(t, *_):
    return 12 * min(t / 0.1, 1) * (t < 1)


def constant_flow(t, *_):
    return [0.6] if t < 0.8 else [0.0] if t < 1.1 else 0.0


def filtered(recording, name, lag_s):
    kept, values = np.exp(-1 / recording.rate_hz / lag_s), recording[name]
    recording.signals[name] = lfilter([1 - kept], [1, -kept], values - values[0]) + values[0]
    return recording


def flagged(recording):
    return {name: n for name, n in summarise(recording)["asynchronies"].items() if n}


@pytest.mark.parametrize(("slower", "lag_s"), [("flow_ml_s", 0.035), ("paw_cmh2o", 0.02)])
def test_unequal_sensor_filters_are_matched(slower, lag_s):
    recording = breathe(constant_flow, lambda t: 5 * bell(t, 0, 1.1), hz=100)
    summary = summarise(filtered(recording, slower, lag_s))
    assert summary["mechanics"]["r_cmh2o_s_l"] == approx(12, rel=0.1)
    assert summary["mechanics"]["c_ml_cmh2o"] == approx(50, rel=0.1)
    assert summary["breaths"]["pmus_peak_cmh2o"] == approx(-5, rel=0.2)
    assert abs(summary["breaths"]["pmus_peak_cmh2o"] + 5) < summary["effort"]["pmus_margin_cmh2o"]


def test_a_parabolic_resistor_is_not_blamed_on_effort():
    summary = summarise(breathe(pressure_control, r=2, k2=30))
    mechanics = summary["mechanics"]
    assert (mechanics["k1_cmh2o_s_l"], mechanics["k2_cmh2o_s2_l2"]) == approx((2, 30), abs=1)
    assert mechanics["c_ml_cmh2o"] == approx(50, rel=0.02)
    assert summary["effort"]["passive_breaths"] == 12 and not summary["warnings"]


@pytest.mark.parametrize("with_edi", [True, False])
def test_proportional_assist_is_not_taken_for_a_softer_passive_lung(with_edi):
    recording = breathe(
        lambda t, flow, volume: max(0, 0.5 * (15 * flow + 1000 * volume / 20)),
        lambda t: 6 * bell(t, 0, 1.4),
        period_s=2.4,
        r=15,
        c=20,
    )
    if with_edi:
        recording.signals["edi_uv"] = 0.5 - 2 * recording["truth"]
    breaths = find_breaths(recording)
    assert not breaths["passive"].any() and not breaths["auto_trigger"].any()
    assert breaths["active"].all() or not with_edi
    for name in ("r_cmh2o_s_l", "c_ml_cmh2o", "pmus_peak_cmh2o", "pmus_c_ml_cmh2o"):
        assert np.isnan(breaths[name]).all()
    assert "R and C are unknown" in breaths.summary["warnings"][0]


def test_oesophageal_pressure_gives_the_effort_less_the_chest_wall():
    recording = breathe(pressure_control, lambda t: 7 * bell(t, 0, 1.2))
    volume_ml = np.cumsum(recording["flow_ml_s"]) / 50
    volume_ml -= np.linspace(0, volume_ml[-40], len(volume_ml))
    recording.signals["pes_cmh2o"] = 8 + volume_ml / 150 + recording["truth"]
    summary = summarise(recording)
    assert summary["breaths"]["pmus_peak_cmh2o"] == approx(-7, rel=0.05)
    assert summary["mechanics"]["c_ml_cmh2o"] == approx(50, rel=0.05)
    assert summary["mechanics"]["known_effort_subtracted"]


def test_an_unplugged_catheter_does_not_make_a_patient_passive():
    recording = breathe(pressure_control, lambda t: 7 * bell(t, 0, 1.2))
    recording.signals["pes_cmh2o"] = recording.signals["edi_uv"] = np.zeros(len(recording))
    assert summarise(recording)["breaths"]["pmus_peak_cmh2o"] == approx(-7, rel=0.2)


def test_edi_tells_an_ineffective_effort_from_a_bump_in_flow():
    recording = breathe(pressure_control, lambda t: 6 * bell(t, 0, 1.2) + 3 * bell(t, 2.4, 0.8))
    recording.signals["edi_uv"] = 0.4 - 2 * recording["truth"]
    assert flagged(recording) == {"ineffective_efforts": 12}
    recording.signals["edi_uv"] = 0.4 + 12 * bell((recording["time_s"] - 1) % 4, 0, 1.2)
    assert not flagged(recording)


@pytest.mark.parametrize(("per_s", "ml_s"), [(1.05, 75), (1.6, 60)])
def test_heartbeats_are_neither_efforts_nor_breaths(per_s, ml_s):
    recording = breathe(pressure_control, period_s=6, breaths=6, r=8)
    recording.signals["flow_ml_s"] += ml_s * np.sin(2 * np.pi * per_s * recording["time_s"])
    assert len(find_breaths(recording)) == 6
    assert not flagged(recording)


@pytest.mark.parametrize("support_cmh2o", [0, 4])
def test_a_cpap_test_oscillation_is_neither_effort_nor_breath(support_cmh2o):
    def cpap(t, *_):
        return support_cmh2o * bell(t, 0.1, 1.2) + 0.5 * np.sin(8 * np.pi * t) * (t > 4)

    recording = breathe(cpap, lambda t: 7 * bell(t, 0, 1.5), period_s=14, breaths=4, r=5, hz=25)
    assert len(find_breaths(recording)) == 4
    assert not flagged(recording)


def test_breaths_that_stack_with_no_outflow_are_found():
    def stacking(t, *_):
        within_s = t % 0.95
        return [max(0.9 - within_s, 0.05)] if t < 1.85 else 0.0

    breaths = find_breaths(breathe(stacking, lambda t: 15 * bell(t, 0, 2.2), period_s=5, breaths=4))
    assert breaths["double_trigger"].tolist() == [False, True] * 4
    assert not breaths["late_cycling"].any()


def test_cycling_is_timed_by_the_ventilator_and_not_by_flow():
    breaths = find_breaths(breathe(pressure_control, lambda t: 16 * bell(t, 0, 2.2)))
    assert breaths["ventilator_ti_s"] == approx(1, abs=0.06)
    assert breaths["early_cycling"][1:].all()


def test_peep_leaves_out_the_dip_of_a_trigger():
    recording = breathe(lambda t, *_: pressure_control(t) - 2 * bell(t, 3.8, 0.4))
    assert find_breaths(recording)["peep_cmh2o"] == approx(5, abs=0.1)


@pytest.mark.parametrize("period_s", [2.5, 8])
def test_auto_peep_is_the_recoil_of_trapped_gas(period_s):
    recording = breathe(constant_flow, period_s=period_s, r=25, c=60)
    left = np.exp(-(period_s - 1.1) / 1.5)
    trapped_cmh2o = 480 / 60 * left / (1 - left)
    assert find_breaths(recording)["auto_peep_cmh2o"][-1] == approx(trapped_cmh2o, abs=0.25)


def test_a_short_pause_gives_the_plateau_of_an_obstructed_lung():
    def emptying_circuit(t, *_):
        return [0.6 * np.exp(-max(t - 0.8, 0) / 0.15)] if t < 1.1 else 0.0

    breath = find_breaths(breathe(emptying_circuit, period_s=12, breaths=3, r=50, hz=100)).rows[0]
    assert breath["plateau_cmh2o"] == approx(5 + (480 + 90) / 50, rel=0.05)


def test_held_samples_are_not_taken_for_new_ones():
    recording = breathe(pressure_control, lambda t: 7 * bell(t, 0, 1.2), hz=100)
    fresh = summarise(recording)["mechanics"]
    held = np.random.default_rng(0).random(len(recording)) < 0.6
    last = np.maximum.accumulate(np.where(held, 0, np.arange(len(held))))
    recording.signals["flow_ml_s"], recording.signals["held"] = (
        recording["flow_ml_s"][last],
        held * 1.0,
    )
    stale = summarise(recording)["mechanics"]
    assert stale["r_cmh2o_s_l"] == approx(fresh["r_cmh2o_s_l"], rel=0.05)
    assert abs(np.median(find_breaths(recording)["flow_lag_s"])) < 0.005


def test_ripple_after_ventilation_has_stopped_is_not_breathing():
    flow = np.r_[volume_control(10)["flow_ml_s"][:3040], np.zeros(30_000)]
    time_s = np.arange(len(flow)) / 100
    flow += 8 * np.sin(2 * np.pi * 1.1 * time_s)
    assert len(find_breaths(Recording({"time_s": time_s, "flow_ml_s": flow}, 100.0))) == 9


def test_a_log_of_pressure_alone_gives_timing_and_pressures_and_nothing_else():
    recording = without(breathe(pressure_control), "flow_ml_s")
    summary = summarise(recording)
    known = {name: value for name, value in summary["breaths"].items() if value is not None}
    expected = {"count": 12, "rate_per_min": 15, "pip_cmh2o": 17, "peep_cmh2o": 5, "ti_s": 1}
    assert known == approx(expected | {"te_s": 3, "mean_paw_cmh2o": 7.85}, rel=0.03)
    assert summary["mechanics"]["c_ml_cmh2o"] is None
    recording.signals["paw_cmh2o"] = 8 + 0.5 * np.sin(recording["time_s"])
    assert summarise(recording)["breaths"]["count"] == 0


def test_a_ventilator_that_holds_on_after_flow_has_turned_cycles_late():
    recording = breathe(pressure_control, lambda t: 10 * bell(t, 0, 0.7), r=6, c=30)
    breaths = find_breaths(recording)
    assert breaths["ti_s"].max() < 0.8
    assert breaths["late_cycling"].all()


def test_a_slow_volume_breath_among_quick_ones_is_found():
    def simv(t, *_):
        return [0.35] if 9 <= t < 10.2 else pressure_control(t % 3 * 2) * (t < 9)

    recording = breathe(simv, period_s=12, breaths=3, r=5, c=35)
    assert len(find_breaths(recording)) == 12


def test_gas_that_leaves_after_a_mark_is_no_leak():
    recording = breathe(lambda t, *_: 20 * min(t / 0.3, 1) * (t < 1), period_s=2, r=25, hz=100)
    recording.signals["phase"] = 1.0 * ((recording["time_s"] - 1) % 2 < 1)
    assert find_breaths(recording)["leak_percent"][-3:] == approx(0, abs=0.7)


def test_the_ecg_in_edi_is_no_effort():
    recording = breathe(pressure_control)
    beats = np.sin(2 * np.pi * 1.3 * recording["time_s"]) > 0.95
    recording.signals["edi_uv"] = 0.5 + 2.0 * beats
    recording.signals["trigger"] = np.ones(len(recording))
    assert flagged(recording) == {"auto_trigger": 12}


@pytest.mark.parametrize("trigger_ml_s", [33, 0])
def test_a_passive_lung_that_a_leak_keeps_triggering(trigger_ml_s):
    dials = {"mode": "pc", "rate_per_min": 10, "trigger_flow_ml_s": trigger_ml_s}
    changes = {"bench": {"ventilator": dials, "leak_l_min": 15}}
    recording = record("lung", "linear", changes, 16, after_s=4)
    assert not find_breaths(without(recording, "pmus_cmh2o"))["auto_trigger"].any()
    breaths = find_breaths(recording)
    assert np.median(breaths["rate_per_min"]) > 20
    assert breaths["auto_trigger"][1:].all() and not breaths["double_trigger"].any()


def test_timed_breaths_with_a_leak_are_not_auto_triggers():
    recording = breathe(pressure_control)
    recording.signals["flow_ml_s"] += 20 * np.sqrt(recording["paw_cmh2o"])
    breaths = find_breaths(recording)
    assert breaths["leak_at_10_cmh2o_ml_s"] == approx(20 * 10**0.5, rel=0.05)
    assert breaths["passive"][1:].all() and not flagged(recording)
    assert breaths["c_ml_cmh2o"][1:] == approx(50, rel=0.03)


def with_pes(recording, heartbeat_cmh2o=0.0):
    volume_ml = np.cumsum(recording["flow_ml_s"]) / 50
    volume_ml -= np.linspace(0, volume_ml[-40], len(volume_ml))
    heart = heartbeat_cmh2o * np.sin(2 * np.pi * 1.3 * recording["time_s"])
    recording.signals["pes_cmh2o"] = 8 + volume_ml / 150 + recording["truth"] + heart
    return recording


def test_a_weak_effort_under_a_heartbeat_in_pes_is_not_called_passive():
    recording = with_pes(breathe(pressure_control, lambda t: 2.5 * bell(t, 0, 1), period_s=2.2), 1)
    recording.signals["edi_uv"] = -3 * recording["truth"]
    breaths = find_breaths(recording)
    assert breaths["active"].all() and not breaths["effort_known"].any()
    assert not (np.abs(breaths["c_ml_cmh2o"] / 50 - 1) > breaths["margin_percent"] / 100).any()


def test_an_oesophageal_spasm_is_named_and_gives_no_effort():
    recording = with_pes(breathe(pressure_control, lambda t: 7 * bell(t, 0, 1.2)))
    recording.signals["pes_cmh2o"] += 30 * bell(recording["time_s"], 16, 3)
    breaths = find_breaths(recording)
    assert [each.kind for each in breaths.signal_faults] == ["oesophageal_spasm"]
    assert np.isnan(breaths["pmus_peak_cmh2o"][4]) and not breaths["passive"].any()
    assert np.nanmin(breaths["pmus_peak_cmh2o"]) == approx(-7, rel=0.05)


def test_an_exact_fit_is_no_evidence_where_the_rhythm_is_the_patients():
    recording = breathe(pressure_control)  # Half of this pressure could be the patient's own.
    occluded = (recording["time_s"] >= 25) & (recording["time_s"] < 29)
    recording.signals["flow_ml_s"][occluded] = 0
    recording.signals["paw_cmh2o"][occluded] = 5 - 7 * bell(recording["time_s"][occluded], 25, 1)
    breaths = find_breaths(recording)
    assert breaths["ineffective_efforts"].sum() == 1
    assert not breaths["passive"].any() and np.isnan(breaths["c_ml_cmh2o"]).all()


def test_irregular_breaths_on_a_leaky_mask_are_neither_passive_nor_auto_triggered():
    starts_s = np.cumsum(np.random.default_rng(1).uniform(2.4, 4, 12))

    def support(t, *_):
        return pressure_control(t - starts_s[starts_s <= t].max(initial=-9))

    recording = breathe(support, period_s=40, breaths=1)
    recording.signals["flow_ml_s"] += 80 * np.sqrt(recording["paw_cmh2o"])
    breaths = find_breaths(recording)
    assert len(breaths) >= 10 and not (breaths["passive"] | breaths["auto_trigger"]).any()


def test_a_second_effort_late_in_a_long_breath_is_ineffective():
    def long_breath(t, *_):
        return 15 * min(t / 0.1, 1) * (t < 1.6)

    efforts = breathe(long_breath, lambda t: 6 * bell(t, 0, 0.9) + 6 * bell(t, 1.25, 1), c=25)
    assert flagged(efforts) == {"ineffective_efforts": 12, "late_cycling": 12}


def test_filling_the_circuit_to_peep_is_no_auto_trigger():
    recording = breathe(pressure_control, breaths=4)
    recording.signals["paw_cmh2o"][:55] -= 5
    recording.signals["pmus_cmh2o"] = recording["truth"]
    assert not flagged(recording)


def test_steady_cpap_has_no_double_triggers_however_its_flow_drifts():
    time_s = np.arange(3000) / 25
    flow = 400 * np.sin(np.pi * time_s / 2) + 350 * bell(time_s % 40, 10, 12)
    signals = {"time_s": time_s, "flow_ml_s": flow, "paw_cmh2o": np.full(3000, 9.0)}
    assert not flagged(Recording(signals, 25.0))


def spoiled(flow, paw):
    """Twelve passive breaths, of which those from 13 to 25 s are altered."""
    recording = breathe(pressure_control)
    part = (recording["time_s"] >= 13) & (recording["time_s"] < 24.5)
    for name, change in (("flow_ml_s", flow), ("paw_cmh2o", paw)):
        recording.signals[name][part] = change(recording[name][part])
    return recording


@pytest.mark.parametrize(
    ("kind", "flow", "paw"),
    [
        ("disconnection", lambda flow: 2500 + 0 * flow, lambda paw: paw / 6),
        ("disconnection", lambda flow: 0 * flow, lambda paw: 0 * paw),
        ("blockage", lambda flow: 0.05 * flow, lambda paw: paw),
        ("dead_flow", lambda flow: 0 * flow, lambda paw: paw),
    ],
)
def test_a_spoiled_stretch_is_named_and_only_its_breaths_are_left_out(kind, flow, paw):
    summary = summarise(spoiled(flow, paw))
    (fault,) = summary["signal_faults"]
    assert (fault["kind"], fault["start_s"], fault["stop_s"]) == (
        kind,
        approx(13, abs=0.3),
        approx(24.5, abs=0.4),
    )
    assert summary["breaths"]["count"] == 9 and "left out" in summary["warnings"][0]
    assert summary["mechanics"]["c_ml_cmh2o"] == approx(50, rel=0.03)


def test_the_live_tracker_finds_breaths_again_once_the_hose_is_back():
    recording = spoiled(lambda flow: 2500 + 0 * flow, lambda paw: paw / 6)
    onsets_s = find_breaths(recording, check_signals=False)["onset_s"]
    assert onsets_s[onsets_s > 26] == approx([29, 33, 37, 41, 45], abs=0.1)


def test_noisy_flow_is_smoothed_and_a_dead_sensor_leaves_the_pressures():
    recording = breathe(pressure_control, c=20, hz=100)
    recording.signals["flow_ml_s"] += np.random.default_rng(0).normal(0, 110, len(recording))
    summary = summarise(recording)
    assert (summary["breaths"]["count"], summary["effort"]["active_breaths"]) == (12, 0)
    assert summary["mechanics"]["c_ml_cmh2o"] == approx(20, rel=0.1)
    assert "noisy" in summary["warnings"][0] and not flagged(recording)
    recording.signals["flow_ml_s"][:] = 0
    summary = summarise(recording)
    assert (summary["breaths"]["count"], summary["breaths"]["vt_ml"]) == (12, None)
    assert "flow sensor may be dead" in summary["warnings"][0]


@pytest.mark.parametrize("leak_ml_s", [0, 150])
def test_noise_in_inspiration_alone_gives_the_expired_volume_unless_gas_leaks(leak_ml_s):
    recording = breathe(pressure_control, c=20, hz=100)
    true_ml, flow = summarise(recording)["breaths"]["vt_ml"], recording.signals["flow_ml_s"]
    inspiring = recording["paw_cmh2o"] > np.median(recording["paw_cmh2o"]) + 3
    flow += inspiring * np.random.default_rng(0).normal(leak_ml_s, 250, len(flow))
    breaths = find_breaths(recording)
    assert any("the expired one" in each for each in breaths.summary["warnings"]) == (not leak_ml_s)
    if leak_ml_s:
        assert np.median(breaths["vt_ml"]) > 1.2 * true_ml
    else:
        assert np.median(breaths["vt_ml"]) == approx(true_ml, rel=0.03)


def test_flow_in_the_wrong_unit_is_caught_by_the_volume_column():
    recording = volume_control()
    recording.signals["flow_ml_s"] /= 60
    summary = summarise(recording)
    assert "1/60 of the volume column" in summary["warnings"][0]
    assert summary["breaths"]["vt_ml"] is summary["mechanics"]["r_cmh2o_s_l"] is None


def test_interpreting_the_kernels_gives_the_same_table_as_compiling_them(monkeypatch):
    recording = with_pes(breathe(pressure_control, lambda t: 7 * bell(t, 0, 1.2), breaths=3))
    recordings = [recording, without(recording, "pes_cmh2o")]
    compiled = [tracker.BreathTracker(50).feed(each.signals) for each in recordings]
    monkeypatch.setattr(tracker, "run_kernel", lambda kernel, _, *given: interpret(kernel, *given))
    for each, rows in zip(recordings, compiled, strict=True):
        np.testing.assert_equal(tracker.BreathTracker(50).feed(each.signals), rows)
