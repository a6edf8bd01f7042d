"""Messages between the loop's process and the window's, over a pair of private pipes."""

import contextlib
import pickle
from typing import IO, Generic, TypeAlias, TypeVar, cast

from hil.app.console.messages import Command, Report

_Sent = TypeVar("_Sent")
_Received = TypeVar("_Received")


class Link(Generic[_Sent, _Received]):
    """One thread may send while another receives. Both block, so neither may be the loop's.

    Pickle is safe here because a pipe has no name: only the parent and its child hold its ends.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, message: _Sent) -> None:
        """Send, or do nothing if the other side has gone: `receive` is what reports that."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with contextlib.suppress(OSError, ValueError):
            self._outgoing.write(data)
            self._outgoing.flush()

    def receive(self) -> _Received | None:
        """The next message, or None once the other side has gone."""
        try:
            return cast(_Received, pickle.load(self._incoming))
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._incoming.close()
            return None

    def hang_up(self) -> None:
        """Make the other side's `receive` give None."""
        with contextlib.suppress(OSError):
            self._outgoing.close()


LoopEnd: TypeAlias = Link[Report, Command]
WindowEnd: TypeAlias = Link[Command, Report]
