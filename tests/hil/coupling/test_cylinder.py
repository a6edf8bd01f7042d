"""The gas in the cylinder is part of the lung, and calibration copes with however much there is."""

import numpy as np
import pytest

import hil
from hil.checks.measures.felt_lung import Samples
from hil.loop.calibrating import calibration_of
from hil_drivers.vent_hil.driver import VentHilActuator
from hil_models.equipment.circuit import Circuit
from hil_models.equipment.settings import CircuitSettings
from tests.support.bench import record, session_for

ROOM_CMH2O = 1033.2


@pytest.mark.parametrize("position_ml", [100, 2500])
def test_a_still_piston_takes_gas_by_boyles_law(position_ml):
    circuit = Circuit("ventilator", CircuitSettings(piston={"residual_ml": 200}), dosed=False)
    circuit.state["position_ml"], circuit.state["ventilating"] = position_ml, True
    taken_ml = 0.0
    for _ in range(400):
        circuit.advance(1)
        taken_ml += circuit.state["port_ml_s"] * 0.0005
    assert (paw_cmh2o := circuit.state["paw_cmh2o"]) > 3
    assert taken_ml == pytest.approx((200 + position_ml) * paw_cmh2o / ROOM_CMH2O, rel=1e-3)


def breath(rig, r, c, vt_ml, rate, **changes):
    """The simulator's truth at the port, and the recording, for one breath."""
    changes |= {"patient": {"r_cmh2o_s_l": r, "c_ml_cmh2o": c}}
    changes["bench.ventilator"] = {"mode": "vc", "vt_ml": vt_ml, "rate_per_min": rate}
    run = record(rig, "linear", changes, seconds=60 / rate, after_s=60 / rate)
    names = ("time_s", "circuit_cmh2o", "true_flow_ml_s", "true_volume_ml")
    return Samples(*(run[name] for name in names)), run


@pytest.mark.parametrize(
    ("rig", "r", "c", "vt_ml", "rate", "most_percent"),
    [("lung", 20, 20, 500, 20, 5), ("neonatal", 200, 0.5, 6, 50, 10)],
)
def test_the_lung_and_its_reported_volume_are_true_at_the_port(
    rig, r, c, vt_ml, rate, most_percent
):
    true, run = breath(rig, r, c, vt_ml, rate)
    assert true.flow_error_percent(r, c) < most_percent
    assert true.fit()[:2] == pytest.approx((r, c), rel=0.015)
    assert np.ptp(run["volume_ml"]) == pytest.approx(np.ptp(true.volume_ml), rel=0.005)
    assert np.abs(run["flow_ml_s"]).sum() == pytest.approx(np.abs(true.flow_ml_s).sum(), rel=0.02)
    assert np.ptp(run["flow_generator_position_ml"]) < 0.96 * np.ptp(true.volume_ml)


def plateau_compliance(**changes):
    """From the end of expiration, at 4 s, to the end of a pause."""
    true, _ = breath("lung", 10, 20, 500, 20, **changes | {"bench.ventilator.pause_s": 0.6})
    empty, full = np.searchsorted(true.time_s, [3.95, 5.55])
    return np.diff(true.volume_ml[[empty, full]]) / np.diff(true.paw_cmh2o[[empty, full]])


def test_a_piston_with_no_law_has_the_right_compliance_at_the_port():
    assert plateau_compliance(**{"bench.piston.map_version": 1}) == pytest.approx(20, rel=0.01)


def test_earlier_firmware_gives_the_right_compliance_and_a_warning(monkeypatch):
    async def lacks_it(*_):
        return False

    monkeypatch.setattr(VentHilActuator, "_has_block", lacks_it)
    assert plateau_compliance() == pytest.approx(20, rel=0.01)
    summary = hil.run("lung", fast=True, duration_s=0.1, record=False)
    assert any("Update the firmware" in each for each in summary["warnings"])


def calibrated(changes, spoil=lambda session: None):
    async def script(session):
        async def when_homed():
            spoil(session)

        await session.arm(when_homed)

    hil.conduct(session := session_for(changes=changes), script)
    return session


@pytest.mark.parametrize("gas_ml_cmh2o", [0.3, 0.8, 1.5, 12])
@pytest.mark.parametrize("compressible", [True, False])
def test_calibration_sizes_its_strokes_to_the_circuit(gas_ml_cmh2o, compressible):
    changes = {"bench.gas_ml_cmh2o": gas_ml_cmh2o, "bench.piston.compressible": compressible}
    found = calibrated(changes | {"patient.r_cmh2o_s_l": 50}).calibration
    assert found["gas_ml_cmh2o"] == pytest.approx(gas_ml_cmh2o, rel=0.05)
    assert found["delay_s"] + found["lag_s"] == pytest.approx(0.022, abs=0.002)
    assert found["lag_s"] == pytest.approx(0.01, rel=0.2)


def leave_open(session):
    command = session.bench.command

    def uncapped(role, setpoint):
        command(role, setpoint)
        session.bench.state_now()["capped"] = False

    session.bench.command = uncapped


def ventilate(session):
    session.bench.ventilate(True, session.clock.now())


def swap_the_sensors_ports(session):
    driver = session.devices["flow_generator"].driver
    poll = driver.poll
    driver.poll = lambda now_s: [each | {"paw_cmh2o": -each["paw_cmh2o"]} for each in poll(now_s)]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (leave_open, "hardly moved"),
        (ventilate, "Stop the ventilator"),
        (swap_the_sensors_ports, "other port"),
    ],
)
def test_a_calibration_that_fails_says_why(spoil, words):
    with pytest.raises(hil.BenchFault, match=words) as fault:
        calibrated({"bench.ventilator.mode": "pc"}, spoil)
    assert "hil calibrate" not in str(fault.value)


def test_a_calibration_is_used_only_on_the_device_that_it_was_measured_on():
    saved = calibration_of(calibrated({})) | {"gas_ml_cmh2o": 6.0}
    assert saved["measured_on"] == "SIMULATED vent-hil flow generator, serial number SIMULATED"
    same = calibrated({"compensation": saved})
    assert (same.calibration["gas_ml_cmh2o"], same.warnings) == (6.0, [])
    real = saved["measured_on"].removeprefix("SIMULATED ")
    other = calibrated({"compensation": saved | {"measured_on": real}})
    assert other.calibration["gas_ml_cmh2o"] == pytest.approx(4, rel=0.05)
    assert other.warnings[0].startswith("The saved calibration is not used.")


def test_plateau_compliance_leaves_out_the_falling_edge():
    """Through a high resistance the flow turns late, and the edge's error is not the plateau's."""
    changes = {"bench.ventilator": {"mode": "pc", "above_peep_cmh2o": 15, "rate_per_min": 20}}
    run = record("lung", "linear", changes | {"patient.r_cmh2o_s_l": 50}, seconds=3.1, after_s=7)
    names = ("time_s", "circuit_cmh2o", "true_flow_ml_s", "true_volume_ml")
    found = Samples(*(run[name] for name in names)).plateau_compliance(50, np.array([7.0, 10.0]))
    assert found == pytest.approx(50, rel=0.04)
