"""What the operator answered to the first question in a requirement's window."""

import math

from hil.checks.cases.questions import ANSWER_EVENT
from hil.checks.verdicts.measuring import Failed, Unknown, measure
from hil.checks.verdicts.window import Window


def _first_answer(window: Window) -> tuple[float, str]:
    for event in window.recording.events:
        if event["kind"] == ANSWER_EVENT:
            if event["value"] is None:
                break
            return float(event["value"]), event["text"]
    raise Unknown("The question was not answered.")


@measure
def typed(window: Window, lowest: float = -math.inf) -> float:
    """A number that the operator read from an instrument. One below `lowest` is a typing slip."""
    if (value := _first_answer(window)[0]) < lowest:
        raise Unknown(f"{value:g} was typed in, and the reading cannot be below {lowest:g}.")
    return value


@measure
def answered_yes(window: Window) -> float:
    """1 for a yes. A no is a failure."""
    value, question = _first_answer(window)
    if not value:
        raise Failed(f"The operator answered no to “{question}”", value=0.0)
    return 1.0
