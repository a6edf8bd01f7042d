import hil
from hil.app.doctor import host
from hil.app.doctor.devices import check_devices
from hil_drivers.clock import VirtualClock
from hil_drivers.transports import PortInfo
from tests.support.bench import served


def examine(rig, changes):
    clock = VirtualClock()
    return clock.run(check_devices(hil.load_rig(rig, changes=changes), clock))


def test_doctor_identifies_devices_on_real_ports_and_moves_nothing(cli, tmp_path):
    with served(hil.load_rig("lung")) as server:
        server.rig().save(tmp_path / "rig.toml")
        result = cli("doctor", "rig.toml", "--json").json
    assert result["passed"]
    assert "servo" in result["devices"]["ventilator"]["model"].lower()
    assert result["devices"]["flow_generator"]["round_trip_ms"] > 0
    assert result["timer"]["late_p99_ms"] > 0
    assert server.bench.state_now()["position_ml"] == 480


def test_doctor_names_a_missing_port(cli):
    outcome = cli("doctor", "psv", "--set", "devices.ventilator.port=absent-port")
    assert outcome.status == 3
    assert "absent-port" in outcome.stderr


def test_doctor_names_devices_with_no_watchdog():
    _, findings = examine("cpap", {"devices.co2_dosing.driver": "alicat"})
    assert [each.subject for each in findings if "no watchdog" in each.message] == ["co2_dosing"]


def test_doctor_says_which_baud_rate_would_carry_the_traffic():
    facts, findings = examine("lung", {"devices.flow_generator.baud": 19200})
    assert facts["flow_generator"]["line_load"] > 1
    assert "Set baud = 230400" in next(each.message for each in findings if each.level == "problem")


def test_doctor_finds_an_ftdi_adapters_latency(monkeypatch, tmp_path):
    (tmp_path / "ttyUSB7").mkdir()
    (tmp_path / "ttyUSB7" / "latency_timer").write_text("16\n", encoding="ascii")
    monkeypatch.setattr(host, "SYSFS", tmp_path)
    messages = [
        each.message for each in host.check_port(PortInfo("/dev/ttyUSB7", "FT232R", "A5", 0x0403))
    ]
    assert 'port = "usb:A5"' in messages[0]
    assert "holds bytes for 16 ms" in messages[-1]
