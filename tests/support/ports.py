"""Real time, and emulators on a pseudo-terminal or a loopback socket, for tests of real ports."""

import asyncio
import contextlib
import os
import sys
import time

from tests.support.firmware import unavailable


class WallClock:
    now = staticmethod(time.perf_counter)
    sleep = staticmethod(asyncio.sleep)


@contextlib.contextmanager
def pseudo_terminal():
    """The device's descriptor, and the path that a host opens."""
    if sys.platform == "win32":
        unavailable("Windows has no pseudo-terminals")
    import tty

    device, host = os.openpty()
    tty.setraw(host)
    try:
        yield device, os.ttyname(host)
    finally:
        os.close(host)
        with contextlib.suppress(OSError):
            os.close(device)


@contextlib.asynccontextmanager
async def on_pseudo_terminal(emulator):
    loop = asyncio.get_running_loop()
    with pseudo_terminal() as (device, path):
        loop.add_reader(
            device, lambda: os.write(device, emulator.receive(os.read(device, 4096), loop.time()))
        )
        try:
            yield path
        finally:
            loop.remove_reader(device)


@contextlib.asynccontextmanager
async def on_tcp(emulator):
    loop, connections = asyncio.get_running_loop(), []

    class Line(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport, self.client = transport, len(connections)
            connections.append(transport)

        def data_received(self, data):
            self.transport.write(emulator.receive(data, loop.time(), self.client))

    async with await loop.create_server(Line, "127.0.0.1", 0) as server:
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            for connection in connections:
                connection.close()
