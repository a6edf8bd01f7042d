"""Live numbers in the terminal, for a run with no window."""

import math
import sys
import threading
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hil.app.cli.output import BREATH_MEASURES
from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.loop.session import Session

_COLOURS = {
    "paw_cmh2o": "yellow",
    "paw_model_cmh2o": "dark_orange",
    "flow_ml_s": "green",
    "co2_mmhg": "cyan",
}
_TRACE_S = 10.0
_REFRESH_S = 0.2
_LINE_EVERY_S = 2.0


class TerminalView:
    """Draws on standard error from its own thread, so a blocked terminal costs no tick."""

    def __init__(self, session: Session) -> None:
        self._session, self._feed = session, session.watch()
        self._console = Console(stderr=True, highlight=False)
        length = round(_TRACE_S * session.rig.settings.rate_hz)
        self._history = {column: deque[float](maxlen=length) for column in _COLOURS}
        self._levels = "▁▂▃▄▅▆▇█" if "utf" in self._console.encoding else "_.-=+*#@"
        self.status: dict[str, Any] = session.status()
        self.finished = threading.Event()

    def show(self) -> None:
        """Redraw in place on a terminal, and otherwise print a line now and then."""
        if not self._console.is_terminal:
            while not self.finished.wait(_LINE_EVERY_S):
                self._catch_up()
                print(self._line(), file=sys.stderr, flush=True)
            return
        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            while not self.finished.wait(_REFRESH_S):
                self._catch_up()
                live.update(self._screen(), refresh=True)

    def _catch_up(self) -> None:
        block, _ = self._feed.take()
        for column, values in self._history.items():
            values.extend(block[column].tolist())
        self._session.submit(lambda: setattr(self, "status", self._session.status()))

    def _now(self, column: str) -> str:
        values, scale = self._history[column], describe(column).scale
        return f"{values[-1] * scale:6.1f}" if values and not math.isnan(values[-1]) else "    --"

    def _line(self) -> str:
        numbers = [
            f"{describe(key).label} {self._now(key)} {describe(key).unit}" for key in _COLOURS
        ]
        label = "SIMULATED " if self.status["simulated"] else ""
        return f"{label}{self._session.time_s:6.1f} s  " + "  ".join(numbers)

    def _trace(self, column: str, width: int) -> str:
        history = self._history[column]
        values = list(history)[:: max((history.maxlen or 0) // width, 1)][-width:]
        known = [value for value in values if not math.isnan(value)]
        if not known:
            return ""
        low, span = min(known), max(max(known) - min(known), 1.0)
        top = len(self._levels) - 1
        return "".join(
            " " if math.isnan(v) else self._levels[round(top * (v - low) / span)] for v in values
        )

    def _screen(self) -> RenderableType:
        status, rig = self.status, self._session.rig
        title = Text(" SIMULATED " if status["simulated"] else "", "bold black on yellow")
        title = Text.assemble(
            title,
            (f" {rig.settings.name}, {status['patient']}: {status['state']}", "bold"),
            f"  {self._session.time_s:.1f} s   Ctrl-C stops\n",
        )
        traces = Table.grid(padding=(0, 1))
        for column, colour in _COLOURS.items():
            name, unit, *_ = describe(column)
            trace = self._trace(column, max(self._console.width - 26, 10))
            traces.add_row(name, self._now(column), unit, trace, style=colour)
        breath = status["breath"] or {}
        numbers = [
            f"{describe(key).label} {describe(key).text(value, '.1f')}".replace(
                " ", "\N{NO-BREAK SPACE}"
            )
            for key in BREATH_MEASURES
            if math.isfinite(value := breath.get(key.removeprefix("fitted_"), math.nan))
        ]
        devices = [f"{describe(k).label}: {v['condition']}" for k, v in status["devices"].items()]
        timing = f"{status['timing']['ticks']} ticks, {status['timing']['missed']} missed"
        alarms = [Text(alarm["message"], "bold red") for alarm in status["alarms"]]
        lines = (Text("\n" + "   ".join(numbers)), Text("   ".join([*devices, timing]), "dim"))
        return Group(title, traces, *lines, *alarms)


@asynccontextmanager
async def terminal_view(session: Session) -> AsyncIterator[None]:
    """A companion for `conduct`."""
    view = TerminalView(session)
    thread = threading.Thread(target=view.show, name="terminal", daemon=True)
    thread.start()
    try:
        yield
    finally:
        view.finished.set()
        thread.join(1.0)


async def wait_for_enter(session: Session) -> None:
    """Keep the loop ticking until a line is typed, or the run is ended."""
    lines: list[str] = []
    threading.Thread(target=lambda: lines.append(sys.stdin.readline()), daemon=True).start()
    while not (lines or session.ended):
        await session.clock.sleep(0.05)
    if lines == [""]:
        raise InputError("This step needs an operator at the terminal.")
