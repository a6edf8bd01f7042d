"""Every command in the tutorials runs, in order, as a reader would type it."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.needs import require_qt

ROOT = Path(__file__).parents[1]
# The real window, which a reader closes after a moment.
BRIEF_WINDOW = """
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from hil_gui.__main__ import main
wait = QApplication.exec
QApplication.exec = lambda self: (QTimer.singleShot(1000, self.quit), wait())
main()
"""


def commands_in(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return "".join(blocks).splitlines()


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda p: p.stem)
def test_a_tutorials_commands_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.setattr("hil.app.console.process.COMMAND", [sys.executable, "-c", BRIEF_WINDOW])
    for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    lines = commands_in(page)
    assert lines
    for line in lines:
        program, *arguments = shlex.split(line, comments=True)
        assert program == "hil"
        if {"console", "--gui"} & set(arguments):
            require_qt()
        if "--shortcut" in arguments and sys.platform == "win32":
            continue  # It would write on the real desktop.
        status = int(found[1]) if (found := re.search(r"# exits with (\d)", line)) else 0
        outcome = cli(*arguments)
        assert outcome.status == status, (line, outcome.stderr)
        assert "The window" not in outcome.stderr, (line, outcome.stderr)
