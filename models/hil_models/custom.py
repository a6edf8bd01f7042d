"""A base for a patient written in Python, which then needs only its mechanics."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from pydantic import Field

from hil_models.capnogram import CarbonDioxide
from hil_models.compiled import OXYGEN_SIGNALS, PatientParameters, Size, body_layout
from hil_models.effort.muscles import advance_muscles, configure_muscles, restart_effort
from hil_models.gases import GASES, configure_gases, exchange, settle_gases
from hil_models.oxygen import Oxygen, oxygen_after_rebreathing
from hil_models.patient import NAN, PatientState, Tangent
from hil_models.records import blank
from hil_models.senses import configure_senses

_BODY = body_layout(**GASES)
_NUDGE = 1e-3


class CustomParameters(PatientParameters):
    """What the base class adds to a user's mechanics."""

    co2: CarbonDioxide = Field(default_factory=CarbonDioxide, title="Carbon dioxide")
    o2: Oxygen = Field(Oxygen(), title="Oxygen")


class SimplePatient(ABC):
    """Give `pressure_cmh2o`, and get a `Patient` with any effort, a capnogram and SpO2.

    A subclass may be a dataclass or have its own `__init__`; it need not call this one's.
    """

    size: ClassVar[Size] = "adult"
    inspired_co2_mmhg = 0.0
    supplied_o2_percent = NAN
    extra_pmus_cmh2o = 0.0
    state = PatientState(0.0, 0.0, 0.0, 0.0)
    seed = 0
    _rebreathed_mmhg = 0.0
    _given = CustomParameters()

    @abstractmethod
    def pressure_cmh2o(self, volume_ml: float, flow_ml_s: float) -> float:
        """The airway pressure of the passive patient. It must rise with volume and with flow."""

    def configure(self, parameters: CustomParameters) -> None:
        """Take a new effort and gas parameters, keeping the place in the breath."""
        if "_body" not in vars(self):
            self._body = blank(_BODY)
        self._given = parameters
        self._table = configure_muscles(self._body["muscles"], parameters.effort, parameters.heart)
        configure_senses(self._body["senses"], parameters.drive, parameters.oximeter)
        configure_gases(self._body, parameters.co2, parameters.o2)

    def settle(self, paw_cmh2o: float) -> PatientState:
        """Start over, between breaths at this pressure."""
        volume_ml = self._solve(paw_cmh2o, 0.0, 1.0, 0.0)
        for compiling in (True, False):
            self._body = blank(_BODY)
            self.configure(self._given)
            self._body["muscles"]["seed"] = self.seed % 2**32
            restart_effort(self._body["muscles"])
            self._inspire()
            settle_gases(self._body, volume_ml)
            co2_mmhg = float(self._body["now"]["co2_mmhg"])
            self.state = PatientState(paw_cmh2o, 0.0, volume_ml, 0.0, NAN, co2_mmhg)
            if compiling:
                self.step_flow(0.0, 0.01)
        return self.state

    def step_pressure(self, paw_cmh2o: float, dt_s: float) -> PatientState:
        """Find the flow by the implicit midpoint rule."""
        pmus = self._advance_effort(dt_s)
        passive_cmh2o = paw_cmh2o - 0.5 * (self.state.pmus_cmh2o + pmus)
        flow_ml_s = self._solve(passive_cmh2o, self.state.volume_ml, 0.5 * dt_s, 1.0)
        return self._move(paw_cmh2o, flow_ml_s, pmus, False, dt_s)

    def step_flow(self, flow_ml_s: float, dt_s: float) -> PatientState:
        """Push a flow into the airway and report the pressure that it takes."""
        pmus = self._advance_effort(dt_s)
        passive_cmh2o = self.pressure_cmh2o(self.state.volume_ml + flow_ml_s * dt_s, flow_ml_s)
        return self._move(passive_cmh2o + pmus, flow_ml_s, pmus, True, dt_s)

    def tangent(self) -> Tangent:
        """Linearise by finite differences."""
        _, flow_ml_s, volume_ml, pmus, *_ = self.state
        here = self.pressure_cmh2o(volume_ml, flow_ml_s)
        r = (self.pressure_cmh2o(volume_ml, flow_ml_s + _NUDGE) - here) / _NUDGE
        elastance = (self.pressure_cmh2o(volume_ml + _NUDGE, flow_ml_s) - here) / _NUDGE
        return Tangent(1000.0 * r, 1.0 / max(elastance, 1e-6), here + pmus - r * flow_ml_s)

    def co2_output_ml_min(self) -> float:
        """The CO2 that blood is now giving to the lungs."""
        return float(self._body["co2"]["output_ml_min"])

    def extra_signals(self) -> dict[str, float]:
        """Add to these to record more columns."""
        now = self._body["now"] if "_body" in vars(self) else dict.fromkeys(OXYGEN_SIGNALS, NAN)
        return {name: float(now[name]) for name in OXYGEN_SIGNALS}

    def rebreathe(self, co2_mmhg: float) -> None:
        """Set `inspired_co2_mmhg` as coming from exhaled gas, which is also short of oxygen."""
        self.inspired_co2_mmhg = self._rebreathed_mmhg = co2_mmhg

    def _inspire(self) -> None:
        body, co2_mmhg = self._body, self.inspired_co2_mmhg
        body["inspired_co2_mmhg"] = co2_mmhg if co2_mmhg > 0.0 else 0.0
        supplied = self._given.inspired_share(self.supplied_o2_percent)
        body["now"]["fio2_percent"] = 100.0 * oxygen_after_rebreathing(
            supplied, self._rebreathed_mmhg
        )

    def _advance_effort(self, dt_s: float) -> float:
        pmus = advance_muscles(
            self._body["muscles"], self._table, float(self.state.paw_cmh2o), float(dt_s)
        )
        return pmus + self.extra_pmus_cmh2o

    def _move(
        self, paw_cmh2o: float, flow_ml_s: float, pmus: float, by_flow: bool, dt_s: float
    ) -> PatientState:
        moved_ml = float(flow_ml_s * dt_s)
        volume_ml = self.state.volume_ml + moved_ml
        self._inspire()
        exchange(self._body, volume_ml, moved_ml, by_flow, float(dt_s))
        co2 = float(self._body["now"]["co2_mmhg"])
        self.state = PatientState(paw_cmh2o, flow_ml_s, volume_ml, pmus, NAN, co2)
        return self.state

    def _solve(self, target_cmh2o: float, volume_ml: float, to_ml: float, to_ml_s: float) -> float:
        """The x at which `pressure_cmh2o(volume_ml + x·to_ml, x·to_ml_s)` meets the target."""
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return self.pressure_cmh2o(volume_ml + x * to_ml, x * to_ml_s) - target_cmh2o

        at_zero = excess(0.0)
        reach = -math.copysign(1.0, at_zero)
        while abs(reach) < 1e6:
            if at_zero * excess(reach) <= 0.0:
                return float(brentq(excess, 0.0, reach, xtol=1e-9))
            reach *= 2.0
        raise ValueError(
            f"{type(self).__name__}.pressure_cmh2o never reaches {target_cmh2o:.1f} cmH2O. "
            "It must rise with volume and with flow."
        )
