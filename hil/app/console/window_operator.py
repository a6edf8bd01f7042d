"""Puts a task's questions to the person at the window."""

from hil.app.console.listener import CommandListener
from hil.app.console.relay import Relay
from hil.checks.procedures.operator import DETOURS, Answer, Operator, Question

_POLL_S = 0.05


class WindowOperator(Operator):
    """`case` is the one in progress. A detour that was meant for an earlier case is dropped."""

    def __init__(self, listener: CommandListener, relay: Relay) -> None:
        self._listener, self._relay = listener, relay
        self.case = ""
        self._asking = False

    def ask(self, question: Question) -> Answer:
        """It gives up, as if told to stop, once the task or its session is ending."""
        listener, session = self._listener, self._listener.session
        self._asking = True
        try:
            while listener.take_reply(0):
                pass
            self._relay.post(question)
            while listener.session is session and not listener.stopping:
                if (reply := listener.take_reply(_POLL_S)) and reply.question == question:
                    return reply.answer
            return Answer("stop")
        finally:
            self._asking = False

    def confirm(self, text: str) -> bool:
        """Whether the operator agrees to go on."""
        return self.ask(Question(text, detours=())).action == "continue"

    def take_detour(self) -> Answer | None:
        reply = None if self._asking else self._listener.take_reply(0)
        if reply and reply.case == self.case and reply.answer.action in DETOURS:
            return reply.answer
        return None
