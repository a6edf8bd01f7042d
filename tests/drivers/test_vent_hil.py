"""The register map's behaviour. The Python emulator and the C firmware must both pass."""

import contextlib
import math
import struct
from dataclasses import replace

import pytest

from hil_drivers.errors import DeviceError
from hil_drivers.modbus import codec
from tests.support.devices import LIMITS, Bench
from tests.support.firmware import firmware_bench


@pytest.fixture(params=["emulator", "firmware"])
def device(request):
    with contextlib.ExitStack() as stack:
        if request.param == "firmware":
            yield lambda role: stack.enter_context(firmware_bench(role))
        else:
            yield lambda role: Bench("vent-hil", role)


def exchange(bench, pdu, unit_id=1):
    """One raw transaction, past the driver."""
    line = codec.RtuCodec(unit_id, server=False)
    bench.wire.read()
    bench.wire.write(line.encode(pdu, 0))
    bench.idle(0.005)
    return [frame.pdu for frame in line.feed(bench.wire.read())]


def fault(bench):
    (notice,) = bench.notices("fault")
    assert bench.plant.setpoint is None
    assert bench.driver.is_safe
    return notice["message"]


def test_a_tick_is_one_function_23_transaction(device):
    bench = device("flow_generator").arm()
    bench.wire.log.clear()
    assert len(bench.tick(1.0, 0.25)) == 99
    assert len(bench.wire.sent) == 100
    assert bench.wire.sent[-1][:11].hex(" ") == "01 17 00 30 00 0d 00 20 00 04 08"
    assert bench.wire.sent[-1][13:19].hex(" ") == "00 06 3e 80 00 00"


def test_it_resolves_an_infants_flow_and_pressure(device):
    bench = device("flow_generator").arm()
    bench.plant.values["paw_cmh2o"] = 5.001
    sample = bench.tick(0.05, 0.01)[-1]
    assert (sample["flow_ml_s"], sample["paw_cmh2o"]) == pytest.approx((0.01, 5.001), rel=1e-6)


def test_the_wrong_kind_on_a_port_is_an_error(device):
    bench = device("co2_dosing")
    bench.role = "cpap"
    bench.replace_host()
    with pytest.raises(DeviceError, match="is a co2_dosing, not a cpap"):
        bench.connect()


@pytest.mark.parametrize(("present", "read"), [(0.4, 0.0), (5.0, 5.0), (-1.5, -1.5)])
def test_zeroing_removes_an_offset_but_never_a_real_pressure(device, present, read):
    bench = device("flow_generator")
    bench.plant.values["paw_cmh2o"] = present
    assert bench.arm().tick(0.05)[-1]["paw_cmh2o"] == pytest.approx(read, abs=1e-5)
    assert bool(bench.notices("status")) == bool(read)


@pytest.mark.parametrize(("paw", "relieving", "limit"), [(19, 100, "upper"), (-21, -100, "lower")])
def test_past_its_pressure_limit_a_piston_may_only_relieve_it(device, paw, relieving, limit):
    bench = device("flow_generator").arm()
    bench.plant.values["paw_cmh2o"] = paw
    bench.tick(0.05, relieving)
    assert bench.plant.setpoint == relieving
    bench.plant.history.clear()
    bench.tick(0.05, -relieving)
    assert bench.plant.history == [None]
    assert f"{limit} limit" in fault(bench)


def test_limits_are_enforced_between_commands_too(device):
    bench = device("cpap").arm()
    bench.tick(0.05, 10.0)
    bench.idle(0.005)
    bench.plant.values["paw_cmh2o"] = 20.5
    bench.idle(0.015)
    assert bench.plant.setpoint is None
    bench.tick(0.03)
    assert "upper limit" in fault(bench)


def test_a_sensor_with_no_value_stops_it(device):
    bench = device("flow_generator").arm()
    bench.tick(0.05, 50.0)
    bench.plant.values["paw_cmh2o"] = math.nan
    bench.tick(0.03, 50.0)
    assert "sensor" in fault(bench)


def test_reading_does_not_feed_the_watchdog(device):
    bench = device("co2_dosing").arm()
    bench.tick(0.05, 100.0)
    assert len(bench.tick(0.3)) == 30
    assert "watchdog" in fault(bench)


def test_the_device_limits_and_checks_a_setpoint_by_itself(device):
    bench = device("co2_dosing").arm()
    exchange(bench, codec.write_request(33, struct.pack(">Hf", 6, 9000.0)).pdu)
    assert bench.plant.setpoint == 400.0
    exchange(bench, codec.write_request(33, struct.pack(">Hf", 6, math.inf)).pdu)
    bench.tick(0.03)
    assert "not a number" in fault(bench)


def test_it_cannot_be_armed_before_it_has_limits(device):
    bench = device("co2_dosing")
    for command in (4, 5, 6):
        exchange(bench, codec.write_request(33, struct.pack(">Hf", command, 100.0)).pdu)
    assert exchange(bench, bytes.fromhex("03 0031 0001")) == [bytes.fromhex("03 02 0000")]
    assert bench.plant.history == []


@pytest.mark.parametrize(
    ("request_pdu", "reply_pdu"),
    [
        ("04 0000 0003", "04 06 5648 0001 0004"),
        ("06 0020 1234", "06 0020 1234"),
        ("01 0000 0001", "81 01"),
        ("03 0007 0002", "83 02"),
        ("03 ffff 0002", "83 02"),
        ("03 0000 0000", "83 03"),
        ("06 0000 0001", "86 02"),
        ("06 0010 0001", "86 02"),
        ("06 0021 0007", "86 03"),
        ("10 0020 0002 02 0000", "90 03"),
        ("10 0010 000c 18" + "00" * 24, "90 06"),
    ],
)
def test_requests_from_another_master(device, request_pdu, reply_pdu):
    bench = device("paw_output").arm()
    assert exchange(bench, bytes.fromhex(request_pdu)) == [bytes.fromhex(reply_pdu)]


def test_another_units_requests_are_ignored(device):
    assert exchange(device("paw_output"), bytes.fromhex("03 0000 0001"), unit_id=2) == []


def test_contradictory_limits_are_refused(device):
    with pytest.raises(DeviceError, match="limits"):
        device("flow_generator").arm(replace(LIMITS, home_ml=2500.0))


def test_a_device_that_restarts_stays_disarmed():
    bench = Bench("vent-hil", "paw_output").arm()
    bench.wire.emulator = bench.instrument.emulator("paw_output", bench.plant, bench.options)
    bench.tick(0.05, 5.0)
    assert "restarted" in fault(bench)


@pytest.mark.parametrize("tcp", [False, True])
def test_a_late_reply_is_never_taken_as_new(tcp):
    bench = Bench("vent-hil", "flow_sensor", tcp=tcp).connect()
    bench.wire.delay_s = 0.035
    assert bench.tick(0.5) == []
    bench.wire.delay_s = 0.0
    bench.plant.values["flow_ml_s"] = 7.0
    assert {sample["flow_ml_s"] for sample in bench.tick(0.2)} == {7.0}


@pytest.mark.parametrize(("spoil", "lost"), [(lambda d: b"", 3), (lambda d: d[:-1] + b"?", 1)])
def test_a_lost_reply_costs_three_ticks_and_a_damaged_one_costs_one(spoil, lost):
    bench = Bench("vent-hil", "flow_sensor").connect()
    bench.wire.to_host = spoil
    bench.tick(0.01)
    bench.wire.to_host = bytes
    assert len(bench.tick(0.2)) == 20 - lost


def test_a_frozen_device_gives_no_samples():
    bench = Bench("vent-hil", "flow_sensor").connect()
    receive = bench.emulator.receive
    bench.emulator.receive = lambda data, now_s: receive(data, 1.0)
    assert len(bench.tick(0.5)) == 1
    assert bench.driver.stats.timeouts == 0


def test_only_one_request_is_on_a_serial_line_even_for_a_stop():
    bench = Bench("vent-hil", "paw_output").arm()
    bench.wire.delay_s = 0.015
    bench.wire.log.clear()
    bench.tick(0.21, 5.0)
    bench.driver.make_safe(bench.clock.now())
    bench.tick(0.06)
    ways = [way for _, way, _ in bench.wire.log]
    assert set(ways[::2]) == {"tx"}
    assert set(ways[1::2]) == {"rx"}
    assert bench.driver.is_safe
