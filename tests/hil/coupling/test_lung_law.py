"""The piston that runs the law is the dialled lung. benchmarks/fidelity.py has the whole table."""

import numpy as np
import pytest

import hil
from hil.checks.measures.felt_lung import Samples
from hil.patients import preset_names
from tests.support.bench import record, session_for

KNOWN = {"delay_s": 0.012, "lag_s": 0.01, "gas_ml_cmh2o": 4.0}
LOST = [{"device": "flow_generator", "kind": "drop", "amount": 1 - 0.9 ** (1 / 68)}]
"""An exchange is 68 bytes."""
HARDSHIPS = {
    "none": {},
    "replies 16 ms late": {"bench.line.latency_s": 0.017},
    "one update in ten lost": {"bench.faults": LOST},
    "lag 20 % longer": {"compensation": KNOWN, "bench.piston.lag_s": 0.012},
    "lag 20 % shorter": {"compensation": KNOWN, "bench.piston.lag_s": 0.008},
}


def one_breath(r, c, changes, rig="lung", rate=20):
    lung = {"r_cmh2o_s_l": r, "c_ml_cmh2o": c}
    changes = {"patient": lung, "bench.ventilator.rate_per_min": rate} | changes
    return record(rig, "linear", changes, seconds=60 / rate, after_s=60 / rate)


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_the_easiest_adult_lung_is_followed_at_every_sample(hardship):
    recording = one_breath(5, 50, HARDSHIPS[hardship])
    samples = Samples.between(recording, 0, np.inf)
    assert samples.flow_error_percent(5, 50) < 5
    assert samples.fit()[:2] == pytest.approx((5, 50), rel=0.03)
    assert recording["held"].any() == ("late" in hardship or "lost" in hardship)


def test_volume_control_has_no_overshoot_in_flow():
    flow_ml_s = one_breath(5, 50, {})["flow_ml_s"]
    assert flow_ml_s.max() < 1.08 * np.median(flow_ml_s[flow_ml_s > 100])


def test_an_infants_lung_far_quicker_than_the_loop_is_followed():
    breath = one_breath(20, 1, {"bench.ventilator.vt_ml": 20}, "neonatal", 50)
    samples = Samples.between(breath, 0, np.inf)
    assert samples.flow_error_percent(20, 1) < 10


def test_a_piston_with_no_law_says_how_far_off_it_was():
    changes = {"bench.piston.map_version": 1}
    summary = hil.run("lung", changes=changes, fast=True, duration_s=8, record=False)
    recording = record(changes=changes, seconds=8)
    measured = Samples.between(recording, 0, np.inf).flow_error_percent(5, 50)
    assert measured > 15
    assert summary["flow_error_percent"] == pytest.approx(measured, rel=0.15)
    assert any("did not run the lung law" in each for each in summary["warnings"])


def test_a_held_row_is_marked_and_every_other_row_is_new():
    recording = one_breath(5, 50, HARDSHIPS["replies 16 ms late"])
    repeats = np.diff(recording["flow_ml_s"]) == 0
    assert repeats.mean() > 0.5
    assert (repeats == (recording["held"][1:] == 1)).all()


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_survives_disconnection_and_reconnection(preset):
    async def script(session):
        await session.arm()
        pressures = []
        for disconnected in (False, True, False):
            session.change({"bench.disconnected": disconnected})
            pressures.append((await session.collect(1.7))["paw_cmh2o"][-50:].mean())
        return pressures

    _, open_cmh2o, again_cmh2o = hil.conduct(session_for("lung", preset), script)
    assert abs(open_cmh2o) < 2.5 < again_cmh2o  # The ventilator blows hard at the open port.
