"""Plays a case's steps on a running session, and keeps what is recorded meanwhile."""

import math
import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.checks.cases import instructions
from hil.checks.cases.questions import ANSWER_EVENT
from hil.checks.cases.requirement import Requirement
from hil.checks.cases.stage import Stage, Waits
from hil.checks.cases.steps import Step
from hil.checks.cases.timeline import timeline
from hil.checks.procedures.operator import Answer, Detour, Operator, Question, Stopped
from hil.checks.verdicts.evidence import CONFIRMED_EVENT, STREAMED_ALARMS, VENTILATOR
from hil.checks.verdicts.judge import judge
from hil.checks.verdicts.measuring import Unknown
from hil.checks.verdicts.window import STEP_EVENT, cut
from hil.loop.feed import Block
from hil.loop.session import Session
from hil.records import run_folder
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.simulation.bench.equipment import HoldKind

CONFIRM_WITHIN_S = 4.0
CONFIRM_TRIES = 3
_POLL_S = 0.05
_LONGEST_WAIT_S = 10.0
"""Frames are packed into arrays this often."""
_ATTENDED_WAIT_S = 0.25
"""How often an operator's wish to leave a case is looked for."""


class LiveStage(Stage):
    """`kept_s` bounds how much of the past is held in memory, and `signals` which columns."""

    def __init__(
        self,
        session: Session,
        origin: str,
        operator: Operator | None = None,
        signals: Sequence[str] = (),
        kept_s: float = math.inf,
    ) -> None:
        super().__init__(session.rig, operator is not None)
        self.session, self._origin, self._operator = session, origin, operator
        self.case = ""
        self.used_simulated_operator = False
        self.warnings: list[str] = []
        self.on_step: Callable[[str], None] = lambda step: None
        self.by_hand: dict[str, Any] = {}
        self._feed = session.watch(max_frames=None)
        self.columns = tuple(signals or self._feed.columns)
        self._blocks: list[Block] = []
        self._events: list[dict[str, Any]] = []
        self._kept_s = kept_s

    @property
    def rig(self) -> Rig:
        return self.session.rig.adjusted(self.by_hand) if self.by_hand else self.session.rig

    @property
    def patient(self) -> Any:
        return self.session.patient

    async def play(self, case: str, steps: Sequence[Step], duration_s: float | None) -> None:
        """Raises `Stopped` if the rig is disarmed first, and `BenchFault` on a fault."""
        self.case, self.step = case, ""
        self.time_s = began_s = self.session.time_s
        end_s = math.inf if duration_s is None else began_s + duration_s
        self.note("start")
        times = timeline(steps, self)
        try:
            for time_s in times:
                await self._wait_until(min(time_s, end_s))
                if time_s > end_s:
                    break
            await self._wait_until(self.time_s if duration_s is None else end_s)
        finally:
            times.close()
        self.step = ""
        self.note("end")

    async def follow(self, waits: Iterable[float]) -> None:
        """Do work that is no step of the case, whether or not the rig is armed."""
        earlier_fault = self.session.fault
        for wait_s in waits:
            if self.session.state == "running":
                await self._wait_until(self.session.time_s + wait_s)
                continue
            await self.session.clock.sleep(wait_s)
            if self.session.fault and self.session.fault is not earlier_fault:
                raise self.session.fault
            if self.session.ended:
                raise Stopped("The check was stopped.")

    async def _wait_until(self, time_s: float) -> None:
        session, operator = self.session, self._operator
        longest_s = _ATTENDED_WAIT_S if operator else _LONGEST_WAIT_S
        while True:
            left_s = max(time_s - session.time_s, 0.0)
            await session.wait(min(left_s, longest_s))
            self.time_s = session.time_s
            if session.state != "running":
                raise Stopped(
                    "The check was stopped." if session.ended else "The rig was disarmed."
                )
            if operator and self.case and (detour := operator.take_detour()):
                raise Detour(detour)
            if left_s <= longest_s:
                return
            self._take()

    def stop_recording(self) -> None:
        """For a run that goes on after its case."""
        self.session.unwatch(self._feed)

    def _take(self) -> None:
        block, events = self._feed.take()
        self._events += events
        if len(block["time_s"]):
            self._blocks.append({name: block[name] for name in self.columns})
        while self._blocks and self._blocks[0]["time_s"][-1] < self.time_s - self._kept_s:
            del self._blocks[0]

    def recorded(self, since_s: float, every_event: bool = False) -> Recording:
        self._take()
        first = len(self._blocks)
        while first and self._blocks[first - 1]["time_s"][-1] >= since_s - _POLL_S:
            first -= 1
        blocks, session = self._blocks[first:], self.session
        signals = {n: np.concatenate([np.empty(0), *(b[n] for b in blocks)]) for n in self.columns}
        whole = Recording(
            signals,
            session.rig.settings.rate_hz,
            str(session.folder or session.rig.source),
            run_folder.FORMAT,
            session.simulated,
            dict(session.manifest),
        )
        recording = cut(whole, since_s, math.inf)
        recording.events = list(self._events) if every_event else []
        return recording

    def holds(self, condition: Requirement, since_s: float) -> bool:
        recording = self.recorded(since_s, every_event=True)
        recording.events = [each for each in recording.events if each["kind"] != STEP_EVENT]
        since = condition.model_copy(update={"from_s": since_s + condition.from_s})
        return judge(recording, [since], needed=self.needed).passed

    def note(self, edge: str, **detail: Any) -> None:
        self.session.event(STEP_EVENT, case=self.case, step=self.step, edge=edge, **detail)
        if edge == "start" and self.step:
            self.on_step(self.step)

    def mark(self, text: str) -> None:
        self.session.mark(text, self._origin)

    def change(self, changes: Mapping[str, Any]) -> None:
        self.session.change(changes, self._origin)

    def suction(self) -> None:
        self.session.suction(self._origin)

    def hold(self, kind: HoldKind, seconds: float) -> None:
        self.session.hold(kind, seconds, self._origin)

    def inject(self, fault: Mapping[str, Any]) -> None:
        self.session.inject(**fault)

    def ask(self, text: str) -> Waits:
        if not self.is_simulated:
            yield from self._put(Question(text))

    def question(
        self, text: str, unit: str = "", simulated: float | None = None
    ) -> Generator[float, None, float | None]:
        if self.is_simulated and self._operator is None:
            value, self.used_simulated_operator = simulated, True
        else:
            hint = ""
            if simulated is not None:
                shown = f"{simulated:.4g} {unit}" if unit else "yes" if simulated else "no"
                hint = f" (On this simulated bench: {shown}.)"
            asked = Question(text + hint, "number" if unit else "yes_no", unit)
            value = (yield from self._put(asked)).value
        self.session.event(ANSWER_EVENT, text=text, value=value, unit=unit)
        return value

    def is_sounding(self, alarm: str) -> bool:
        assert self.session.bench is not None
        return alarm in self.session.bench.panel.active()

    def confirm_yes_no(self, text: str) -> Generator[float, None, bool]:
        if (value := (yield from self.question(text))) is None:
            raise Unknown(f"Nobody answered “{text}”")
        return bool(value)

    def _put(self, question: Question) -> Generator[float, None, Answer]:
        """The tick and its safety checks go on while the operator is waited for."""
        operator, answered = self._operator, Future[Answer]()
        if operator is None:
            raise InputError("This rig needs an operator.", "Give run_check a prompt function.")
        asked = replace(question, case=self.case, detours=question.detours if self.case else ())

        def work() -> None:
            try:
                answered.set_result(operator.ask(asked))
            except BaseException as error:
                answered.set_exception(error)

        self.session.mark(f"Asked: {question.text}", "check")
        # A daemon, so that a question nobody answers cannot hold the program open after a fault.
        threading.Thread(target=work, name="prompt", daemon=True).start()
        while not answered.done():
            yield _POLL_S
        if (answer := answered.result()).action == "stop":
            raise Stopped("The operator stopped the check.")
        if answer.action != "continue":
            raise Detour(answer)
        return answer

    def confirm_alarm(self, alarm: str, question: str, on: bool | None) -> Waits:
        kind = alarm.removeprefix(VENTILATOR)
        streamed = kind in STREAMED_ALARMS and "ventilator" in self.session.devices
        if alarm and not (streamed or self.is_simulated):
            yes = yield from self.confirm_yes_no(question.format(describe(kind).in_sentence))
            if on is not None or not yes:
                self.session.event(CONFIRMED_EVENT, name=alarm, active=yes == on)

    def change_by_hand(self, changes: Mapping[str, Any], text: str, edge: str) -> Waits:
        """With no `text`, the changes should be in place already, and are only confirmed."""
        step, dials = self.step, instructions.dials_in(changes)
        if step and edge == "end":
            self.note(edge)
        if text:
            yield from self.ask(text)
        mismatch = yield from self.confirm(dials)
        for _ in range(CONFIRM_TRIES - 1):
            if mismatch:
                again = f"Set {instructions.dials_in_words(dials)}, and start it."
                yield from self.ask(f"The ventilator reports {mismatch}. {again}")
                mismatch = yield from self.confirm(dials)
        if mismatch:
            raise Unknown(f"The ventilator was not set as asked: it reports {mismatch}.")
        self.by_hand |= changes
        self.session.event("change", changes=dict(changes), origin="operator")
        if step and edge == "start":
            self.note(edge, by_hand=True)

    def confirm(self, dials: Mapping[str, Any]) -> Any:
        """Wait for the ventilator's stream to show these settings. Returns how it still differs."""
        wanted = {k: v for k, v in dials.items() if not instructions.is_switched_off(k, v)}
        ventilator = self.session.devices.get("ventilator")
        if not wanted:
            return ""
        if ventilator is None:
            self.warnings.append(
                "The ventilator has no data link, so its settings were not confirmed."
            )
            return ""
        until_s = self.session.time_s + CONFIRM_WITHIN_S
        while True:
            shown = ventilator.reported.get("settings", {})
            wrong = {k: shown[k] for k in wanted if k in shown and not _same(shown[k], wanted[k])}
            if shown and not (wrong or ventilator.standby):
                break
            if self.session.time_s >= until_s:
                differs = instructions.dials_in_words(wrong) or "no settings"
                return "standby" if ventilator.standby else differs
            yield 0.1
        unseen = (
            k for k in wanted if k not in shown and not k.startswith(instructions.ALARM_LIMITS)
        )
        if silent := [describe(key).in_sentence for key in unseen]:
            self.warnings.append(
                f"The ventilator's stream did not confirm its {', '.join(silent)}."
            )
        return ""


def _same(shown: Any, wanted: Any) -> bool:
    if isinstance(wanted, str):
        return bool(shown == wanted)
    return math.isclose(shown, wanted, rel_tol=0.02, abs_tol=0.011)
