"""Serves the virtual bench to other processes, on pseudo-terminals or TCP."""

import itertools
import os
import selectors
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.base.settings import flatten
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


class Screen(NamedTuple):
    """What a person at the simulated bench could read."""

    alarms: list[str]
    values: dict[str, float]
    """As the ventilator shows them."""
    delivered_o2_percent: float
    leak_ml_min: float
    """At 50 cmH2O, as a leak test would find it."""

    @property
    def readings(self) -> str:
        shown = (
            f"{describe(k).short} {describe(k).text(v, '.3g')}" for k, v in self.values.items()
        )
        analyser = f"An oxygen analyser would show {self.delivered_o2_percent:.1f} %"
        leak = f"a leak test {self.leak_ml_min:.0f} mL/min"
        return f"Screen: {', '.join(shown) or 'blank'}.\n{analyser}, and {leak}."

    @property
    def text(self) -> str:
        return f"Alarms: {', '.join(self.alarms) or 'none'}.\n{self.readings}"


class BenchServer:
    """Use in a `with` block: `ports` says where each device is, and `serve` answers."""

    def __init__(self, rig: Rig, seed: int = 0, tcp: bool = False, host: str = "127.0.0.1") -> None:
        if rig.kind.is_direct:
            raise InputError("The direct rig has no devices to emulate.", "Use the lung rig.")
        self._rig, self._host = rig, host
        self._tcp = tcp or sys.platform == "win32"
        self.dialled = self._configured = with_test_lung(rig)
        """The rig with every change that `dial` has made."""
        self._dialling = threading.Lock()
        self.bench = VirtualBench(
            self.dialled, rig.settings.devices, seed, time.perf_counter, self._tcp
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

    def dial(self, changes: Mapping[str, Any]) -> None:
        """Change keys of `[bench]` from any thread, as a person at the bench would."""
        for key in (each for each in flatten(changes) if not each.startswith("bench.")):
            raise InputError(f"{key} is no part of the emulated bench.")
        with self._dialling:
            self.dialled = self.dialled.adjusted(changes)

    def screen(self) -> Screen:
        """Any thread may read it."""
        panel, bench = self.bench.panel, self.dialled.settings.bench
        values = {
            key: value * (panel.volume_factor if key.endswith("_ml") else 1.0)
            for key, value in panel.values().items()
        }
        oxygen = float(self.bench.circuit.state["delivered_o2_percent"])
        return Screen(panel.active(), values, oxygen, 1000 * bench.leak_l_min * 5**0.5)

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
            bench.state_now()  # The screen goes on, even while no host reads a device.
            if (dialled := self.dialled) is not self._configured:
                self._configured = dialled
                bench.configure(dialled.settings.bench)
            for key, _ in ready:
                key.data()
            for line in list(self._lines):
                if bench.unplugged(line.role):
                    self._hang_up(line)
                elif data := bench.read(line.role, line.client):
                    with suppress(OSError):  # As on a wire, what nobody reads is lost.
                        line.send(data)
            self._operator.attend(now())
