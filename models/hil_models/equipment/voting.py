"""The simulated ventilator's pressure and flow, which stay right when any one sensor fails.

Pressure is the middle of three readings. Flow is also known three ways: at the airway, from the
sensors in the two limbs, and from the valves' command. Any two can outvote the third.
"""

import math

from hil_models.compiling import inner
from hil_models.kernel import Record
from hil_models.records import layout

VOTE = layout(
    "paw_cmh2o", "flow_ml_s", "tubing_ml_s", "limbs_gap_ml_s", "valves_gap_ml_s",
    "wye_cmh2o", "inspiratory_cmh2o", "expiratory_cmh2o",
    "lost", "no_pressure", "airway_is_wrong", "doubtful_breaths",
    "pressure_fault_s", "frozen_s", "airway_ml", "airway_over_ml", "airway_under_ml",
    "limbs_error_ml",
)  # fmt: skip
_SMOOTHING_S = 0.01
_PRESSURES_AGREE_CMH2O, _MAY_DISAGREE_S = 2.5, 0.2
_ALLOWED_SHARE = 0.2
"""Of a breath's volume, by which a flow sensor may be out."""


@inner
def small_ml_s(vent: Record) -> float:
    """The least flow that matters: 13 mL/s for an adult, and 1.8 for an infant."""
    return float(vent.max_flow_ml_s / 250.0)


@inner
def take_vote(vent: Record, dt_s: float) -> None:
    """Set `vent.vote.paw_cmh2o` and `vent.vote.flow_ml_s` from `vent.sensed`."""
    vote = vent.vote
    before_cmh2o = vote.paw_cmh2o
    _vote_on_pressure(vote, vent.sensed, dt_s)
    _vote_on_flow(vent, vent.circuit_ml_cmh2o * (vote.paw_cmh2o - before_cmh2o) / dt_s, dt_s)


@inner
def _vote_on_pressure(vote: Record, sensed: Record, dt_s: float) -> None:
    wye, inlet, outlet = sensed.paw_cmh2o, sensed.inspiratory_cmh2o, sensed.expiratory_cmh2o
    vote.lost = math.isnan(wye + inlet + outlet)
    if math.isnan(wye):
        wye = inlet if math.isnan(outlet) else outlet
    vote.no_pressure = math.isnan(wye)
    wye = 0.0 if vote.no_pressure else wye
    inlet, outlet = wye if math.isnan(inlet) else inlet, wye if math.isnan(outlet) else outlet
    lowest, highest = min(wye, inlet, outlet), max(wye, inlet, outlet)
    middle = max(min(wye, inlet), min(max(wye, inlet), outlet))
    if highest - lowest > _PRESSURES_AGREE_CMH2O:
        vote.pressure_fault_s += dt_s
    repeats = wye == vote.wye_cmh2o or inlet == vote.inspiratory_cmh2o
    if (repeats or outlet == vote.expiratory_cmh2o) and abs(middle - vote.paw_cmh2o) > 0.05 * dt_s:
        vote.frozen_s += dt_s
    vote.wye_cmh2o, vote.inspiratory_cmh2o, vote.expiratory_cmh2o = wye, inlet, outlet
    vote.paw_cmh2o = middle


@inner
def _vote_on_flow(vent: Record, tubing_ml_s: float, dt_s: float) -> None:
    vote, sensed, small = vent.vote, vent.sensed, small_ml_s(vent)
    airway, by_valves = sensed.airway_flow_ml_s, vent.flow_ml_s - tubing_ml_s
    by_limbs = sensed.inspiratory_flow_ml_s - sensed.expiratory_flow_ml_s - tubing_ml_s
    if math.isnan(airway + by_limbs):
        vote.lost = True
        by_limbs = by_valves if math.isnan(by_limbs) else by_limbs
        airway = by_limbs if math.isnan(airway) else airway
    share = dt_s / (_SMOOTHING_S + dt_s)
    vote.tubing_ml_s += share * (tubing_ml_s - vote.tubing_ml_s)
    vote.limbs_gap_ml_s += share * (by_limbs - airway - vote.limbs_gap_ml_s)
    vote.valves_gap_ml_s += share * (by_valves - airway - vote.valves_gap_ml_s)
    limbs_gap, valves_gap = vote.limbs_gap_ml_s, vote.valves_gap_ml_s
    vote.flow_ml_s = by_limbs if vote.airway_is_wrong else airway
    vote.airway_ml += airway * dt_s
    if limbs_gap > small and valves_gap > limbs_gap / 2:
        vote.flow_ml_s = by_limbs
        vote.airway_under_ml += limbs_gap * dt_s
    elif limbs_gap < -small and valves_gap < limbs_gap / 2:
        vote.flow_ml_s = by_limbs
        vote.airway_over_ml -= limbs_gap * dt_s
    elif abs(limbs_gap) > small:
        vote.limbs_error_ml += abs(limbs_gap) * dt_s


@inner
def judge_sensors(vent: Record, circuit_was_whole: bool) -> None:
    """At the end of a breath. An open or blocked circuit says nothing about the sensors."""
    vote = vent.vote
    if circuit_was_whole:
        allowed_ml = _ALLOWED_SHARE * (vent.leak.delivered_ml + small_ml_s(vent))
        # A limb that leaks also makes the airway read low, but gas never comes out of nowhere.
        reads_low = min(vote.airway_under_ml, -vote.airway_ml) > allowed_ml
        vote.airway_is_wrong = reads_low or vote.airway_over_ml > allowed_ml
        pressure_is_wrong = max(vote.pressure_fault_s, vote.frozen_s) > _MAY_DISAGREE_S
        doubtful = pressure_is_wrong or vote.airway_is_wrong or vote.limbs_error_ml > allowed_ml
        vote.doubtful_breaths = vote.doubtful_breaths + 1.0 if doubtful else 0.0
    vote.pressure_fault_s = vote.frozen_s = vote.airway_ml = 0.0
    vote.airway_over_ml = vote.airway_under_ml = vote.limbs_error_ml = 0.0


@inner
def sensor_has_failed(vote: Record) -> bool:
    """One doubtful breath is not enough, since a leak or a blockage may just have begun."""
    return bool(vote.lost or vote.doubtful_breaths >= 2.0)
