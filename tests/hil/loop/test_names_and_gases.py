"""A run's folder is named after its rig, and a test lung is given no blood gases."""

import numpy as np
import pytest

import hil
from hil.app.console.live_settings import patient_controls
from hil.records.run_folder import file_stem, new_folder


@pytest.mark.parametrize("name", ["呼吸机", "Стенд-2", "परीक्षण", "جهاز"])
def test_a_folder_keeps_a_name_in_any_script(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert new_folder(None, name).name.endswith(f"-{name}")


def test_a_folders_name_has_nothing_that_a_file_system_refuses():
    assert file_stem('../a: "b"\\c?. ', 40) == "a-b-c"


def test_a_test_lung_has_no_saturation_and_no_capnogram(cli, tmp_path):
    assert cli("run", "monitor", "--fast", "--duration", "1", "--out", "out").status == 0
    run = hil.read(tmp_path / "out")
    assert "spo2_percent" not in run.signals and np.isnan(run["co2_mmhg"]).all()
    assert np.isfinite(run["paw_model_cmh2o"]).any()


def test_a_collapsed_lungs_compliance_dial_says_how_it_differs_from_the_measured_one():
    ards, normal = (
        next(c for c in patient_controls(hil.load_patient(name)) if c.key == "patient.c_ml_cmh2o")
        for name in ("ards-severe", "normal")
    )
    assert "fully open" in ards.title and "about 42 mL/cmH2O" in ards.help
    assert normal.title == "Compliance"
