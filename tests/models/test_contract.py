"""What the loop relies on, for every built-in model."""

import pickle

import numpy as np
import pytest

from hil.patients import Patient, drive, load_patient, simulate
from hil_models.effort.shapes import EFFORTS

CHANGES = {
    "psv-3": {"r_cmh2o_s_l": 8, "c_ml_cmh2o": 60},
    "preterm-treated": {"tlc_ml": 53, "opening_cmh2o": 4, "wall_range_cmh2o": 1.5},
    "secretion-medium": {"c_alveoli_ml_mmhg": 25, "c_thorax_ml_mmhg": 300},
    "subject-4": {"c_ml_cmh2o": 30, "frc_ml": 2000, "collapse": {"collapsed_share": 0.3}},
}
each_model = pytest.mark.parametrize("name", CHANGES)


def settled(name, changes=None, paw=5.0):
    patient = load_patient(name, changes).build()
    return patient, patient.settle(paw)


def gentle_pressures(count=300):
    return 5.0 + 2.0 * np.sin(np.arange(count) / 20.0)


@each_model
def test_rests_until_the_first_effort_half_a_second_in(name):
    patient, start = settled(name, {"effort.kind": "cosine-ramp"})
    assert isinstance(patient, Patient)
    run = drive(patient, 0.01, paw_cmh2o=np.full(60, 5.0))
    assert np.flatnonzero(run["pmus_cmh2o"])[0] == 50
    # The cardiopulmonary model starts at the end of a real breath, which has not quite emptied.
    assert run["volume_ml"][:50] == pytest.approx(start.volume_ml, rel=0.01)
    assert start.volume_ml > 0


@each_model
def test_flow_is_the_change_in_volume_and_arrays_match_steps(name):
    patient, start = settled(name)
    twin = pickle.loads(pickle.dumps(patient))
    states = np.array([patient.step_pressure(paw, 0.01) for paw in gentle_pressures()])
    run = drive(twin, 0.01, paw_cmh2o=gentle_pressures())
    assert np.diff(states[:, 2], prepend=start.volume_ml) == pytest.approx(
        0.01 * states[:, 1], abs=1e-9
    )
    assert run["flow_ml_s"] == pytest.approx(states[:, 1])
    assert run["co2_mmhg"] == pytest.approx(states[:, 5])
    last = {key: run[key][-1] for key in patient.extra_signals()}
    assert last == pytest.approx(patient.extra_signals(), nan_ok=True)


@each_model
def test_stepping_by_flow_undoes_stepping_by_pressure(name):
    pressures = 5.0 + 2.0 * np.sin(np.arange(3000) / 200.0)
    flows = drive(settled(name)[0], 0.001, paw_cmh2o=pressures)["flow_ml_s"]
    again = drive(settled(name)[0], 0.001, flow_ml_s=flows)["paw_cmh2o"]
    assert again == pytest.approx(pressures, abs=0.05)


@each_model
def test_tangent_predicts_the_next_flow_and_changes_nothing(name):
    patient, _ = settled(name)
    twin, errors, flows = pickle.loads(pickle.dumps(patient)), [], []
    for paw in gentle_pressures(400) + 2.0 * (np.arange(400) // 70 % 2):
        r, c, still = patient.tangent()
        flows.append(patient.step_pressure(paw, 0.01).flow_ml_s)
        errors.append((paw - still) / (r / 1000 + 0.005 / c) - flows[-1])
        assert twin.step_pressure(paw, 0.01).flow_ml_s == flows[-1]
    assert np.abs(errors).max() < 0.02 * np.ptp(flows)


@each_model
def test_a_change_keeps_volume_and_effort_and_then_takes_effect(name):
    spec = load_patient(name)
    patient, _ = settled(name)
    before = drive(patient, 0.01, paw_cmh2o=np.full(90, 5.0))
    twin = pickle.loads(pickle.dumps(patient))
    spec.changed(CHANGES[name] | {"effort": {"rate_per_min": 9}}).apply(patient)
    held, unchanged = patient.step_flow(0.0, 0.01), twin.step_flow(0.0, 0.01)
    assert held.volume_ml == pytest.approx(before["volume_ml"][-1], abs=1e-6)
    assert held.pmus_cmh2o == unchanged.pmus_cmh2o < 0
    assert abs(held.paw_cmh2o - unchanged.paw_cmh2o) > 0.5


@each_model
def test_a_cough_raises_the_pressure_in_a_shut_airway(name):
    patient, _ = settled(name, {"effort.kind": "none"})
    patient.extra_pmus_cmh2o = 3.0
    run = drive(patient, 0.01, flow_ml_s=np.zeros(100))
    assert run["pmus_cmh2o"][-1] == 3.0
    # Some of it goes into squeezing gas from the chest into the tube outside it.
    assert run["paw_cmh2o"][-1] == pytest.approx(8.0, abs=0.3)


@each_model
def test_rebreathed_co2_reaches_the_lung(name):
    def capnogram(inspired):
        patient, _ = settled(name, paw=0.0)
        patient.inspired_co2_mmhg = inspired
        return drive(patient, 0.01, paw_cmh2o=np.zeros(4000))["co2_mmhg"][-500:]

    fresh, stale = capnogram(float("nan")), capnogram(15.0)
    assert (fresh.min(), stale.min()) == pytest.approx((0.0, 15.0), abs=0.01)
    assert stale.max() > fresh.max() + 1.0


@each_model
@pytest.mark.parametrize("kind", [kind for kind in EFFORTS if kind != "none"])
def test_any_effort_drives_any_patient(name, kind):
    effort = {"kind": kind, "peak_cmh2o": 4.0}
    if kind == "file":
        effort |= {"samples": [0, 0.5, 1, 0.5, 0, 0], "sample_s": 0.4}
    run = simulate(name, {"effort": effort}, cpap_cmh2o=0, duration_s=5)
    assert run["pmus_cmh2o"].min() == pytest.approx(-4.0, rel=0.01)
    assert np.ptp(run["volume_ml"]) > (2 if "preterm" in name else 50)
