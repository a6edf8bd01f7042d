"""A session whose only work is to measure the rig's response."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from hil.base.errors import BenchFault, InputError
from hil.loop.session import Session

MEASURED = ("delay_s", "lag_s", "reply_s", "pressure_delay_s", "gas_ml_cmh2o", "ventilator_gain")
CLEARED_CALIBRATION = {f"compensation.{key}": None for key in MEASURED} | {
    "breathing.source": "patient"
}
"""The changes that make a rig measure itself on arming."""


async def calibrate(session: Session, ask: Callable[[str], Awaitable[None]]) -> None:
    """Arm once. `ask` has the operator prepare a real piston's airway."""

    async def prepare(request: str) -> None:
        piston = session.devices.get("flow_generator")
        if piston and not piston.simulated and session.rig.kind.has_sealed_piston:
            await ask(request)

    await prepare("Leave the piston's airway open to the room, so that it can home.")
    with suppress(InputError):  # The figures stand even if they rule the patient out.
        await session.arm(lambda: prepare("Attach the tubing, and cap its far ends."))


def calibration_of(session: Session) -> dict[str, float]:
    """What a finished session measured."""
    if not session.calibration:
        raise BenchFault("The ventilator did not answer a step in pressure. Try between breaths.")
    return session.calibration
