"""What the catalogue knows of an instrument: its roles, its options, and how to make its parts."""

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from hil_drivers.capture import Capture, Trace
from hil_drivers.clock import Clock
from hil_drivers.driver import Driver, Role, Transport
from hil_drivers.emulator import Emulator, Plant

Parity: TypeAlias = Literal["none", "even", "odd"]


class LineSettings(NamedTuple):
    """A serial line with eight data bits."""

    baud: int
    parity: Parity = "none"
    stop_bits: int = 1
    silence_s: float = 0.0
    """How long the line must have been quiet before the host sends."""
    rts_cts: bool = False
    """Whether it uses hardware flow control."""

    @property
    def bytes_per_s(self) -> float:
        """The most that the line carries in one direction."""
        return self.baud / (9 + (self.parity != "none") + self.stop_bits)


def baud_field(default: int) -> Any:
    """The `baud` option, with an instrument's own default."""
    return Field(default, ge=300, le=12_000_000, title="Baud rate")


class Table(BaseModel):
    """A table of a rig file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Options(Table):
    """The keys of a device's table, other than `driver`, `port` and `fallback`."""


class Instrument(ABC):
    """One `driver` name. Drivers and emulators are imported only when made, to keep start-up quick.

    Each method's `options` is an instance of the `options` class.
    """

    title: str
    roles: tuple[Role, ...]
    options: type[Options]
    streams = False
    """True if it sends samples unasked, so that its bytes alone can be decoded."""
    reports_leak_apart = False
    """True of a blower whose flow is the patient's, and not its own."""

    def line(self, options: Any) -> LineSettings:
        """The serial settings."""
        return LineSettings(options.baud)

    def check(self, role: Role, options: Any) -> None:  # noqa: B027
        """Raise `ValueError` if these options cannot serve this role."""

    def measures_at_airway(self, options: Any) -> bool:
        """False of a flow meter that is placed in one limb of the circuit."""
        return True

    def broadcast_port(self, options: Any) -> int | None:
        """The second TCP port of an instrument that has two, and no serial line."""
        return None

    def cannot_give(self, setpoint: float) -> str | None:
        """Why a setpoint is beyond this instrument, where that is known before connecting."""
        return None

    @abstractmethod
    def driver(
        self, role: Role, transport: Transport, clock: Clock, options: Any, *, tcp: bool = False
    ) -> Driver:
        """The host's side. `tcp` selects Modbus TCP framing; other protocols ignore it."""

    @abstractmethod
    def emulator(self, role: Role, plant: Plant, options: Any, *, tcp: bool = False) -> Emulator:
        """The device's side."""

    @abstractmethod
    def bytes_per_s(self, role: Role, options: Any, loop_hz: float) -> float:
        """The line time that its traffic needs, to compare with `LineSettings.bytes_per_s`."""

    @abstractmethod
    def decode(self, capture: Capture) -> Trace:
        """The samples in a raw capture. Raises `DeviceError` if it cannot be of this device."""
