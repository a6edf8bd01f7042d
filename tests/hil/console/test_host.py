import contextlib

import pytest

import hil
from hil.app.console.messages import Change, Do, Frames, Opened, Problem
from hil.loop.conducting import RunPlan
from tests.support.console import Hosted


@pytest.fixture
def host(tmp_path):
    started = []

    def start(changes=None, gated=True, **asked):
        plan = RunPlan(hil.load_rig("psv", changes=changes), fast=True, out=tmp_path, **asked)
        started.append(Hosted(plan, gated))
        return started[-1]

    yield start
    for hosted in started:
        hosted.link.hang_up()
        hosted.grant()
        while hosted.receive():
            hosted.grant()
        with contextlib.suppress(hil.HilError):
            hosted.finish()


def await_message(hosted, kind):
    while not isinstance(message := hosted.receive(), kind):
        assert message is not None
        hosted.grant()
    return message


def test_a_window_that_never_reads_costs_no_frame_of_the_recording(host):
    summary = host(duration_s=15.0, gated=False).finish()
    assert (summary["samples"], summary["ended"]) == (1500, "duration")
    assert len(hil.read(summary["folder"])) == 1500


def test_a_window_that_dies_leaves_the_rig_safe(host):
    hosted = host()
    hosted.grant()
    while not await_message(hosted, Frames).rows:
        hosted.grant()
    hosted.link.hang_up()
    summary = hosted.finish()
    events = [(each["kind"], each.get("reason")) for each in hil.read(summary["folder"]).events]
    events = [each for each in events if not each[0].startswith("device_")]
    assert events[-3:] == [("disarmed", "console_lost"), ("safe", None), ("ended", "console_lost")]


def test_a_fault_ends_a_timed_run_and_is_returned(host):
    fault = {"device": "paw_output", "kind": "unplug", "at_s": 1.0}
    summary = host({"bench.faults": [fault]}, duration_s=60.0, gated=False).finish()
    assert "paw_output" in summary["fault"]
    assert summary["duration_s"] < 3


def test_a_timed_run_that_cannot_connect_raises(host, tmp_path):
    with pytest.raises(hil.BenchFault, match="ttyNone"):
        host({"devices.ventilator.port": str(tmp_path / "ttyNone")}, duration_s=5.0).finish()


def test_the_script_runs_once_armed_and_its_end_ends_the_run(host):
    async def script(session):
        session.mark(session.state)
        await session.wait(2.0)

    summary = host(script=script, duration_s=60.0, gated=False).finish()
    assert summary["samples"] == 200
    assert "running" in [each.get("text") for each in hil.read(summary["folder"]).events]


def test_a_refused_change_is_a_message_and_not_a_fault(host):
    hosted = host()
    await_message(hosted, Opened)
    hosted.link.send(Change({"limits.max_pressure_cmh2o": 140}))
    assert "cannot be changed during a run" in await_message(hosted, Problem).text
    hosted.link.send(Do.QUIT)
    assert hosted.finish()["fault"] is None
