import math

import pytest

from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.errors import DeviceError
from hil_drivers.user_map import Reading
from hil_drivers.user_map.codec import Number, ReadPlan
from tests.support.devices import Bench, user_map

OUTPUT = {"address": 3, "type": "uint16", "scale": 0.01, "offset": -20, "unit": "cmH2O"}


@pytest.mark.parametrize(
    ("keys", "registers", "cmh2o"),
    [
        ({"type": "int16", "scale": 0.1}, "ff9c", -10.0),
        ({"type": "uint16", "scale": 0.001, "offset": -5}, "ff9c", 60.436),
        ({"type": "int32", "unit": "Pa"}, "0000 03e8", 10.19716),
        ({"type": "uint32", "word_order": "low_first", "scale": 1e-4}, "86a0 0001", 10.0),
        ({"type": "float32", "unit": "kPa"}, "3fc0 0000", 15.29574),
        ({"type": "float32", "word_order": "low_first", "unit": "PSI"}, "0000 3e80", 17.57675),
        ({"type": "int16", "missing": -32768}, "8000", math.nan),
    ],
)
def test_types_word_orders_scales_and_units(keys, registers, cmh2o):
    number = Number("paw_cmh2o", Reading(**{"address": 0, "unit": "cmH2O"} | keys))
    assert number.decode(bytes.fromhex(registers)) == pytest.approx(cmh2o, nan_ok=True)
    assert number.encode(cmh2o) == bytes.fromhex(registers)


def test_neighbouring_registers_are_read_together():
    options = INSTRUMENTS["modbus"].options(**user_map("flow_generator"))
    pdus = [request.pdu.hex(" ") for request in ReadPlan(options.readings).requests]
    assert pdus == ["03 00 0a 00 03", "04 00 28 00 02"]


def test_an_analogue_output_needs_only_its_setpoint_and_is_safe_at_0_cmh2o():
    bench = Bench("modbus", "paw_output", setpoint=OUTPUT | {"function": 6}).arm()
    assert bench.tick(0.1, 12.5)[-1] == {"paw_cmh2o": 12.5}
    assert bytes.fromhex("01 06 0003 0cb2") in [data[:-2] for data in bench.wire.sent]
    bench.driver.make_safe(bench.clock.now() + 0.005)
    assert bench.wire.sent[-1][:-2] == bytes.fromhex("01 06 0003 07d0")


def test_a_watchdog_that_the_map_declares_is_fed_by_an_unchanging_setpoint():
    bench = Bench("modbus", "paw_output", setpoint=OUTPUT, watchdog_s=0.1).arm()
    bench.tick(0.5, 5.0)
    assert bench.plant.history.count(None) == 1
    bench.idle(0.11)
    assert (bench.plant.setpoint, bench.driver.watchdog_s) == (None, 0.1)


@pytest.mark.parametrize("delay_s", [0.035, 0.055, 0.065, 0.095, 0.135, 0.155, 0.285])
def test_a_late_reply_is_never_taken_as_new(delay_s):
    bench = Bench("modbus", "co2_analyser").connect()
    bench.wire.delay_s = delay_s
    assert bench.tick(1.0) == []
    bench.wire.delay_s, bench.plant.values["co2_mmhg"] = 0.0, 30.0
    assert {round(sample["co2_mmhg"]) for sample in bench.tick(0.6)} == {30}


def test_a_wrong_address_is_named():
    wrong = {"co2_mmhg": {"address": 9, "type": "uint16", "unit": "kPa"}}
    real = Bench("modbus", "co2_analyser").emulator
    with pytest.raises(DeviceError, match="read address 9: it has no such register"):
        Bench("modbus", "co2_analyser", make_emulator=lambda plant: real, readings=wrong).connect()


@pytest.mark.parametrize(
    ("role", "options", "complaint"),
    [
        ("paw_output", {}, "register to write"),
        ("flow_sensor", {"setpoint": OUTPUT}, "takes no setpoint"),
        ("flow_sensor", {"readings": {"flow": OUTPUT}}, "no reading flow"),
        ("flow_sensor", {"readings": {"flow_ml_s": OUTPUT}}, "not a unit of flow_ml_s"),
        ("flow_generator", {"setpoint": OUTPUT | {"unit": "L/s"}}, "readings.position_ml"),
        ("paw_output", {"setpoint": OUTPUT | {"offset": 4}}, "cannot hold 0"),
        ("paw_output", {"setpoint": OUTPUT | {"type": "int32", "function": 6}}, "16 bits"),
        ("paw_output", {"setpoint": OUTPUT | {"scale": 0}}, "cannot be 0"),
    ],
)
def test_a_map_that_cannot_work_is_refused(role, options, complaint):
    instrument = INSTRUMENTS["modbus"]
    with pytest.raises(ValueError, match=complaint):
        instrument.check(role, instrument.options(**options))
