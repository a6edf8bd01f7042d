"""Byte pipes to real devices: serial ports and TCP."""

from hil_drivers.driver import Transport
from hil_drivers.instrument import LineSettings
from hil_drivers.transports.ports import PortInfo, list_ports
from hil_drivers.transports.serial_port import SerialTransport
from hil_drivers.transports.tcp import TcpTransport

__all__ = ["LineSettings", "PortInfo", "is_tcp", "list_ports", "make_transport"]


def is_tcp(port: str) -> bool:
    """Whether a rig file's `port` is a network address."""
    return port.lower().startswith("tcp://")


def make_transport(port: str, line: LineSettings) -> Transport:
    """An unopened pipe to `COM3`, `/dev/ttyUSB0`, `usb:SERIALNUMBER` or `tcp://host:port`."""
    return TcpTransport(port) if is_tcp(port) else SerialTransport(port, line)
