"""Leak compensation: telling a leak from the patient's own flow.

The volume that a breath does not return is shared out between an opening in inspiration and a
steady flow in expiration, since a mask may leak in one phase more than in the other. Within an
expiration, passive flow settles ever more slowly, so flow that speeds up is an effort.
"""

import math

from hil_models.compiling import inner
from hil_models.kernel import Record
from hil_models.records import layout

LEAK = layout(
    "per_root", "at_peep_ml_s", "last_per_root", "last_at_peep_ml_s", "most_ml_s",
    "passive_ml_s", "slope_ml_s2", "rising_s",
    "volume_ml", "delivered_ml", "least_ml", "roots_in", "roots_out", "expiration_s",
)  # fmt: skip
_LEAST_SHARE = 0.1
"""Of a breath. Less than this may be missing because no two breaths are alike."""
_PAST_THE_PEAK_S, _SLOPE_S, _LONGEST_SETTLING_S = 0.25, 0.1, 1.0


@inner
def tally(leak: Record, exhaling: bool, paw_cmh2o: float, flow_ml_s: float, dt_s: float) -> float:
    """Add one step to the breath's totals, and give the leak that is expected now."""
    root = math.sqrt(max(paw_cmh2o, 0.0))
    leak.volume_ml += flow_ml_s * dt_s
    if exhaling:
        leak.roots_out += root * dt_s
        leak.expiration_s += dt_s
        return float(leak.at_peep_ml_s)
    leak.roots_in += root * dt_s
    leak.delivered_ml = max(leak.delivered_ml, leak.volume_ml)
    leak.least_ml = min(leak.least_ml, leak.volume_ml)
    return float(leak.per_root * root)


@inner
def follow(leak: Record, flow_ml_s: float) -> None:
    """While no trigger is heeded, all the flow is taken to be passive."""
    leak.passive_ml_s = flow_ml_s
    leak.slope_ml_s2 = leak.rising_s = 0.0


@inner
def effort_ml_s(leak: Record, flow_ml_s: float, creep_ml_s2: float, dt_s: float) -> float:
    """The flow beyond what is passive, whose slope may grow by no more than `creep_ml_s2`."""
    is_falling = leak.slope_ml_s2 < -10.0 * creep_ml_s2  # It has a peak still to come.
    leak.rising_s = 0.0 if is_falling else leak.rising_s + dt_s
    before = leak.passive_ml_s
    passive = min(flow_ml_s, max(before, leak.most_ml_s))
    if leak.rising_s > _PAST_THE_PEAK_S:
        passive = min(passive, before + (max(leak.slope_ml_s2, 0.0) + creep_ml_s2) * dt_s)
    leak.slope_ml_s2 += (passive - before - leak.slope_ml_s2 * dt_s) / _SLOPE_S
    leak.passive_ml_s = passive
    return float(flow_ml_s - max(passive, 0.0))


@inner
def estimate(leak: Record) -> None:
    """At the end of a whole breath."""
    if leak.roots_in <= 0.0 or leak.expiration_s <= 0.0:
        return
    lost_ml = leak.volume_ml if leak.volume_ml > _LEAST_SHARE * leak.delivered_ml else 0.0
    all_in_expiration = lost_ml / leak.expiration_s
    leak.most_ml_s = 1.5 * all_in_expiration
    # One opening is assumed, unless the flow at the end of expiration says otherwise.
    even = all_in_expiration * leak.roots_out / (leak.roots_in + leak.roots_out)
    settled = leak.passive_ml_s + max(leak.slope_ml_s2, 0.0) * _LONGEST_SETTLING_S
    at_peep = max(min(max(even, leak.passive_ml_s), settled, all_in_expiration), 0.0)
    per_root = (lost_ml - at_peep * leak.expiration_s) / leak.roots_in
    # One breath can stay in the lung, as when PEEP is raised, so two must agree.
    leak.per_root = min(per_root, leak.last_per_root)
    leak.at_peep_ml_s = min(at_peep, leak.last_at_peep_ml_s)
    leak.last_per_root, leak.last_at_peep_ml_s = per_root, at_peep


@inner
def clear_totals(leak: Record) -> None:
    leak.volume_ml = leak.delivered_ml = leak.least_ml = 0.0
    leak.roots_in = leak.roots_out = leak.expiration_s = 0.0


@inner
def forget(leak: Record) -> None:
    leak.per_root = leak.at_peep_ml_s = leak.last_per_root = leak.last_at_peep_ml_s = 0.0
    leak.most_ml_s = leak.passive_ml_s = 0.0
