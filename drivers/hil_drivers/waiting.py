"""Waiting for a device before and after a run, on the injected clock."""

from collections.abc import Callable
from typing import TypeVar

from hil_drivers.clock import Clock
from hil_drivers.driver import Transport
from hil_drivers.errors import AbsentError, DeviceError

_Found = TypeVar("_Found")

_LOOK_EVERY_S = 0.001


async def wait_for(
    clock: Clock, look: Callable[[], _Found | None], timeout_s: float
) -> _Found | None:
    """The first thing other than None that `look` returns, or None when the time is up."""
    deadline_s = clock.now() + timeout_s
    while (found := look()) is None and clock.now() < deadline_s:
        await clock.sleep(_LOOK_EVERY_S)
    return found


async def read_until_quiet(
    transport: Transport, clock: Clock, quiet_s: float, most_s: float
) -> bytes:
    """Everything that arrives before a pause of `quiet_s`, or for `most_s` if there is none."""
    data, heard_s = bytearray(), clock.now()

    def is_quiet() -> bool | None:
        nonlocal heard_s
        if chunk := transport.read():
            data.extend(chunk)
            heard_s = clock.now()
        return clock.now() - heard_s >= quiet_s or None

    await wait_for(clock, is_quiet, most_s)
    return bytes(data)


def no_answer(device: str, heard_bytes: bool, check: str, serial: bool = True) -> DeviceError:
    """Silence means that a device is absent. Noise means that something else is there."""
    if heard_bytes:
        return DeviceError(
            f"What answers on this port is not understood as {device}. "
            f"Check the port{', the baud rate' * serial} and the driver."
        )
    return AbsentError(f"Expected {device}, but nothing answers. Check {check}.")
