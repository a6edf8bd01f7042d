"""Puts a case's steps in order of time, whether they are rehearsed or played on a rig."""

import heapq
import math
from collections.abc import Generator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, SerializeAsAny

from hil.base.errors import InputError
from hil.checks.cases.stage import Stage, Waits
from hil.checks.cases.steps import Step, action

BREATH_POLL_S = 0.05
LONGEST_BREATH_S = 30.0
"""A step that waits for a point in a breath goes ahead after this long without one."""
_STILL_SHARE = 1 / 150
"""Of the rig's highest flow. Less than this is no sign that a phase has begun."""


@action("repeat")
class Repeat(Step):
    """Play steps one after another, several times. A step called `off` becomes `off-1`, `off-2`."""

    times: Annotated[int, Field(ge=1, le=10_000, strict=True)]
    steps: tuple[SerializeAsAny[Step], ...] = Field(min_length=1)

    def perform(self, stage: Stage) -> Waits:
        own = stage.step
        for turn in range(1, self.times + 1):
            for number, step in enumerate(self.steps, 1):
                name = f"{step.name or f'{own}/{number}'}-{turn}"
                yield from _play(step.model_copy(update={"name": name}), stage, set())
                stage.step = own


def step_names(steps: Sequence[Step]) -> list[str]:
    """The names that windows can be tied to."""
    names = [step.name for step in steps if step.name]
    for step in steps:
        if isinstance(step, Repeat):
            inner = step_names(step.steps)
            names += [f"{name}-{turn + 1}" for turn in range(step.times) for name in inner]
    return names


def _next_phase(stage: Stage, phase: str) -> Generator[float, None, float]:
    """Wait until the measured flow turns that way. Returns how long ago it turned."""
    least_ml_s = _STILL_SHARE * stage.rig.settings.limits.max_flow_ml_s
    began_s, was_in_other = stage.time_s, False
    while stage.time_s - began_s < LONGEST_BREATH_S:
        since_s = stage.time_s
        yield BREATH_POLL_S
        if (recent := stage.recorded(since_s)) is None:
            break
        flow_ml_s = recent["flow_ml_s"] * (1 if phase == "inspiration" else -1)
        if was_in_other and len(turned := np.flatnonzero(flow_ml_s > least_ml_s)):
            return stage.time_s - float(recent["time_s"][turned[0]])
        was_in_other = was_in_other or bool((flow_ml_s < least_ml_s / 2).all())
    return 0.0


def _play(step: Step, stage: Stage, reached: set[str]) -> Waits:
    late_s = (yield from _next_phase(stage, step.at_breath)) if step.at_breath else 0.0
    if step.delay_s > late_s:
        yield step.delay_s - late_s
    stage.step = step.name
    excused = {"excuses": step.excuses, "recovery_s": step.recovery_s} if step.excuses else {}
    stage.note("start", do=step.do, **excused)
    if step.do not in ("wait", "until", "repeat"):
        stage.mark(step.text if step.do == "mark" else step.do)  # type: ignore[attr-defined]
    reached.add(step.name)
    for wait_s in step.perform(stage):
        yield wait_s
        stage.step = step.name
    stage.note("end")
    reached.add(f"{step.name}.end")


def timeline(steps: Sequence[Step], stage: Stage) -> Generator[float]:
    """Perform the steps. Each time that it yields must be reached before it is resumed."""
    origin_s, reached = stage.time_s, {""}
    named = [s.model_copy(update={"name": s.name or f"step {n}"}) for n, s in enumerate(steps, 1)]
    waits_for = {
        index: step.after or (f"{named[index - 1].name}.end" if index and step.at_s is None else "")
        for index, step in enumerate(named)
    }
    # What began earlier acts first at an instant, or its end would undo what starts then.
    due: list[tuple[float, float, int, float, Waits]] = []
    now_s = origin_s
    while True:
        for index in [index for index, anchor in waits_for.items() if anchor in reached]:
            del waits_for[index]
            at_s = named[index].at_s
            start_s = now_s if at_s is None else origin_s + at_s
            work = _play(named[index], stage, reached)
            heapq.heappush(due, (round(start_s, 6), start_s, index, start_s, work))
        if not due:
            return
        _, start_s, index, now_s, work = heapq.heappop(due)
        yield now_s
        try:
            wait_s = next(work, None)
        except InputError as error:
            where = f"Step {index + 1} ({named[index].do} at {start_s - origin_s:g} s)"
            cause = f"{where}: {error.message.cause}"
            raise type(error)(cause, error.remedy, key=error.key or f"steps.{index}") from error
        if wait_s is not None:
            heapq.heappush(due, (round(now_s + wait_s, 6), start_s, index, now_s + wait_s, work))


def rehearse(steps: Sequence[Step], stage: Stage, longest_s: float = math.inf) -> float:
    """Raise `InputError` now for a step that would be refused an hour into the run.

    Returns the least time that the steps take.
    """
    for time_s in timeline(steps, stage):
        if time_s > longest_s:
            break
        stage.time_s = time_s
    return stage.time_s
