"""The Fluke VT650: its units, a stream that is already running, oxygen and lost lines."""

import math

import pytest

from hil_drivers.capture import Capture, Chunk
from hil_drivers.errors import DeviceError
from hil_drivers.fluke import codec
from hil_drivers.fluke.emulator import FlukeEmulator
from tests.support.devices import Bench

TRUE = {"flow_ml_s": -500.0, "paw_cmh2o": 20.0}


def analyser(answers=True, streaming=b"", **options):
    bench = Bench("fluke-vt650", make_emulator=lambda p: FlukeEmulator(p, answers), **options)
    bench.plant.values |= TRUE
    if streaming:
        bench.wire.write(b"REMOTE\r" + streaming + b"STREAMIDX\r")
        bench.idle(0.2)
    return bench


def test_lines_are_pressure_flow_volume_and_index():
    lines = b"5.02, -30.0,12,65534\n5.1,6,13,65535\n5.2,6,14,0\n5.3,6,9,7\n5.4,6,15,1\n5.5,6,16,2\n"
    first, *rest = codec.StreamDecoder().feed(lines.replace(b"5.3,6,9,7\n", b""))
    assert first.sample() == pytest.approx({"flow_ml_s": -500.0, "paw_cmh2o": 5.02})
    assert [(each.paw_cmh2o, each.lost) for each in rest] == [
        (5.1, 0),
        (5.2, 0),
        (5.4, 0),
        (5.5, 0),
    ]
    assert 5.3 not in [each.paw_cmh2o for each in codec.StreamDecoder().feed(lines)]


@pytest.mark.parametrize("streaming", [b"", b"MFREQ=25\r"])
def test_the_units_and_rate_are_set_even_if_it_is_streaming(streaming):
    bench = analyser(streaming=streaming)
    assert bench.connect().tick(0.5) == [pytest.approx(TRUE)] * 50
    assert bench.instrument.line(bench.options).rts_cts
    bench.run(bench.driver.disconnect())
    assert not bench.emulator.remote


def test_a_stream_in_unknown_units_is_refused_until_local_is_pressed():
    bench = analyser(answers=False, streaming=b"MFREQ=100\r")
    with pytest.raises(DeviceError, match=r"units cannot be set\. Press Local"):
        bench.connect()
    bench.emulator.press_local()
    assert bench.connect().tick(0.1)[-1] == pytest.approx(TRUE)


def test_the_user_can_vouch_for_a_running_stream_but_not_for_a_wrong_rate():
    units = b"UFLAW=LM\rUPRAW=CMH2O\r"
    bench = analyser(False, units + b"MFREQ=100\r", accept_running_stream=True)
    assert bench.connect().tick(0.1)[-1] == pytest.approx(TRUE)
    assert bench.driver.gas == "unknown"
    with pytest.raises(DeviceError, match="50 readable samples a second instead of 100"):
        analyser(False, units + b"MFREQ=50\r", accept_running_stream=True).connect()


@pytest.mark.parametrize(
    ("mode", "gas"), [("BTPS", "BTPS"), ("STPD0", "STPD"), ("ATPS", "unknown")]
)
def test_the_correction_mode_is_read(mode, gas):
    bench = analyser()
    bench.emulator.correction_mode = mode
    assert bench.connect().driver.gas == gas
    assert bool(bench.notices("status")) == (gas == "unknown")


def test_oxygen_follows_the_sensor_and_is_unknown_when_answers_stop():
    bench = analyser()
    bench.plant.values["o2_percent"] = 21.0
    assert bench.connect().tick(0.1)[-1]["o2_percent"] == 21.0
    bench.plant.values["o2_percent"] = 60.0
    assert bench.tick(1.1)[-1]["o2_percent"] == 60.0
    bench.wire.to_device = lambda data: b""
    assert math.isnan(bench.tick(4)[-1]["o2_percent"])
    assert bench.driver.stats.bad_frames == 0


def test_a_capture_has_no_samples_in_the_old_units_and_a_gap_for_lost_lines():
    bench = analyser(streaming=b"MFREQ=25\r").connect()
    bench.wire.to_host = lambda data: b""
    bench.tick(0.05)
    bench.wire.to_host = bytes
    bench.tick(0.1)
    assert bench.driver.stats.bad_frames == 1
    chunks = [Chunk(time_s, way == "tx", data) for time_s, way, data in bench.wire.log[1:]]
    trace = bench.instrument.decode(Capture(chunks, "flow_sensor", bench.options))
    assert (trace.missing, trace.period_s, trace.emulated) == (5, 0.01, True)
    assert all(sample == pytest.approx(TRUE) for sample in trace.samples if sample)
