"""TSI's meters: where each may be used, their settings, and the joins between requests."""

import pytest

import hil
from hil.base.errors import InputError
from hil_drivers.capture import Capture, Chunk
from hil_drivers.errors import DeviceError
from hil_drivers.tsi import codec
from hil_drivers.tsi.emulator import TsiEmulator
from tests.support.devices import Bench


def test_the_manuals_example_is_decoded():
    assert codec.DataDecoder().feed(b"OK\r\n1.10,23.45\r\nERR2\r\n") == ["OK", (1.1, 23.45), "ERR2"]
    assert codec.request(False) == b"DCFxx0100\r"


@pytest.mark.parametrize("model", ["4040", "4140"])
def test_a_meter_with_no_sign_is_refused_at_the_airway(model):
    bench = Bench("tsi", make_emulator=lambda plant: TsiEmulator(plant, model))
    with pytest.raises(DeviceError, match="cannot tell inspiration from expiration"):
        bench.connect()


def test_a_limbs_flow_is_never_the_patients():
    bench = Bench("tsi", position="limb")
    bench.plant.values["flow_ml_s"] = 500.0
    assert bench.connect().tick(0.1)[-1] == pytest.approx({"limb_flow_ml_s": 500.0}, rel=0.001)
    meter = {"driver": "tsi", "port": "sim", "position": "limb"}
    with pytest.raises(InputError, match="at the airway"):
        hil.load_rig("monitor").changed({"devices.flow_sensor": meter})


def test_settings_are_changed_and_put_back_and_an_ok_may_precede_its_identity():
    bench = Bench("tsi", pressure_unit="kPa")
    found = {"SR": "500", "G": "1", "U": "V"}
    bench.emulator.settings |= found
    bench.plant.values["paw_cmh2o"] = 20.39
    bench.wire.to_host = lambda data: b"OK\r\n" * data.startswith(b"5320") + data
    assert bench.connect().tick(0.1)[-1]["paw_cmh2o"] == pytest.approx(20.39, abs=0.01)
    assert (bench.identity.model, bench.driver.gas) == ("TSI 5320", "STP21")
    assert bench.emulator.settings == {"SR": "10", "G": "1", "U": "S"}
    assert "oxygen" in bench.notices("status")[0]["message"]
    bench.run(bench.driver.disconnect())
    assert bench.emulator.settings == found


@pytest.mark.parametrize("buffers", [True, False])
def test_requests_follow_each_other_and_any_gap_is_reported(buffers):
    bench = Bench("tsi")
    bench.emulator.buffers_commands = buffers
    missed = 350 - len(bench.connect().tick(3.5))
    assert bench.driver.stats.bad_frames == (0 if buffers else 3)
    assert missed == pytest.approx(0 if buffers else 15, abs=1 if buffers else 4)
    chunks = [Chunk(time_s, way == "tx", data) for time_s, way, data in bench.wire.log]
    trace = bench.instrument.decode(Capture(chunks, "flow_sensor", bench.options))
    assert len(trace.samples) == pytest.approx(350, abs=2)
    assert trace.missing == pytest.approx(missed, abs=1)
