"""What each fault of the circuit, the supplies and the sensors does to a controller's readings."""

import math
import struct

import numpy as np
import pytest

from hil.simulation.controllers import Inputs
from hil.simulation.controllers.registers import Registers
from tests.support.bench import events_of, record
from tests.support.controllers import Gives

QUIET = {"bench.noise": {"pressure_cmh2o": 0, "flow_ml_s": 0}, "patient.c_ml_cmh2o": 10}
THROUGH = {"blower": 0.5, "inspiratory_valve": 0.5, "expiratory_valve": 0.4}
# Each is an orifice, in cmH2O per (L/min)². The blower gives 25 cmH2O at no flow.
SUPPLY, OUTLET, OPEN_OUTLET = 100 / 300**2 + 10 / 50**2, 10 / 60**2, 10 / 150**2


def settled(changes, outputs=THROUGH, rig="direct", seconds=3):
    controller = Gives(**outputs)
    recording = record(rig, None, QUIET | changes, seconds, controller=controller)
    return controller.seen[round(200 * seconds) - 1], recording


def divided(outlet):
    return 25 * outlet / (outlet + SUPPLY)


def beside(outlet, leak_l_min):
    return 1 / (outlet**-0.5 + leak_l_min / math.sqrt(10)) ** 2


LEAKED_L_MIN = 20 * math.sqrt(divided(beside(OUTLET, 20)) / 10)


@pytest.mark.parametrize(
    ("key", "value", "inspiratory", "paw", "expiratory"),
    [
        ("tube", "normal", *[divided(OUTLET)] * 3),
        ("inspiratory_limb", "blocked", 25, 0, 0),
        ("expiratory_limb", "blocked", 25, 25, 0),
        ("expiratory_valve", "stuck_shut", 25, 25, 25),
        ("expiratory_valve", "stuck_open", *[divided(OPEN_OUTLET)] * 3),
        ("inspiratory_valve", "stuck_shut", 0, 0, 0),
        ("inspiratory_leak_l_min", 30, *[divided(beside(OUTLET, 30))] * 3),
        ("expiratory_leak_l_min", 30, *[divided(beside(OUTLET, 30))] * 3),
        ("inspiratory_limb", "open", 0.5, 0.5, 0.5),
        ("expiratory_limb", "open", 0.5, 0.5, 0.5),
    ],
)
def test_each_fault_gives_the_pressures_of_orifices_in_series(
    key, value, inspiratory, paw, expiratory
):
    now, _ = settled({f"bench.circuit.{key}": value})
    found = now.inspiratory_cmh2o, now.paw_cmh2o, now.expiratory_cmh2o
    assert found == pytest.approx(
        (inspiratory, paw, expiratory), abs=0.25
    )  # A limb takes 0.1 at 1 L/s.
    assert now.airway_flow_ml_s == pytest.approx(0, abs=1)  # No limb's leak passes that sensor.


@pytest.mark.parametrize("rig", ["direct", "lung"])
def test_a_blocked_tube_leaves_the_lung_empty_and_the_circuit_under_pressure(rig):
    changes = {"bench.circuit.tube": "blocked", "bench.noise": {}}
    now, recording = settled(changes, rig=rig, seconds=1.5)
    assert recording["circuit_cmh2o"][-1] == pytest.approx(divided(OUTLET), abs=0.2)
    assert recording["circuit_cmh2o"][-1] == pytest.approx(now.paw_cmh2o, abs=0.1)
    assert abs(recording["volume_ml"]).max() < 2 and abs(recording["paw_cmh2o"]).max() < 0.5


@pytest.mark.parametrize(
    ("changes", "l_min"),
    [
        ({"circuit.suction_l_min": 12}, 12.4),
        ({"leak_l_min": 20, "leak_phase": "inspiration", "ventilator.peep_cmh2o": 0}, LEAKED_L_MIN),
        ({"leak_l_min": 20, "leak_phase": "inspiration", "ventilator.peep_cmh2o": 10}, 0),
        ({"leak_l_min": 20, "leak_phase": "expiration", "ventilator.peep_cmh2o": 0}, 0),
        ({"leak_l_min": 20, "leak_phase": "expiration", "ventilator.peep_cmh2o": 10}, LEAKED_L_MIN),
    ],
)
def test_suction_and_a_leak_at_the_patient_pass_the_flow_sensor(changes, l_min):
    now, _ = settled({f"bench.{key}": value for key, value in changes.items()})
    assert 0.06 * now.airway_flow_ml_s == pytest.approx(l_min, abs=0.3)
    lost_ml_s = now.inspiratory_flow_ml_s - now.expiratory_flow_ml_s
    assert lost_ml_s == pytest.approx(now.airway_flow_ml_s, abs=0.1)


@pytest.mark.parametrize(("flow_ml_s", "cmh2o"), [(300, 60), (-300, -10)])
def test_the_relief_and_room_air_valves_bound_the_pressure(flow_ml_s, cmh2o):
    now, _ = settled({"bench.circuit.relief_cmh2o": 60}, {"flow_ml_s": flow_ml_s}, seconds=4)
    assert now.paw_cmh2o == pytest.approx(cmh2o, abs=0.3)


@pytest.mark.parametrize("release", [{"blower": 0}, {"inspiratory_valve": 0, "safety_valve": 1}])
def test_pressure_can_be_released_although_the_expiratory_limb_is_blocked(release):
    def controller(now):
        return THROUGH | (release if now.time_s > 1.5 else {})

    changes = QUIET | {"bench.circuit.expiratory_limb": "blocked"}
    paw = record("direct", None, changes, 3, controller=controller)["paw_cmh2o"]
    assert paw[[149, -1]] == pytest.approx([25, 0], abs=0.1)


def test_oxygen_washes_through_the_limb_and_fails_with_its_supply():
    outputs = {"flow_ml_s": 450, "o2_percent": 100}
    open_tube = {"bench.disconnected": True}
    now, recording = settled(open_tube, outputs)
    # 450 mL/s through 450 mL, and the blender's bleed of 7 % a second.
    expected = 100 - 79 * np.exp(-1.07 * recording["time_s"])
    assert recording["delivered_o2_percent"] == pytest.approx(expected, abs=0.5)
    assert now.fio2_percent == pytest.approx(expected[-1], abs=1)
    now, recording = settled(open_tube | {"bench.supply.oxygen_bar": 0}, outputs)
    assert (now.oxygen_supply_bar, recording["delivered_o2_percent"].max()) == (0, 21)


def test_the_battery_runs_down_and_then_the_blower_stops():
    controller = Gives(**THROUGH)
    changes = QUIET | {"bench.supply": {"mains": False, "battery_min": 0.025}}
    paw = record("direct", None, changes, 3, controller=controller)["paw_cmh2o"]
    assert controller["battery_min"][[150, -1]] == pytest.approx([0.0125, 0], abs=1e-4)
    assert not controller["mains"].any()
    assert paw[[149, -1]] == pytest.approx([divided(OUTLET), 0], abs=0.2)


@pytest.mark.parametrize("rig", ["direct", "lung"])
def test_sensor_faults_and_the_wrapping_clock_reach_the_controller(rig):
    sensors = {
        "paw": {"fault": "stuck"},
        "airway_flow": {"fault": "lost"},
        "inspiratory_pressure": {"offset": 3},
        "expiratory_pressure": {"drift_per_s": -2},
    }
    changes = {"bench.controller": {"sensors": sensors, "uptime_s": (2**32 - 500) / 1000}}
    controller = Gives(**THROUGH)
    true = record(rig, None, QUIET | changes, 2, controller=controller)["circuit_cmh2o"][-1]
    now = controller.seen[399]
    assert np.ptp(controller["paw_cmh2o"]) == 0 and math.isnan(now.airway_flow_ml_s)
    read = now.inspiratory_cmh2o, now.expiratory_cmh2o
    assert read == pytest.approx((true + 3, true - 4), abs=0.15)
    assert controller["clock_ms"][99:102].tolist() == [2**32 - 5, 0, 5]


def test_a_sensor_fault_reaches_the_simulated_ventilator():
    offset = {"offset": 1}  # In all three, as it outvotes a single one.
    sensors = dict.fromkeys(("paw", "inspiratory_pressure", "expiratory_pressure"), offset)
    changes = {"bench.ventilator.mode": "cpap", "bench.controller.sensors": sensors}
    assert record("direct", None, changes, 4)["circuit_cmh2o"][-1] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(("more", "cmh2o"), [({}, 0), ({"priority": 0}, divided(OUTLET))])
def test_only_a_controller_of_the_first_interface_is_put_in_standby_by_the_bench(more, cmh2o):
    now, _ = settled({"bench.ventilator.standby": True}, THROUGH | more)
    assert (now.set_standby, now.paw_cmh2o) == pytest.approx((1, cmh2o), abs=0.2)


@pytest.mark.parametrize("rig", ["direct", "lung"])
def test_alarms_and_the_screen_are_recorded_as_they_change(rig):
    def controller(now):
        power = now.time_s > 0.502
        alarms = {"alarm_power": power, "alarm_sensor": 0, "priority": 2 * power}
        return {"flow_ml_s": 0, "shown_ti_s": now.time_s} | alarms

    events = record(rig, None, None, 1, controller=controller).events
    *_, before, after = events_of(events, "ventilator_alarms")
    assert (before["active"], before["reported"]) == ([], ["power", "sensor"])
    assert (after["active"], after["priority"], after["audible"]) == (["power"], 2, None)
    assert after["time_s"] == pytest.approx(0.51, abs=0.011)
    screens = events_of(events, "ventilator_screen")
    assert np.diff([each["time_s"] for each in screens]) == pytest.approx([0.25] * 3)
    assert screens[-1]["ti_s"] == pytest.approx(screens[-1]["time_s"], abs=0.02)


def test_the_registers_hold_the_whole_clock_and_skip_outputs_that_are_not_given():
    registers = Registers()
    registers.begin_step(Inputs(*[0.0] * 13, "vc", *[0.0] * 19, clock_ms=2**32 - 1), 0.0)
    assert registers.read(4, 266, 2, 0.0) == b"\xff" * 4
    assert registers.read(4, 4, 2, 0.0) == struct.pack(">f", 2)
    registers.write(16, b"\xff" * 4 + struct.pack(">f", 0.5), 0.0)
    assert registers.written == {"blower": 0.5}


def test_a_rig_with_no_limbs_refuses_their_faults(cli):
    outcome = cli("run", "psv", "--fast", "--set", "bench.circuit.tube=blocked")
    assert outcome.status == 2 and "has no limbs" in outcome.stderr
