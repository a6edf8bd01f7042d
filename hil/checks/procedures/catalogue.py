"""Every check, by the name that `hil check` takes."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    """A check's title, and the built-in rig that it uses unless given another."""

    title: str
    rig: str
    other_kinds: tuple[str, ...] = ()
    """The further kinds of rig that it runs on."""
    controller: Literal["no", "optional", "needed"] = "no"
    """Whether it tests a user's controller."""


CHECKS = {
    "rebreathing": Check("Mask CO2 rebreathing", "cpap"),
    "accuracy": Check("Ventilator accuracy", "lung", ("monitor", "asl5000"), "optional"),
    "trigger": Check("Triggering and cycling", "lung", ("asl5000",), "optional"),
    "fidelity": Check("Fidelity of the lung", "lung", ("asl5000",)),
    "autocpap": Check("Auto-CPAP treatment", "cpap"),
    "closed-loop": Check("Closed-loop control of oxygen or CO2", "lung", (), "needed"),
}
