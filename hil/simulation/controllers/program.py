"""A controller in another process, kept in step with the bench over Modbus TCP.

The bench waits for the write that ends each step, so the result does not depend on how fast either
program runs.
"""

import select
import signal
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from hil.base.lifetime import ProcessTree
from hil.simulation.controllers.interface import SUPERVISOR_OUTPUTS, Failure, Inputs, Outputs
from hil.simulation.controllers.registers import ADDRESSES, ENDS_A_STEP, SUPERVISE, Registers
from hil_drivers.modbus import codec

_EXIT_WITHIN_S = 2.0
_MOST_REFUSALS = 3
_HEAD = struct.Struct(">7xBH")
"""A request's function and address."""


def describe_exit(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    if status > 0xC0000000:
        return f"crashed with Windows' status 0x{status:X}"
    return f"ended with status {status}"


def start_connected(
    command: Sequence[str], timeout_s: float, folder: Path | None, stack: ExitStack
) -> tuple[ProcessTree, socket.socket]:
    """Start a command with a port as its last argument, and wait for it to connect.

    Closing `stack` hangs up, and ends the program if that does not.
    """
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = ProcessTree([*command, str(listener.getsockname()[1])], folder)
        stack.callback(process.kill)
        stack.callback(process.wait, _EXIT_WITHIN_S)
        deadline_s = time.monotonic() + timeout_s
        while not select.select([listener], [], [], 0.05)[0]:
            if (status := process.wait(0)) is not None:
                raise Failure(f"{describe_exit(status)} before it connected.")
            if time.monotonic() > deadline_s:
                raise Failure(
                    f"did not connect within {timeout_s:g} s to the port that is its last argument."
                )
        connection = stack.enter_context(listener.accept()[0])
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.settimeout(timeout_s)
    return process, connection


class Program:
    """Starts a command, with a port on this computer as its last argument."""

    def __init__(self, command: Sequence[str], timeout_s: float, folder: Path | None) -> None:
        self._registers, self._timeout_s = Registers(), timeout_s
        self._first, self.turns_dials = b"", False
        with ExitStack() as stack:
            self._process, self._connection = start_connected(command, timeout_s, folder, stack)
            self._closing = stack.pop_all()
        self._supervises: bool | None = None

    @property
    def supervises(self) -> bool:
        """A supervisor's first request is a write of `supervise`, which is a step with no dials."""
        if self._supervises is None:
            while len(self._first) < _HEAD.size:
                self._first += self._receive()
            asked = _HEAD.unpack_from(self._first)
            self._supervises = asked == (codec.WRITE_MANY, ADDRESSES[SUPERVISE])
        return self._supervises

    def step(self, inputs: Inputs, exact_paw_cmh2o: float, timeout_s: float) -> Outputs:
        registers, deadline_s = self._registers, time.monotonic() + self._timeout_s
        registers.begin_step(inputs, exact_paw_cmh2o)
        while ENDS_A_STEP.isdisjoint(registers.written):
            if len(registers.refusals) >= _MOST_REFUSALS:
                raise self._failure("keeps asking for what the bench cannot do.")
            if time.monotonic() > deadline_s:
                raise self._failure(f"ended no step for {self._timeout_s:g} s.")
            request, self._first = self._first or self._receive(), b""
            with suppress(OSError):  # The next read says what became of it.
                self._connection.sendall(registers.receive(request, inputs.time_s))
        registers.written.pop(SUPERVISE, None)
        self.turns_dials |= not SUPERVISOR_OUTPUTS.keys().isdisjoint(registers.written)
        return registers.written

    def _receive(self) -> bytes:
        try:
            if request := self._connection.recv(4096):
                return request
        except TimeoutError:
            self._process.kill()
            raise self._failure(f"gave no answer for {self._timeout_s:g} s.") from None
        except OSError:
            pass
        status = self._process.wait(_EXIT_WITHIN_S)
        ending = "" if status is None else f" and {describe_exit(status)}"
        raise self._failure(f"closed its connection{ending}.")

    def _failure(self, what: str) -> Failure:
        refusals = self._registers.refusals
        return Failure(f"{what} The bench had refused {refusals[-1]}." if refusals else what)

    def close(self) -> None:
        """Hang up, and end the program, and any that it started, if that does not."""
        self._closing.close()
