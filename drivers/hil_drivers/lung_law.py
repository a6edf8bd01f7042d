"""The patient's local law, which a piston follows for itself between two ticks of the loop."""

import math
from abc import abstractmethod
from typing import NamedTuple, Protocol, runtime_checkable

from hil_drivers.driver import Actuator, ActuatorLimits


class LungLaw(NamedTuple):
    """Paw = still + slope × (t − at_ms) + elastance × position + R × Q + K2 × Q × |Q|."""

    at_ms: int
    """On the piston's own clock."""
    still_cmh2o: float
    slope_cmh2o_s: float
    elastance_cmh2o_ml: float
    r_in_cmh2o_s_l: float
    r_out_cmh2o_s_l: float
    k2_cmh2o_s2_l2: float

    @property
    def is_sound(self) -> bool:
        """Whether it is a lung, in numbers that the piston's 32-bit floats can work with."""
        _, still, slope, elastance, r_in, r_out, k2 = self
        most = LARGEST_TERM
        return (
            -most <= still <= most
            and -most <= slope <= most
            and 0 <= elastance <= most
            and LEAST_R_CMH2O_S_L <= r_in <= most
            and LEAST_R_CMH2O_S_L <= r_out <= most
            and 0 <= k2 <= most
        )


LARGEST_TERM = 1e9
LEAST_R_CMH2O_S_L = 0.0625


class Tuning(NamedTuple):
    """What the law must know of the rig, as calibration found it."""

    lag_s: float
    gas_ml_cmh2o: float
    """0 on a mask, where the blower and not the gas decides the pressure."""

    @property
    def is_sound(self) -> bool:
        return 0 <= self.lag_s <= 1 and 0 <= self.gas_ml_cmh2o < math.inf


class Cylinder(NamedTuple):
    """The gas between a piston and its port, by Boyle's law. Volumes are at the room's pressure."""

    residual_ml: float
    """What it holds at position 0."""
    compression_per_cmh2o: float
    """One over the barometric pressure, or 0 if the gas is not counted."""

    @property
    def is_sound(self) -> bool:
        return 0 <= self.residual_ml <= LARGEST_TERM and 0 <= self.compression_per_cmh2o <= 0.005

    def compliance_ml_cmh2o(self, position_ml: float) -> float:
        return (self.residual_ml + position_ml) * self.compression_per_cmh2o

    def port_volume_ml(self, position_ml: float, paw_cmh2o: float) -> float:
        """The gas that has come in through the port, since position 0 and no pressure."""
        return position_ml + self.compliance_ml_cmh2o(position_ml) * paw_cmh2o


NO_CYLINDER = Cylinder(0.0, 0.0)


class Drive(NamedTuple):
    """What a piston that can follow a law says of itself."""

    delay_ms: int
    """From its sensors to its drive."""
    max_acceleration_ml_s2: float


class LawFollower(Actuator):
    """A driver whose device may be able to follow a law."""

    law_drive: Drive | None = None
    """None if this device cannot. Known once it is connected."""
    counts_cylinder = False
    """Whether its law can hold at the port. If not, it holds for what the piston sweeps."""
    cylinder = NO_CYLINDER
    """Given to the device when it is next prepared."""
    clock_ms = 0
    """The piston's own time at its newest reading. It wraps at 65,536."""

    @abstractmethod
    def follow(self, law: LungLaw, tuning: Tuning, now_s: float) -> None:
        """In place of `command`. The tuning holds from the first law until the piston is safe."""


@runtime_checkable
class LawPlant(Protocol):
    """A piston's physics, with the 1 kHz part of its firmware compiled in for speed."""

    @property
    def law_drive(self) -> Drive | None: ...

    @property
    def clock_ms(self) -> int: ...

    @property
    def law_stop(self) -> str:
        """The name of the fault with which the law has stopped the piston, or nothing."""

    @property
    def law_flow_ml_s(self) -> float:
        """The flow that the law last asked for."""

    def begin_law(
        self, tuning: Tuning, cylinder: Cylinder, limits: ActuatorLimits, zero_cmh2o: float
    ) -> None:
        """Follow laws from now on, until the next `drive`."""

    def follow(self, law: LungLaw) -> None: ...
