"""Messages between the loop's process and the window's, over a pair of private pipes."""

import contextlib
import pickle
from typing import IO, Any, NamedTuple


class Message(NamedTuple):
    """The receiver calls its method for `kind`, with `body` as the keywords."""

    kind: str
    body: dict[str, Any]


class Link:
    """One thread may send while another receives. Both block, so neither may be the loop's.

    Pickle is safe here because a pipe has no name: only the parent and its child hold its ends.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, kind: str, /, **body: Any) -> None:
        """Send, or do nothing if the other side has gone: `receive` is what reports that."""
        data = pickle.dumps((kind, body), pickle.HIGHEST_PROTOCOL)
        with contextlib.suppress(OSError, ValueError):
            self._outgoing.write(data)
            self._outgoing.flush()

    def receive(self) -> Message | None:
        """The next message, or None once the other side has gone."""
        try:
            return Message(*pickle.load(self._incoming))
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._incoming.close()
            return None

    def hang_up(self) -> None:
        """Make the other side's `receive` give None."""
        with contextlib.suppress(OSError):
            self._outgoing.close()
