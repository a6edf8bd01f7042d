"""How to correct the way that a log is read, from a terminal and from the console."""

import re
from collections.abc import Collection

from hil.base.errors import Remedy

READING_FLAGS = ("--format", "--column", "--unit", "--rate", "--channels", "--invert")
_OPTIONS = "under Replay, Reading options"


def give_unit(role: str, condition: str = "If that is wrong") -> Remedy:
    """For a unit that was guessed, or that gives unlikely values."""
    return Remedy(
        f"{condition}, give --unit {role}=UNIT.", f"{condition}, choose the unit {_OPTIONS}."
    )


def in_reading_options(terminal: str, action: str) -> Remedy:
    """`action` is what to do in the console's dialog, with no full stop."""
    return Remedy(terminal, f"{action} {_OPTIONS}.")


def name_column(role: str) -> Remedy:
    """For a signal that was not found among the columns."""
    return in_reading_options(f"Name its column with --column {role}=NAME.", "Name its column")


def without_flags(text: str, flags: Collection[str] = READING_FLAGS, instead: str = "") -> str:
    """A message for a command that lacks these options, less the sentences that advise them."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    kept = [each for each in sentences if not any(flag in each for flag in flags)]
    return text if len(kept) == len(sentences) else " ".join([*kept, instead]).strip()


def for_a_command_without_options(text: str) -> str:
    """The same for a command that reads a log as it comes."""
    return without_flags(text, instead="To say how it is to be read, convert it with `hil export`.")
