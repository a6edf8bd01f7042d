import json
import os
import subprocess
import sys

import pytest

from hil.app.console import process
from tests.support.needs import require_qt

NO_EGL = "ImportError: libEGL.so.1: cannot open shared object file: No such file or directory"


def test_the_demo_opens_a_window_in_another_process_and_closes_it(tmp_path):
    require_qt()
    program = (
        "import sys; from hil.app.cli.main import main\n"
        "try: main()\n"
        "finally: assert not {'PySide6', 'hil_gui'} & set(sys.modules)"
    )
    (tmp_path / "pyqtgraph.py").write_text("raise SystemExit('a user file was imported')")
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            program,
            "run",
            "psv",
            "--gui",
            "--fast",
            "--duration",
            "6",
            "--json",
        ],
        cwd=tmp_path,
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["samples"] == 600


@pytest.fixture
def broken_qt(monkeypatch):
    monkeypatch.setattr(process, "COMMAND", [sys.executable, "-c", f"exit({NO_EGL!r})"])


def test_a_simulated_rig_falls_back_to_the_terminal(cli, broken_qt):
    outcome = cli("run", "psv", "--gui", "--fast", "--duration", 1, "--json")
    assert (outcome.status, outcome.json["samples"]) == (0, 100)
    assert "apt install libegl1" in outcome.stderr
    assert len(outcome.stderr.splitlines()) == 1


def test_a_real_rig_is_never_armed_for_want_of_a_window(cli, broken_qt, tmp_path):
    outcome = cli("run", "lung", "--gui", "--set", f"devices.flow_generator.port='{tmp_path}/tty'")
    assert outcome.status == 2
    assert "Leave --gui out" in outcome.stderr


def test_a_dead_display_is_not_blamed_on_a_library():
    log = (
        "qt.qpa.xcb: could not connect to display :9\n"
        'qt.qpa.plugin: Could not load the Qt platform plugin "xcb" in "" even though it was found.'
    )
    assert "DISPLAY" in process.remedy(log)
