"""What `hil validate` has no published range for, and faults that it would not see."""

import numpy as np
import pytest

from hil.base.errors import InputError
from hil.patients import drive, load_patient, simulate

DRIVEN = {"drive.enabled": True}


def last_effort(name, changes=DRIVEN, **settings):
    run = simulate(name, changes, duration_s=300, dt_s=0.04, ventilator=settings)
    return -run["pmus_cmh2o"][-500:].min()


@pytest.mark.parametrize("name", ["psv-1", "secretion-low", "copd", "subject-1"])
def test_support_lowers_any_adults_effort(name):
    low, high = (last_effort(name, mode="psv", above_peep_cmh2o=each) for each in (2, 20))
    assert 0 < high < 0.6 * low


def test_without_drive_the_effort_ignores_support():
    assert last_effort("psv-1", {}, above_peep_cmh2o=20) == pytest.approx(
        last_effort("psv-1", {}), rel=0.01
    )


@pytest.mark.parametrize("asleep", [True, False])
def test_too_much_support_stops_only_a_sleeper(asleep):
    changes = DRIVEN | {"drive.asleep": asleep}
    run = simulate("psv-1", changes, duration_s=300, ventilator={"above_peep_cmh2o": 20})
    gaps_s = 0.01 * np.diff(np.flatnonzero(run["pmus_cmh2o"] < -0.1))
    assert (gaps_s.max() > 10) == asleep


def test_an_infant_has_no_adults_reflex():
    with pytest.raises(InputError, match="adult"):
        load_patient("term-newborn", DRIVEN)


@pytest.mark.parametrize("name", ["subject-1", "normal"])
def test_a_shut_airway_admits_no_gas_even_to_a_lung_with_no_nitrogen(name):
    patient = load_patient(name, {"effort.kind": "none"}).build()
    patient.supplied_o2_percent = 100.0
    patient.settle(0.0)
    spo2 = drive(patient, 0.05, flow_ml_s=np.zeros(13 * 1200))["spo2_percent"]
    assert 8 < np.argmax(spo2 < 90) / 1200 < 10
    assert spo2[-1] < 60


def test_an_open_airway_on_oxygen_stays_saturated():
    run = simulate("normal", duration_s=900, ventilator={"mode": "cpap", "o2_percent": 100})
    assert run["spo2_percent"].min() > 95


def test_peep_below_the_trapped_pressure_does_not_inflate_copd():
    def end_expiratory_ml(name, peep_cmh2o):
        return simulate(name, duration_s=60, ventilator={"peep_cmh2o": peep_cmh2o})["volume_ml"][
            -500:
        ].min()

    assert end_expiratory_ml("copd", 0) > 400
    assert end_expiratory_ml("copd", 4) - end_expiratory_ml("copd", 0) < 30
    assert end_expiratory_ml("normal", 4) - end_expiratory_ml("normal", 0) == pytest.approx(
        4 * 54, abs=2
    )


def test_any_patient_can_be_given_its_own_gas():
    run = simulate("fibrosis", {"fio2": 0.6}, ventilator={"o2_percent": 21})
    assert run["fio2_percent"][-1] == pytest.approx(60)
    assert run["spo2_percent"][-1] > simulate("fibrosis")["spo2_percent"][-1] + 0.5


@pytest.mark.parametrize("name", ["ards-severe", "normal"])
def test_the_capnograms_plateau_lasts_through_a_pause_after_expiration(name):
    patient = load_patient(name).build()
    patient.settle(14.0)
    breath = np.r_[np.full(100, 500.0), np.full(100, -500.0)]
    plateau = drive(patient, 0.01, flow_ml_s=np.tile(breath, 3))["co2_mmhg"][-1]
    # A heartbeat moves 1 mL in and out, and the blood takes up more gas than it gives off.
    pause = drive(patient, 0.01, flow_ml_s=4 * np.sin(np.arange(200) * 0.08) + 1)["co2_mmhg"]
    assert plateau > 20 and pause == pytest.approx(plateau, abs=1.0)
    assert drive(patient, 0.01, flow_ml_s=breath[:20])["co2_mmhg"][-1] < 1


def test_rebreathed_gas_lowers_the_saturation_and_added_co2_does_not():
    def after_five_minutes(rebreathed):
        patient = load_patient("linear").build()
        patient.settle(5.0)
        patient.inspired_co2_mmhg = 25.0
        if rebreathed:
            patient.rebreathe(25.0)
        run = drive(patient, 0.04, flow_ml_s=np.tile(np.repeat([250.0, -250.0], 50), 75))
        return run["co2_mmhg"][-100:].max(), run["spo2_percent"][-1]

    (etco2, spo2), (_, with_added_co2) = after_five_minutes(True), after_five_minutes(False)
    # The alveolar gas equation gives a PO2 of 150 − 1.2 × 55 = 84 mmHg, before the shunt.
    assert etco2 == pytest.approx(55, abs=4) and 92 < spo2 < 96 < with_added_co2
