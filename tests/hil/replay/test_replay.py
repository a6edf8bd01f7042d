import json
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from hil.analysis.agreement import agreement
from hil.base.errors import InputError
from hil.logs import read
from hil.patients import simulate
from hil.research.replay import play, replay_log
from tests.support.logs import usb_text, volume_control, without


def test_the_error_measures():
    errors = agreement(np.array([1, -3, 2, np.nan]), np.array([2.0, -3, 0, 5]))
    assert errors == approx({"iae_percent": 50, "rmse": math.sqrt(5 / 3), "r2": 1 - 5 / 14})
    assert agreement(np.full(3, 5.0), np.full(3, 6.0))["r2"] is None


@pytest.mark.parametrize(
    ("drive", "column"), [("flow", "paw_model_cmh2o"), ("pressure", "flow_model_ml_s")]
)
def test_the_fitted_lung_reproduces_a_closed_form(drive, column):
    original = volume_control()
    result = replay_log(original, drive=drive)
    assert result.errors["iae_percent"] < 1.5 and result.errors["r2"] > 0.999
    assert result.recording.metadata["modelled_columns"] == [column]
    assert not result.recording.simulated and column not in original.signals


def test_the_wrong_lung_shows_its_error():
    result = replay_log(volume_control(te=3), "linear", changes={"c_ml_cmh2o": 20})
    assert result.recording["paw_model_cmh2o"][540] == approx(5 + 400 / 20, rel=0.02)
    assert result.errors["iae_percent"] > 30


def test_a_sensor_offset_does_not_inflate_the_model():
    recording = without(volume_control(40), "volume_ml")
    recording.signals["flow_ml_s"] += 15
    assert replay_log(recording).errors["rmse"] < 0.15


def test_the_model_starts_afresh_after_gaps():
    recording = volume_control(10)
    recording.signals["flow_ml_s"][700:950] = np.nan
    recording.signals["time_s"][2000:] += 600
    result = replay_log(recording)
    assert np.flatnonzero(np.isnan(result.recording["paw_model_cmh2o"])).tolist() == [
        *range(700, 950)
    ]
    assert result.errors["rmse"] < 0.15


def test_a_log_slower_than_the_models_longest_step():
    assert replay_log(volume_control(rate_hz=10)).errors["r2"] > 0.99


def test_effort_is_timed_to_the_logs_breaths():
    run = simulate("psv-1", duration_s=40)
    assert replay_log(run).summary["model"]["effort"] == "recorded"
    late = without(run, "pmus_cmh2o")
    late.signals = {name: values[230:] for name, values in late.signals.items()}
    result = replay_log(late, "psv-1")
    assert result.summary["model"]["effort"] == "timed" and result.errors["iae_percent"] < 3


def test_a_missing_signal_is_named():
    pressure_only = without(volume_control(), "flow_ml_s", "volume_ml")
    assert replay_log(pressure_only).summary["model"]["drive"] == "pressure"
    with pytest.raises(InputError, match="no flow signal"):
        replay_log(pressure_only, drive="flow")


def test_pacing_keeps_to_absolute_deadlines():
    clock = SimpleNamespace(now=0.0)

    def oversleep(seconds):
        clock.now += seconds + 0.004

    recording = volume_control(3)
    blocks = list(play(recording, 2.0, now=lambda: clock.now, sleep=oversleep))
    assert clock.now == approx(5.004)
    assert np.concatenate([block["time_s"] for block in blocks]) == approx(recording["time_s"])


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.txt").write_text(usb_text(volume_control(3)), "utf-8")
    return tmp_path / "log.txt"


def test_the_command_saves_what_it_prints(cli, log):
    summary = cli("replay", log, "--json", "--out", "out", "--speed", 1e9).json
    assert (summary["samples"], summary["timing"], summary["simulated"]) == (1000, None, False)
    assert summary["mechanics"]["c_ml_cmh2o"] == approx(40, rel=0.01)
    saved = json.loads((log.parent / "out/summary.json").read_text("utf-8"))
    assert saved["errors"] == summary["errors"] and saved["version"] == 1
    signals = read(log.parent / "out/signals.csv")
    assert signals["paw_model_cmh2o"] == approx(signals["paw_cmh2o"], abs=0.2)


def test_the_command_prints_each_breath_when_paced(cli, log):
    lines = cli("replay", log, "--speed", 1e9, "--set", "patient.r_cmh2o_s_l=7").stdout.splitlines()
    assert [line.split()[0] for line in lines[1:4]] == ["0.5", "3.5", "6.5"]
    assert any(line.startswith("Model: linear (R 7, C 40") for line in lines)


def test_the_window_is_given_the_finished_replay(cli, log, monkeypatch):
    calls = []
    console = SimpleNamespace(open_replay=lambda source, speed: calls.append((source, speed)))
    monkeypatch.setitem(sys.modules, "hil.app.console", console)
    cli("replay", log, "--gui", "--drive", "pressure", "--speed", 4)
    assert [(source.errors["signal"], speed) for source, speed in calls] == [("flow_ml_s", 4)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--patient psv-11", "Unknown patient"),
        ("--speed 0", "above 0"),
        ("--drive volume", "Choose from: flow, pressure"),
        ("--set peep=3", "patient.KEY"),
    ],
)
def test_bad_options(cli, log, options, message):
    outcome = cli("replay", log, *options.split())
    assert outcome.status == 2 and message in outcome.stderr
