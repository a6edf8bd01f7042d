"""The part of `Session.status()` that the window shows, with types."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from hil.loop.safety.alarms import Alarm
from hil.loop.session import State


@dataclass(frozen=True)
class DeviceStatus:
    """One device's condition and newest readings."""

    condition: str
    simulated: bool
    fallback: bool
    model: str
    port: str
    readings: dict[str, float]
    reported: dict[str, Any]


@dataclass(frozen=True)
class Status:
    """One moment of a session. The defaults stand for the time before there is one."""

    state: State = "new"
    time_s: float = 0.0
    simulated: bool = False
    devices: dict[str, DeviceStatus] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()
    timing: dict[str, int | float | None] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


status_of = TypeAdapter(Status).validate_python
