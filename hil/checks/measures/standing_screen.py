"""The values on a ventilator's screen must follow the truth, breath by breath."""

import math

import numpy as np

from hil.checks.measures import oxygen
from hil.checks.measures.accuracy import screen_events
from hil.checks.measures.conditions import TIMED_MODES, Conditions, Mask
from hil.checks.measures.segmented import Breaths
from hil.checks.measures.standing_delivery import conditions_in
from hil.checks.verdicts.measuring import Series, Unknown, measure
from hil.checks.verdicts.window import Window
from hil_models.kernel import Floats

RECENT_BREATHS = 2
AVERAGED_BREATHS = 8
"""A screen may show any of the recent breaths, or for a rate the mean of this many."""
OXYGEN_LAG_S = 10.0
_TRUE_VALUES = {"plateau_cmh2o": "inspiratory_cmh2o"}


def _shown_at(now: Conditions, name: str, times_s: Floats) -> Floats | None:
    events = screen_events(now.recording)
    if not any(each.get(name) is not None and math.isfinite(each[name]) for each in events):
        return None
    events = [each for each in events if name in each]
    values = np.array([math.nan, *(each[name] for each in events)], float)
    return values[np.searchsorted([each["time_s"] for each in events], times_s, "right")]


def _unreadable(now: Conditions, name: str) -> Mask:
    """When the ventilator's sensors and the lung rightly disagree, or a value means nothing."""
    mask = now.disturbed | now.recovering(
        now.pausing | now.out_of_phase | now.leaking & now.mode_is("vc")
    )
    mask |= now.recovering(now.changed("bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o"))
    # The screen may still show a breath that the limit cut too short to be seen at the lung.
    mask |= now.recovering(now.leak_changed) | now.recovering(now.near_the_limit) & now.adjusting
    if name.endswith("_ml") or name in ("ti_s", "rate_per_min"):
        mask |= now.lasting(now.leaking | now.changed("bench.ventilator.peep_cmh2o"), 6)
        mask |= now.recovering(now.near_the_limit & (name != "vte_ml"))
    # An effort that the ventilator does not answer is a breath of the lung's alone.
    mask |= now.recovering(now.is_active & (now.mode_is(*TIMED_MODES) | now.leaking))
    mask |= now.recovering(
        now.changed("bench.ventilator.mode") | np.diff(now.is_active, prepend=now.is_active[:1])
    )
    if name == "ti_s":
        mask |= now.recovering(now.is_active)
    if name == "plateau_cmh2o":
        mask |= now.recovering(~now.mode_is("vc") | (now.dial("pause_s") < 0.2)) | now.adjusting
    if name == "rate_per_min":
        mask = now.lasting(mask, AVERAGED_BREATHS - 3)
    return mask


@measure
def screen(window: Window, name: str, needed: bool) -> Series | None:
    """What was shown just before each breath ended, with the nearest true value as its target."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    times_s = now.time_s[breaths.end] - 0.1
    shown = _shown_at(now, name, times_s)
    if name == "o2_percent":
        return _oxygen(now, times_s, shown, needed)
    truth = breaths[_TRUE_VALUES.get(name, name)]
    back = AVERAGED_BREATHS if name == "rate_per_min" else RECENT_BREATHS
    recent = [truth[max(index - back, 0) : index + 1] for index in range(len(truth))]
    seen = truth if shown is None else shown
    nearest = np.array([np.clip(v, r.min(), r.max()) for v, r in zip(seen, recent, strict=True)])
    found = breaths.series(seen, nearest, _unreadable(now, name))
    if shown is None and needed and len(found.values):
        raise Unknown("The ventilator never showed this value.")
    return None if shown is None else found


def _oxygen(now: Conditions, times_s: Floats, shown: Floats | None, needed: bool) -> Series | None:
    delivered = oxygen.delivered_percent(now)
    if shown is None and needed and delivered is not None:
        raise Unknown("The ventilator never showed this value.")
    if shown is None or delivered is None:
        return None
    unreadable = now.disturbed | now.recovering(now.sensor_is_wrong("oxygen"))
    places = np.array([now.at(each) for each in times_s], int)
    kept = ~unreadable[places]
    lag = np.round((OXYGEN_LAG_S + now.period_s[places]) * now.rate_hz).astype(int)
    recent = [delivered[max(at - back, 0) : at + 1] for at, back in zip(places, lag, strict=True)]
    nearest = np.array([np.clip(v, r.min(), r.max()) for v, r in zip(shown, recent, strict=True)])
    return Series(times_s[kept], shown[kept], nearest[kept])


@measure
def last_shown(window: Window, name: str) -> float:
    """A value on the screen as the window ended. One that has been blanked counts as 0."""
    shown = _shown_at(Conditions.of(window.whole), name, np.array([window.to_s]))
    if shown is None:
        raise Unknown("The ventilator never showed this value.")
    return float(np.nan_to_num(shown[0]))
