"""Ideal sources of pressure or flow, for running a patient alone as its paper does."""

import math
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from hil_models.equipment import ventilator
from hil_models.equipment.mode import EXPIRATION, INSPIRATION, VOLUME
from hil_models.equipment.modes import MODES
from hil_models.equipment.ventilator import VENTILATOR
from hil_models.kernel import Record, kernel, lean_kernel
from hil_models.parameters import Parameters, quantity
from hil_models.records import blank, layout, numbers_of

GIVEN_PRESSURE, GIVEN_FLOW, FIRST_ORDER, WAVEFORM = range(4)

# Neither paper limits an inspiration. These keep a breath from ending as it starts, or never.
_SHORTEST_PHASE_S = 0.2
_LONGEST_INSPIRATION_S = 3.0
_RESTING_PMUS_CMH2O = 0.01

if TYPE_CHECKING:
    IdealMode = str
else:
    IdealMode = Literal[*(name for name in MODES if name != "external"), "sine"]


class IdealVentilator(Parameters):
    """A ventilator with no circuit, sensors or delay.

    `psv` with a gain is the first-order law of Lindup et al., and without one the waveform of
    Anand et al. `sine` is a test bench's breathing pattern, at a constant airway pressure.
    """

    mode: IdealMode = Field("cpap", title="Mode")
    peep_cmh2o: float = quantity(0.0, "cmH2O", 0.0, 50.0, "PEEP or CPAP")
    above_peep_cmh2o: float = quantity(10.0, "cmH2O", 0.0, 80.0, "Pressure above PEEP")
    rise_s: float = quantity(0.15, "s", 0.001, 2.0, "Rise time")
    valve_s: float = quantity(0.05, "s", 0.001, 2.0, "Fall time")
    cycle_fraction: float = quantity(0.3, "", 0.0, 0.9, "Cycling flow; 0 cycles at ti_s")
    trigger_cmh2o: float = quantity(1.0, "cmH2O", 0.01, 20.0, "Trigger below PEEP")
    rate_per_min: float = quantity(15.0, "/min", 1.0, 150.0, "Rate")
    ti_s: float = quantity(1.0, "s", 0.05, 10.0, "Inspiratory time")
    vt_ml: float = quantity(500.0, "mL", 0.1, 3000.0, "Tidal volume")
    pause_s: float = quantity(0.0, "s", 0.0, 10.0, "Pause")
    o2_percent: float = quantity(21.0, "%", 21.0, 100.0, "Oxygen")
    gain_ml_s_cmh2o: float = quantity(0.0, "(mL/s)/cmH2O", 0.0, 1e5, "Gain K")
    lag_s: float = quantity(1.0, "s", 0.001, 100.0, "Lag tau")

    @model_validator(mode="after")
    def _leaves_time_to_exhale(self) -> Self:
        timed = self.mode == "sine" or "ti_s" in MODES[self.mode].dials
        if timed and self.ti_s + self.pause_s >= 60.0 / self.rate_per_min:
            raise ValueError("ti_s leaves no time to exhale; shorten it or lower rate_per_min")
        return self


SOURCE = layout("law", "load_cmh2o_s_ml", "last_pmus_cmh2o", "heeds_onset", vent=VENTILATOR)


def given_source(by_flow: bool) -> Record:
    """A source that passes on an array of pressures or flows."""
    source = blank(SOURCE)
    source["law"] = GIVEN_FLOW if by_flow else GIVEN_PRESSURE
    return source


def ventilator_source(settings: IdealVentilator, r_cmh2o_s_l: float) -> Record:
    """A source in expiration, for a patient of about this resistance."""
    source = blank(SOURCE)
    source["load_cmh2o_s_ml"] = r_cmh2o_s_l / 1000.0
    redial(source, settings)
    vent, spontaneous = source["vent"], MODES[settings.mode].spontaneous
    vent["phase_s"] = 60.0 if spontaneous else max(vent["exhale_s"] - 0.5, settings.valve_s)
    return source


def redial(source: Record, settings: IdealVentilator) -> None:
    """Take new settings, keeping the place in the breath."""
    mode = MODES[settings.mode]
    source["law"] = FIRST_ORDER if settings.mode == "psv" and settings.gain_ml_s_cmh2o else WAVEFORM
    source["heeds_onset"] = mode.spontaneous
    vent = source["vent"]
    for name in set(numbers_of(IdealVentilator)) - {"valve_s"}:
        vent[name] = getattr(settings, name)
    vent["base_cmh2o"] = settings.peep_cmh2o
    vent["mode"] = list(MODES).index(settings.mode)
    vent["apnoea_s"] = vent["max_pressure_cmh2o"] = math.inf
    shaped = source["law"] == WAVEFORM and settings.mode != "vc"
    vent["sine_rise"], vent["fall_s"] = shaped, settings.valve_s if shaped else 0.0
    vent["exhale_s"] = 60.0 / settings.rate_per_min - settings.ti_s
    vent["exhale_s"] -= settings.pause_s if "pause_s" in mode.dials else 0.0


@kernel
def _first_order(source: Record, paw: float, flow: float, dt_s: float) -> float:
    """Lindup et al., Eq. 7. The load's resistance is taken implicitly, for stability."""
    vent = source.vent
    error, gain = ventilator.target_cmh2o(vent, vent.phase_s) - paw, vent.gain_ml_s_cmh2o
    flow += (gain * error - flow) / (vent.lag_s / dt_s + 1.0 + gain * source.load_cmh2o_s_ml)
    # In expiration gas only leaves. A law that also met the effort would hide it from the trigger.
    return min(flow, 0.0) if vent.phase == EXPIRATION else flow


@lean_kernel
def demand(
    source: Record, given: float, paw: float, flow: float, pmus: float, dt_s: float
) -> tuple[bool, float]:
    """From the patient's last state: whether the next step is by flow, and its flow or pressure."""
    if source.law <= GIVEN_FLOW:
        return source.law == GIVEN_FLOW, given
    vent, last = source.vent, source.last_pmus_cmh2o
    source.last_pmus_cmh2o = pmus
    vent.refractory_s = vent.min_ti_s = _SHORTEST_PHASE_S - 0.5 * dt_s
    vent.max_ti_s = _LONGEST_INSPIRATION_S - 0.5 * dt_s
    if source.law == FIRST_ORDER:
        ventilator.breathe(vent, paw, flow, ventilator.senses_effort(vent, paw, flow), dt_s)
        ventilator.pass_time(vent, dt_s)
        return True, _first_order(source, paw, flow, dt_s)
    onset = last > -_RESTING_PMUS_CMH2O and pmus < min(last, 0.0) - 1e-9
    ventilator.breathe(vent, paw, flow, onset and source.heeds_onset > 0.0, dt_s)
    if vent.supports and vent.phase == INSPIRATION and vent.phase_s == 0.0:
        vent.phase_s = dt_s  # It starts with the effort, which is seen one step after its onset.
    ventilator.pass_time(vent, dt_s)
    if vent.control == VOLUME and vent.phase != EXPIRATION:
        return True, vent.breath_vt_ml / vent.breath_ti_s if vent.phase == INSPIRATION else 0.0
    vent.fall_cmh2o = vent.level_cmh2o
    return False, ventilator.target_cmh2o(vent, vent.phase_s - 0.5 * dt_s)
