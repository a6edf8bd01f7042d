"""The doctor names each fault's own cause, and no other."""

import pytest

import hil
from hil.app.doctor import lines
from hil.app.doctor.devices import check_devices
from hil.loop.clock import RealClock
from hil.loop.conducting import chosen_rig
from hil.simulation.bench.faults import DeviceFaults
from hil_drivers.capnostat import codec as capnostat
from hil_drivers.capnostat.emulator import CapnostatEmulator
from hil_drivers.clock import VirtualClock
from hil_drivers.modbus.server import ModbusServer
from hil_drivers.odrive.emulator import ODriveEmulator
from tests.support.bench import served
from tests.support.devices import user_map

METER = {"driver": "modbus", "port": "sim", **user_map("flow_sensor")}
ODRIVE = {"devices.flow_generator": {"driver": "odrive", "port": "sim", "ml_per_turn": 100}}
AIRSENSE = {"devices.cpap": {"driver": "airsense10", "port": "sim"}}


def examine(rig, changes, role, clock=None):
    """The problems and the advice about one device, each as one text."""
    clock = clock or VirtualClock()
    _, findings = clock.run(check_devices(chosen_rig(rig, None, changes), clock))
    return tuple(
        " ".join(each.message for each in findings if (each.subject, each.level) == (role, level))
        for level in ("problem", "advice")
    )


def meter(changes=None, **keys):
    return examine(
        "monitor", {"devices.flow_sensor": METER | keys} | (changes or {}), "flow_sensor"
    )


def test_a_slow_device_is_slow_and_not_damaged():
    problems, advice = meter({"bench.line.turnaround_s": 0.035})
    assert problems == "" and "slow to answer" in advice and "damaged" not in advice


def test_a_timeout_that_is_too_short_is_blamed():
    problems, _ = meter({"bench.line.turnaround_s": 0.035}, reply_timeout_s=0.01)
    assert "Raise reply_timeout_s" in problems and "damaged" not in problems


@pytest.mark.parametrize("role", ["flow_sensor", "flow_generator"])
def test_one_late_reply_is_no_problem(role, monkeypatch):
    send = DeviceFaults.send
    count = iter(range(10**6))

    def once_late(faults, data, now_s, line):
        send(faults, data, now_s + 0.06 * (faults.role == role and next(count) == 50), line)

    monkeypatch.setattr(DeviceFaults, "send", once_late)
    problems, advice = examine("lung", {"devices.flow_sensor": METER}, role)
    assert problems == "" and "late" in advice


def test_damage_is_called_damage(monkeypatch):
    receive, count = ModbusServer.receive, iter(range(10**6))

    def spoil_some(*arguments):
        reply = receive(*arguments)
        return reply[:-1] + bytes([reply[-1] ^ 1]) if reply and next(count) % 9 == 8 else reply

    monkeypatch.setattr(ModbusServer, "receive", spoil_some)
    assert "damaged. Check the cable and the baud rate" in meter()[0]


def test_an_echo_is_named_and_harmless():
    problems, advice = meter({"bench.line.echo": True}, baud=115200)
    assert problems == "" and "echoes" in advice


def test_a_busy_device_is_called_busy(monkeypatch):
    monkeypatch.setattr(ModbusServer, "busy_for", 10_000)
    problems, _ = meter()
    assert "exception 6" in problems and "cable" not in problems


def test_tcp_has_no_baud_rate(monkeypatch):
    monkeypatch.setattr("hil.app.doctor.devices.LISTEN_S", 0.3)
    changes = {"devices.flow_sensor": METER, "bench.line.turnaround_s": 0.035}
    with served(hil.load_rig("monitor", changes=changes), tcp=True) as server:
        slow, wrong = (
            examine(server.rig(), unit, "flow_sensor", RealClock())
            for unit in ({}, {"devices.flow_sensor.unit_id": 9})
        )
    assert slow[0] == "" and "network is slow" in slow[1]
    assert "unit_id (9)" in wrong[0]
    assert "baud" not in " ".join([*slow, *wrong])


@pytest.mark.parametrize(("baud", "level"), [(19200, "problem"), (460800, "ok")])
def test_a_shared_ports_byte_budget_is_given(baud, level):
    changes = {
        f"devices.{role}": {"driver": "vent-hil", "port": "COM5", "unit_id": unit, "baud": baud}
        for unit, role in enumerate(("flow_generator", "cpap", "co2_dosing"), 1)
    }
    (finding,) = lines.check_shared_loads(hil.load_rig("cpap", changes=changes))
    assert finding[:2] == ("COM5", level) and "%" in finding.message


def test_an_odrives_old_firmware_is_its_only_problem(monkeypatch):
    monkeypatch.setattr(ODriveEmulator, "firmware", "0.5.1")
    assert examine("cpap", ODRIVE, "flow_generator")[0].startswith("The ODrive has firmware 0.5.1")


def test_an_odrives_slow_homing_and_pressed_switch_are_told(monkeypatch):
    monkeypatch.setattr(ODriveEmulator, "homing_speed", 0.25)
    monkeypatch.setattr(ODriveEmulator, "_on_switch", lambda _: True)
    problems, advice = examine("cpap", ODRIVE, "flow_generator")
    assert problems == "" and "40 s for each litre" in advice and "on its end stop" in advice


def test_a_pressure_that_the_airsense_lacks_is_told():
    assert "range is 4 to 20" in examine("cpap", AIRSENSE | {"cpap.pressure_cmh2o": 3}, "cpap")[0]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("problem", capnostat.NEEDS_ZERO, "needs zeroing"), ("hardware_fault", 1, "fault")],
)
def test_a_capnostats_own_word_is_passed_on(name, value, cause, monkeypatch):
    monkeypatch.setattr(CapnostatEmulator, name, value)
    problems, _ = examine("cpap", {}, "co2_analyser")
    assert cause in problems and "cable" not in problems


def test_the_zero_that_is_offered_works(cli, monkeypatch):
    monkeypatch.setattr(CapnostatEmulator, "problem", capnostat.NEEDS_ZERO)
    monkeypatch.setattr("hil.app.doctor.examining.RealClock", VirtualClock)
    monkeypatch.setattr("hil.app.doctor.examining.check_timer", lambda *_: ({}, []))
    assert "`hil doctor RIG --zero`" in cli("doctor", "cpap").stderr
    assert cli("doctor", "cpap", "--zero").status == 0
