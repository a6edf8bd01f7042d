"""What a controller reads and writes. The names are the same in Python, Modbus and an FMU.

The order of `Inputs` and of `OUTPUTS` is the register map, so new names go at the end.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple, Protocol, TypeAlias

from hil.base.errors import BenchFault
from hil_models.equipment.signals import ALARM as ALARM
from hil_models.equipment.signals import PANEL
from hil_models.equipment.signals import SHOWN as SHOWN


class Inputs(NamedTuple):
    """One step's readings, which are NaN where there is none, and the dialled settings."""

    time_s: float
    period_s: float
    paw_cmh2o: float
    inspiratory_flow_ml_s: float
    expiratory_flow_ml_s: float
    airway_flow_ml_s: float
    fio2_percent: float
    spo2_percent: float
    co2_mmhg: float
    etco2_mmhg: float
    breath_vte_ml: float
    breath_rate_per_min: float
    breath_pip_cmh2o: float
    set_mode: str
    set_peep_cmh2o: float
    set_above_peep_cmh2o: float
    set_vt_ml: float
    set_rate_per_min: float
    set_ti_s: float
    set_pause_s: float
    set_rise_s: float
    set_cycle_fraction: float
    set_trigger_cmh2o: float
    set_trigger_flow_ml_s: float
    set_o2_percent: float
    set_max_pressure_cmh2o: float
    set_max_ti_s: float
    set_apnoea_s: float
    set_standby: float
    set_spo2_percent: float
    set_etco2_mmhg: float
    set_tubing_ml_cmh2o: float
    set_neonatal: float
    clock_ms: int = 0
    inspiratory_cmh2o: float = math.nan
    expiratory_cmh2o: float = math.nan
    oxygen_supply_bar: float = 4.0
    mains: float = 1.0
    battery_min: float = 120.0
    set_silence: float = 0.0
    set_alarm_min_vte_ml: float = 0.0
    set_alarm_max_vte_ml: float = 5000.0
    set_alarm_max_rate_per_min: float = 200.0
    set_alarm_min_peep_cmh2o: float = 0.0
    set_alarm_max_peep_cmh2o: float = 60.0


MODE_CODES = ("other", "vc", "pc", "psv", "cpap", "prvc", "simv", "vs", "niv")
"""Outside Python a mode is its place here."""
MODE_PLACE, CLOCK_PLACE = Inputs._fields.index("set_mode"), Inputs._fields.index("clock_ms")
INPUT_FORMAT = "".join("I" if name == "clock_ms" else "f" for name in Inputs._fields)
"""For `struct`. A float32 could not hold the clock."""

INTERFACE_VERSION = 2
"""Version 1 ended at the input `set_neonatal` and the output `shown_o2_percent`."""
NOT_GIVEN = b"\xff\xff\xff\xff"
"""In a register or a library's structure, the float32 that stands for an output not given."""
LIBRARY_WORDS = 64
"""The room that a library is given for each of its structures, in 32-bit words."""
FLOW, OXYGEN, DIAL = "flow_ml_s", "o2_percent", "dial_"
PNEUMATICS = ("blower", "inspiratory_valve", "expiratory_valve")
_DIALS = (
    "o2_percent", "peep_cmh2o", "above_peep_cmh2o", "vt_ml", "rate_per_min", "ti_s", "mode",
    "pause_s", "rise_s", "cycle_fraction", "trigger_cmh2o", "trigger_flow_ml_s",
)  # fmt: skip
VENTILATOR_PERIOD_S, SUPERVISOR_PERIOD_S = 0.005, 1.0
_ANY = (-math.inf, math.inf)

VENTILATOR_OUTPUTS: dict[str, tuple[float, float]] = {
    FLOW: _ANY,
    **dict.fromkeys(PNEUMATICS, (0.0, 1.0)),
    OXYGEN: (21.0, 100.0),
    **{name: _ANY if name.startswith(SHOWN) else (0.0, 1.0) for name in PANEL},
    "priority": (0.0, 3.0),
    "safety_valve": (0.0, 1.0),
}
"""Each with its range."""
SUPERVISOR_OUTPUTS = {DIAL + name: _ANY for name in _DIALS}
"""The ventilator's own settings hold their ranges."""


def as_numbers(inputs: Inputs) -> tuple[float, ...]:
    """The inputs with the mode as its code."""
    code = MODE_CODES.index(inputs.set_mode) if inputs.set_mode in MODE_CODES else 0
    return (*inputs[:MODE_PLACE], code, *inputs[MODE_PLACE + 1 :])  # type: ignore[arg-type]


Outputs: TypeAlias = Mapping[str, Any]


class Ventilating(Protocol):
    """Takes the simulated ventilator's place."""

    def step(self, inputs: Inputs, /) -> Outputs: ...


class Supervising(Protocol):
    """Turns the simulated ventilator's dials."""

    def supervise(self, inputs: Inputs, /) -> Outputs | None: ...


class ControllerFault(BenchFault):
    """A user's controller raised, hung, ended, or gave what cannot be used."""


class Failure(Exception):
    """What a controller did, as the rest of a sentence that starts with its name."""


class Running(Protocol):
    """A controller of any kind that has been started."""

    @property
    def supervises(self) -> bool:
        """Whether it only turns dials, and leaves the breaths to the simulated ventilator."""

    @property
    def turns_dials(self) -> bool:
        """One that gives the breaths itself may turn its own dials too."""

    def step(self, inputs: Inputs, exact_paw_cmh2o: float, timeout_s: float) -> Outputs:
        """The two-argument form is given the exact pressure. Raises `Failure`."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Source:
    """A controller's name, and how to start it, given a timeout. It can be sent to a worker."""

    name: str
    start: Callable[[float], Running]
    fresh: bool = True
    """Whether each start knows nothing of the last, and so has its time begin at 0."""


Controller: TypeAlias = (
    str | PathLike[str] | Ventilating | Supervising | Callable[..., Any] | Source
)
"""As `--controller` takes it, or an object, its class, or a function of time and Paw."""
