"""The kinds of rig, and what each is made of."""

from dataclasses import dataclass
from typing import Literal

from hil_drivers.driver import Role
from hil_models.equipment.circuit import Layout

KindName = Literal["psv", "lung", "cpap", "monitor", "asl5000", "direct"]


@dataclass(frozen=True)
class RigKind:
    """What a rig file's `kind` stands for. Code asks for a property, and never for the name."""

    name: KindName
    roles: tuple[Role, ...]
    """The devices that it can use."""
    required_role: Role | None = None
    """The device that stands in for the patient, if the loop drives one."""
    has_gas: bool = True
    """Without gas, the model's pressure is sent to the ventilator as a signal."""
    has_ventilator: bool = True
    """The device under test is a ventilator, and not a CPAP device with a mask."""
    has_test_lung: bool = False
    """The lung is a passive test lung, and the rig only measures."""
    is_direct: bool = False
    """The simulated circuit is joined straight to the patient model, with no devices."""

    def __str__(self) -> str:
        return self.name

    @property
    def has_piston(self) -> bool:
        """Whether the loop moves a piston."""
        return self.required_role == "flow_generator"

    @property
    def has_lung_simulator(self) -> bool:
        """Whether the lung is a commercial simulator, such as the ASL 5000."""
        return self.required_role == "lung_simulator"

    @property
    def has_external_lung(self) -> bool:
        """Whether the lung moves gas by itself, so that the model only follows it."""
        return self.has_test_lung or self.has_lung_simulator

    @property
    def has_sealed_piston(self) -> bool:
        """Whether the piston works into a closed circuit, whose gas compliance can be measured."""
        return self.has_piston and self.has_ventilator

    @property
    def is_supervised(self) -> bool:
        """Whether it drives a device, and so is stopped by a reading beyond its limits."""
        return self.required_role is not None

    @property
    def layout(self) -> Layout:
        """The simulated circuit that stands behind its emulators."""
        if not self.has_gas:
            return "no gas"
        return "ventilator" if self.has_ventilator else "mask"


KINDS: dict[str, RigKind] = {
    kind.name: kind
    for kind in (
        RigKind(
            "psv",
            ("ventilator", "paw_output", "flow_sensor", "co2_analyser"),
            "paw_output",
            has_gas=False,
        ),
        RigKind(
            "lung",
            ("ventilator", "flow_generator", "flow_sensor", "co2_analyser", "co2_dosing"),
            "flow_generator",
        ),
        RigKind(
            "cpap",
            ("flow_generator", "cpap", "co2_dosing", "co2_analyser", "flow_sensor"),
            "flow_generator",
            has_ventilator=False,
        ),
        RigKind("monitor", ("ventilator", "flow_sensor", "co2_analyser"), has_test_lung=True),
        RigKind(
            "asl5000",
            ("lung_simulator", "ventilator", "flow_sensor", "co2_analyser"),
            "lung_simulator",
        ),
        RigKind("direct", (), is_direct=True),
    )
}
