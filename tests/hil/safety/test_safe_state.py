import asyncio
import errno

import numpy as np
import pytest

import hil
from hil.records.run_writer import RunWriter
from tests.support.bench import events_of, record, session_for

OUTPUTS = (
    "piston_command_ml_s", "blower_command_cmh2o", "dosing_command_ml_min", "output_command_cmh2o"
)  # fmt: skip


def driven(session):
    session.bench.advance(session.clock.now())
    return [name for name in OUTPUTS if session.bench.state_now()[name]]


def stop_by(cause, tmp_path, rig="cpap", changes=None, within_s=0.1):
    """Apply `cause` mid-breath. Checks that all is safe in time, and gives the recorded alarm."""

    async def script(session):
        await session.arm()
        await session.wait(1.2)
        assert driven(session)
        cause(session)
        with pytest.raises(hil.BenchFault):
            await session.wait(20)
        await session.clock.sleep(within_s)
        assert driven(session) == []

    session = session_for(rig, changes=changes, out=tmp_path)
    hil.conduct(session, script)
    alarms = events_of(hil.read(tmp_path).events, "alarm")
    alarm = next(each for each in alarms if each["severity"] == "high")
    assert session.summary()["fault"] == alarm["message"]
    return alarm


def fault(device, kind, **more):
    return lambda session: session.inject(device=device, kind=kind, **more)


def test_nothing_moves_until_the_rig_is_armed():
    async def script(session):
        await session.clock.sleep(2)
        assert session.status()["devices"]["flow_generator"]["readings"]["position_ml"] == 480
        assert driven(session) == []
        await session.arm()
        return session.devices["flow_generator"].value("position_ml")

    assert hil.conduct(session_for("cpap"), script) == pytest.approx(500, abs=3)


def test_a_stale_reading_stops_the_rig(tmp_path):
    alarm = stop_by(fault("flow_generator", "late", amount=5), tmp_path)
    assert (alarm["name"], alarm["device"]) == ("reading_stale", "flow_generator")
    assert alarm["time_s"] < 1.2 + 0.15


@pytest.mark.parametrize(
    ("rig", "device", "channel"),
    [
        ("lung", "flow_generator", "paw_cmh2o"),
        ("cpap", "flow_generator", "paw_cmh2o"),
        ("cpap", "flow_generator", "position_ml"),
        ("cpap", "co2_analyser", ""),
        ("psv", "ventilator", ""),
    ],
)
def test_a_frozen_reading_stops_the_rig(rig, device, channel, tmp_path):
    alarm = stop_by(fault(device, "stuck", channel=channel), tmp_path, rig)
    assert (alarm["name"], alarm["device"]) == ("reading_frozen", device)


@pytest.mark.parametrize(
    ("rig", "device", "kind", "more"),
    [
        ("cpap", "co2_analyser", "nan", {}),
        ("psv", "ventilator", "nan", {}),
        ("cpap", "cpap", "offset", {"channel": "flow_ml_s", "amount": 50000}),
    ],
)
def test_a_nan_or_implausible_reading_stops_the_rig(rig, device, kind, more, tmp_path):
    alarm = stop_by(fault(device, kind, **more), tmp_path, rig)
    assert (alarm["name"], alarm["device"]) == ("reading_invalid", device)
    assert alarm["time_s"] < 1.2 + 0.05


def test_damaged_data_from_a_steering_stream_stops_the_rig(tmp_path):
    alarm = stop_by(fault("ventilator", "corrupt", amount=0.1), tmp_path, "psv")
    assert alarm["name"] == "reading_corrupt"


def test_a_lost_actuator_stops_the_others_and_its_watchdog_stops_it(tmp_path):
    alarm = stop_by(fault("co2_dosing", "unplug"), tmp_path, within_s=0.26)
    assert (alarm["name"], alarm["device"]) == ("device_lost", "co2_dosing")
    events = hil.read(tmp_path).events
    assert {e["device"] for e in events_of(events, "safe") if e["after_s"] <= 0.1} == {
        "flow_generator",
        "cpap",
    }
    assert events_of(events, "safe_unconfirmed")[0]["device"] == "co2_dosing"


def test_an_exception_stops_the_rig(tmp_path):
    alarm = stop_by(lambda session: session.submit(lambda: 1 / 0), tmp_path)
    assert alarm["name"] == "internal_error"
    assert "ZeroDivisionError" in alarm["message"]


def test_an_exception_in_a_script_stops_the_rig_and_is_raised(tmp_path):
    async def script(session):
        await session.arm()
        await session.wait(1)
        raise KeyError("oops")

    session = session_for("cpap", out=tmp_path)
    with pytest.raises(KeyError):
        hil.conduct(session, script)
    assert driven(session) == []
    assert "oops" in events_of(hil.read(tmp_path).events, "ended")[0]["fault"]


def test_a_model_that_gives_nan_stops_the_rig(tmp_path):
    def spoil(session):
        session.patient.extra_pmus_cmh2o = float("nan")

    assert stop_by(spoil, tmp_path, "psv")["name"] == "internal_error"


def test_a_full_disk_stops_the_rig_and_is_recorded(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    alarm = stop_by(lambda _: monkeypatch.setattr(RunWriter, "append", refuse), tmp_path)
    assert alarm["name"] == "recording_failed"
    assert "No space left" in alarm["message"]


def test_the_emergency_stop_stops_the_rig(tmp_path):
    alarm = stop_by(hil.Session.emergency_stop, tmp_path)
    assert (alarm["name"], alarm["time_s"]) == ("emergency_stop", 1.2)


def test_the_emergency_stop_works_while_homing():
    async def script(session):
        async def press():
            await session.clock.sleep(0.5)
            assert driven(session) == ["piston_command_ml_s"]
            session.emergency_stop()
            await session.clock.sleep(0.05)
            return driven(session)

        pressed = asyncio.create_task(press())
        with pytest.raises(hil.BenchFault, match="emergency"):
            await session.arm()
        return await pressed

    assert hil.conduct(session_for(changes={"limits.home_ml": 2000}), script) == []


def test_a_hung_host_is_stopped_by_the_watchdogs_and_does_not_resume(tmp_path):
    def hang(session):
        session.clock.skip(0.27)
        assert driven(session) == []

    assert stop_by(hang, tmp_path)["name"] == "host_stalled"


def test_pressure_beyond_the_limit_stops_the_rig(tmp_path):
    changes = {"devices.flow_generator.driver": "odrive", "limits.max_pressure_cmh2o": 15}
    changes["devices.flow_sensor"] = {"driver": "imt", "port": "sim"}
    assert stop_by(lambda _: None, tmp_path, "lung", changes)["name"] == "pressure_high"


def test_co2_beyond_the_limit_stops_the_dose(tmp_path):
    alarm = stop_by(lambda _: None, tmp_path, changes={"limits.max_co2_mmhg": 20})
    assert alarm["name"] == "co2_high"


def test_the_piston_stops_short_of_the_end_of_its_stroke(tmp_path):
    assert (
        stop_by(lambda _: None, tmp_path, "lung", {"limits.stroke_ml": 1100})["name"]
        == "end_of_stroke"
    )
    assert 1000 < np.nanmax(hil.read(tmp_path)["flow_generator_position_ml"]) < 1100


def test_a_piston_that_cannot_keep_up_stops_the_rig(tmp_path):
    def weaken(session):
        session.change({"bench.piston.max_flow_ml_s": 100})

    assert stop_by(weaken, tmp_path)["name"] == "not_following"


def test_oscillation_stops_the_rig(tmp_path):
    def slow_down(session):
        session.change({"bench.paw_output.delay_s": 0.05})

    assert stop_by(slow_down, tmp_path, "psv", {"patient.preset": "psv-3"})["name"] == "oscillation"


@pytest.mark.parametrize(
    ("rig", "limit", "value", "column", "alarm"),
    [
        ("cpap", "max_flow_ml_s", 450, "flow_generator_command", "flow_limited"),
        ("cpap", "max_co2_ml_min", 100, "co2_dosing_command", "co2_limited"),
        ("psv", "max_pressure_cmh2o", 11.5, "paw_output_command", "pressure_limited"),
    ],
)
def test_a_command_is_clamped_and_the_clamp_is_recorded(rig, limit, value, column, alarm, tmp_path):
    changes = {f"limits.{limit}": value}
    summary = hil.run(rig, changes=changes, fast=True, duration_s=3, out=tmp_path)
    recording = hil.read(tmp_path)
    assert np.nanmax(recording[column]) == value
    assert [event["name"] for event in events_of(recording.events, "alarm")] == [alarm]
    assert "held to the rig's limit" in summary["warnings"][0]


def test_an_actuator_stays_stopped_until_it_is_armed_again():
    async def script(session):
        await session.arm()
        session.inject(device="flow_generator", kind="unplug", at_s=1.3, duration_s=0.5)
        with pytest.raises(hil.BenchFault):
            await session.wait(5)
        await session.clock.sleep(3)
        session.acknowledge()
        assert (session.state, driven(session)) == ("fault", [])
        assert session.status()["alarms"][0]["name"] == "device_lost"
        await session.arm()
        assert not [a for a in session.status()["alarms"] if a["severity"] == "high"]
        return await session.collect(3)

    assert hil.conduct(session_for(), script)["flow_ml_s"].max() > 400


@pytest.mark.parametrize("kind", ["unplug", "standby", "corrupt"])
def test_a_monitor_that_drops_out_is_a_gap_and_comes_back(kind, tmp_path):
    outage = {"device": "ventilator", "kind": kind, "at_s": 1, "duration_s": 2, "amount": 0.5}
    record(changes={"bench.faults": [outage]}, seconds=8, out=tmp_path)
    recording = hil.read(tmp_path)
    assert np.isnan(recording["ventilator_paw_cmh2o"][120:290]).all()
    assert np.isfinite(recording["ventilator_paw_cmh2o"][-100:]).all()
    assert np.isfinite(recording["paw_cmh2o"]).all()


def test_reconnection_backs_off():
    async def script(session):
        await session.arm()
        transport, tried_s = session.devices["ventilator"].driver.transport, []
        open_port = transport.open
        transport.open = lambda: (tried_s.append(session.time_s), open_port())[1]
        session.inject(device="ventilator", kind="unplug")
        await session.wait(4)
        return tried_s, session.status()["devices"]["ventilator"]["condition"]

    tried_s, condition = hil.conduct(session_for(), script)
    assert np.diff(tried_s) == pytest.approx([0.5, 1, 2], abs=0.02)
    assert condition == "lost"


def test_a_fault_gives_exit_status_3_and_still_a_summary(cli):
    unplug = 'bench.faults=[{device="paw_output", kind="unplug", at_s=1}]'
    outcome = cli("run", "psv", "--fast", "--json", "--set", unplug)
    assert outcome.status == 3
    assert outcome.stderr.startswith("error: The paw_output was lost.")
    assert outcome.json["ended"] == "fault"


def test_homing_against_a_closed_airway_stops_the_rig():
    async def script(session):
        bench = session.bench
        bench.ventilate = lambda *_: None
        bench.ventilating = True
        session.change({"bench.circuit.tube": "blocked"})
        with pytest.raises(hil.BenchFault, match=r"limits\.max_pressure_cmh2o"):
            await session.arm()
        await session.clock.sleep(0.1)
        return driven(session), bench.state_now()["paw_cmh2o"]

    changes = {"devices.flow_generator.driver": "odrive", "limits.max_pressure_cmh2o": 30}
    changes["devices.flow_sensor"] = {"driver": "imt", "port": "sim"}
    still_driven, paw_cmh2o = hil.conduct(session_for(changes=changes), script)
    assert still_driven == []
    assert 30 < paw_cmh2o < 36  # Unchecked, it would reach 120.


def test_a_valve_with_no_watchdog_is_shut_as_soon_as_it_is_back(tmp_path):
    unplug = fault("co2_dosing", "unplug", duration_s=0.5)
    stop_by(unplug, tmp_path, changes={"devices.co2_dosing.driver": "alicat"}, within_s=2.5)
    confirmed = events_of(hil.read(tmp_path).events, "safe")[-1]
    assert confirmed["device"] == "co2_dosing"
    assert confirmed["after_s"] > 0.5


@pytest.mark.parametrize(("driver", "unverified"), [("servo-sci", False), ("servo-cie", True)])
def test_a_streams_last_samples_are_verified_or_said_not_to_be(driver, unverified, tmp_path):
    record("psv", changes={"devices.ventilator.driver": driver}, seconds=1, out=tmp_path)
    assert any("unverified" in each for each in hil.read(tmp_path).warnings) == unverified


@pytest.mark.parametrize("pause_s", [0, 0.005, 0.02])
def test_arming_straight_after_disarming_starts_from_home(pause_s):
    async def script(session):
        await session.arm()
        await session.wait(1.9)
        session.disarm()
        await session.clock.sleep(pause_s)
        await session.arm()
        return await session.collect(0.9)

    recording = hil.conduct(session_for(), script)
    position_ml = recording["flow_generator_position_ml"]
    compressed_ml = (200 + position_ml) * recording["paw_cmh2o"] / 1033
    start_ml = position_ml + compressed_ml - recording["volume_ml"]
    assert start_ml == pytest.approx(500, abs=3)
    assert np.abs(recording["flow_ml_s"]).max() < 1500
