import json
import random

import numpy as np
import pytest

from hil.base.errors import InputError
from hil.records.captures import CAPTURE_FORMATS, read_capture
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import SETPOINTS
from tests.support.devices import Bench

STREAMS = ["capnostat", "servo-sci", "servo-cie", "imt", "airsense10"]
CASES = [(name, role, False) for name, each in INSTRUMENTS.items() for role in each.roles[:2]]
CASES += [("vent-hil", "paw_output", True), ("modbus", "flow_sensor", True)]


def save(bench, folder, simulated=False):
    """Write what `hil run --capture` would."""
    log, stem = bench.wire.log, folder / bench.role
    for way in ("rx", "tx"):
        stem.with_suffix(f".{way}.bin").write_bytes(b"".join(c[2] for c in log if c[1] == way))
    rows = "".join(f"{time_s:.6f},{way},{len(data)}\n" for time_s, way, data in log)
    stem.with_suffix(".timing.csv").write_text(f"time_s,direction,bytes\n{rows}", "utf-8")
    about = {"version": 1, "role": bench.role, "driver": bench.name, "tcp": bench.tcp}
    about |= {"options": bench.options.model_dump(exclude_unset=True), "simulated": simulated}
    stem.with_suffix(".json").write_text(json.dumps(about), "utf-8")
    return stem.with_suffix(".rx.bin")


def bare(bench, folder):
    path = folder / "saved.bin"
    path.write_bytes(b"".join(data for _, way, data in bench.wire.log if way == "rx"))
    return path


def breathe(bench, seconds):
    """Square waves with a period of 0.4 s, on every channel."""
    samples = []
    for tick in range(round(seconds * 100)):
        inward = tick % 40 < 20
        levels = {"flow_ml_s": 400 * inward - 200, "paw_cmh2o": 5 + 10 * inward, "phase": inward}
        levels |= {"co2_mmhg": 30 - 30 * inward, "co2_ml_min": 100 * inward, "volume_ml": tick % 40}
        bench.plant.values |= {k: float(v) for k, v in levels.items() if k in bench.plant.values}
        bench.plant.breath_count += tick % 40 == 39
        bench.plant.breath = {"vti_ml": 40.0}
        samples += bench.tick(0.01)
    return samples


def test_every_driver_has_a_format():
    assert set(CAPTURE_FORMATS) == set(INSTRUMENTS)


@pytest.mark.parametrize(("name", "role", "tcp"), CASES)
def test_a_capture_holds_what_the_driver_saw(tmp_path, name, role, tcp):
    bench = Bench(name, role, tcp=tcp)
    seen = breathe(bench.arm() if role in (*SETPOINTS, "lung_simulator") else bench.connect(), 0.8)
    bench.run(bench.driver.disconnect())
    recording = read_capture(save(bench, tmp_path), name)
    for channel in bench.driver.channels:
        live = np.array([sample[channel] for sample in seen[:-1]])
        windows = np.lib.stride_tricks.sliding_window_view(recording[channel], len(live))
        assert (windows == live).all(axis=1).any()
    assert np.all(np.diff(recording["time_s"]) > 0)
    held_s = 0.1 * (name == "asl5000")  # Against a late message.
    assert recording.rate_hz == pytest.approx(len(seen) / (0.8 - held_s), rel=0.1)
    assert recording.simulated == (name != "modbus")
    assert [warning for warning in recording.warnings if "unchecked" not in warning] == []


@pytest.mark.parametrize("name", STREAMS)
def test_a_streams_bytes_are_enough(tmp_path, name):
    bench = Bench(name).connect()
    breathe(bench, 0.8)
    bench.run(bench.driver.disconnect())
    alone, full = (
        read_capture(bare(bench, tmp_path), name),
        read_capture(save(bench, tmp_path), name),
    )
    np.testing.assert_equal(alone.signals, full.signals)
    assert alone.simulated


@pytest.mark.parametrize("name", [*STREAMS, "vent-hil"])
@pytest.mark.parametrize("reconnect", [False, True])
def test_an_outage_is_a_gap_of_the_right_length(tmp_path, name, reconnect):
    bench = Bench(name).connect()
    began_s = bench.clock.now()
    breathe(bench, 0.8)
    bench.wire.to_host = lambda data: b""
    bench.tick(1.6)
    bench.wire.to_host = bytes
    breathe(bench.connect() if reconnect else bench, 1.6)
    recording = read_capture(save(bench, tmp_path), name)
    values, time_s = recording[bench.driver.channels[0]], recording["time_s"]
    assert recording.duration_s == pytest.approx(bench.clock.now() - began_s, abs=0.06)
    assert np.isfinite(values[time_s < 0.7]).all()
    assert not np.isfinite(values[(time_s > 0.85) & (time_s < 2.35)]).any()
    assert np.isnan(values).any()
    assert np.isfinite(values[-5:]).all()
    assert recording.warnings


def test_a_bad_capnostat_checksum_is_one_empty_sample(tmp_path):
    packets = [bytes([0x80, 4, n, 15, 80, -(0x84 + n + 95) & 0x7F]) for n in range(6)]
    packets[2] = packets[2].replace(bytes([15, 80]), bytes([31, 80]))
    (tmp_path / "co2.bin").write_bytes(b"".join(packets))
    recording = read_capture(tmp_path / "co2.bin", "capnostat")
    np.testing.assert_equal(recording["co2_mmhg"], [10, 10, np.nan, 10, 10, 10])
    assert "A checksum failed (1 time)." in recording.warnings
    assert "mmHg, the default, is assumed" in recording.warnings[0]
    assert not recording.simulated


def test_a_real_servo_i_stream_with_no_handshake(shared_data):
    path = shared_data / "servo-i-stream" / "radc-repaired.bin"
    guessed = read_capture(path, "servo-cie")
    assert len(guessed) == 1036
    assert guessed["flow_ml_s"][0] == pytest.approx(144.0, abs=0.05)
    assert "taken to be flow_ml_s" in guessed.warnings[0]
    assert "100 Hz is assumed" in guessed.warnings[1]
    assert [event["value_1_raw"] for event in guessed.events] == [167, 169, 158]

    told = read_capture(path, "servo-cie", channels=(100, 200, 205, 209), rate_hz=50)
    np.testing.assert_equal(told["flow_ml_s"], guessed["flow_ml_s"])
    assert [event["rate_per_min"] for event in told.events] == [16.7, 16.9, 15.8]
    assert (told.events[0]["pip_cmh2o"], told.events[0]["o2_percent"]) == (20.8, 100.0)
    assert told.duration_s == pytest.approx(20.72)
    with pytest.raises(InputError, match="1 curve"):
        read_capture(path, "servo-cie", channels=(100, 101))


def test_the_published_copy_has_one_bad_checksum(shared_data):
    recording = read_capture(shared_data / "servo-i-stream" / "radc-as-published.bin", "servo-cie")
    (damage,) = [event for event in recording.events if event["kind"] == "device_bad_frame"]
    assert "A checksum failed (1 time)." in recording.warnings
    assert np.isnan(recording["flow_ml_s"]).sum() == damage["suspect_samples"]
    sound = read_capture(shared_data / "servo-i-stream" / "radc-repaired.bin", "servo-cie")
    np.testing.assert_equal(recording["flow_ml_s"][:608], sound["flow_ml_s"][:608])
    np.testing.assert_equal(recording["flow_ml_s"][-100:], sound["flow_ml_s"][-100:])
    assert len(recording.events) == 4


def test_curves_that_cannot_be_recognised_stay_raw(tmp_path):
    bench = Bench("servo-sci").connect()
    breathe(bench, 0.2)
    bench.wire.log.clear()
    breathe(bench, 2.0)
    recording = read_capture(bare(bench, tmp_path), "servo-sci")
    assert set(recording["flow_ml_s"]) == {-200.0, 200.0}
    assert set(np.round(recording["paw_cmh2o"], 6)) == {5.0, 15.0}
    assert set(recording["curve_4_raw"]) == {0.0, 300.0}
    assert np.isnan(recording["co2_mmhg"]).all()
    assert any("bytes were not decoded" in warning for warning in recording.warnings)


def test_a_run_that_was_killed_midway_through_a_write(tmp_path):
    bench = Bench("vent-hil").connect()
    breathe(bench, 0.5)
    path = save(bench, tmp_path)
    timing = tmp_path / "flow_generator.timing.csv"
    timing.write_bytes(timing.read_bytes()[:-19])
    recording = read_capture(path, "vent-hil")
    assert len(recording) == 49
    assert "no times" in recording.warnings[0]


def test_files_that_cannot_be_decoded_are_explained(tmp_path):
    bench = Bench("vent-hil").connect()
    path, about = save(bench, tmp_path), tmp_path / "flow_generator.json"

    def refused(complaint, source=path, name="vent-hil"):
        with pytest.raises(InputError, match=complaint):
            read_capture(source, name)

    refused("Did you mean capnostat", name="capnostar")
    refused("capture of vent-hil, not imt", name="imt")
    refused("cannot be decoded alone", bare(bench, tmp_path))
    refused("Cannot read", tmp_path / "missing.bin")
    refused("rx.bin", tmp_path)
    refused("Use the format servo-cie", bare(Bench("servo-cie").connect(), tmp_path), "servo-sci")
    about.write_text(about.read_text("utf-8").replace('"version": 1', '"version": 2'), "utf-8")
    refused("version 2")
    about.write_text("[", "utf-8")
    refused("damaged")
    (tmp_path / "flow_generator.timing.csv").write_text("0,5;rx;3\n", "utf-8")
    refused("line 1")


@pytest.mark.parametrize("name", STREAMS[1:])
@pytest.mark.parametrize("size", [0, 20_000])
def test_noise_holds_no_samples(tmp_path, name, size):
    (tmp_path / "noise.bin").write_bytes(random.Random(2).randbytes(size))
    with pytest.raises(InputError, match="no sound"):
        read_capture(tmp_path / "noise.bin", name)
