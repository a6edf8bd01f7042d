"""A TCP connection that never blocks."""

import asyncio
import contextlib
import socket
from typing import Any
from urllib.parse import urlsplit

from hil_drivers.errors import AbsentError, PortError

_CONNECT_S = 1.5
_MOST_UNSENT = 4096


class TcpTransport:
    """A connection to `tcp://host:port`. It can be opened again after `close`."""

    def __init__(self, address: str) -> None:
        self._name = address
        self._socket: socket.socket | None = None
        self._unsent = b""

    async def open(self) -> None:
        self.close()
        host, port = self._host_and_port()
        try:
            async with asyncio.timeout(_CONNECT_S):
                loop = asyncio.get_running_loop()
                found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
                # IPv4 first: Windows takes seconds to refuse the IPv6 form of localhost.
                *others, last = sorted(found, key=lambda entry: entry[0] != socket.AF_INET)
                for entry in others:
                    with contextlib.suppress(OSError):
                        return await self._connect(entry[0], entry[4])
                await self._connect(last[0], last[4])
        except (socket.gaierror, UnicodeError) as error:
            raise AbsentError(f"The host {host} is unknown. Check its spelling.") from error
        except OSError as error:
            raise AbsentError(
                f"Nothing accepts a connection at {self._name}. "
                "Check the address, and that the device or its emulator (`hil emulate`) is running."
            ) from error

    def _host_and_port(self) -> tuple[str, int]:
        with contextlib.suppress(ValueError):
            parts = urlsplit(self._name)
            if parts.hostname and parts.port:
                return parts.hostname, parts.port
        raise PortError(f"{self._name} is not an address. Write it as tcp://HOST:PORT.")

    async def _connect(self, family: int, address: Any) -> None:
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(socket.socket(family, socket.SOCK_STREAM))
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().sock_connect(connection, address)
            on_failure.pop_all()
        self._socket = connection

    def read(self) -> bytes:
        if self._unsent:
            self.write(b"")
        try:
            data = self._connection().recv(65_536)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost() from error
        if not data:
            raise self._lost()
        return data

    def write(self, data: bytes) -> None:
        self._unsent += data
        try:
            self._unsent = self._unsent[self._connection().send(self._unsent) :]
        except BlockingIOError:
            pass
        except OSError as error:
            raise self._lost() from error
        if len(self._unsent) > _MOST_UNSENT:
            raise self._lost()

    def close(self) -> None:
        connection, unsent = self._socket, self._unsent
        self._socket, self._unsent = None, b""
        if connection is not None:
            with contextlib.suppress(OSError), connection:
                connection.send(unsent)
                connection.shutdown(socket.SHUT_WR)
                # Closing with bytes unread resets the connection, which can lose the last write.
                connection.recv(1 << 20)

    def _connection(self) -> socket.socket:
        if self._socket is None:
            raise PortError(f"{self._name} is not open.")
        return self._socket

    def _lost(self) -> PortError:
        return PortError(f"The connection to {self._name} was lost. Check the device and network.")
