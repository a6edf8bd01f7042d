import os
import subprocess
import sys
from pathlib import Path

import pytest

import hil
from hil.testing.bench import SimulatedBench

EXAMPLES = Path(__file__).parents[3] / "examples" / "ci"


def test_the_examples_pass_as_another_project_would_run_them(tmp_path):
    inside, outside = EXAMPLES / "test_my_controller.py", EXAMPLES / "test_modbus_controller.py"
    assert all(len(p.read_text(encoding="utf-8").splitlines()) < 30 for p in EXAMPLES.glob("*.py"))
    tests = [inside, f"{outside}::test_holds_its_pressure[psv-3]"]
    options = ["-p", "hil.testing.plugin", "-p", "no:cacheprovider", "--basetemp", tmp_path / "t"]
    (tmp_path / "pytest.ini").touch()
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-c", tmp_path / "pytest.ini", *options, *tests],
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "11 passed" in done.stdout, done.stdout


def test_loading_the_plugin_imports_nothing_heavy():
    code = "import sys, hil.testing.plugin; sys.exit(bool({'numpy', 'pydantic'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_real_port_is_never_opened(tmp_path):
    changes = {"devices.flow_generator.port": str(tmp_path / "no-such-port")}
    run = SimulatedBench(tmp_path).run(changes=changes, settle_s=1, duration_s=2)
    assert run.recording.simulated
    assert (len(run.recording), run.recording["time_s"][0]) == (200, 1.0)


def test_a_controller_that_overinflates_meets_the_rigs_limit(tmp_path):
    run = SimulatedBench(tmp_path).run("psv", controller=lambda *_: 3000.0, duration_s=2)
    assert "pressure_limited" in run.alarms


def test_a_controllers_program_that_dies_is_reported(tmp_path):
    bench = SimulatedBench(tmp_path)
    with (
        pytest.raises(hil.BenchFault, match="status 7"),
        bench.outside([sys.executable, "-c", "exit(7)"]),
    ):
        pass
    code = "import socket, sys; socket.create_connection(('127.0.0.1', sys.argv[1])).close()"
    with (
        bench.outside([sys.executable, "-c", code]) as controller,
        pytest.raises(hil.BenchFault, match="connection"),
    ):
        bench.run("psv", controller=controller)
