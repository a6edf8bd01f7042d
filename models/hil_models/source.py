"""Ideal sources of pressure or flow, for running a patient alone as its paper does."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from hil_models.kernel import Record, kernel
from hil_models.parameters import Parameters, quantity
from hil_models.records import blank, fill, layout, numbers_of

GIVEN_PRESSURE, GIVEN_FLOW, FIRST_ORDER, WAVEFORM, TIMED_PRESSURE, TIMED_FLOW = range(6)

# Neither paper limits an inspiration. These keep a breath from ending as it starts, or never.
_SHORTEST_PHASE_S = 0.2
_LONGEST_INSPIRATION_S = 3.0
_RESTING_PMUS_CMH2O = 0.01


class IdealVentilator(Parameters):
    """A ventilator with no circuit, sensors or delay.

    `psv` with a gain is the first-order law of Lindup et al., and without one the waveform of
    Anand et al. `sine` is a test bench's breathing pattern, at a constant airway pressure.
    """

    mode: Literal["cpap", "psv", "pc", "vc", "sine"] = Field("cpap", title="Mode")
    peep_cmh2o: float = quantity(0.0, "cmH2O", 0.0, 50.0, "PEEP or CPAP")
    above_peep_cmh2o: float = quantity(10.0, "cmH2O", 0.0, 80.0, "Pressure above PEEP")
    rise_s: float = quantity(0.15, "s", 0.001, 2.0, "Rise time")
    valve_s: float = quantity(0.05, "s", 0.001, 2.0, "Fall time")
    cycle_fraction: float = quantity(0.3, "", 0.0, 0.9, "Cycling flow; 0 cycles at ti_s")
    trigger_cmh2o: float = quantity(1.0, "cmH2O", 0.01, 20.0, "Trigger below PEEP")
    rate_per_min: float = quantity(15.0, "/min", 1.0, 150.0, "Rate")
    ti_s: float = quantity(1.0, "s", 0.05, 10.0, "Inspiratory time")
    vt_ml: float = quantity(500.0, "mL", 0.1, 3000.0, "Tidal volume")
    gain_ml_s_cmh2o: float = quantity(0.0, "(mL/s)/cmH2O", 0.0, 1e5, "Gain K")
    lag_s: float = quantity(1.0, "s", 0.001, 100.0, "Lag tau")

    @model_validator(mode="after")
    def _leaves_time_to_exhale(self) -> Self:
        if self.mode in ("pc", "vc", "sine") and self.ti_s >= 60.0 / self.rate_per_min:
            raise ValueError("ti_s leaves no time to exhale; shorten it or lower rate_per_min")
        return self


SOURCE = layout(
    *numbers_of(IdealVentilator),
    *("law", "load_cmh2o_s_ml", "inspiring", "phase_s", "peak_flow_ml_s"),
    "last_pmus_cmh2o",
)


def given_source(by_flow: bool) -> Record:
    """A source that passes on an array of pressures or flows."""
    source = blank(SOURCE)
    source["law"] = GIVEN_FLOW if by_flow else GIVEN_PRESSURE
    return source


def ventilator_source(ventilator: IdealVentilator, r_cmh2o_s_l: float) -> Record:
    """A `psv`, `pc` or `vc` source in expiration, for a patient of about this resistance."""
    source = blank(SOURCE)
    fill(source, ventilator)
    support = FIRST_ORDER if ventilator.gain_ml_s_cmh2o else WAVEFORM
    source["law"] = {"psv": support, "pc": TIMED_PRESSURE, "vc": TIMED_FLOW}[ventilator.mode]
    source["load_cmh2o_s_ml"] = r_cmh2o_s_l / 1000.0
    timed_s = 60.0 / ventilator.rate_per_min - ventilator.ti_s - 0.5
    source["phase_s"] = 60.0 if ventilator.mode == "psv" else max(timed_s, ventilator.valve_s)
    return source


@kernel
def _phase_is_over(source: Record, paw: float, flow: float, pmus: float, dt_s: float) -> bool:
    timed, elapsed_s = source.law >= TIMED_PRESSURE, source.phase_s + 0.5 * dt_s
    if source.inspiring:
        if timed or source.cycle_fraction == 0.0:
            return bool(elapsed_s > source.ti_s)
        faded = flow < source.cycle_fraction * source.peak_flow_ml_s
        return bool(elapsed_s > (_SHORTEST_PHASE_S if faded else _LONGEST_INSPIRATION_S))
    if timed:
        return bool(elapsed_s > 60.0 / source.rate_per_min - source.ti_s)
    if elapsed_s < _SHORTEST_PHASE_S:
        return False
    if source.law == WAVEFORM:
        last = source.last_pmus_cmh2o
        return bool(last > -_RESTING_PMUS_CMH2O and pmus < min(last, 0.0) - 1e-9)
    return bool(paw < source.peep_cmh2o - source.trigger_cmh2o)


@kernel
def _waveform(source: Record, time_s: float) -> float:
    """Anand et al., Eq. 8: a quarter-sine rise and a linear fall."""
    if source.inspiring:
        share = math.sin(0.5 * math.pi * min(time_s / source.rise_s, 1.0))
    else:
        share = max(1.0 - time_s / source.valve_s, 0.0)
    return float(source.peep_cmh2o + share * source.above_peep_cmh2o)


@kernel
def _first_order(source: Record, paw: float, flow: float, dt_s: float) -> float:
    """Lindup et al., Eqs. 6 and 7. The load's resistance is taken implicitly, for stability."""
    share = min(source.phase_s / source.rise_s, 1.0) if source.inspiring else 0.0
    error = source.peep_cmh2o + share * source.above_peep_cmh2o - paw
    gain = source.gain_ml_s_cmh2o
    slowness = source.lag_s / dt_s + 1.0 + gain * source.load_cmh2o_s_ml
    flow += (gain * error - flow) / slowness
    # In expiration gas only leaves. A law that also met the effort would hide it from the trigger.
    return flow if source.inspiring else min(flow, 0.0)


@kernel
def demand(
    source: Record, given: float, paw: float, flow: float, pmus: float, dt_s: float
) -> tuple[bool, float]:
    """From the patient's last state: whether the next step is by flow, and its flow or pressure."""
    if source.law <= GIVEN_FLOW:
        return source.law == GIVEN_FLOW, given
    source.peak_flow_ml_s = max(source.peak_flow_ml_s, flow)
    if _phase_is_over(source, paw, flow, pmus, dt_s):
        source.inspiring, source.peak_flow_ml_s = 1.0 - source.inspiring, 0.0
        # The waveform starts with the effort, which is seen one step after its onset.
        source.phase_s = dt_s if source.law == WAVEFORM and source.inspiring else 0.0
    source.last_pmus_cmh2o = pmus
    source.phase_s += dt_s
    if source.law == FIRST_ORDER:
        return True, _first_order(source, paw, flow, dt_s)
    if source.law != TIMED_FLOW:
        return False, _waveform(source, source.phase_s - 0.5 * dt_s)
    return (True, source.vt_ml / source.ti_s) if source.inspiring else (False, source.peep_cmh2o)
