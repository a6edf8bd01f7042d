"""Each wire of the documented piston, cut, shorted or swapped, on the image that is flashed."""

import math
from dataclasses import replace

import pytest

from hil_drivers.errors import DeviceError
from hil_drivers.vent_hil.registers import Fault
from tests.support.devices import LIMITS, Bench
from tests.support.nucleo import BAUD, Nucleo, WiredPiston

ML_PER_MM = 20.106
NEAR_EMPTY = replace(LIMITS, home_ml=60.0, stroke_ml=3000.0, max_flow_ml_s=4500.0)


def bench_with(piston, *settings):
    board = Nucleo(piston, *settings, poll_s=0.001)
    return Bench("vent-hil", "flow_generator", make_emulator=lambda _: board, baud=BAUD)


def assert_stopped(bench, piston):
    bench.idle(0.1)
    assert abs(piston.speed_mm_s) < 0.02


@pytest.mark.parametrize(
    ("start_mm", "wrong", "fault", "most_mm"),
    [
        (2, "empty cut", Fault.EMPTY_SWITCH, 5.1),
        (20, "full cut", Fault.FULL_SWITCH, 5.1),
        (20, "empty cut, full cut", Fault.BOTH_SWITCHES, 0),
        (152, "empty cut", Fault.BOTH_SWITCHES, 0),
        (3, "empty shorted", Fault.EMPTY_SHORTED, 0),
        (3, "full shorted", Fault.FULL_SHORTED, 0),
        (3, "empty out of reach", Fault.SWITCH_MISSED, 6),
        (2, "switches swapped", Fault.WRONG_END, 2.3),
        (149, "motor reversed", Fault.WRONG_END, 2.3),
        (2, "stop cut", Fault.EMERGENCY_STOP, 0),
        (2, "stop pressed", Fault.EMERGENCY_STOP, 0),
        (2, "stop shorted", Fault.STOP_SHORTED, 0),
        (2, "stop pressed, ready and stop swapped", Fault.EMERGENCY_STOP, 0),
        (2, "ready cut", Fault.DRIVE, 0),
        (2, "ready shorted", Fault.READY_SHORTED, 0),
        (2, "step cut", Fault.NO_MOTION, 0),
        (2, "enable cut", Fault.ENABLE, 0),
        (2, "enable high", Fault.ENABLE, 0),
        (2, "enabled cut", Fault.ENABLE, 0),
        (2, "enabled shorted", Fault.ENABLE, 0),
        (2, "step and direction swapped", Fault.NO_MOTION, 0),
        (2, "jam", Fault.NO_MOTION, 0),
        (20, "encoder cut", Fault.NO_MOTION, 1.2),
        (20, "encoder swapped", Fault.WRONG_DIRECTION, 1.2),
        (20, "encoder scale", Fault.FOLLOWING_ERROR, 2.3),
        (20, "direction swapped", Fault.WRONG_DIRECTION, 1.2),
        (20, "direction high", Fault.WRONG_DIRECTION, 1.2),
        (1, "direction low", Fault.WRONG_DIRECTION, 1.7),
        (2, "sensor high", Fault.PRESSURE_SENSOR, 0),
    ],
)
def test_a_wiring_fault_stops_homing_and_is_named(start_mm, wrong, fault, most_mm):
    piston = WiredPiston(start_mm, *wrong.split(", "))
    bench = bench_with(piston)
    with pytest.raises(DeviceError) as refusal:
        bench.arm(NEAR_EMPTY)
    assert fault.meaning in str(refusal.value)
    assert_stopped(bench, piston)
    assert abs(piston.position_mm - start_mm) <= most_mm
    # Only a switch that is never pressed lets it reach a hard stop. The drive is then turned off.
    assert bool(piston.hit_hard_stop_mm_s) == (fault is Fault.SWITCH_MISSED)
    assert not (piston.hit_hard_stop_mm_s and piston.enabled)


def test_a_wire_that_fails_during_a_run_stops_it_and_is_named():
    piston = WiredPiston(0.5)
    bench = bench_with(piston)
    for wrong, fault in {
        "empty cut": Fault.EMPTY_SWITCH,
        "full cut": Fault.FULL_SWITCH,
        "stop cut": Fault.EMERGENCY_STOP,
        "ready cut": Fault.DRIVE,
        "step cut": Fault.NO_MOTION,
        "enable cut": Fault.ENABLE,
        "full shorted": Fault.FULL_SHORTED,
        "encoder cut": Fault.NO_MOTION,
        "jam": Fault.NO_MOTION,
        "direction low": Fault.WRONG_DIRECTION,
        "step noise": Fault.FOLLOWING_ERROR,
        **{
            f"sensor {how}": Fault.PRESSURE_SENSOR for how in ("high", "low", "stale", "diagnostic")
        },
    }.items():
        bench.arm(NEAR_EMPTY).tick(0.05, 200.0)
        piston.faults, before_mm = {wrong}, piston.position_mm
        bench.tick(0.12, 200.0)
        assert bench.notices("fault")[-1]["message"] == fault.meaning, wrong
        assert_stopped(bench, piston)
        assert abs(piston.position_mm - before_mm) < 2.5, wrong
        piston.faults = set()
        bench.driver.notices.clear()


def test_at_full_speed_it_stops_inside_its_stroke():
    piston = WiredPiston(0.5)
    bench = bench_with(piston).arm(NEAR_EMPTY)
    bench.tick(0.8, 4500.0)
    assert bench.notices("fault")[0]["message"] == Fault.END_OF_STROKE.meaning
    assert 135 < piston.position_mm < 150 and bench.emulator.fastest_hz <= 250_000


@pytest.mark.parametrize("start_mm", [-2.0, 4.0])
def test_after_an_emergency_stop_it_finds_its_switch_again(start_mm):
    piston = WiredPiston(start_mm)
    bench = bench_with(piston).arm(NEAR_EMPTY)
    bench.driver.make_safe(bench.clock.now())
    piston.faults = {"stop pressed"}
    bench.tick(0.05)
    piston.position_mm += 2  # It is pushed while its encoder has no power.
    piston.faults = set()
    assert math.isnan(bench.tick(0.05)[-1]["position_ml"])
    bench.arm(NEAR_EMPTY).idle(0.1)
    assert piston.position_mm == pytest.approx(0.3 + 60 / ML_PER_MM, abs=0.05)


def test_a_small_bore_has_small_limits_and_stops_when_its_setpoint_is_zero():
    piston = WiredPiston(0.5)
    bench = bench_with(piston, "ML_PER_TURN=19.635")
    infant = replace(NEAR_EMPTY, home_ml=6.0, stroke_ml=290.0, max_flow_ml_s=439.0)
    for beyond in ({"max_flow_ml_s": 441.0}, {"stroke_ml": 295.0}):
        with pytest.raises(DeviceError, match="exceed"):
            bench.arm(replace(infant, **beyond))
    bench.arm(infant).tick(0.1, 1000.0)
    bench.tick(0.01, 0.0)
    before_mm = piston.position_mm
    bench.tick(0.2, 0.0)
    # The drive's own lag of 10 ms is 2.2 mm at this speed.
    assert piston.position_mm - before_mm < 2.7 and not bench.notices("fault")
