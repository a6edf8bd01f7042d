"""The console's host on a thread, with a virtual clock that moves only while a test waits."""

import asyncio
import os
import threading
from concurrent.futures import Future
from contextlib import asynccontextmanager
from dataclasses import replace

from hil.app.console.host import Host
from hil.app.console.link import Link

GRANT_S = 0.4


def linked():
    """The two ends of a link."""
    (read_a, write_a), (read_b, write_b) = os.pipe(), os.pipe()
    return (
        Link(os.fdopen(read_a, "rb"), os.fdopen(write_b, "wb")),
        Link(os.fdopen(read_b, "rb"), os.fdopen(write_a, "wb")),
    )


class Hosted:
    """`link` is the window's end. `result` gets what `serve` returns or raises."""

    def __init__(self, plan, gated=True, begin=True):
        self.sessions, self.result = [], Future()
        self._granted, self._gated = threading.Event(), gated
        own, self.link = linked()
        if plan:
            plan = replace(plan, companions=(*plan.companions, self._gate))
        threading.Thread(target=self._serve, args=(Host(own, plan, begin),), daemon=True).start()

    @property
    def session(self):
        return self.sessions[-1]

    def grant(self):
        """Let the loop run a little further."""
        self._granted.set()

    def receive(self):
        """The next message. The loop runs on meanwhile, as it may be silent for a while."""
        received = threading.Event()

        def go_on():
            while not received.wait(0.05):
                self.grant()

        threading.Thread(target=go_on, daemon=True).start()
        try:
            return self.link.receive()
        finally:
            received.set()

    def finish(self):
        """Let the loop run freely, and return the summary once it has ended."""
        self._gated = False
        self.grant()
        return self.result.result(90)

    def _serve(self, host):
        try:
            self.result.set_result(host.serve())
        except BaseException as error:
            self.result.set_exception(error)

    @asynccontextmanager
    async def _gate(self, session):
        async def hold():
            while self._gated:
                self._granted.wait()
                self._granted.clear()
                await session.clock.sleep(GRANT_S)

        self.sessions.append(session)
        task = asyncio.create_task(hold())
        try:
            yield
        finally:
            task.cancel()
