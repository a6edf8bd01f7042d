"""The emulator's front panel: a window, and lines typed in its terminal, that turn its dials."""

import os
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from hil.app.console.link import Link
from hil.app.console.messages import Change, Problem
from hil.app.console.process import open_window
from hil.app.console.relay import picklable
from hil.base.errors import HilError, InputError, suggest
from hil.base.settings import parse_assignments
from hil.rigs.rig import Rig
from hil.rigs.schema import BenchSettings
from hil.simulation.bench.serving import BenchServer, Screen
from hil_models.equipment.settings import VentilatorSettings

ARGUMENT = "front-panel"
"""Makes the window's process show the panel in place of the console."""
_REFRESH_S = 0.2


@dataclass(frozen=True)
class PanelState:
    """`rig` is sent only when it has changed."""

    screen: Screen
    rig: Rig | None


@contextmanager
def front_panel(server: BenchServer) -> Iterator[None]:
    """Show the panel while the server runs. Closing the panel stops the server."""
    with open_window(ARGUMENT) as opened:
        link: Link[Any, Any] = opened
        closing, sending = threading.Event(), threading.Lock()

        def obey() -> None:
            for command in iter(link.receive, None):
                try:
                    if isinstance(command, Change):
                        server.dial(command.changes)
                except HilError as error:
                    with sending:
                        link.send(Problem(str(error)))
            server.stop()

        def show() -> None:
            sent = None
            while not closing.wait(_REFRESH_S):
                rig = server.dialled
                with sending:
                    link.send(PanelState(server.screen(), None if rig is sent else picklable(rig)))
                sent = rig
            link.hang_up()

        for work in (obey, show):
            threading.Thread(target=work, name="front panel", daemon=True).start()
        try:
            yield
        finally:
            closing.set()


def dial_typed(server: BenchServer, line: str) -> str:
    """Obey a line such as `peep_cmh2o=10 disconnected=true`. An empty one reads the screen."""
    try:
        typed = parse_assignments(shlex.split(line))
        server.dial({_whole_key(key): value for key, value in typed.items()})
    except ValueError as error:
        return f"error: {error}"
    return f"Set {' '.join(line.split())}" if typed else server.screen().text


def _whole_key(key: str) -> str:
    if key in VentilatorSettings.model_fields:
        return f"bench.ventilator.{key}"
    if key.partition(".")[0] not in ("bench", *BenchSettings.model_fields):
        known = [*VentilatorSettings.model_fields, *BenchSettings.model_fields]
        raise InputError(f"There is no setting called {key}.", suggest(key, known))
    return key if key.startswith("bench.") else f"bench.{key}"


def listen_to_typing(server: BenchServer, say: Callable[[str], None]) -> None:
    """Read standard input on a thread of its own, until it ends."""
    if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # Or a background job would be suspended.

    def listen() -> None:
        pending = b""
        # Python cannot exit cleanly while a thread waits inside the buffered sys.stdin.
        with suppress(OSError):
            while data := os.read(0, 4096):
                *lines, pending = (pending + data).split(b"\n")
                for line in lines:
                    say(dial_typed(server, line.decode(errors="replace")))

    threading.Thread(target=listen, name="typing", daemon=True).start()
