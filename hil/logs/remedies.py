"""How to correct the way that a log is read, from a terminal and from the console."""

from hil.base.errors import Remedy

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
