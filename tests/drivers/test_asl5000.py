import math

import pytest

from hil_drivers.asl5000 import codec
from hil_drivers.asl5000.emulator import AslEmulator
from hil_drivers.errors import DeviceError
from hil_drivers.lung_simulator import DialledLung
from tests.support.devices import Bench


class Piston:
    moving = False

    def measure(self):
        return {"paw_cmh2o": 5.0, "volume_ml": 250.0}

    def drive(self, setpoint):
        self.moving = False

    def breathe(self, lung, pmus_cmh2o, slope_cmh2o_s):
        self.moving = True


def simulator():
    piston = Piston()
    return Bench("asl5000", make_emulator=lambda _: AslEmulator(piston)), piston


def verbs(bench):
    return [data[:2].decode() for data in bench.wire.sent]


@pytest.mark.parametrize("ending", [b"", b"\r\n"])
@pytest.mark.parametrize("piece", [1, 7, 1000])
def test_a_reply_is_read_in_any_pieces_with_or_without_a_line_end(ending, piece):
    data = b"tc SIM_STATUS=?\r\n<ASL1234: sim_status = Idle\r\n>ASL1234: " + ending
    decoder = codec.Decoder()
    events = [
        event for at in range(0, len(data), piece) for event in decoder.feed(data[at : at + piece])
    ]
    assert [(each.identity, each.values, each.error) for each in events] == [
        ("1234", {"SIM_STATUS": "IDLE"}, None)
    ]


def test_columns_are_found_by_name_and_flow_is_the_slope_of_volume():
    rows = "".join(f"{300 * n / 64:.6E}\t1\t{n / 64}\t7,5\r\n" for n in range(65))
    header = "Total Volume (mL)\tOther\tTime (sec)\tAirway Pressure (cmH2O)\r\n"
    samples = codec.Waveform().read(header + rows + header)
    assert len(samples) == 99
    assert [each["flow_ml_s"] for each in samples] == pytest.approx([300.0] * 99, rel=1e-4)
    assert samples[-1]["paw_cmh2o"] == 7.5 and math.isnan(samples[-1]["pmus_cmh2o"])


def test_a_waveform_that_lacks_a_column_says_which():
    waveform = codec.Waveform()
    assert waveform.read("Time\tAirway Pressure\r\n0\t1\r\n") == []
    assert "no column called total volume" in waveform.trouble


def test_it_is_stopped_and_says_so_before_its_program_is_closed():
    bench, piston = simulator()
    assert bench.arm().tick(0.5) and piston.moving
    bench.run(bench.driver.disconnect())
    assert verbs(bench)[-4:] == ["es", "tc", "ex", "qt"]
    assert bench.driver.is_safe and not piston.moving


def test_one_that_does_not_stop_is_never_called_safe_nor_closed():
    bench, piston = simulator()
    bench.arm().tick(0.5)
    bench.wire.to_device = lambda data: b"im\r\n" if data.startswith(b"es") else data
    bench.driver.make_safe(bench.clock.now())
    bench.tick(3.0)
    with pytest.raises(DeviceError, match="does not confirm that it has stopped"):
        bench.run(bench.driver.disconnect())
    assert piston.moving and not bench.driver.is_safe and "ex" not in verbs(bench)


def test_a_simulation_of_someone_elses_is_only_looked_at():
    bench, piston = simulator()
    bench.emulator.receive(b"oa id=DEMO\r\nrs\r\n", 0.0)
    bench.connect().tick(0.3)
    bench.run(bench.driver.disconnect())
    assert piston.moving and not {"es", "ex"} & set(verbs(bench))


def test_a_lung_that_it_refuses_stops_it():
    bench, piston = simulator()
    bench.arm().driver.dial(DialledLung(900.0, 5.0, 50.0))
    bench.tick(1.5)
    assert "Invalid value of RT" in bench.notices("fault")[0]["message"]
    assert bench.driver.is_safe and not piston.moving


def test_a_change_of_lung_may_take_a_minute_and_a_stop_is_repeated_until_then():
    bench, piston = simulator()
    bench.emulator.change_takes_s = 55.0
    bench.driver.dial(DialledLung(10.0, 10.0, 50.0))
    bench.arm().driver.dial(DialledLung(20.0, 20.0, 50.0))
    assert len(bench.tick(20, hz=20)) == pytest.approx(2000, abs=15)
    assert verbs(bench)[-1] == "ic" and not bench.notices("fault")
    bench.run(bench.driver.disconnect())
    assert bench.driver.is_safe and not piston.moving
