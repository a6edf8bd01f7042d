"""The seam between the tick and whatever decides the actuators' setpoints."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from hil.loop.coupling.flow_error import FlowError
from hil.loop.devices.device import Device
from hil.loop.devices.sources import Sources
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil_drivers.driver import Role
from hil_drivers.lung_law import NO_CYLINDER, Cylinder, LungLaw, Tuning
from hil_models.patient import Patient, PatientState

Setpoints: TypeAlias = dict[Role, float]
NO_STATE = PatientState(math.nan, math.nan, math.nan)
LONGEST_STEP_S = 0.02
RECHECK_SHARE = 0.05
"""Stability is worked out again only when R or C has moved this far, as ramps change them often."""


@dataclass
class Setup:
    """What a coupling works with. `rig` is replaced when a setting changes during the run."""

    rig: Rig
    patient: Patient
    devices: Mapping[Role, Device]
    sources: Sources
    cylinder: Cylinder = NO_CYLINDER
    flow_error: FlowError = field(default_factory=FlowError)
    cautions: list[str] = field(default_factory=list)
    """What the coupling has found that it could not do, for the run's summary."""

    @property
    def ventilator_is_on_bench(self) -> bool:
        """Whether this process's virtual bench holds both the ventilator and the lung."""
        simulated = all(device.port == SIMULATED_PORT for device in self.devices.values())
        replayed = self.rig.settings.bench.ventilator_log
        return simulated and self.rig.kind.has_ventilator and not replayed


class Stepper(Protocol):
    """A coupling, or a calibration that takes its place for a second."""

    law: tuple[LungLaw, Tuning] | None
    """What the piston is sent in place of its setpoint, which then only says what to expect."""

    def step(self, now_s: float) -> Setpoints:
        """Turn this tick's readings into setpoints."""


class Coupling(ABC):
    """Joins the patient to the devices."""

    starts_after_s = 0.0
    """How long after its first step the rig is the patient."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.state = NO_STATE
        """The patient at the instant of the newest reading."""
        self.volume_ml = 0.0
        """What has been measured going into the patient since arming."""
        self.compression_ml_s = 0.0
        """What the flow at a piston's port has besides what the piston sweeps."""
        self.law: tuple[LungLaw, Tuning] | None = None
        self._accepted = (math.nan, math.nan)

    @abstractmethod
    def step(self, now_s: float) -> Setpoints:
        """See `Stepper`."""

    def mechanics(self) -> tuple[float, float]:
        """The R and C on which the loop's stability depends."""
        return self.setup.patient.tangent()[:2]

    def refusal(self) -> str | None:
        """Why the patient as it now is cannot be run, if it cannot."""
        mechanics = self.mechanics()
        pairs = zip(mechanics, self._accepted, strict=True)
        if all(abs(now / was - 1) <= RECHECK_SHARE for now, was in pairs):
            return None
        if not (refusal_reason := self.refusal_reason(*mechanics)):
            self._accepted = mechanics
        return refusal_reason

    def refusal_reason(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> str | None:
        """Why this rig cannot render such a lung stably, if it cannot."""
        return None

    def caveat(self) -> str | None:
        """How the patient, though stable, will not be felt as it was dialled."""
        return None


class History:
    """Recent setpoints, each of which holds until the next."""

    def __init__(self, first: float, keep_s: float) -> None:
        self._keep_s = keep_s
        self._entries = deque([(-math.inf, first)])

    def add(self, time_s: float, value: float) -> None:
        """Note a setpoint, and forget those that have ceased to matter."""
        entries = self._entries
        entries.append((time_s, value))
        while entries[1][0] < time_s - self._keep_s:
            entries.popleft()

    def pieces(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The (duration, value) pairs that cover a span, oldest first."""
        found = []
        for time_s, value in reversed(self._entries):
            if time_s < end_s:
                found.append((end_s - max(time_s, start_s), value))
                end_s = time_s
                if time_s <= start_s:
                    break
        return found[::-1]

    def area(self, start_s: float, end_s: float) -> float:
        """The integral of the setpoint over a span."""
        area = 0.0
        for duration_s, value in self.pieces(start_s, end_s):
            area += duration_s * value
        return area
