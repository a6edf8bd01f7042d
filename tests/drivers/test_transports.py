import asyncio
import errno
import os
import socket
import time
from types import SimpleNamespace

import pytest
import serial

from hil_drivers.errors import AbsentError, PortError
from hil_drivers.transports import LineSettings, is_tcp, list_ports, make_transport
from hil_drivers.waiting import wait_for
from tests.support.devices import Bench
from tests.support.ports import WallClock, on_pseudo_terminal, on_tcp, pseudo_terminal

EVEN = LineSettings(38_400, "even")


def opened(port, line=EVEN):
    transport = make_transport(port, line)
    asyncio.run(transport.open())
    return transport


def receive(transport, count):
    data = bytearray()

    def enough():
        data.extend(transport.read())
        return len(data) >= count or None

    asyncio.run(wait_for(WallClock, enough, 5.0))
    return bytes(data)


def test_every_byte_passes_both_ways_and_a_port_with_parity_opens_twice():
    with pseudo_terminal() as (device, path):
        for _ in range(2):
            transport = opened(path)
            assert transport.read() == b""
            os.write(device, bytes(range(256)))
            assert receive(transport, 256) == bytes(range(256))
            transport.write(b"\x11\x13\r\n")
            transport.close()
            assert os.read(device, 99) == b"\x11\x13\r\n"


def test_a_port_is_opened_exclusively():
    with pseudo_terminal() as (_, path):
        first = opened(path)
        with pytest.raises(PortError, match="in use") as raised:
            opened(path)
        first.close()
    assert not isinstance(raised.value, AbsentError)


def test_the_silent_interval_counts_from_the_last_byte_heard():
    with pseudo_terminal() as (device, path):
        transport = opened(path, LineSettings(1200, silence_s=0.032))
        spoke_s = time.perf_counter()
        os.write(device, b"reply")
        receive(transport, 5)
        transport.write(b"request")
        assert os.read(device, 99) == b"request"
        assert time.perf_counter() - spoke_s >= 0.032
        transport.close()


def test_an_unplugged_port_raises_and_closes_quietly():
    with pseudo_terminal() as (device, path):
        transport = opened(path)
        os.close(device)
        with pytest.raises(PortError, match="went away"):
            receive(transport, 1)
        with pytest.raises(PortError, match="went away"):
            transport.write(b"x")
        transport.close()
        transport.close()


def test_a_missing_port_is_absent_and_an_ordinary_file_is_no_port(tmp_path):
    with pytest.raises(AbsentError, match="There is no port"):
        opened(str(tmp_path / "ttyUSB9"))
    (tmp_path / "notes").write_bytes(b"keep")
    with pytest.raises(PortError, match="as a serial port"):
        opened(str(tmp_path / "notes"))
    assert (tmp_path / "notes").read_bytes() == b"keep"


@pytest.mark.parametrize(
    ("error", "kind", "words"),
    [
        ((errno.EACCES, "could not open port"), PortError, "dialout"),
        (("could not open port 'COM3': PermissionError(13, 'Zugriff')",), PortError, "in use"),
        (("could not open port 'COM3': FileNotFoundError(2, 'Datei')",), AbsentError, "no port"),
    ],
)
def test_each_systems_refusals_are_explained(monkeypatch, error, kind, words):
    def refuse(*arguments, **keywords):
        raise serial.SerialException(*error)

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(PortError, match=words) as raised:
        opened("COM3")
    assert type(raised.value) is kind


def test_a_port_can_be_named_by_its_usb_serial_number(monkeypatch):
    with pseudo_terminal() as (device, path):
        ports = [
            SimpleNamespace(device=name, description="n/a", serial_number=number, vid=0x0403)
            for name, number in ((path, "FT12AB"), ("COM8", "TWIN"), ("COM9", "TWIN"))
        ]
        monkeypatch.setattr("hil_drivers.transports.ports.comports", lambda: ports)
        assert (path, "", "FT12AB", 0x0403) in list_ports()
        transport = opened("usb:ft12ab")
        transport.write(b"hello")
        transport.close()
        assert os.read(device, 99) == b"hello"
    with pytest.raises(AbsentError, match="No USB adapter"):
        opened("usb:OTHER")
    with pytest.raises(PortError, match="COM8 and COM9"):
        opened("usb:TWIN")


def test_tcp_delivers_the_last_write_and_notices_a_hang_up():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        transport = opened(address)
        with server.accept()[0] as peer:
            peer.sendall(b"unread")
            transport.write(b"stop")
            transport.close()
            assert peer.recv(99) == b"stop"
        transport = opened(address)
        server.accept()[0].close()
        with pytest.raises(PortError, match="was lost"):
            receive(transport, 1)
        transport.close()


def test_a_refused_connection_is_absent():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(AbsentError, match="Nothing accepts"):
            opened(f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("address", ["tcp://", "tcp://bench", "tcp://bench:port", "tcp://:502"])
def test_a_malformed_address_is_explained(address):
    assert is_tcp(address)
    with pytest.raises(PortError, match="tcp://HOST:PORT"):
        opened(address)


@pytest.mark.parametrize("tcp", [False, True])
def test_a_driver_connects_through_a_real_port(tcp):
    bench = Bench("vent-hil", "cpap", tcp=tcp)

    async def main():
        async with (on_tcp if tcp else on_pseudo_terminal)(bench.emulator) as port:
            name = f"tcp://127.0.0.1:{port}" if tcp else port
            transport = make_transport(name, bench.instrument.line(bench.options))
            await transport.open()
            driver = bench.instrument.driver("cpap", transport, WallClock, bench.options, tcp=tcp)
            try:
                return await driver.connect()
            finally:
                transport.close()

    assert asyncio.run(main()).model == "vent-hil cpap"
