"""What a check asks of the person at the bench, and what that person can answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from hil.base.errors import HilError

Prompt: TypeAlias = Callable[[str], bool]
Action: TypeAlias = Literal["continue", "repeat", "skip", "back", "stop"]
DETOURS: tuple[Action, ...] = ("repeat", "skip", "back")


@dataclass(frozen=True)
class Question:
    """An instruction to confirm, a result to accept, or a question to answer."""

    text: str
    kind: Literal["instruction", "review", "yes_no", "number"] = "instruction"
    unit: str = ""
    case: str = ""
    detours: tuple[Action, ...] = DETOURS
    """What the operator may do instead, besides stopping the check."""


@dataclass(frozen=True)
class Answer:
    """`value` is the number that was typed, or 1 for yes and 0 for no."""

    action: Action = "continue"
    value: float | None = None
    reason: str = ""
    """Why a case is skipped or repeated. It goes in the report."""


class Operator:
    """Subclass this to attend a check. The terminal and the console each do."""

    reviews = True
    """Whether to ask what to do after a case that did not pass, and at the end."""

    def ask(self, question: Question) -> Answer:
        """It may block, as it is never called on the thread of a running loop."""
        raise NotImplementedError

    def take_detour(self) -> Answer | None:
        """A repeat, skip or step back that was asked for between questions. It must not block."""
        return None


class PromptOperator(Operator):
    """A function that confirms instructions. It cannot answer questions, which stay unknown."""

    reviews = False

    def __init__(self, prompt: Prompt) -> None:
        self._prompt = prompt

    def ask(self, question: Question) -> Answer:
        return Answer("continue" if self._prompt(question.text) else "stop")


class Stopped(HilError):
    """The operator ended the check, which is no fault of the rig's."""


class Detour(Stopped):
    """The operator left a case part-way, to repeat it, skip it or go back."""

    def __init__(self, answer: Answer) -> None:
        super().__init__("The operator left this case.")
        self.answer = answer
