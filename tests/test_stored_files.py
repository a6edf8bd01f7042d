"""What users stored with an earlier release must open whole.

Each folder of tests/stored was written by the release that introduced that format version. Never
edit or regenerate one; add a folder when a version changes.
"""

from pathlib import Path

import pytest

import hil
from hil.checks.procedures.masks import with_mask
from hil.checks.scenarios import load_scenario

V1 = Path(__file__).parent / "stored" / "v1"


def test_a_version_1_run_opens():
    recording = hil.read(V1 / "run")
    assert (len(recording), recording.simulated, recording.warnings) == (100, True, [])
    assert len(recording.signals) == 20
    assert recording["flow_ml_s"][98] == 591.75
    assert recording["pmus_cmh2o"][98] == pytest.approx(-8.52631)
    assert recording.events[-1] == {
        "time_s": 1,
        "kind": "ended",
        "reason": "duration",
        "fault": None,
    }


def test_version_1_rigs_open():
    resolved = hil.load_rig(V1 / "run" / "rig.toml")
    assert resolved.patient.parameters.r_cmh2o_s_l == 20.1
    assert resolved.settings.bench.ventilator.peep_cmh2o == 8
    assert len(hil.load_rig(V1 / "rig.toml").settings.devices) == 4


def test_a_version_1_patient_scenario_and_mask_open():
    assert hil.load_patient(V1 / "patient.toml").parameters.effort.peak_cmh2o == 4
    assert load_scenario(V1 / "scenario.toml").duration_s == 34
    _, rig = with_mask(hil.load_rig("cpap"), V1 / "mask.toml", {})
    assert rig.settings.bench.mask.volume_ml == 90
