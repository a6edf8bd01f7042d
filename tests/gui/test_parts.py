import numpy as np
import pytest

from hil.app.console.controls import Control
from hil_gui.charts.plots import Scale
from hil_gui.parts import wording
from hil_gui.parts.fields import stepped
from hil_gui.state.history import LiveHistory, Ring
from hil_gui.state.traces import thinned, traces_of


def test_a_ring_keeps_the_newest_rows_in_order():
    ring, count = Ring(["time_s"], 100), 0
    for size in (3, 60, 99, 1, 500, 7, 40):
        ring.extend(np.arange(count, count + size, dtype=float)[None])
        count += size
        held = ring.columns()["time_s"]
        assert min(count, 100) <= len(held) <= 125
        assert held.tolist() == list(range(count - len(held), count))


def test_thinning_keeps_a_one_sample_spike():
    y = np.zeros(30_000)
    y[12_345], y[20_001] = 40.0, -7.0
    _, kept = thinned(np.arange(len(y), dtype=float), y, 60, first=17)
    assert (len(kept), kept.min(), kept.max()) == (1002, -7.0, 40.0)


@pytest.mark.parametrize("peak", [5.0, 37.0, 700.0, 2900.0])
def test_a_scale_holds_its_signal_snugly_and_keeps_still(peak):
    scale = Scale(2.0)
    scale.fit([np.array([0.0, 9000.0])], 4)
    scale.fit([np.array([0.0, np.nan, peak])], 4)
    assert peak <= scale.high <= 1.2 * peak
    assert not scale.fit([np.array([0.0, 0.9 * peak])], 4)


def test_volume_starts_from_zero_in_each_breath_despite_a_leak():
    history = LiveHistory(("time_s", "volume_ml", "phase"))
    time_s = np.arange(3000) / 100
    history.add(np.column_stack([time_s, 50 * time_s, time_s % 3 < 1]).tolist(), [], [])
    signals, triggers_s, cycles_s = traces_of(history, 20, 30)
    assert (triggers_s.tolist(), cycles_s.tolist()) == ([21, 24, 27], [22, 25, 28])
    assert signals["volume_ml"] == pytest.approx(50 * (signals["time_s"] % 3))


@pytest.mark.parametrize(
    ("value", "direction", "expected"),
    [(6.8, 1, 7), (6.8, -1, 6), (5, -1, 4.5), (100, -1, 99), (100, 1, 110), (0.3, 1, 0.35),
     (-3, -1, -3.5), (500, 1, 500)],
)  # fmt: skip
def test_steps_land_on_round_values_within_range(value, direction, expected):
    assert stepped(Control("", "", "", value, "", -10, 500), value, direction) == expected


def test_wording():
    assert [wording.number(x) for x in (5.34, 712.4, 0.481, -0.001, np.nan)] == [
        "5.3", "712", "0.48", "0.00", "--",
    ]  # fmt: skip
    assert [wording.ie_ratio(x) for x in (0.5, 2.0)] == ["1:2.0", "2.0:1"]
    assert [wording.clock(59.96, 1), wording.clock(3845)] == ["1:00.0", "1:04:05"]
