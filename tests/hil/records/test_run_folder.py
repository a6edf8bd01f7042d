import json

import numpy as np
import pyarrow as pa
import pytest

import hil
from hil.records import run_folder


@pytest.fixture
def folder(tmp_path):
    hil.run("psv", patient="psv-2", fast=True, duration_s=3, seed=5, out=tmp_path / "run")
    return tmp_path / "run"


def test_a_run_says_how_it_was_made_and_can_be_made_again(folder, tmp_path):
    manifest = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    assert (manifest["version"], manifest["seed"], manifest["simulated"]) == (1, 5, True)
    assert manifest["devices"] == {"ventilator": "simulated", "paw_output": "simulated"}
    assert manifest["rig"]["bench"]["ventilator"]["peep_cmh2o"] == 8
    assert manifest["versions"]["numpy"] == np.__version__
    hil.run(folder / "rig.toml", fast=True, duration_s=3, seed=5, out=tmp_path / "again")
    signals = [(each / "signals.arrows").read_bytes() for each in (folder, tmp_path / "again")]
    assert signals[0] == signals[1]
    assert pa.ipc.open_stream(signals[0]).read_all().num_rows == 300


def test_a_run_never_overwrites_another(folder, tmp_path):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    others = {
        hil.run("psv", fast=True, duration_s=1, out=out)["folder"]
        for out in (folder, folder, tmp_path)
    }
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert len(others - {str(folder)}) == 3


def test_a_run_cut_off_at_any_byte_gives_its_whole_blocks(folder):
    whole, signals = hil.read(folder), folder / "signals.arrows"
    data = signals.read_bytes()
    for cut in (1, 9, 5000, 20000):
        signals.write_bytes(data[:-cut])
        recording = hil.read(folder)
        assert 100 <= len(recording) < 300
        np.testing.assert_array_equal(recording["paw_cmh2o"], whole["paw_cmh2o"][: len(recording)])
        assert "cut off" in recording.warnings[0]


def test_a_newer_format_is_refused(folder):
    manifest = folder / "run.json"
    manifest.write_bytes(manifest.read_bytes().replace(b'"version": 1', b'"version": 9', 1))
    with pytest.raises(hil.InputError, match="Upgrade"):
        hil.read(folder)


def test_captured_bytes_decode_to_what_was_recorded(cli):
    run = cli("run", "cpap", "--fast", "--duration", 4, "--capture", "--out", "run", "--json")
    capture = "run/captures/co2_analyser.rx.bin"
    assert cli("export", capture, "co2.csv", "--format", "capnostat").status == 0
    recorded, decoded = hil.read(run.json["folder"]), hil.read("co2.csv")
    assert np.nanmax(decoded["co2_mmhg"]) == pytest.approx(recorded["co2_mmhg"].max(), abs=0.2)
    assert decoded.simulated


def test_a_long_run_reads_the_same_from_temporary_files(folder, monkeypatch):
    in_memory = hil.read(folder)
    monkeypatch.setattr(run_folder, "IN_MEMORY_BYTES", 0)
    for name, column in hil.read(folder).signals.items():
        np.testing.assert_array_equal(column, in_memory[name])
