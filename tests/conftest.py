import contextlib
import io
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.needs import qt_problem, unavailable

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # pytest fills the cores. A test that wants workers asks.
os.environ["PYTEST_QT_API"] = "pyside6"

# pytest-qt would end the whole session where Qt cannot load, so it is loaded only where it can.
pytest_plugins = [] if qt_problem() else ["pytestqt.plugin"]
os.environ["PYTEST_ADDOPTS"] = "-p no:pytest-qt"  # For the tests that run pytest themselves.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Other people's recordings, which are read in place and never committed."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HIL_TEST_DATA", default))
    if not folder.is_dir():
        promised = "HIL_TEST_DATA" in os.environ or default.parent.is_dir()
        absent = unavailable if promised else pytest.skip
        absent("the real recordings are absent; set HIL_TEST_DATA to their folder")
    return folder


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(monkeypatch, tmp_path):
    """Run `hil` in this process, in an empty folder."""
    from hil.app.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hil", *map(str, arguments)])
        stdout, stderr, status = io.StringIO(), io.StringIO(), 0
        with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
            try:
                main()
            except SystemExit as stop:
                status = stop.code or 0
        return Outcome(status, stdout.getvalue(), stderr.getvalue())

    return run


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """A simulated bench that draws no reports, which would take most of the time."""
    from hil.testing.bench import SimulatedBench

    monkeypatch.setattr("hil.checks.verdicts.report.Page.write", lambda *_: None)
    monkeypatch.setattr("hil.reports.page.Page.figure", lambda page, *_: page)
    return SimulatedBench(tmp_path)


def pytest_terminal_summary(terminalreporter):
    """Print what tests have measured with `record_property("figure", ...)`."""
    for report in terminalreporter.stats.get("passed", []):
        for name, value in report.user_properties:
            if name == "figure":
                terminalreporter.write_line(value)


@pytest.fixture
def by_hand(monkeypatch):
    """The checks treat the simulated bench as a real one, and ask an operator to set it."""
    every_role = lambda rig: set(rig.settings.devices)  # noqa: E731
    monkeypatch.setattr("hil.checks.cases.instructions.outside_roles", every_role)
