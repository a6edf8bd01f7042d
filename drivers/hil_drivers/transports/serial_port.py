"""A serial port over pyserial.

Two threads do the system calls, as a USB adapter can hold one for longer than a tick. The reader
also knows when the last byte really came, which a loop that looks once a tick cannot, so this is
where Modbus RTU's silent interval is kept.
"""

import asyncio
import contextlib
import errno
import os
import queue
import sys
import threading
import time
from collections import deque
from typing import Any

import serial

from hil_drivers.errors import AbsentError, PortError
from hil_drivers.instrument import LineSettings
from hil_drivers.transports.ports import device_path

_PARITIES = {"none": "N", "even": "E", "odd": "O"}
_MOST_CHUNKS = 65_536
_MOST_WRITES = 256
_CLOSING_S = 0.3


def _open_error(port: str, error: Exception) -> PortError:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial gives only text, and "access is denied" there means in use.
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return AbsentError(
            f"There is no port {port}. Plug the device in, or look for ports (`hil doctor`)."
        )
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return PortError(f"{port} is in use. Close the other program or run that has it open.")
    if code in (errno.EACCES, errno.EPERM):
        return PortError(
            f"No permission to open {port}. Join its group, usually with "
            "`sudo usermod -aG dialout $USER`, then log in again."
        )
    return PortError(f"Cannot use {port} as a serial port ({text}). Check its name and baud rate.")


def _open(port: str, line: LineSettings) -> Any:
    path = device_path(port)
    try:
        # A pseudo-terminal has no parity, and refuses a change that asks for nothing else.
        pseudo = sys.platform != "win32" and os.path.realpath(path).startswith(
            ("/dev/pts/", "/dev/ttys")
        )
        handle = serial.Serial(
            path,
            line.baud,
            parity="N" if pseudo else _PARITIES[line.parity],
            stopbits=line.stop_bits,
            timeout=0.1,
            write_timeout=1.0,
            xonxoff=False,
            rtscts=line.rts_cts,
            exclusive=True,
        )
    except Exception as error:  # pyserial lets termios.error through, which is no OSError.
        raise _open_error(port, error) from error
    if sys.platform == "linux" and not pseudo:
        import fcntl
        import termios

        # pyserial's lock binds only programs that ask for it.
        with contextlib.suppress(OSError):
            fcntl.ioctl(handle.fileno(), termios.TIOCEXCL)
        # This cuts an FTDI adapter's latency from 16 ms to 1 ms.
        with contextlib.suppress(OSError, ValueError):
            handle.set_low_latency_mode(True)
    return handle


class _OpenPort:
    """One opening of a port, with its threads."""

    def __init__(self, port: str, line: LineSettings) -> None:
        self._handle, self._line = _open(port, line), line
        self.received: deque[bytes] = deque(maxlen=_MOST_CHUNKS)
        self.to_send: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self.failure: Exception | None = None
        self._quiet_from_s = 0.0
        self._closing = False
        self._reader = threading.Thread(target=self._read, name=f"serial read {port}", daemon=True)
        self._writer = threading.Thread(
            target=self._write, name=f"serial write {port}", daemon=True
        )
        self._reader.start()
        self._writer.start()

    def _read(self) -> None:
        try:
            while not self._closing:
                if data := self._handle.read(1):
                    data += self._handle.read(self._handle.in_waiting)
                    self._quiet_from_s = time.perf_counter()
                    self.received.append(data)
        except Exception as error:
            self.failure = error

    def _write(self) -> None:
        try:
            while (data := self.to_send.get()) is not None:
                if self._line.silence_s:
                    self._await_silence()
                    self._quiet_from_s = time.perf_counter() + len(data) / self._line.bytes_per_s
                self._handle.write(data)
            self._handle.flush()
        except Exception as error:
            self.failure = error

    def _await_silence(self) -> None:
        # A device that babbles must not keep an order to stop off the line for ever.
        give_up_s = time.perf_counter() + 0.05
        while True:
            wait_s = min(self._quiet_from_s + self._line.silence_s, give_up_s) - time.perf_counter()
            if wait_s <= 0:
                return
            time.sleep(wait_s)

    def close(self) -> None:
        self.to_send.put(None)
        self._writer.join(_CLOSING_S)
        self._closing = True
        for step in (self._handle.cancel_write, self._handle.cancel_read):
            with contextlib.suppress(Exception):
                step()
        self._reader.join(_CLOSING_S)
        with contextlib.suppress(Exception):
            self._handle.close()


def _close_when_open(opening: "asyncio.Future[_OpenPort]") -> None:
    if not opening.cancelled() and opening.exception() is None:
        opening.result().close()


class SerialTransport:
    """An exclusively opened serial port. It can be opened again after `close`."""

    def __init__(self, port: str, line: LineSettings) -> None:
        self._name, self._line = port, line
        self._port: _OpenPort | None = None

    async def open(self) -> None:
        self.close()
        loop = asyncio.get_running_loop()
        opening = loop.run_in_executor(None, _OpenPort, self._name, self._line)
        try:
            self._port = await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(_close_when_open)
            raise

    def read(self) -> bytes:
        received = self._require_open().received
        return b"".join([received.popleft() for _ in range(len(received))])

    def write(self, data: bytes) -> None:
        to_send = self._require_open().to_send
        if to_send.qsize() > _MOST_WRITES:
            raise PortError(f"{self._name} has stopped sending. Check its cable and baud rate.")
        to_send.put(data)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _require_open(self) -> _OpenPort:
        if self._port is None:
            raise PortError(f"{self._name} is not open.")
        if self._port.failure is not None:
            message = f"{self._name} went away. Check its cable and power."
            raise PortError(message) from self._port.failure
        return self._port
