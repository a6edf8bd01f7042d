"""What the built-in patients share: one record, stepped by a kernel once or along an array."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import Field, model_validator

from hil_models.compiling import inner
from hil_models.effort.muscles import MUSCLES, configure_muscles, pmus_after, restart_effort
from hil_models.effort.shapes import Effort, Heart, NoEffort
from hil_models.kernel import Floats, Record, tick_kernel
from hil_models.leak import LEAK
from hil_models.oxygen import AIR, STILLNESS, oxygen_after_rebreathing
from hil_models.parameters import Parameters, quantity
from hil_models.patient import PatientState, Tangent, local_law
from hil_models.records import cells, fill, layout, place
from hil_models.senses import SENSES, Drive, Oximeter, configure_senses

Size: TypeAlias = Literal["adult", "neonatal"]
Boxed: TypeAlias = Any
"""An array of one record, which Numba takes from Python far faster than the record itself."""
Rows: TypeAlias = tuple[Floats, Floats]
"""A view of `now` as plain floats, and a column for each of them."""
TICK_S = 0.01
"""The step for which `tangent` is most exact."""
OXYGEN_SIGNALS = ("fio2_percent", "spo2_percent")
_NO_OXYGEN_PERCENT = 21.5
"""A ventilator that gives less adds no oxygen, and the patient breathes its own gas."""


class PatientParameters(Parameters):
    """A model's parameters, with what the bench needs to know about it."""

    size: ClassVar[Size] = "adult"

    effort: Effort = Field(default_factory=NoEffort, discriminator="kind", title="Effort")
    fio2: float = quantity(
        AIR, "", 0.05, 1.0, "Inspired oxygen", "Used unless a ventilator is known to add some."
    )
    heart: Heart = Field(Heart(), title="Heart")
    drive: Drive = Field(Drive(), title="Drive")
    oximeter: Oximeter = Field(Oximeter(), title="Oximeter")

    @model_validator(mode="after")
    def _drive_is_an_adults(self) -> Self:
        if self.drive.enabled and self.size == "neonatal":
            raise ValueError("drive.enabled is an adult's chemoreflex, and does not suit an infant")
        return self

    def inspired_share(self, supplied_percent: float) -> float:
        """The oxygen that is breathed when a ventilator gives this much, or NaN for none."""
        if supplied_percent > _NO_OXYGEN_PERCENT:
            return min(supplied_percent / 100.0, 1.0)
        return self.fio2

    def ventilator(self) -> dict[str, Any]:
        """Settings that suit this patient on the bench."""
        return {}

    def ideal_ventilator(self) -> dict[str, Any]:
        """The `IdealVentilator` settings under which it runs alone, as in its paper."""
        return {"mode": "pc", "peep_cmh2o": 5.0} if self.effort.kind == "none" else {}


def body_layout(*floats: str, extras: tuple[str, ...] = (), **nested: Any) -> np.dtype[np.void]:
    """A patient's record. `now` holds its signals at the end of the last step."""
    now = layout(*PatientState._fields, *extras, *OXYGEN_SIGNALS)
    parts = {"muscles": MUSCLES, "senses": SENSES, "stillness": STILLNESS, "leak": LEAK}
    return layout("inspired_co2_mmhg", "sensed_paw_cmh2o", *floats, now=now, **parts, **nested)


@tick_kernel
def _pmus_ahead(muscles: Boxed, table: Floats, ahead_s: float) -> float:
    return pmus_after(muscles[0], table, ahead_s)


@inner
def keep_row(rows: Rows, row: int) -> None:
    """Copy the present signals to their columns."""
    now, columns = rows
    for index in range(len(now)):
        columns[index, row] = now[index]


_Parameters = TypeVar("_Parameters", bound=PatientParameters)
_STATE_SIZE = len(PatientState._fields)
_VIEWS = ("_body", "_now", "_cells", "_muscles", "_state_cells", "_extra_cells")
_INSPIRED_CO2, _SENSED_PAW = range(2)
"""Their places among the cells of every `body_layout`."""


class CompiledPatient(ABC, Generic[_Parameters]):
    """Meets `Patient`. A model supplies its layout, its kernels and its resting state.

    Each model has its own `_run` loop, since Numba cannot cache one that is handed its step.
    """

    _layout: ClassVar[np.dtype[np.void]]
    _step: ClassVar["staticmethod[[Boxed, Floats, bool, float, float], None]"]
    _run: ClassVar["staticmethod[[Boxed, Floats, Record, Floats, float, Rows], None]"]
    _tangent: ClassVar["staticmethod[[Boxed, Floats], tuple[float, float, float]]"]

    def __init__(self, parameters: _Parameters, seed: int = 0) -> None:
        self._make_views(np.zeros(1, self._layout))
        self._body["muscles"]["seed"] = seed % 2**32
        self._body["sensed_paw_cmh2o"], self._body["leak"]["room_ml"] = math.nan, math.inf
        self._settled, self._supplied_o2_percent = False, math.nan
        self._rebreathed_mmhg = 0.0
        self.configure(parameters)

    def _make_views(self, boxed: Boxed) -> None:
        self._boxed, self._body, self._now = boxed, boxed[0], boxed[0]["now"]
        self._extras: tuple[str, ...] = self._now.dtype.names[_STATE_SIZE:]
        self._cells, self._muscles = cells(self._body), boxed["muscles"]
        first = place(self._layout, "now")
        self._state_cells = self._cells[first : first + _STATE_SIZE]
        self._extra_cells = self._cells[first + _STATE_SIZE :][: len(self._extras)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(_VIEWS)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A copy's views must look into its own record, and not be copies themselves.
        vars(self).update(state)
        self._make_views(self._boxed.astype(self._layout))

    @property
    def inspired_co2_mmhg(self) -> float:
        """CO2 in the gas at the mouth, which the next inspiration draws in."""
        return self._cells[_INSPIRED_CO2]

    @inspired_co2_mmhg.setter
    def inspired_co2_mmhg(self, value: float) -> None:
        # An analyser near zero reads below it, or NaN while it warms up. Neither is a gas.
        self._cells[_INSPIRED_CO2] = min(value, 700.0) if value > 0.0 else 0.0

    @property
    def supplied_o2_percent(self) -> float:
        """The oxygen that a ventilator delivers to the mouth, or NaN if none does."""
        return self._supplied_o2_percent

    @supplied_o2_percent.setter
    def supplied_o2_percent(self, value: float) -> None:
        self._supplied_o2_percent = value
        self._update_inspired_oxygen()

    def rebreathe(self, co2_mmhg: float) -> None:
        """Set `inspired_co2_mmhg` as coming from exhaled gas, which is also short of oxygen."""
        self.inspired_co2_mmhg = co2_mmhg
        self._rebreathed_mmhg = self.inspired_co2_mmhg
        self._update_inspired_oxygen()

    def _update_inspired_oxygen(self) -> None:
        supplied = self.parameters.inspired_share(self._supplied_o2_percent)
        self._inspire(oxygen_after_rebreathing(supplied, self._rebreathed_mmhg))

    def _inspire(self, fio2: float) -> None:
        self._now["fio2_percent"] = 100.0 * fio2

    def limit_leak_volume(self, room_ml: float) -> None:
        """Leak no more gas than this before giving it back."""
        self._body["leak"]["room_ml"] = room_ml

    def sense_pressure(self, paw_cmh2o: float) -> None:
        """Take the measured pressure, which a flow through a shut airway says little about."""
        self._cells[_SENSED_PAW] = paw_cmh2o

    @property
    def extra_pmus_cmh2o(self) -> float:
        """Added to the effort. A cough is positive."""
        return float(self._body["muscles"]["extra_cmh2o"])

    @extra_pmus_cmh2o.setter
    def extra_pmus_cmh2o(self, value: float) -> None:
        self._body["muscles"]["extra_cmh2o"] = value

    def configure(self, parameters: _Parameters) -> None:
        """Take new parameters, keeping the volume and the place in the breath."""
        self.parameters = parameters
        fill(self._body, parameters)
        self._table = configure_muscles(self._body["muscles"], parameters.effort, parameters.heart)
        configure_senses(self._body["senses"], parameters.drive, parameters.oximeter)
        self._update_inspired_oxygen()
        self._derive()

    @abstractmethod
    def _derive(self) -> None:
        """Set whatever follows from the parameters, beyond their plain numbers."""

    @abstractmethod
    def _rest(self, paw_cmh2o: float) -> None:
        """Set the state, and the signals other than Paw, flow and Pmus, to rest at a pressure."""

    def settle(self, paw_cmh2o: float) -> PatientState:
        """Start over, between breaths at this pressure, with kernels compiled and gases steady."""
        self._reset_airway()
        self._rest(float(paw_cmh2o))
        return self._start(float(paw_cmh2o))

    def _reset_airway(self) -> None:
        body = self._body
        body["leak"]["lost_ml"] = body["leak"]["flow_ml_s"] = 0.0
        body["stillness"], body["sensed_paw_cmh2o"] = 0.0, math.nan

    def _start(self, paw_cmh2o: float) -> PatientState:
        muscles, now = self._body["muscles"], self._now
        restart_effort(muscles)
        muscles["breath"]["number"] = muscles["beat"] = 0.0
        now["paw_cmh2o"], now["flow_ml_s"], now["pmus_cmh2o"] = paw_cmh2o, 0.0, 0.0
        if not self._settled:
            self._settled = True
            spare = self._boxed.copy()
            self._step(spare, self._table, False, float(paw_cmh2o), TICK_S)
            self._tangent(spare, self._table)
            self.pmus_ahead(0.0)
            local_law(self)
        return self.state

    @property
    def state(self) -> PatientState:
        """The patient at the end of the last step."""
        if not self._settled:
            self.settle(0.0)
        return tuple.__new__(PatientState, self._state_cells.tolist())

    def step_pressure(self, paw_cmh2o: float, dt_s: float) -> PatientState:
        """Hold the airway at a pressure and report the flow that it draws."""
        if not self._settled:
            self.settle(0.0)
        self._step(self._boxed, self._table, False, float(paw_cmh2o), float(dt_s))
        return tuple.__new__(PatientState, self._state_cells.tolist())

    def step_flow(self, flow_ml_s: float, dt_s: float) -> PatientState:
        """Push a flow into the airway and report the pressure that it takes."""
        if not self._settled:
            self.settle(0.0)
        self._step(self._boxed, self._table, True, float(flow_ml_s), float(dt_s))
        return tuple.__new__(PatientState, self._state_cells.tolist())

    def run(self, source: Record, given: Floats, dt_s: float) -> dict[str, Floats]:
        """Take one step for each of `given` under a source, and return every signal."""
        if not self._settled:
            self.settle(0.0)
        return self._run_rows(source, given, dt_s)

    def _run_rows(self, source: Record, given: Floats, dt_s: float) -> dict[str, Floats]:
        names = self._now.dtype.names
        now, columns = self._boxed["now"].view(np.float64), np.empty((len(names), len(given)))
        self._run(self._boxed, self._table, source, given, float(dt_s), (now, columns))
        return dict(zip(names, columns, strict=True))

    def kernel_arguments(self) -> tuple[Boxed, Floats]:
        """Its record and effort table, for a kernel that steps it. `configure` renews them."""
        return self._boxed, self._table

    def tangent(self) -> Tangent:
        """Linearise about the present state, without advancing it."""
        if not self._settled:
            self.settle(0.0)
        return tuple.__new__(Tangent, self._tangent(self._boxed, self._table))

    def pmus_ahead(self, ahead_s: float) -> float:
        """The muscle pressure a moment from now, if the present effort runs its course."""
        return _pmus_ahead(self._muscles, self._table, ahead_s)

    def drive_factors(self) -> tuple[float, float]:
        """By how much the drive now multiplies the effort's size, and its rate."""
        muscles = self._body["muscles"]
        return float(muscles["drive_size"]), float(muscles["drive_pace"])

    def co2_output_ml_min(self) -> float:
        """The CO2 that blood is now giving to the lungs."""
        return float(self._body["co2"]["output_ml_min"])

    def extra_signals(self) -> dict[str, float]:
        """Further signals by column name."""
        return dict(zip(self._extras, self._extra_cells))  # noqa: B905


Builder: TypeAlias = Callable[[Any, int], CompiledPatient[Any]]
