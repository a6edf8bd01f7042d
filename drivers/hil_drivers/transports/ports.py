"""Finding serial ports."""

from typing import NamedTuple

from serial.tools.list_ports import comports

from hil_drivers.errors import AbsentError, PortError


class PortInfo(NamedTuple):
    """A serial port. The serial number and vendor id are those of its USB adapter, if any."""

    device: str
    description: str
    serial_number: str
    vendor_id: int | None


def list_ports() -> list[PortInfo]:
    """The serial ports of this computer, without opening any."""
    return [
        PortInfo(
            port.device,
            "" if port.description == "n/a" else port.description,
            port.serial_number or "",
            port.vid,
        )
        for port in sorted(comports(), key=lambda port: (len(port.device), port.device))
    ]


def device_path(port: str) -> str:
    """The system's name for a port that may be given as `usb:SERIALNUMBER`."""
    if not port.lower().startswith("usb:"):
        return port
    wanted = port[4:].strip().upper()
    if not wanted:
        raise PortError("usb: needs a serial number after it. Look for ports (`hil doctor`).")
    ports = list_ports()
    # Windows reports serial numbers in upper case, and FTDI's driver there adds a channel letter.
    found = [p.device for p in ports if p.serial_number.upper() == wanted] or [
        p.device for p in ports if p.serial_number.upper() == f"{wanted}A"
    ]
    if not found:
        raise AbsentError(
            f"No USB adapter has the serial number {port[4:]}. "
            "Plug it in, or look for ports (`hil doctor`)."
        )
    if len(found) > 1:
        raise PortError(f"{port} matches {' and '.join(found)}. Name one of those instead.")
    return found[0]
