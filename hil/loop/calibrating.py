"""A session whose only work is to measure the rig's response."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from hil.base.errors import BenchFault, InputError
from hil.loop.saved_calibration import CALIBRATION_KEYS, calibrated_devices
from hil.loop.session import Session

CLEARED_CALIBRATION = dict.fromkeys(CALIBRATION_KEYS) | {"breathing.source": "patient"}
"""The changes that make a rig measure itself on arming."""


async def calibrate(session: Session, ask: Callable[[str], Awaitable[None]]) -> None:
    """Arm once. `ask` has the operator prepare a real piston's airway."""

    if session.rig.kind.is_direct:
        raise InputError("The direct rig has no devices, so there is nothing to calibrate.")

    async def prepare(request: str) -> None:
        piston = session.devices.get("flow_generator")
        if piston and not piston.simulated and session.rig.kind.has_sealed_piston:
            await ask(request)

    await prepare("Leave the piston's airway open to the room, so that it can home.")
    with suppress(InputError):  # The figures stand even if they rule the patient out.
        await session.arm(lambda: prepare("Attach the tubing, and cap its far ends."))


def calibration_of(session: Session) -> dict[str, float | str]:
    """What a finished session measured, and on which devices."""
    if not session.calibration:
        raise BenchFault("The ventilator did not answer a step in pressure. Try between breaths.")
    return {**session.calibration, "measured_on": calibrated_devices(session.devices)}
