"""Attends a check from a terminal, with its progress and its questions on standard error."""

import math
import os
import sys
import threading
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hil.checks.procedures.operator import Action, Answer, Operator, Question

_OFFERS: dict[Action, str] = {
    "repeat": "r to repeat the case",
    "skip": "s to skip it",
    "back": "b to go back",
    "stop": "q to stop",
}
_KEYS: dict[str, Action] = {
    **{word: action for action in _OFFERS for word in (action, _OFFERS[action][0])},
    "quit": "stop",
}
_YES_OR_NO = {"y": 1.0, "yes": 1.0, "n": 0.0, "no": 0.0}
_REFRESH_S = 0.1


class TerminalOperator(Operator):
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

    def ask(self, question: Question) -> Answer:
        """What is not understood is asked again. The end of the input stops the check."""
        self._asking = True
        self._show_bar(False)
        print(f"\n{question.text}", file=sys.stderr)
        while (answer := _read_answer(question)) is None:
            print("That is not one of the choices.", file=sys.stderr)
        self._asking = False
        self._show_bar(not self._finished.is_set())
        return answer


def _read_answer(question: Question) -> Answer | None:
    first = {
        "instruction": "Press Enter when done",
        "review": "Press Enter to go on",
        "yes_no": "Type y or n",
        "number": f"Type the reading in {question.unit}",
    }[question.kind]
    offered = (*question.detours, "stop")
    line = _read_line(f"{first} ({', '.join(_OFFERS[each] for each in offered)}): ")
    if line is None:
        return Answer("continue" if question.kind == "review" else "stop")
    word, _, reason = line.partition(" ")
    if (action := _KEYS.get(word.lower())) and action in offered:
        while action == "skip" and not reason.strip():
            if (typed := _read_line("Why is it skipped? ")) is None:
                return Answer("stop")
            reason = typed
        return Answer(action, reason=reason.strip())
    if question.kind == "number":
        try:
            value = float(line.replace(",", "."))
        except ValueError:
            return None
        return Answer(value=value) if math.isfinite(value) else None
    if question.kind == "yes_no":
        return Answer(value=_YES_OR_NO[line.lower()]) if line.lower() in _YES_OR_NO else None
    return Answer() if line.lower() in ("", "y", "yes") else None


def _read_line(prompt: str) -> str | None:
    """None at the end of the input."""
    _discard_typing()
    print(prompt, end="", file=sys.stderr, flush=True)
    line = b""
    # Python cannot exit cleanly while a thread waits inside the buffered sys.stdin.
    while not line.endswith(b"\n") and (byte := os.read(0, 1)):
        line += byte
    if not os.isatty(0):
        print(file=sys.stderr)
    return line.decode(os.device_encoding(0) or "utf-8", "replace").strip() if line else None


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
