"""What the loop asks of an instrument.

A driver turns bytes into samples and setpoints into bytes. It owns no task and no thread: the loop
calls `poll` and `command` once a tick, and neither waits. Only the steps before and after a run
are coroutines, and they wait on the injected clock alone. Whoever made the transport opens and
closes it. Judging whether a reading is stale or plausible is the loop's job.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from hil_drivers.clock import Clock
from hil_drivers.gas import Gas

Role: TypeAlias = Literal[
    "ventilator",
    "flow_generator",
    "cpap",
    "co2_analyser",
    "co2_dosing",
    "paw_output",
    "flow_sensor",
    "lung_simulator",
]

Sample: TypeAlias = Mapping[str, float]
"""The channels of one instant. A value that the device marks as missing is NaN."""

CHANNELS: dict[Role, tuple[str, ...]] = {
    "ventilator": ("flow_ml_s", "paw_cmh2o", "volume_ml", "co2_mmhg", "phase"),
    "flow_generator": ("flow_ml_s", "position_ml", "paw_cmh2o"),
    "cpap": ("paw_cmh2o", "flow_ml_s"),
    "co2_analyser": ("co2_mmhg",),
    "co2_dosing": ("co2_ml_min",),
    "paw_output": ("paw_cmh2o",),
    "flow_sensor": ("flow_ml_s", "paw_cmh2o"),
    "lung_simulator": ("flow_ml_s", "paw_cmh2o", "volume_ml", "pmus_cmh2o"),
}
"""What each role can report. Flow is positive into the patient, and raises `position_ml`."""

SETPOINTS: dict[Role, str] = {
    "flow_generator": "flow_ml_s",
    "cpap": "paw_cmh2o",
    "co2_dosing": "co2_ml_min",
    "paw_output": "paw_cmh2o",
}
"""The roles that act, and what `Actuator.command` sets for each."""


class Phase(IntEnum):
    """The values of the `phase` channel and column."""

    EXPIRATION = 0
    INSPIRATION = 1
    PAUSE = 2


class Transport(Protocol):
    """A byte pipe. Every method raises `PortError` if the port is gone."""

    async def open(self) -> None: ...

    def read(self) -> bytes:
        """Whatever has arrived, without waiting."""

    def write(self, data: bytes) -> None:
        """Send without waiting."""

    def close(self) -> None:
        """Let what was written leave, then release the port. Never raises."""


@dataclass(frozen=True)
class Identity:
    """What a device says that it is."""

    model: str
    serial_number: str = ""
    version: str = ""
    emulated: bool = False
    """True if the device announced itself as one of our emulators."""

    def __post_init__(self) -> None:
        # An emulator's made-up number must not reach a certificate, where it would look real.
        if self.emulated:
            object.__setattr__(self, "serial_number", "SIMULATED")


class Notice(NamedTuple):
    """Something that a device said or did, other than a sample.

    Kinds: `breath` and `settings` (named values), `alarms` (`active`: names), `standby` (`active`:
    bool), `bad_frame` (`reason`; and `suspect_samples`, if samples were released before their
    checksum failed), `unverified` (`samples`: the stream ended before their checksum), `status`
    (`message`), and `fault` (`message`: the device has stopped itself).
    """

    kind: str
    detail: Mapping[str, Any] = {}


@dataclass(frozen=True)
class ActuatorLimits:
    """What an actuator may do. Devices that can enforce these are given them."""

    min_pressure_cmh2o: float
    max_pressure_cmh2o: float
    max_flow_ml_s: float
    stroke_ml: float
    home_ml: float
    max_co2_ml_min: float


@dataclass
class LinkStats:
    """Counts since the driver was made."""

    bad_frames: int = 0
    timeouts: int = 0
    late_replies: int = 0
    """Sound replies that came after they had been given up."""
    busy_replies: int = 0
    round_trips_s: deque[float] = field(default_factory=lambda: deque(maxlen=200))


class Driver(ABC):
    """One instrument in one role."""

    channels: tuple[str, ...]
    """The keys of every sample: some or all of `CHANNELS[role]`, then any of its own.

    They may be settled by `connect`, as for an analyser that turns out to measure oxygen.
    """
    stream_period_s: float | None = None
    """The device's own sampling period, or None if it only answers requests."""
    stale_after_s: float = 0.1
    """How long a healthy device can go without giving a sample."""
    delay_s = 0.0
    """How old its samples are when `poll` gives them, for a device that sends them in batches."""
    asked_s: float | None = None
    """When a polled device was last sent a request, which is when it takes its next sample."""
    exchanges = 1
    """How many requests, one after another, it takes from one sample to the next."""
    gas: Gas = "ATP"
    """The conditions at which it states flows and volumes."""
    trouble: str | None = None
    """Why it gives no value, or cannot be armed, where it has said so. With the remedy."""
    warming_up = False
    """Whether the trouble will pass by itself."""

    def __init__(self, role: Role, transport: Transport, clock: Clock) -> None:
        self.role = role
        self.transport = transport
        self.clock = clock
        self.notices: deque[Notice] = deque(maxlen=256)
        self.stats = LinkStats()

    def report_damage(self, reason: str, **detail: int) -> None:
        """Count a bad frame, and give notice of it."""
        self.stats.bad_frames += 1
        self.notices.append(Notice("bad_frame", {"reason": reason, **detail}))

    @abstractmethod
    async def connect(self) -> Identity:
        """Identify the device and start its readings, moving nothing. May be called again.

        Raises `AbsentError` if nothing answers, and `DeviceError` if the wrong thing does.
        """

    @abstractmethod
    def poll(self, now_s: float) -> Sequence[Sample]:
        """Decode what has arrived, oldest first. A device that must be asked is asked again."""

    def end_tick(self, now_s: float) -> None:  # noqa: B027
        """Called after `poll` and any `command`: the place to send this tick's one request."""

    async def disconnect(self) -> None:  # noqa: B027
        """Stop the stream and put back any setting that was changed."""


class Actuator(Driver):
    """An instrument that moves or doses. It heeds `command` only from `arm` to `make_safe`."""

    watchdog_s: float | None = None
    """How long after the last command the device goes safe by itself, or None if it never does."""
    stops_within_s = 0.5
    """How long it may take to confirm its safe state."""
    leak_ml_s = 0.0
    """What a blower loses besides its `flow_ml_s`, where it reports the two apart."""

    @abstractmethod
    async def prepare(self, limits: ActuatorLimits) -> None:
        """Clear old faults, set limits, zero and home. Cancelling this must be safe."""

    @abstractmethod
    async def arm(self) -> None:
        """Accept commands from now on. Takes a few round trips at most: watchdogs are running."""

    @abstractmethod
    def command(self, setpoint: float, now_s: float) -> None:
        """Set `SETPOINTS[role]`. If the line is busy only the newest setpoint is kept."""

    @abstractmethod
    def make_safe(self, now_s: float) -> None:
        """Stop, shut or vent at once. Later ticks repeat the order until the device confirms it."""

    @property
    @abstractmethod
    def is_safe(self) -> bool:
        """Whether the device has confirmed its safe state since it was last armed."""
