import numpy as np
import pytest

import hil
from hil.loop.coupling.predictor import Lung, PistonResponse, Predictor
from tests.support.bench import fit_r_c, record, session_for


def lung(r, c, **ventilator):
    settings = {"rate_per_min": 20} | ventilator
    return {"patient.r_cmh2o_s_l": r, "patient.c_ml_cmh2o": c, "bench.ventilator": settings}


async def calibration(session):
    await session.arm()
    return session.calibration


@pytest.mark.parametrize(("delay_s", "lag_s", "gas"), [(0.01, 0.01, 4.0), (0.023, 0.018, 2.2)])
def test_calibration_finds_the_benchs_delay_lag_and_gas(delay_s, lag_s, gas):
    bench = {"piston": {"delay_s": delay_s, "lag_s": lag_s}, "gas_ml_cmh2o": gas}
    found = hil.conduct(session_for(changes={"bench": bench} | lung(20, 50)), calibration)
    assert found["delay_s"] == pytest.approx(delay_s + 0.002, abs=0.0015)  # With its sensor's.
    assert found["lag_s"] == pytest.approx(lag_s, abs=0.0015)
    assert found["gas_ml_cmh2o"] == pytest.approx(gas, rel=0.02)


def test_calibration_finds_the_ventilators_delay_and_gain():
    changes = {"bench.paw_output.delay_s": 0.05}
    found = hil.conduct(session_for("psv", "psv-3", changes), calibration)
    assert found["delay_s"] == pytest.approx(0.052, abs=0.006)
    assert found["ventilator_gain"] == pytest.approx(4330 / 2.9, rel=0.1)


@pytest.mark.parametrize("mode", ["vc", "pc"])
@pytest.mark.parametrize(("r", "c"), [(5, 20), (50, 10)])
def test_the_ventilator_feels_the_lung_that_was_dialled(mode, r, c):
    changes = lung(r, c, mode=mode, vt_ml=300, above_peep_cmh2o=25)
    assert fit_r_c(record(changes=changes, seconds=6, after_s=10)) == pytest.approx(
        (r, c), rel=0.02
    )


def test_without_compensation_it_does_not():
    changes = lung(10, 10, mode="pc", above_peep_cmh2o=25) | {"compensation.enabled": False}
    assert fit_r_c(record(changes=changes, seconds=6, after_s=4))[0] > 11.5


SEPARATE = {
    "devices.flow_generator.driver": "odrive",
    "devices.flow_sensor": {"driver": "imt", "port": "sim"},
}


def test_a_piston_and_a_separate_pressure_sensor_make_one_trimmed_lung():
    changes = lung(5, 50) | SEPARATE | {"compensation.trim": True}
    assert fit_r_c(record(changes=changes, seconds=6, after_s=7)) == pytest.approx(
        (5, 50), rel=0.05
    )


def test_calibration_finds_how_late_a_separate_sensor_is():
    async def script(session):
        session.inject(device="flow_sensor", kind="late", amount=0.02)
        return await calibration(session)

    prompt = hil.conduct(session_for(changes=lung(20, 50) | SEPARATE), calibration)
    late = hil.conduct(session_for(changes=lung(20, 50) | SEPARATE), script)
    assert late["pressure_delay_s"] - prompt["pressure_delay_s"] == pytest.approx(0.02, abs=0.003)
    assert late["gas_ml_cmh2o"] == pytest.approx(4, rel=0.02)


def test_an_unstable_patient_is_refused_before_anything_moves():
    known = {"delay_s": 0.01, "lag_s": 0.01, "gas_ml_cmh2o": 4, "enabled": False}
    session = session_for(changes={"compensation": known})
    with pytest.raises(hil.InputError, match=r"R = 5 .* would oscillate"):
        hil.conduct(session, calibration)
    assert session.bench.state_now()["position_ml"] == 480


def test_patient_3_with_50_ms_of_delay_is_refused_unless_compensated():
    changes = {"bench.paw_output.delay_s": 0.05, "compensation.enabled": False}
    with pytest.raises(hil.InputError, match="would make this ventilator oscillate"):
        record("psv", "psv-3", changes)


def test_a_live_change_to_an_unstable_patient_is_refused():
    async def script(session):
        await session.arm()
        with pytest.raises(hil.InputError, match="would oscillate"):
            session.change({"patient.r_cmh2o_s_l": 3})
        await session.wait(3)
        return session.patient.tangent().r_cmh2o_s_l

    session = session_for(changes=lung(20, 50) | {"compensation.enabled": False})
    assert hil.conduct(session, script) == 20


@pytest.fixture
def log(tmp_path):
    """400 mL at 20 a minute, from a flow sensor that reads 30 mL/s too high."""
    time_s = np.arange(0, 12.4, 0.02)
    flow_ml_s = 400 * np.pi / 3 * np.sin(2 * np.pi * (time_s - 0.2) / 3) + 30
    table = np.column_stack([time_s, flow_ml_s, 8 + flow_ml_s / 100])
    path = tmp_path / "yesterday.csv"
    np.savetxt(path, table, delimiter=",", header="time_s,flow_ml_s,paw_cmh2o", comments="")
    return str(path)


def test_the_piston_repeats_a_log_without_creeping(log):
    volume_ml = record("lung", changes={"breathing.log": log}, seconds=20)["volume_ml"]
    assert np.ptp(volume_ml) == pytest.approx(400, rel=0.03)
    assert volume_ml[-300:].min() == pytest.approx(0, abs=8)


def test_the_servo_emulator_streams_a_log(log):
    recording = record("psv", "linear", {"bench.ventilator_log": log}, seconds=6)
    assert recording["flow_ml_s"].max() == pytest.approx(400 * np.pi / 3 + 30, abs=1)
    assert recording["paw_cmh2o"] == pytest.approx(8 + recording["flow_ml_s"] / 100, abs=0.06)
    assert np.ptp(recording["paw_model_cmh2o"]) > 8


@pytest.mark.parametrize(("r", "warned"), [(20, True), (50, False)])
def test_a_lung_quicker_than_the_piston_comes_with_a_warning(r, warned):
    changes = {"patient.r_cmh2o_s_l": r, "patient.c_ml_cmh2o": 3, "bench.piston.map_version": 1}
    summary = hil.run(
        "neonatal", patient="linear", changes=changes, fast=True, duration_s=1, record=False
    )
    assert any("too high a resistance" in each for each in summary["warnings"]) == warned


def test_replies_that_come_a_tick_or_two_late_do_not_upset_the_lung():
    late = {"device": "flow_generator", "kind": "late", "duration_s": 0.012}
    faults = [late | {"at_s": n * 0.13, "amount": 0.012 + 0.01 * (n % 2)} for n in range(50)]
    recording = record(changes={"bench.faults": faults}, seconds=6)
    assert (recording["flow_generator_age_s"] > 0).sum() > 40
    assert np.std(recording["paw_cmh2o"] - recording["paw_model_cmh2o"]) < 1


def test_an_infants_run_replays_through_the_lung_fitted_to_it():
    assert hil.replay_log(record("neonatal", seconds=12)).errors["iae_percent"] < 10


def test_a_reading_taken_3_ms_late_does_not_kick_the_piston():
    predictor = Predictor(PistonResponse(delay_s=0.01, lag_s=0.01, gas_ml_cmh2o=4.0))
    easy_lung, commands = Lung(0.0038, 1e-6, 0.0, 0.0), []
    for tick in range(30):
        time_s, late_s = tick / 100, 0.003 * (tick == 20)
        predictor.sent(time_s, 1000.0)
        predictor.observe(time_s, 3.8, 1000.0, 1000.0 * (time_s + late_s))
        commands.append(predictor.command(time_s + 0.01, easy_lung, 1000.0 * time_s))
    assert commands[10:] == pytest.approx([1000.0] * 20, rel=0.1)
