"""Whole rigs with devices as they are sold."""

import sys

import numpy as np
import pytest

import hil
from hil.loop.connect import make_devices
from hil.simulation.bench.virtual import VirtualBench
from hil_drivers.capnostat import codec as capnostat
from hil_drivers.capnostat.emulator import CapnostatEmulator
from hil_drivers.clock import VirtualClock
from tests.support.bench import record, served, session_for
from tests.support.devices import user_map

AIRSENSE = {"devices.cpap": {"driver": "airsense10", "port": "sim"}}
ON_ONE_LINE = ("flow_generator", "cpap", "co2_dosing")


def sharing(port, baud):
    return {
        f"devices.{role}": {"driver": "vent-hil", "port": port, "unit_id": unit, "baud": baud}
        for unit, role in enumerate(ON_ONE_LINE, 1)
    }


def test_devices_on_one_port_take_turns_and_the_piston_gets_most():
    rig, clock = hil.load_rig("cpap", None, sharing("COM5", 230400)), VirtualClock()
    devices = make_devices(rig, ON_ONE_LINE, clock, VirtualBench(rig, ON_ONE_LINE, 0, clock.now))
    counts = dict.fromkeys(devices, 0)

    async def listen():
        for device in devices.values():
            await device.connect()
        for _ in range(200):
            for role, device in devices.items():
                device.poll(clock.now(), 0.0)
                counts[role] += len(device.fresh)
            for device in devices.values():
                device.end_tick(clock.now())
            await clock.sleep(0.01)

    clock.run(listen())
    assert counts["flow_generator"] >= 90 and min(counts.values()) >= 40, counts
    assert not any(each.driver.stats.bad_frames for each in devices.values())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX terminals")
def test_a_run_opens_a_shared_port_once_and_leaves_all_its_devices_safe():
    with served(hil.load_rig("cpap", None, sharing("COM5", 460800))) as server:
        assert len({server.ports[role] for role in ON_ONE_LINE}) == 1
        recording = record(server.rig(), None, {"limits.stale_after_s": 1}, 1.0, fast=False)
    assert np.nanmax(recording["co2_dosing_co2_ml_min"]) > 100
    assert not server.bench.armed_since_s


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"devices.cpap.unit_id": 1}, "same unit_id"),
        ({"devices.cpap.baud": 9600}, "baud, parity or stop_bits differ"),
        ({"devices.co2_analyser.port": "com5"}, "only Modbus devices can share"),
        ({"devices.cpap.unit_id": 0}, "Only TCP allows 0"),
    ],
)
def test_a_line_that_cannot_work_is_refused_before_it_is_opened(changes, problem):
    with pytest.raises(hil.InputError, match=problem):
        rig = hil.load_rig("cpap", None, sharing("COM5", 115200)).changed(changes)
        make_devices(rig, rig.settings.devices, VirtualClock())


def test_an_adapter_that_echoes_at_19200_baud_still_gives_readings():
    changes = {"devices.co2_dosing.driver": "alicat-modbus", "bench.line.echo": True}
    changes["breathing.co2_ml_min"] = 200
    recording = record("cpap", None, changes, 1.0, after_s=2)
    assert recording["co2_dosing_co2_ml_min"] == pytest.approx(200, rel=0.05)


def test_a_modbus_piston_calibrates_on_the_simulated_bench():
    piston = {"driver": "modbus", "port": "sim", **user_map("flow_generator")}
    changes = {"devices.flow_generator": piston, "patient.r_cmh2o_s_l": 20}
    found = hil.run("lung", changes=changes, fast=True, duration_s=2, record=False)["calibration"]
    assert (found["gas_ml_cmh2o"], found["lag_s"]) == pytest.approx((4, 0.01), rel=0.1)


def test_a_modbus_pistons_write_and_read_both_count_towards_its_stability():
    def register(address, unit):
        return {"address": address, "type": "float32", "unit": unit}

    units = {"flow_ml_s": "mL/s", "position_ml": "mL", "paw_cmh2o": "cmH2O"}
    readings = {name: register(2 * n, unit) for n, (name, unit) in enumerate(units.items())}
    piston = {"driver": "modbus", "readings": readings, "setpoint": register(20, "mL/s")}
    changes = {"devices.flow_generator": piston, "patient.r_cmh2o_s_l": 6}
    with pytest.raises(hil.InputError, match=r"would oscillate.*a reply every 20 ms"):
        hil.run("lung", changes=changes, fast=True, duration_s=5, record=False)


def test_an_airsense_gives_the_patients_flow_without_its_vents():
    recording = record("cpap", None, AIRSENSE, 8, after_s=4)
    assert np.mean(recording["cpap_flow_ml_s"]) == pytest.approx(0, abs=15)
    assert np.corrcoef(recording["cpap_flow_ml_s"], recording["flow_ml_s"])[0, 1] > 0.95


def test_a_pressure_that_an_airsense_lacks_is_refused_before_arming():
    with pytest.raises(hil.InputError, match="cannot give 3 cmH2O"):
        record("cpap", None, AIRSENSE | {"cpap.pressure_cmh2o": 3})


def test_a_blower_that_does_not_follow_stops_the_rig():
    fault = {"device": "cpap", "kind": "offset", "channel": "paw_cmh2o", "amount": -5, "at_s": 1}
    with pytest.raises(hil.BenchFault, match=r"The cpap reads [45]\.\d cmH2O when told 10"):
        record("cpap", None, AIRSENSE | {"bench.faults": [fault]}, 10)


def test_a_capnostat_that_needs_zeroing_says_so_at_once_and_can_be_zeroed(monkeypatch):
    monkeypatch.setattr(CapnostatEmulator, "problem", capnostat.NEEDS_ZERO)
    session = session_for("cpap")
    with pytest.raises(hil.BenchFault, match=r"needs zeroing.*--zero"):
        hil.conduct(session, hil.Session.arm)
    assert session.clock.now() < 5
    zeroed = record("cpap", None, {"devices.co2_analyser.zero_at_start": True}, 0.5)
    assert np.isfinite(zeroed["co2_mmhg"]).all()


@pytest.mark.parametrize("blower", [{}, AIRSENSE])
def test_a_blower_whose_mask_is_off_is_not_at_fault(blower):
    changes = blower | {"bench.mask.fitted": False, "cpap.pressure_cmh2o": 4, "rate_hz": 50}
    recording = record("cpap", None, changes, 1, after_s=7)
    assert len(recording) == 50 and np.max(recording["cpap_paw_cmh2o"]) < 0.5
