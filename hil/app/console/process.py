"""Starting the window's process, explaining why it would not start, and ending it."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import IO

from hil.app.console import NoWindow
from hil.app.console.link import LoopEnd

COMMAND = [sys.executable, "-P", "-m", "hil_gui"]
"""-P keeps a user's own `numpy.py` or the like, in the working folder, from being imported."""
OPEN_WITHIN_S = 90.0
CLOSE_WITHIN_S = 3.0
LINUX_PACKAGES = (
    "libegl1 libgl1 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-shape0 libglib2.0-0"
)


@contextmanager
def open_window(*arguments: str) -> Iterator[LoopEnd]:
    """Give the link once the window is on the screen, or raise `NoWindow`."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [*COMMAND, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Ctrl-C is for this process, which makes the rig safe and then closes the window.
            # Not a session: Linux shares time equally between those, whatever their priority.
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdin is not None and process.stdout is not None
        link = LoopEnd(process.stdout, process.stdin)
        if not _becomes_ready(process, link):
            raise NoWindow(f"The window cannot open. {remedy(_text_of(log))}")
        try:
            yield link
        finally:
            try:
                if process.wait(CLOSE_WITHIN_S):
                    last = _text_of(log).strip().rpartition("\n")[2]
                    print(f"The window ended unexpectedly. {last}".strip(), file=sys.stderr)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            link.hang_up()


def _becomes_ready(process: subprocess.Popen[bytes], link: LoopEnd) -> bool:
    ready = False
    with ThreadPoolExecutor(1) as pool:
        try:
            ready = pool.submit(link.receive).result(OPEN_WITHIN_S) is not None
        except TimeoutError:
            pass
        finally:
            if not ready:
                process.kill()
                process.wait()
                link.hang_up()
    return ready


def _text_of(log: IO[bytes]) -> str:
    log.seek(0)
    return log.read().decode(errors="replace")


def remedy(log: str) -> str:
    """One line from what Qt printed as it failed."""
    if "No module named" in log:
        return "Qt is not installed: run `pip install PySide6-Essentials pyqtgraph`."
    # Qt blames libxcb-cursor whenever X fails, so the display is asked about first.
    if "could not connect to display" in log or "Failed to create wl_display" in log:
        return "The display does not answer: check DISPLAY, or connect with `ssh -X`."
    if "Could not find the Qt platform plugin" in log and "xcb-cursor" not in log:
        return "Qt has no such platform: unset QT_QPA_PLATFORM and QT_PLUGIN_PATH."
    if "cannot open shared object file" in log or "Could not load the Qt platform plugin" in log:
        return f"Qt lacks system libraries: on Debian or Ubuntu, `apt install {LINUX_PACKAGES}`."
    last = log.strip().rpartition("\n")[2] or "It did not answer."
    return f"{last} Reinstall vent-hil if this happens again."
