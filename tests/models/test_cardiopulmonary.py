import numpy as np
import pytest

from hil.patients import drive, load_patient, simulate
from hil.research.validation.cardiopulmonary import bench_breaths
from hil_models.cardiopulmonary.chemistry import acidity, co2_content, saturation


def hold(patient, paw, seconds):
    return drive(patient, 0.02, paw_cmh2o=np.full(round(50 * seconds), float(paw)))


def test_blood_chemistry_gives_textbook_values():
    blood = load_patient("subject-1", {"blood.temperature_c": 37}).build()._body["blood"]
    ph = acidity(blood, 40.0, 7.0)
    assert ph == pytest.approx(7.405, abs=0.002)
    assert co2_content(blood, 40.0, ph, 0.97) == pytest.approx(0.475, abs=0.004)
    assert acidity(blood, 60.0, 7.4) == pytest.approx(7.28, abs=0.015)
    assert saturation(blood, 26.8, 7.4)[0] == pytest.approx(0.5, abs=0.005)
    assert saturation(blood, 26.8, 7.2)[0] < 0.4


def test_starts_at_its_steady_state():
    patient = load_patient("subject-3").build()
    patient.settle(0.0)
    run = drive(patient, 0.02, paw_cmh2o=np.zeros(20_000))
    for column, tolerance in (("paco2_mmhg", 0.4), ("pao2_mmhg", 0.8), ("etco2_mmhg", 0.5)):
        assert run[column][:400].mean() == pytest.approx(run[column][-400:].mean(), abs=tolerance)
    outputs = [(patient.step_pressure(0, 0.02), patient.co2_output_ml_min())[1] for _ in range(200)]
    assert np.mean(outputs) == pytest.approx(0.8 * 284, rel=0.02)


def test_apnoea_raises_co2_and_lowers_saturation():
    spec = load_patient("subject-1")
    patient = spec.build()
    patient.settle(0.0)
    spec.changed({"effort.kind": "none"}).apply(patient)
    run = hold(patient, 0, 90)
    # Arterial CO2 meets the venous in the first minute, then climbs 3 to 6 mmHg a minute.
    assert 44 < run["paco2_mmhg"][-1] < 52
    assert 70 < run["sao2_percent"][-1] < 90
    assert run["ph"][-1] < 7.38


def test_collapse_is_shunt_which_vasoconstriction_reduces():
    def shunt_and_pao2(vasoconstriction):
        changes = {"collapse.collapsed_share": 0.3, "blood.vasoconstriction": vasoconstriction}
        run = simulate("subject-1", changes | {"effort.peak_cmh2o": 10}, duration_s=5)
        return run["shunt_percent"].mean(), run["pao2_mmhg"].mean()

    (plain, low), (constricted, higher) = shunt_and_pao2(1), shunt_and_pao2(3)
    assert plain == pytest.approx(2 + 98 * 0.3, abs=0.5)
    assert constricted < plain - 8
    assert low + 5 < higher < 80


def test_recruitment_needs_pressure_and_time_and_peep_keeps_it():
    sick = {"effort.kind": "none", "fio2": 0.6, "collapse.recruitable_share": 0.4}
    patient = load_patient("subject-2", sick).build()
    patient.settle(0.0)
    assert hold(patient, 10, 5)["open_percent"][-1] == 60
    opening = hold(patient, 40, 6)
    assert (opening["open_percent"][95], opening["open_percent"][-1]) == (60, 100)
    assert opening["shunt_percent"][-1] < opening["shunt_percent"][0] - 10
    assert hold(patient, 10, 10)["open_percent"][-1] == 100
    assert hold(patient, 0, 10)["open_percent"][-1] == 60


def test_trapped_oxygen_is_absorbed_faster_than_air():
    def lost_ml(fio2):
        spec = load_patient("subject-1", {"fio2": fio2, "effort.kind": "none"})
        patient = spec.build()
        patient.settle(0.0)
        spec.changed({"collapse.collapsed_share": 0.2}).apply(patient)
        return np.ptp(drive(patient, 0.05, paw_cmh2o=np.zeros(3600))["lung_volume_ml"])

    assert lost_ml(1.0) > 1.5 * lost_ml(0.21) > 0


def test_unperfused_lung_opens_a_gap_between_arterial_and_end_tidal_co2():
    run = simulate("subject-1", {"unperfused_share": 0.3}, duration_s=10)
    assert run["etco2_mmhg"][-1] / run["paco2_mmhg"].mean() == pytest.approx(0.78, abs=0.05)


def test_kidneys_work_at_the_set_rate():
    run = simulate("subject-1", {"blood.renal_mmol_l_h": 360}, duration_s=5)
    assert run["base_excess_mmol_l"][-1] == pytest.approx(-0.5, abs=0.001)


def test_a_weak_vent_rebreathes_as_a_plain_mass_balance_says():
    def end_tidal(cpap, vent_l_min=28, vent="constant"):
        spec = load_patient("subject-1", {"mask": {"vent_l_min": vent_l_min, "hose_ml": 0}})
        return bench_breaths(spec, cpap, vent)["co2_mmhg"][-400:].max()

    baseline = end_tidal(0)
    # From a one-gas balance of the same mask with no blood, solved separately.
    for vent_l_min, rise in ((15, 20.2), (30, 5.1)):
        assert 100 * (end_tidal(5, vent_l_min) / baseline - 1) == pytest.approx(rise, abs=2)
    assert end_tidal(2.5, 30, "orifice") == pytest.approx(end_tidal(2.5, 15))
