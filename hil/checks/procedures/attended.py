"""Takes a check's cases one by one in this process, in the order that the operator decides."""

from collections.abc import Callable, Generator, Sequence
from itertools import pairwise

from hil.checks.cases import instructions
from hil.checks.cases.case import Case
from hil.checks.procedures.attempts import Journal
from hil.checks.procedures.case_runner import can_follow, run_cases
from hil.checks.procedures.context import CheckContext
from hil.checks.procedures.operator import Action, Answer, Detour, Question, Stopped
from hil.checks.verdicts.result import CaseResult
from hil.rigs.rig import Rig

MOST_IN_A_SESSION = 12
"""Cases that share a session are judged at its end, so a power cut loses them all."""


def is_attended(cases: Sequence[Case], rig: Rig, context: CheckContext) -> bool:
    """Whether a person has anything to do in these cases."""
    asks = any(step.do == "question" for case in cases for step in case.steps)
    return instructions.needs_operator(rig) or (asks and not context.fast)


class AttendedRun:
    """All its state is in the journal, so it goes on from wherever that ends."""

    def __init__(
        self, cases: Sequence[Case], rig: Rig, context: CheckContext, journal: Journal
    ) -> None:
        self._cases, self._rig, self._context, self._journal = cases, rig, context, journal
        operator = context.operator
        self._ask: Callable[[Question], Answer] | None = None
        if operator and operator.reviews and is_attended(cases, rig, context):
            self._ask = operator.ask

    def run(self) -> Generator[list[CaseResult]]:
        """Yields the results of each session, once the operator has accepted them."""
        while True:
            pending = [n for n, c in enumerate(self._cases) if self._journal.is_pending(c.name)]
            if pending:
                lot = self._lot(pending[0])
                self._attempt(lot)
                done = [case for case in lot if self._journal.state(case.name) == "finished"]
                yield [self._result(case) for case in done]
            elif self._confirm_the_end():
                return

    def _result(self, case: Case) -> CaseResult:
        return self._journal.result_of(CaseResult.planned(case))

    def _lot(self, place: int) -> list[Case]:
        """The cases that share a session with this one."""
        case, by_name = self._cases[place], {each.name: each for each in self._cases}
        lot = [case]
        while lot[0].needs:
            lot.insert(0, by_name[lot[0].needs])
        for before, later in pairwise(self._cases[place:]):
            has_room = before is lot[-1] and len(lot) < MOST_IN_A_SESSION
            follows = has_room and can_follow(later, before, self._rig)
            needs_one = later.needs in (each.name for each in lot)
            if self._journal.is_pending(later.name) and (needs_one or follows):
                lot.append(later)
        return lot

    def _attempt(self, lot: list[Case]) -> None:
        session = run_cases(lot, self._rig, self._context, self._journal.next_label(lot[0].name))
        self._journal.add_session(session)
        if isinstance(session.error, Detour):
            left = lot[min(session.played, len(lot) - 1)]
            self._obey(session.error.answer, self._cases.index(left))
        elif session.error:
            raise session.error
        elif self._ask:
            for case, result in zip(lot, session.cases[: session.played], strict=False):
                if result.judged and result.ran and not result.passed:
                    self._review(self._cases.index(case))

    def _obey(self, answer: Answer, place: int) -> None:
        if answer.action == "stop":
            raise Stopped("The operator stopped the check.")
        if answer.action != "continue" or not self._result(self._cases[place]).passed:
            self._context.set_by_hand.clear()  # So that every setting is asked for again.
        name = self._cases[place].name
        if answer.action == "back" and place:
            self._review(place - 1)
        elif answer.action in ("repeat", "skip"):
            for case in self._cases:
                if name in (case.name, case.needs):
                    self._journal.decide(case.name, answer.action, answer.reason)

    def _review(self, place: int) -> None:
        """Show how a case stands, and do with it as the operator says."""
        if self._ask is None:
            self._obey(Answer("repeat"), place)
            return
        case, result = self._cases[place], self._result(self._cases[place])
        words = {"pass": "passed", "fail": "FAILED", "unknown": "has no verdict"}
        reasons = (each.removeprefix("Unknown. ") for each in result.failures)
        text = " ".join([f"Case {case.name} {words.get(result.status, 'was not run')}.", *reasons])
        detours: list[Action] = ["repeat"]
        if result.status not in ("pass", "fail") and not result.skipped_because:
            detours.append("skip")
        if place:
            detours.append("back")
        self._obey(self._ask(Question(text, "review", "", case.name, tuple(detours))), place)

    def _confirm_the_end(self) -> bool:
        if self._ask is None:
            return True
        results = [self._result(case) for case in self._cases if case.judged]
        text = f"No case is left, and {sum(r.passed for r in results)} of {len(results)} passed."
        text += " Continue to write the report, or go back to repeat a case."
        answer = self._ask(Question(text, "review", detours=("back",)))
        if answer.action == "back":
            self._review(len(self._cases) - 1)
        return answer.action != "back"
