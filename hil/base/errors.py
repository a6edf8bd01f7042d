"""Failures that a user can act on. Each message gives the cause and the remedy."""

import difflib
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, Self


class Remedy(NamedTuple):
    """What to do, where that differs between a terminal and the console's window."""

    terminal: str
    window: str = ""
    """Empty if it cannot be done from the window."""


class Message(str):
    """An error's or a warning's text for a terminal, which keeps its parts for the window.

    `key` is the dotted key of the setting at fault, and `where` the file or rig that holds it.
    """

    cause: str
    remedy: Remedy
    key: str
    where: str

    def __new__(cls, cause: str, remedy: Remedy | str = "", key: str = "", where: str = "") -> Self:
        """A remedy given as text suits both a terminal and the window."""
        remedy = Remedy(remedy, remedy) if isinstance(remedy, str) else remedy
        text = " ".join(filter(None, [where and f"{where}:", cause, remedy.terminal]))
        message = super().__new__(cls, text)
        message.cause, message.remedy, message.key, message.where = cause, remedy, key, where
        return message


class HilError(Exception):
    """Shown as a plain line, never as a traceback. `str(error)` is its `Message`."""

    exit_status = 2

    def __init__(
        self, cause: object = "", remedy: Remedy | str = "", *, key: str = "", where: str = ""
    ) -> None:
        given = cause if isinstance(cause, Message) else Message(str(cause), remedy, key, where)
        super().__init__(given)
        self.message, self.key, self.remedy = given, given.key, given.remedy

    def __str__(self) -> str:
        return self.message


class InputError(HilError, ValueError):
    """A file, option or value cannot be used."""


class BenchFault(HilError):
    """A device failed, or the rig was stopped for safety."""

    exit_status = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    if hidden := invisible_in(word):
        return hidden
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(names)}."


def invisible_in(text: str) -> str:
    """A sentence that names a character which cannot be seen, or passes for a space, if any."""
    for each in text:
        if each not in " \t\r\n" and unicodedata.category(each) in ("Zs", "Zl", "Zp", "Cf", "Cc"):
            name = unicodedata.name(each, "control character").lower()
            return f"It holds an invisible {name} (U+{ord(each):04X}). Type it afresh."
    return ""
