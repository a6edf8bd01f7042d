"""Serves the virtual bench to other processes, on pseudo-terminals or TCP."""

import itertools
import os
import selectors
import socket
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from hil.base.errors import InputError
from hil.rigs.rig import Rig, with_test_lung
from hil.rigs.roles import driver_options
from hil.simulation.bench.operator import Operator
from hil.simulation.bench.virtual import VirtualBench
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import Role

LONGEST_WAIT_S = 0.002


@dataclass(frozen=True)
class _Line:
    role: Role
    client: int
    receive: Callable[[], bytes]
    send: Callable[[bytes], int]
    connection: socket.socket | None = None


class BenchServer:
    """Use in a `with` block: `ports` says where each device is, and `serve` answers."""

    def __init__(self, rig: Rig, seed: int = 0, tcp: bool = False, host: str = "127.0.0.1") -> None:
        self._rig, self._host = rig, host
        self._tcp = tcp or sys.platform == "win32"
        self.bench = VirtualBench(
            with_test_lung(rig), rig.settings.devices, seed, time.perf_counter, self._tcp
        )
        self._operator = Operator(self.bench, rig)
        self._broadcasts: dict[Role, dict[str, int]] = {}
        self.ports: dict[Role, str] = {}
        self._stopping = False
        self._lines: list[_Line] = []
        self._clients = itertools.count(1)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # select() takes microseconds, where epoll would round every wait up to a millisecond.
            self._selector = stack.enter_context(selectors.SelectSelector())
            for role in self._rig.settings.devices:
                self.ports[role] = self.ports.get(self.bench.line_of(role)) or self._open(
                    role, stack
                )
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for line in list(self._lines):
            self._hang_up(line)
        self._closing.close()

    def rig(self) -> Rig:
        """The rig that uses these ports, with every device marked as simulated."""
        served = self._rig
        devices = {
            role: {
                **served.table["devices"][role],
                **self._broadcasts.get(role, {}),
                "port": port,
                "simulated": True,
                "fallback": "none",
            }
            for role, port in self.ports.items()
        }
        table = {key: value for key, value in served.table.items() if key != "bench"}
        # Two programs on one computer pause for longer than a device on a cable does.
        limits = {"stale_after_s": 0.2} | table.get("limits", {})
        table |= {"devices": devices, "limits": limits}
        table.setdefault("size", served.patient.size)
        return replace(served, table=table).changed()

    def _open(self, role: Role, stack: ExitStack) -> str:
        device = self._rig.settings.devices[role]
        options = driver_options(role, device, self._rig.source)
        if INSTRUMENTS[device.driver].broadcast_port(options):
            address = self._listen(role, stack, replies=False)
            self._broadcasts[role] = {"waveform_port": int(address.rpartition(":")[2])}
            return self._listen(role, stack, stream=False)
        return (self._listen if self._tcp else self._open_terminal)(role, stack)

    def _listen(self, role: Role, stack: ExitStack, **sends: bool) -> str:
        try:
            listener = stack.enter_context(socket.create_server((self._host, 0)))
        except OSError as error:
            raise InputError(f"Cannot listen on {self._host}: {error.strerror}.") from error
        listener.setblocking(False)
        self._selector.register(
            listener, selectors.EVENT_READ, partial(self._accept, role, listener, sends)
        )
        host = socket.gethostname() if self._host == "0.0.0.0" else self._host
        return f"tcp://{host}:{listener.getsockname()[1]}"

    def _accept(self, role: Role, listener: socket.socket, sends: dict[str, bool]) -> None:
        with suppress(OSError):
            connection, _ = listener.accept()
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            receive = partial(connection.recv, 4096)
            self._add(
                connection,
                _Line(role, next(self._clients), receive, connection.send, connection),
                **sends,
            )

    def _open_terminal(self, role: Role, stack: ExitStack) -> str:
        assert sys.platform != "win32"
        import tty

        ours, theirs = os.openpty()
        # Holding their end open keeps the terminal alive from one host to the next.
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._add(ours, _Line(role, 0, partial(os.read, ours, 4096), partial(os.write, ours)))
        return os.ttyname(theirs)

    def _add(self, source: socket.socket | int, line: _Line, **sends: bool) -> None:
        self._lines.append(line)
        self.bench.attach(line.role, line.client, **sends)
        self._selector.register(source, selectors.EVENT_READ, partial(self._receive, line))

    def _hang_up(self, line: _Line) -> None:
        if line.connection and line in self._lines:
            self._lines.remove(line)
            self.bench.detach(line.role, line.client)
            self._selector.unregister(line.connection)
            line.connection.close()

    def _receive(self, line: _Line) -> None:
        try:
            data = line.receive()
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self.bench.write(line.role, data, line.client)
        else:
            self._hang_up(line)

    def stop(self, reason: str = "") -> None:
        """End `serve`, from any thread or a signal handler."""
        self._stopping = True

    def serve(self, duration_s: float | None = None) -> None:
        """Answer until stopped, or for this long."""
        bench, now = self.bench, time.perf_counter
        end_s = float("inf") if duration_s is None else now() + duration_s
        while not self._stopping and now() < end_s:
            wait_s = min(bench.due_s, bench.arrival_s) - now()
            ready = self._selector.select(min(max(wait_s, 0.0), LONGEST_WAIT_S))
            bench.advance(now())
            for key, _ in ready:
                key.data()
            for line in list(self._lines):
                if bench.unplugged(line.role):
                    self._hang_up(line)
                elif data := bench.read(line.role, line.client):
                    with suppress(OSError):  # As on a wire, what nobody reads is lost.
                        line.send(data)
            self._operator.attend(now())
