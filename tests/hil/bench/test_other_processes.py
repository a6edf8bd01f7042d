"""Real time, real ports and real signals. These wait for events, and assert no speed."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import hil
from tests.support.bench import events_of, hil_process, served

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX terminals and signals")


def wait_until_running(process, seconds):
    """Read the terminal view's lines until the run has lasted this long. Gives its time."""
    for line in process.stderr:
        if line.startswith("SIMULATED") and float(line.split()[1]) >= seconds:
            return float(line.split()[1])
    raise AssertionError("the run ended early")


@pytest.mark.parametrize(
    ("rig", "options", "prefix"),
    [pytest.param("psv", [], "/dev/", marks=posix), ("cpap", ["--tcp"], "tcp://127.0.0.1:")],
)
def test_a_second_process_runs_on_the_ports_of_hil_emulate(rig, options, prefix, cli, tmp_path):
    written = tmp_path / "emulated.toml"
    with hil_process("emulate", rig, "--write", written, "--json", *options) as emulator:
        ports = json.loads(emulator.stdout.readline())["ports"]
        outcome = cli("run", written, "--duration", 2.5, "--json")
    assert all(port.startswith(prefix) for port in ports.values())
    assert outcome.status == 0, outcome.stderr
    assert set(outcome.json["devices"].values()) == {"simulated"}
    assert outcome.json["timing"]["ticks"] + outcome.json["timing"]["missed"] == 250
    assert 450 < np.nanmax(hil.read(outcome.json["folder"])["volume_ml"]) < 700


def test_emulate_never_overwrites_a_rig_of_the_users(cli, tmp_path):
    cli("init", "psv")
    assert cli("emulate", "psv.toml", "--write", "psv.toml").status == 2
    assert 'port = "sim"' in (tmp_path / "psv.toml").read_text(encoding="utf-8")


@posix
@pytest.mark.parametrize(("name", "reason"), [("SIGINT", "interrupt"), ("SIGTERM", "terminated")])
def test_a_signal_makes_the_rig_safe_and_is_recorded(name, reason, tmp_path):
    with hil_process("demo", "--headless", "--out", tmp_path) as process:
        wait_until_running(process, 0.1)
        process.send_signal(getattr(signal, name))
        stdout, stderr = process.communicate()
    assert process.returncode == 0, stderr
    assert "SIMULATED" in stdout
    events = hil.read(tmp_path).events
    assert events_of(events, "disarmed")[0]["reason"] == reason
    assert events_of(events, "safe")[0]["device"] == "paw_output"


@posix
def test_after_kill_9_the_watchdog_acts_and_all_but_the_last_second_is_readable(tmp_path):
    with served(hil.load_rig("psv")) as server:
        server.rig().save(tmp_path / "rig.toml")
        with hil_process("run", tmp_path / "rig.toml", "--out", tmp_path / "run") as process:
            reached_s = wait_until_running(process, 2.0)
            assert "paw_output" in server.bench.armed_since_s
    server.bench.advance(server.bench.due_s + 0.3)
    assert not server.bench.armed_since_s
    recording = hil.read(tmp_path / "run")
    assert recording.duration_s > reached_s - 1
    assert "did not end normally" in recording.warnings[-1]
    assert events_of(recording.events, "armed")


def test_a_headless_run_never_imports_qt(tmp_path):
    code = (
        "import sys, hil.app.cli.main, hil.app.cli.runner;"
        "hil.run('psv', fast=True, duration_s=1, record=False);"
        "print(sorted({'PySide6', 'pyqtgraph', 'hil_gui'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
