"""The direct rig runs any patient as the lung rig does, and says what it has not tested."""

import asyncio
import runpy

import numpy as np
import pytest

import hil
from tests.support.bench import fit_r_c, record, session_for
from tests.support.controllers import EXAMPLES, Ventilator

OWN = runpy.run_path(str(EXAMPLES.parent / "patients" / "stiffening_lung.py"))["StiffeningLung"]


@pytest.mark.parametrize("rate_hz", [100, 300])
def test_the_lung_has_the_resistance_and_compliance_that_were_set(rate_hz):
    changes = {"patient": {"r_cmh2o_s_l": 20, "c_ml_cmh2o": 25}, "rate_hz": rate_hz}
    run = record("direct", None, changes, seconds=9)
    assert fit_r_c(run) == pytest.approx((20, 25), rel=0.01)
    assert run["time_s"] == pytest.approx(np.arange(9 * rate_hz) / rate_hz)


@pytest.mark.parametrize("patient", ["copd", "preterm-treated", OWN])
def test_each_model_breathes_as_on_the_lung_rig(patient):
    changes = {"bench.ventilator.mode": "pc", "bench.ventilator.o2_percent": 50}
    direct, lung = (
        record(rig, OWN() if patient is OWN else patient, changes, 6) for rig in ("direct", "lung")
    )
    assert set(direct.signals) < set(lung.signals)
    for name in ("volume_ml", "paw_cmh2o", "co2_mmhg", "fio2_percent"):
        error = np.abs(direct[name] - lung[name]).mean()
        assert error <= 0.02 * np.abs(lung[name]).max(), name


def test_the_result_does_not_depend_on_how_a_script_waits():
    async def in_pieces(session):
        await session.arm()
        feed = session.watch(max_frames=None)
        for _ in range(100):
            await session.wait(0.03)
        return feed.take()[0]

    pieces = hil.conduct(session_for("direct", "normal", controller=Ventilator), in_pieces)
    whole = record("direct", "normal", seconds=3, controller=Ventilator)
    for name in ("paw_cmh2o", "flow_ml_s", "spo2_percent"):
        assert np.array_equal(pieces[name], whole[name])


def test_a_task_that_sleeps_on_the_clock_wakes_on_time():
    async def script(session):
        await session.arm()
        running = asyncio.create_task(session.wait(8))
        await session.clock.sleep(2)
        woke_s = session.time_s
        await running
        return woke_s, session.time_s

    assert hil.conduct(session_for("direct"), script) == pytest.approx((2, 8), abs=0.011)


def test_a_run_is_fast_simulated_and_says_what_it_left_out(cli):
    outcome = cli("run", "--rig", "direct", "--duration", 9, "--json")
    recording = hil.read(outcome.json["folder"])
    assert outcome.json["simulated"] and recording.simulated and len(recording) == 900
    assert outcome.json["breaths"]["count"] >= 1
    for said in (outcome.json["warnings"][0], recording.warnings[0]):
        assert "no piston or driver was tested" in said


def test_a_controller_that_hangs_is_stopped_and_a_slow_one_is_not():
    def stuck(now):
        sum(range(20_000))  # Its steps outlast the timeout together, but not one by one.
        while now.time_s > 5:
            pass
        return {"flow_ml_s": 0}

    with pytest.raises(
        hil.BenchFault, match=r"At 5.0. s .* gave no answer for 0.1 s \(test_direct"
    ):
        record("direct", None, {"bench.controller.timeout_s": 0.1}, controller=stuck)


@pytest.mark.parametrize(
    "arguments",
    [
        ["calibrate", "direct"],
        ["emulate", "direct", "--write", "rig.toml"],
        ["run", "direct", "--scenario", EXAMPLES.parent / "scenarios" / "unplugged.toml"],
    ],
)
def test_what_needs_a_device_is_refused(cli, arguments):
    outcome = cli(*arguments)
    assert outcome.status == 2 and "The direct rig has no" in outcome.stderr
