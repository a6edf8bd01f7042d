import math
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.loop.safety.alarms import RULES
from hil.loop.safety.coverage import why_alarm_could_not_sound
from tests.support.bench import record, session_for

ALWAYS = {"emergency_stop", "internal_error", "recording_failed"}
LINKED = ALWAYS | {"monitor_lost", "ventilator_alarm", "ventilator_standby"}
SUPERVISED = {
    "device_lost", "device_fault", "reading_stale", "reading_invalid",
    "pressure_high", "pressure_low", "flow_high",
}  # fmt: skip
STEERED = SUPERVISED | {"reading_frozen", "not_following", "oscillation"}
PISTON = STEERED | {"end_of_stroke", "flow_limited"}


def watched(recording, from_s=0.0, to_s=math.inf):
    return {name for name in RULES if not why_alarm_could_not_sound(recording, name, from_s, to_s)}


@pytest.mark.parametrize(
    ("rig", "alarms"),
    [
        ("monitor", LINKED),
        ("asl5000", LINKED | SUPERVISED),
        ("lung", LINKED | PISTON),
        ("psv", LINKED | STEERED | {"pressure_limited", "reading_corrupt"}),
        ("cpap", ALWAYS | PISTON | {"monitor_lost", "pressure_limited", "co2_high", "co2_limited"}),
    ],
)
def test_each_kind_of_rig_watches_for_its_own_alarms(rig, alarms):
    assert watched(record(rig, seconds=0.5)) == alarms


def test_nothing_is_supervised_while_the_rig_is_disarmed(tmp_path):
    async def script(session):
        await session.arm()
        await session.wait(0.5)
        session.disarm()
        await session.clock.sleep(0.5)
        await session.arm()
        await session.wait(0.5)

    hil.conduct(session_for(out=tmp_path), script)
    run = hil.read(tmp_path)
    assert "not armed from 0.50" in why_alarm_could_not_sound(run, "pressure_low", 0, 9)
    assert watched(run, 0, 0.5) == watched(run, run.duration_s - 0.4) == LINKED | PISTON


def test_a_limit_is_not_watched_while_its_signal_has_no_value():
    run = record("cpap", seconds=1)
    for column in ("flow_ml_s", "co2_analyser_co2_mmhg", "flow_generator_paw_cmh2o"):
        run[column][50:70] = np.nan
    assert watched(run, 0, 0.5) - watched(run) == {"flow_high", "co2_high"}
    run["cpap_paw_cmh2o"][50:70] = np.nan
    assert "no value from 0.49 to 0.70 s" in why_alarm_could_not_sound(run, "pressure_high", 0, 1)


@pytest.mark.parametrize("kind", ["unplug", "nan"])
def test_a_monitor_run_that_loses_its_sensors_says_so(kind, tmp_path):
    roles = ("ventilator", "flow_sensor")
    faults = {"bench.faults": [{"device": role, "kind": kind, "at_s": 1} for role in roles]}
    summary = hil.run("monitor", changes=faults, fast=True, duration_s=3, out=tmp_path)
    said = [each for each in summary["warnings"] if "gave no reading for" in each]
    assert [each.split()[1] for each in said] == list(roles)
    assert [float(each.split()[6]) for each in said] == pytest.approx([2, 2], abs=0.3)
    assert watched(hil.read(tmp_path)) == ALWAYS | {"monitor_lost"}
    assert summary["fault"].startswith("No device gave a reading in the last")


@pytest.mark.parametrize(
    ("roles", "for_s", "scenario", "status"),
    [
        (("ventilator", "flow_sensor"), 9, False, 3),
        (("ventilator", "flow_sensor"), 9, True, 3),
        (("ventilator", "flow_sensor"), 1, False, 0),
        (("flow_sensor",), 9, False, 0),
    ],
)
def test_a_monitor_run_fails_if_it_ends_with_no_readings(cli, roles, for_s, scenario, status):
    faults = ",".join(f'{{device="{role}",kind="nan",at_s=1,duration_s={for_s}}}' for role in roles)
    Path("idle.toml").write_text("version = 2\nduration_s = 3", encoding="utf-8")
    length = ("--scenario", "idle.toml") if scenario else ("--duration", 3)
    ran = cli("run", "monitor", "--fast", *length, "--set", f"bench.faults=[{faults}]")
    assert ran.status == status
