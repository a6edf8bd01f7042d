"""How a ventilator answers a leak, and the dials that shape a breath but not its size."""

import math
from collections.abc import Sequence

import numpy as np

from hil.checks.measures.conditions import runs
from hil.checks.measures.segmented import Breaths
from hil.checks.measures.standing_delivery import conditions_in, efforts_in_step, pressurisations
from hil.checks.verdicts.measuring import Failed, Series, Unknown, measure
from hil.checks.verdicts.window import Window
from hil_models.kernel import Floats

STEADY_EFFORTS = 3
"""A ventilator is in step once this many efforts in a row have each had one breath."""


def _wrong_efforts(window: Window, from_s: float, to_s: float) -> Floats:
    """For each effort in that time, 1 if it went unanswered or an extra breath followed it."""
    now = conditions_in(window)
    first, _, missed, unasked = efforts_in_step(now)
    time_s = now.time_s[first.astype(int)]
    wrong: Floats = np.minimum(missed + unasked, 1.0)[(from_s <= time_s) & (time_s < to_s)][:-1]
    if len(wrong) < STEADY_EFFORTS:
        raise Unknown("The patient made too few efforts to tell.")
    return wrong


@measure
def breaths_out_of_step(window: Window) -> float:
    """The efforts from the start of the window until the ventilator is in step for good."""
    wrong = _wrong_efforts(window, window.from_s, window.to_s)
    if wrong[-STEADY_EFFORTS:].any():
        reason = f"The ventilator was still out of step after {len(wrong)} efforts."
        raise Failed(reason, value=math.inf, at_s=window.to_s)
    return float(np.flatnonzero(wrong).max(initial=-1) + 1)


@measure
def critical_leak_l_min(window: Window, levels: Sequence[float]) -> float:
    """The largest of the rising leaks at which it got back in step, with none smaller failing."""
    now, reached = conditions_in(window), 0.0
    for level in levels:
        for first, last in runs(np.isclose(now.leak_l_min, level)):
            wrong = _wrong_efforts(window, now.time_s[first], now.time_s[last - 1])
            if wrong[-STEADY_EFFORTS:].any():
                return reached
            reached = level
    return reached


@measure
def longest_inspiration_s(window: Window) -> float:
    """The longest that pressure was held."""
    now = conditions_in(window)
    given = [
        (a, b) for a, b in pressurisations(now) if window.from_s <= now.time_s[b - 1] < window.to_s
    ]
    if not given:
        raise Failed("The ventilator gave no breath.")
    return max(last - first for first, last in given) / now.rate_hz


@measure
def pressure_breaths(window: Window) -> dict[str, object]:
    """Of those in the window: their number, each one's rise time, and its flow when it cycled."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    paw, flow = now.recording["paw_cmh2o"], now.recording["flow_ml_s"]
    share = (paw - now.dial("peep_cmh2o")) / now.dial("above_peep_cmh2o")
    given = [
        (a, b) for a, b in pressurisations(now) if window.from_s <= now.time_s[a] < window.to_s
    ]
    rises_s, fractions = [], []
    whole = [(first, last) for first, last in given if last < len(paw)]
    for first, last in whole:
        began = int(breaths.every_onset[breaths.every_onset <= first].max(initial=0))
        own = share[began:last]
        # A straight rise from a tenth to nine tenths takes four fifths of its whole time.
        rises_s.append(((own >= 0.9).argmax() - (own >= 0.1).argmax()) / 0.8 / now.rate_hz)
        held = began + int(np.flatnonzero(own >= 0.9 * np.median(share[first:last]))[-1])
        cycled = max(held - round(0.03 * now.rate_hz), began)
        fractions.append(flow[cycled] / flow[began:last].max())
    time_s = now.time_s[[first for first, _ in whole]]
    return {
        "breaths": len(given),
        "rise_s": Series(time_s, np.array(rises_s)),
        "cycle_fraction": Series(time_s, np.array(fractions)),
    }


@measure
def large_breaths(window: Window, least_ml: float) -> float:
    """The number of breaths in the window that were at least this large."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    time_s = now.time_s[breaths.onset]
    within = (window.from_s <= time_s) & (time_s < window.to_s)
    return float((breaths["vti_ml"][within] >= least_ml).sum())
