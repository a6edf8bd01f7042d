"""Text protocols: lines out of bytes, and asking for one before a run."""

import re
from collections.abc import Callable
from typing import TypeVar

from hil_drivers.driver import Driver
from hil_drivers.waiting import wait_for

_Found = TypeVar("_Found")

_LONGEST_LINE = 256
_LINE_END = re.compile(rb"[\r\n]")


class LineDecoder:
    """Splits at CR or LF and skips empty lines. One too long to be real comes out as U+FFFD."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[str]:
        if not data:
            return []
        *lines, rest = _LINE_END.split(self._unfinished + data)
        self._unfinished = rest[: _LONGEST_LINE + 1]
        return [
            line.decode("ascii", "replace") if len(line) <= _LONGEST_LINE else "\ufffd"
            for line in lines
            if line
        ]


class Conversation:
    """Questions and answers on a driver's transport."""

    def __init__(self, driver: Driver, timeout_s: float) -> None:
        self._driver, self._timeout_s = driver, timeout_s
        self.heard = False
        """Whether any byte has come in answer to the last question."""

    async def ask(
        self, question: bytes, understand: Callable[[str], _Found | None], tries: int = 4
    ) -> _Found | None:
        """Repeat a question until `understand` makes something of a line."""
        driver, self.heard = self._driver, False
        driver.transport.read()

        def answer() -> _Found | None:
            data = driver.transport.read()
            self.heard = self.heard or bool(data)
            understood = (understand(line) for line in lines.feed(data))
            return next((found for found in understood if found is not None), None)

        for _ in range(tries):
            lines, sent_s = LineDecoder(), driver.clock.now()
            driver.transport.write(question)
            if (found := await wait_for(driver.clock, answer, self._timeout_s)) is not None:
                driver.stats.round_trips_s.append(driver.clock.now() - sent_s)
                return found
            driver.stats.timeouts += 1
        return None
