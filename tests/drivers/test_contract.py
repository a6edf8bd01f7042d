"""What the loop may count on, from every driver of each role and from the C firmware."""

import asyncio
import math
import random

import pytest

from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import CHANNELS, SETPOINTS, Actuator
from hil_drivers.errors import AbsentError, DeviceError
from hil_drivers.modbus import ModbusInstrument
from tests.support.devices import LIMITS, Bench
from tests.support.firmware import firmware_bench

EVERY = [
    f"{name} {role}{framing}"
    for name, instrument in INSTRUMENTS.items()
    for role in instrument.roles
    if role != "lung_simulator"  # It takes no setpoint, and has a suite of its own.
    for framing in ("", " tcp")
    if not framing or (isinstance(instrument, ModbusInstrument) and role == instrument.roles[0])
] + [f"firmware {role}" for role in INSTRUMENTS["vent-hil"].roles]
ACTUATORS = [case for case in EVERY if case.split()[1] in SETPOINTS]
PISTONS = [case for case in EVERY if "flow_generator" in case]
# Modbus TCP leaves checking to the network, and the plain text protocols have no checksum.
CHECKSUMMED = [
    case
    for case in EVERY
    if "tcp" not in case and case.split()[0] not in ("alicat", "fluke-vt650", "tsi")
]

READINGS = {
    "flow_ml_s": -320.0, "paw_cmh2o": 12.4, "volume_ml": 250.0, "position_ml": 500.0,
    "co2_mmhg": 38.0, "co2_ml_min": 210.0, "phase": 1.0,
}  # fmt: skip
ORDINARY = {"flow_generator": 120.0, "cpap": 8.0, "co2_dosing": 200.0, "paw_output": 8.0}
MOST = {"flow_generator": 1500.0, "cpap": 18.0, "co2_dosing": 400.0, "paw_output": 18.0}


@pytest.fixture
def bench(request):
    name, role, *tcp = request.param.split()
    if name == "firmware":
        with firmware_bench(role) as made:
            yield made
    else:
        yield Bench(name, role, tcp=bool(tcp))


def each(cases):
    return pytest.mark.parametrize("bench", cases, indirect=True)


def show_readings(bench):
    bench.plant.values = {name: READINGS[name] for name in CHANNELS[bench.role]}
    return pytest.approx({name: READINGS[name] for name in bench.driver.channels}, rel=0.004)


def lose(data):
    return b""


def running(bench):
    bench.arm().tick(0.3, ORDINARY[bench.role])
    assert bench.plant.setpoint == pytest.approx(ORDINARY[bench.role], rel=0.01)
    return bench


@each(EVERY)
def test_connecting_moves_nothing_and_gives_true_readings(bench):
    expected = show_readings(bench)
    samples = bench.connect().tick(0.5)
    assert bench.identity.model
    assert bench.identity.emulated == (bench.name != "modbus")
    assert bench.identity.serial_number in ("", "SIMULATED")
    assert isinstance(bench.driver, Actuator) == (bench.role in SETPOINTS)
    assert len(samples) >= 2 * 0.5 / bench.driver.stale_after_s
    assert all(sample == expected for sample in samples)
    assert not any(bench.plant.history)
    assert (bench.driver.stats.bad_frames, bench.driver.stats.timeouts) == (0, 0)


@each(EVERY)
def test_an_absent_device_is_found_absent_quickly(bench):
    bench.wire.to_host = lose
    with pytest.raises(AbsentError, match="Check"):
        bench.connect()
    assert bench.clock.now() < 1.6


@each(EVERY)
def test_another_device_is_an_error_and_is_not_absent(bench):
    bench.wire.to_host = lambda data: b"$GPGGA,no fix\r\n" if data else b""
    with pytest.raises(DeviceError) as raised:
        bench.connect()
    assert not isinstance(raised.value, AbsentError)


@each(EVERY)
def test_a_new_host_takes_over_from_one_that_was_killed(bench):
    expected = show_readings(bench)
    bench.connect().tick(0.1)
    bench.wire.write(bench.wire.sent[-1][:3])
    bench.idle(0.1)
    bench.replace_host()
    assert bench.connect().tick(0.3)[-1] == expected


@each(EVERY)
def test_it_works_when_polled_far_more_often_than_replies_come(bench):
    expected = show_readings(bench)
    bench.connect()
    bench.wire.delay_s, samples = 0.007, []
    for _ in range(250):
        samples += bench.tick(0.002, hz=500)
        samples += bench.driver.poll(bench.clock.now())
    assert len(samples) >= 10
    assert all(sample == expected for sample in samples)
    assert (bench.driver.stats.bad_frames, bench.driver.stats.timeouts) == (0, 0)


@each(EVERY)
def test_a_silent_device_gives_no_samples_and_comes_back(bench):
    expected = show_readings(bench)
    bench.connect().tick(0.1)
    bench.wire.to_host = lose
    bench.tick(0.02)
    assert bench.tick(0.3) == []
    bench.wire.to_host = bytes
    assert bench.tick(0.4)[-1] == expected


@each(CHECKSUMMED)
def test_damaged_bytes_are_reported_and_never_pass_as_good(bench):
    expected, chance = show_readings(bench), random.Random(7)
    bench.connect().tick(0.1)

    def damage(data):
        if not data or chance.random() > 0.1:
            return data
        at = chance.randrange(len(data))
        spoilt = bytes([data[at] ^ 1 << chance.randrange(8)]) * chance.randrange(2)
        return data[:at] + spoilt + data[at + 1 :]

    samples, bench.wire.to_host = [], damage
    for tick in range(330):
        if tick == 200:
            bench.wire.to_host = bytes
        # A Servo's checksum comes with the next breath.
        bench.plant.breath_count = tick // 25
        samples += bench.tick(0.01)
        while bench.driver.notices:
            if suspect := bench.driver.notices.popleft().detail.get("suspect_samples"):
                del samples[-suspect:]
    assert bench.driver.stats.bad_frames > 0
    assert samples
    assert all(sample == expected for sample in samples)


@each(EVERY)
def test_the_default_baud_rate_carries_the_traffic(bench):
    instrument, role = bench.instrument, bench.role
    (bench.arm() if role in SETPOINTS else bench.connect()).tick(0.1, ORDINARY.get(role))
    bench.wire.log.clear()
    bench.tick(1.0, ORDINARY.get(role))
    needed = instrument.bytes_per_s(role, bench.options, 100.0)
    if not bench.name.startswith("alicat"):
        assert needed <= instrument.line(bench.options).bytes_per_s
        for way in ("rx", "tx"):
            assert sum(len(data) for _, d, data in bench.wire.log if d == way) <= needed
    fast = bench.options.model_copy(update={"baud": 115_200})
    assert instrument.bytes_per_s(role, fast, 100.0) <= instrument.line(fast).bytes_per_s


@each(ACTUATORS)
def test_commands_are_heeded_only_once_armed(bench):
    bench.connect().tick(0.1, ORDINARY[bench.role])
    assert not any(bench.plant.history)
    with pytest.raises(DeviceError, match="prepared"):
        bench.run(bench.driver.arm())
    bench.run(bench.driver.prepare(LIMITS))
    bench.tick(0.4, ORDINARY[bench.role])
    assert not bench.plant.setpoint
    bench.run(bench.driver.arm())
    assert not bench.driver.is_safe
    samples = bench.tick(0.4, ORDINARY[bench.role])
    assert samples[-1][SETPOINTS[bench.role]] == pytest.approx(ORDINARY[bench.role], rel=0.01)
    assert bench.notices("fault") == []


@each(ACTUATORS)
def test_a_setpoint_is_cut_to_the_limits(bench):
    bench.arm().tick(0.3, 1e300)
    assert bench.plant.setpoint == pytest.approx(MOST[bench.role], rel=0.001)
    assert max(filter(None, bench.plant.history)) <= MOST[bench.role] * 1.001


@each(ACTUATORS)
def test_a_setpoint_that_is_not_a_number_stops_it(bench):
    running(bench).tick(0.1, math.nan)
    assert not bench.plant.setpoint
    assert "nan" in bench.notices("fault")[0]["message"]


@each(ACTUATORS)
def test_make_safe_acts_at_once_and_holds_until_it_is_armed_again(bench):
    running(bench).clock.skip(0.005)
    bench.driver.make_safe(bench.clock.now())
    bench.idle(0.004)
    assert not bench.plant.setpoint
    bench.tick(0.1, ORDINARY[bench.role])
    assert bench.driver.is_safe
    assert not bench.plant.setpoint
    bench.run(bench.driver.prepare(LIMITS))
    bench.run(bench.driver.arm())
    bench.tick(0.3, ORDINARY[bench.role])
    assert bench.plant.setpoint == pytest.approx(ORDINARY[bench.role], rel=0.01)


@each(ACTUATORS)
def test_a_lost_order_to_stop_is_repeated(bench):
    running(bench).wire.to_device = lose
    bench.driver.make_safe(bench.clock.now())
    bench.tick(0.03)
    assert not bench.driver.is_safe
    bench.wire.to_device = bytes
    bench.tick(0.1)
    assert not bench.plant.setpoint
    bench.tick(0.2)
    assert bench.driver.is_safe


@each(ACTUATORS)
def test_the_order_to_stop_is_repeated_even_if_the_device_cannot_be_heard(bench):
    running(bench).wire.to_host = bench.wire.to_device = lose
    bench.tick(0.05, ORDINARY[bench.role])
    bench.driver.make_safe(bench.clock.now())
    bench.tick(0.05)
    bench.wire.to_device = bytes
    bench.tick(0.13)
    assert not bench.plant.setpoint
    assert not bench.driver.is_safe


@each(ACTUATORS)
def test_the_watchdog_is_as_the_driver_says(bench):
    running(bench).idle(0.23)
    if bench.driver.watchdog_s is None:
        bench.idle(1.0)
        assert bench.plant.setpoint
        return
    assert bench.driver.watchdog_s == 0.25
    assert bench.plant.setpoint is not None
    bench.idle(0.025)
    assert bench.plant.setpoint is None
    bench.tick(0.1, ORDINARY[bench.role])
    assert bench.plant.setpoint is None
    assert "watchdog" in bench.notices("fault")[0]["message"]


@each(PISTONS)
def test_a_piston_homes_at_a_modest_flow(bench):
    bench.plant.values["position_ml"] = 900.0
    bench.connect().run(bench.driver.prepare(LIMITS))
    assert bench.plant.values["position_ml"] == pytest.approx(LIMITS.home_ml, abs=1.0)
    assert max(abs(flow or 0) for flow in bench.plant.history) < 0.25 * LIMITS.stroke_ml
    assert bench.driver.is_safe


@each(PISTONS)
def test_cancelling_homing_stops_the_piston(bench):
    bench.plant.values["position_ml"] = 1900.0

    async def cancel_midway():
        preparing = asyncio.create_task(bench.driver.prepare(LIMITS))
        await bench.clock.sleep(0.5)
        assert bench.plant.setpoint
        preparing.cancel()
        await asyncio.gather(preparing, return_exceptions=True)

    bench.connect().run(cancel_midway())
    bench.tick(0.05)
    assert not bench.plant.setpoint


@each(PISTONS)
def test_a_jammed_piston_fails_to_home(bench):
    bench.plant.jammed, bench.plant.values["position_ml"] = True, 0.0
    with pytest.raises(DeviceError, match="did not follow"):
        bench.arm()
    bench.tick(0.05)
    assert not bench.plant.setpoint
    assert bench.clock.now() < 2.0


@each(PISTONS)
@pytest.mark.parametrize("flow_ml_s", [-1500.0, 1500.0])
def test_a_piston_stops_inside_its_stroke(bench, flow_ml_s):
    bench.arm().tick(1.1, flow_ml_s)
    assert not bench.plant.setpoint
    from_end_ml = bench.plant.values["position_ml"]
    assert 0 <= (from_end_ml if flow_ml_s < 0 else LIMITS.stroke_ml - from_end_ml) < 100
    assert "end of its stroke" in bench.notices("fault")[0]["message"]
