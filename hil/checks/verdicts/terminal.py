"""A check at the command line: progress and prompts on standard error, and its result."""

import math
import os
import sys
import threading
from collections.abc import Sequence
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from hil.base import strict_json
from hil.checks.cases.case import Case
from hil.checks.verdicts.result import CaseResult, CheckResult

_REFRESH_S = 0.1


class TerminalOperator:
    """Draws from its own thread, so that a blocked terminal costs no tick."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        words = TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *(BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), words),
            console=self._console,
            auto_refresh=False,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", total=1.0)
        self._latest, self._asking = (0.0, ""), False
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._draw, name="progress", daemon=True)

    def __enter__(self) -> Self:
        self._show_bar(True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join(1.0)
        self._show_bar(False)

    def _show_bar(self, shown: bool) -> None:
        if self._console.is_terminal:
            self._bar.start() if shown else self._bar.stop()

    def progress(self, share: float, text: str) -> None:
        """Note what to draw next."""
        self._latest = (share, text)

    def _draw(self) -> None:
        logged = ""
        while not self._finished.wait(_REFRESH_S):
            share, text = self._latest
            if self._asking:
                continue
            self._bar.update(self._task, completed=share, description=text, refresh=True)
            case = text.partition(":")[0]
            if not self._console.is_terminal and case != logged:
                print(f"{share:4.0%} {(logged := case)}", file=sys.stderr, flush=True)

    def prompt(self, text: str) -> bool:
        """Enter goes on. Anything but yes, or the end of input, cancels."""
        self._asking = True
        self._show_bar(False)
        _discard_typing()
        print(
            f"\n{text}\nPress Enter when done, or q to stop: ", end="", file=sys.stderr, flush=True
        )
        line = b""
        # Python cannot exit cleanly while a thread waits inside the buffered sys.stdin.
        while not line.endswith(b"\n") and (byte := os.read(0, 1)):
            line += byte
        if not os.isatty(0):
            print(file=sys.stderr)
        self._asking = False
        self._show_bar(not self._finished.is_set())
        return bool(line) and line.strip().lower() in (b"", b"y", b"yes")


def _discard_typing() -> None:
    """An Enter pressed once too often must not answer a question that has not been read."""
    if not os.isatty(0):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(0, termios.TCIFLUSH)


def print_cases(cases: Sequence[Case], as_json: bool) -> None:
    """List what a check would run."""
    if as_json:
        keys = ("name", "group", "judged", "settings")
        print(strict_json.dumps({"cases": [{k: getattr(c, k) for k in keys} for c in cases]}))
        return
    width = max(len(case.name) for case in cases)
    for case in cases:
        settings = " ".join(f"{key}={_cell(value)}" for key, value in case.settings.items())
        group = case.group if case.judged else f"{case.group} (not judged)"
        print(f"{case.name:<{width}}  {group}  {settings}")


def print_result(result: CheckResult) -> None:
    """The table, the reasons for any failure, and last the verdict."""
    print(result.title + " (SIMULATED data)" * result.simulated)
    if result.controller:
        print(f"Controller: {result.controller}")
    _print_table(result, result.cases, judged=True)
    if result.observations:
        print("\nOutside the verdict")
        _print_table(result, result.observations, judged=False)
    print()
    for run in result.runs[:1]:
        if found := ", ".join(f"{key} = {_cell(v, 4)}" for key, v in run["calibration"].items()):
            print(f"Calibration ({run['name']}): {found}")
    for line in result.unconfirmed:
        print(f"UNCONFIRMED: {line}")
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Report: {result.report or 'not written'}\n{result.verdict}")


def _print_table(result: CheckResult, cases: Sequence[CaseResult], judged: bool) -> None:
    cases = [case for case in cases if case.ran]
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    table.add_column("Case", no_wrap=True)
    for heading in result.columns.values():
        table.add_column(heading, justify="right", max_width=max(12, *map(len, heading.split())))
    table.add_column("Margin", justify="right")
    table.add_column("")
    for case in cases:
        verdict = Text(case.status.upper(), "green" if case.passed else "bold red")
        margin = f"{case.closest.margin:+.2f}" if case.closest else "-"
        cells = (Text(_cell(case.values.get(key))) for key in result.columns)
        table.add_row(Text(case.name), *cells, margin, verdict if judged else "")
    console = Console(highlight=False)
    console.width = max(console.width, 0 if console.is_terminal else 120)
    console.print(table)
    for case in cases:
        for reason in case.failures if judged else filter(None, [case.problem]):
            ids = [each.id for each in case.requirements if each.reason == reason]
            print(", ".join([case.name, *ids[:1]]) + f": {reason}")


def _cell(value: Any, digits: int = 0) -> str:
    if isinstance(value, float) and digits:
        return f"{value:.{digits}g}"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{2 if abs(value) < 10 else 1}f}"
    return "-" if value is None else str(value)
