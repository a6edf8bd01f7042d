import pytest

from hil.rigs.schema import LineTiming
from hil.simulation.bench.line import Line
from hil_drivers.instrument import LineSettings

BYTE_S = 10 / 9600


def test_bytes_arrive_one_by_one_at_the_baud_rate_after_the_adapters_latency():
    line = Line(LineSettings(9600), LineTiming(latency_s=0.016))
    line.send(b"abcd", 1.0)
    assert line.read(1.016 + 0.9 * BYTE_S) == b""
    assert line.read(1.016 + 3.1 * BYTE_S) == b"abc"
    assert line.arrival_s == pytest.approx(1.016 + 4 * BYTE_S)
    assert line.read(2.0) == b"d"


@pytest.mark.parametrize(("silence_s", "waited_s"), [(0.0, 0.0), (0.004, 100 * BYTE_S + 0.005)])
def test_a_host_waits_for_the_device_only_on_a_half_duplex_line(silence_s, waited_s):
    line = Line(LineSettings(9600, silence_s=silence_s), LineTiming())
    line.send(bytes(100), 0.0)
    line.write(bytes(8), 0.0)
    assert line.due_s == pytest.approx(waited_s + 8 * BYTE_S)
