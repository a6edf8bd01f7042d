import numpy as np
import pytest

from hil.patients import drive, load_patient, simulate


@pytest.mark.parametrize(("r", "c"), [(5, 50), (50, 10), (0.5, 1)])
@pytest.mark.parametrize("dt_s", [0.01, 0.05])
def test_step_response(r, c, dt_s):
    patient = load_patient("linear", {"r_cmh2o_s_l": r, "c_ml_cmh2o": c}).build()
    patient.settle(5.0)
    time_s = dt_s * np.arange(1, 101)
    volume_ml = drive(patient, dt_s, paw_cmh2o=np.full(100, 15.0))["volume_ml"]
    assert volume_ml == pytest.approx(c * (15 - 10 * np.exp(-time_s / (r * c / 1000))), rel=1e-9)


@pytest.mark.parametrize("hz", [0.25, 1.0])
def test_sine_response(hz):
    patient, omega = load_patient("linear", {"r_cmh2o_s_l": 5}).build(), 2 * np.pi * hz
    time_s = 0.01 * np.arange(1200) + 0.005
    flow = drive(patient, 0.01, paw_cmh2o=np.sin(omega * time_s))["flow_ml_s"]
    exact = (np.exp(1j * omega * time_s) / (0.005 + 1 / (1j * omega * 50))).imag
    assert flow[400:] == pytest.approx(exact[400:], abs=0.005 * exact.max())


def test_halving_alveolar_ventilation_doubles_co2():
    def end_tidal(vt_ml):
        pattern = {"mode": "sine", "vt_ml": vt_ml, "ti_s": 2.0}
        return simulate("linear", duration_s=600, ventilator=pattern)["co2_mmhg"][-400:].max()

    assert end_tidal(450) == pytest.approx(713 * 215 / (15 * 300), rel=0.04)
    assert end_tidal(750) == pytest.approx(713 * 215 / (15 * 600), rel=0.07)


def test_co2_stays_bounded_in_apnoea():
    patient = load_patient("linear").build()
    drive(patient, 0.05, flow_ml_s=np.zeros(20_000))
    assert patient.co2_output_ml_min() == pytest.approx(0, abs=0.01)
    assert drive(patient, 0.01, flow_ml_s=np.full(100, -500.0))["co2_mmhg"][-1] == pytest.approx(
        90, abs=0.1
    )


def test_volume_control_gives_the_textbook_peak():
    run = simulate("linear", ventilator={"mode": "vc", "vt_ml": 400, "ti_s": 0.8})
    assert run["paw_cmh2o"].max() == pytest.approx(5 + 400 / 50 + 10 * 0.5, abs=0.03)


@pytest.mark.parametrize("number", range(1, 11))
def test_psv_patients_trigger_once_per_effort_near_a_steady_capnogram(number):
    spec = load_patient(f"psv-{number}")
    run = simulate(spec, duration_s=180)
    starts = np.count_nonzero(np.diff((run["flow_ml_s"] > 300).astype(int)) == 1)
    assert starts == 3 * spec.parameters.effort.rate_per_min
    assert run["co2_mmhg"][-600:].max() == pytest.approx(run["co2_mmhg"][400:1000].max(), abs=2.5)


def test_psv_regressions_follow_table_2_and_are_clamped():
    settings = load_patient("psv-9", {"effort.peak_cmh2o": 10}).ventilator
    assert settings["gain_ml_s_cmh2o"] == pytest.approx(1890 - 672)
    assert settings["lag_s"] == pytest.approx(5.92e-4 * 1218 + 0.211)
    assert load_patient("psv-9", {"effort.peak_cmh2o": 10}).parameters.effort.ti_s == pytest.approx(
        0.664
    )
    assert load_patient("psv-3", {"effort.peak_cmh2o": 5}).ventilator["gain_ml_s_cmh2o"] == 4330
    assert load_patient("psv-4").ventilator["lag_s"] == 0.779
    for number in range(1, 11):
        extreme = load_patient(f"psv-{number}", {"effort.peak_cmh2o": 60}).ventilator
        assert extreme["gain_ml_s_cmh2o"] > 0
        assert 900 < extreme["gain_ml_s_cmh2o"] / extreme["lag_s"] < 1900
