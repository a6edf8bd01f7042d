"""A step that asks the operator for a yes or a no, or for a reading from an instrument."""

from collections.abc import Generator
from typing import Annotated

import numpy as np
from pydantic import Field

from hil.checks.cases.requirement import Number, Requirement
from hil.checks.cases.stage import Stage, Waits
from hil.checks.cases.steps import Step, action

ANSWER_EVENT = "answer"
_VENTILATOR = "ventilator."
_GLANCE_S = 0.5
"""A simulated operator watches for this long before answering."""
_PAUSE_S = 0.05
"""Keeps an answer apart in time from the question that follows it."""


@action("question")
class Question(Step):
    """With a `unit` the answer is a number, and otherwise it is yes or no."""

    text: str = Field(min_length=1)
    unit: str = ""
    simulated: Annotated[bool, Field(strict=True)] | Number | str | Requirement | None = None
    """What a simulated operator answers: this, the value of this signal, or whether this holds."""

    def perform(self, stage: Stage) -> Waits:
        shown = (yield from self._simulated_answer(stage)) if stage.is_simulated else None
        yield from stage.question(self.text, self.unit, shown)
        yield _PAUSE_S

    def _simulated_answer(self, stage: Stage) -> Generator[float, None, float | None]:
        since_s, wanted = stage.time_s, self.simulated
        if isinstance(wanted, Requirement):
            yield _GLANCE_S
            if wanted.alarm.startswith(_VENTILATOR):
                sounding = stage.is_sounding(wanted.alarm.removeprefix(_VENTILATOR))
                return float(sounding != wanted.absent)
            return float(stage.holds(wanted, since_s))
        if isinstance(wanted, str):
            yield _GLANCE_S
            recent = stage.recorded(since_s)
            known = recent is not None and wanted in recent.signals
            return float(np.mean(recent[wanted])) if recent and known else None
        return None if wanted is None else float(wanted)
