"""The ventilator's settings, gain K and lag tau: Lindup et al., section 3.3."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from hil.analysis.cycling import find_cycling
from hil.research.fitting.inversion import LEAD, STEP_S, Breath
from hil_models.kernel import Floats

GAIN_RANGE, LAG_RANGE_S = (1.0, 15_000.0), (0.01, 5.0)
"""Beyond these the ventilator is a plain integrator all the same, and a bench may refuse them."""
_USUAL = (1500.0, 1.1)
_POOLED_BREATHS = 24
_LONGEST_SHIFT_S = 0.1
_SHORTEST = 15

Lung = tuple[float, float]
"""R in cmH2O/(L/s), and C in mL/cmH2O."""


@dataclass(frozen=True)
class Inspiration:
    """A breath from the last sample before its trigger to the last before it cycles."""

    breath: Breath
    trigger: int
    cycle: int

    @property
    def paw(self) -> Floats:
        return self.breath.paw[self.trigger : self.cycle + 1]

    @property
    def flow(self) -> Floats:
        return self.breath.flow[self.trigger : self.cycle + 1]


def find_inspiration(breath: Breath) -> Inspiration | None:
    """From where pressure turns up from its dip, to where the ventilator cycles."""
    paw, end = breath.paw, breath.expiration
    peep = float(np.median(paw[breath.relaxed]))
    level = float(np.median(paw[(LEAD + end) // 2 : end]))
    middle = 0.5 * (peep + level)
    high = LEAD - 10 + np.flatnonzero(paw[LEAD - 10 : end + 10] > middle)
    if not len(high):
        return None
    trigger = _knee(-paw, LEAD - 15, high[0] + 1)
    time_s = np.arange(len(paw) - trigger, dtype=np.float64) * STEP_S
    cycling = find_cycling(time_s, paw[trigger:], breath.flow[trigger:], peep, level - peep)
    cycle = trigger + cycling.last_flow_sample
    return Inspiration(breath, trigger, cycle) if cycle - trigger >= _SHORTEST else None


def _knee(values: Floats, start: int, stop: int) -> int:
    part = values[start : stop + 1]
    return int(start + (part - np.linspace(part[0], part[-1], len(part))).argmax())


def _misfit(
    inspiration: Inspiration,
    lung: Lung,
    settings: Sequence[float],
    gain: float,
    lag_s: float,
    shift_s: float,
) -> Floats:
    """Eqs. 6 and 7, by trapezoids.

    Half a sample of skew between pressure and flow is worth up to a fifth of K/tau. The error is
    that of the closed loop, in which a wrong flow changes the pressure that the ventilator sees.
    """
    resistance, elastance = lung[0] / 1000, STEP_S / lung[1]
    peep, above_peep, rise_s = settings
    paw, flow = inspiration.paw, inspiration.flow
    time_s = STEP_S * np.arange(len(paw)) - shift_s
    target = peep + above_peep * np.clip(time_s / rise_s, 0.0, 1.0)
    error, slowness = 0.5 * ((target - paw)[1:] + (target - paw)[:-1]), lag_s / STEP_S + 0.5
    kept = 1.0 - 1.0 / slowness
    modelled, _ = lfilter([gain / slowness], [1.0, -kept], error, zi=[kept * flow[0]])
    alone = np.convolve([1.0, -kept], [1.0, -1.0])
    fed_back = gain / slowness * np.convolve([0.5, 0.5], [resistance + elastance, -resistance])
    return np.asarray(lfilter(alone, alone + fed_back, flow[1:] - modelled))


def fit_settings(
    inspirations: Sequence[Inspiration], lung: Lung, known: Mapping[str, float]
) -> dict[str, float]:
    """PEEP as measured, then the support and rise time that best explain a sample of breaths."""
    rests = [np.median(each.breath.paw[each.breath.relaxed]) for each in inspirations]
    peep = known.get("peep_cmh2o", float(np.clip(np.median(rests), 0.0, 50.0)))
    top = np.median([np.median(each.paw[len(each.paw) // 2 :]) for each in inspirations])
    some = inspirations[:: -(-len(inspirations) // _POOLED_BREATHS)]

    def settings(values: Floats) -> dict[str, float]:
        free = {"peep_cmh2o": peep, "above_peep_cmh2o": values[2], "rise_s": values[3]}
        return {key: float(known.get(key, value)) for key, value in free.items()}

    def residuals(values: Floats) -> Floats:
        target, (gain, lag_s) = list(settings(values).values()), np.exp(values[:2])
        pairs = zip(some, values[4:], strict=True)
        return np.concatenate([_misfit(each, lung, target, gain, lag_s, at) for each, at in pairs])

    shifts = np.full(len(some), _LONGEST_SHIFT_S)
    low = np.r_[np.log([GAIN_RANGE[0], LAG_RANGE_S[0]]), 0.0, 0.01, -shifts]
    # A high level with a low gain can mimic the flow, but a ventilator comes near what is set.
    highest = np.clip(np.median([each.paw.max() for each in inspirations]) - peep + 2.0, 1.0, 80.0)
    high = np.r_[np.log([GAIN_RANGE[1], LAG_RANGE_S[1]]), highest, 1.0, shifts]
    start = np.r_[np.log(_USUAL), np.clip(top - peep, 0.0, highest), 0.13, 0.0 * shifts]
    return settings(
        least_squares(residuals, start, bounds=(low, high), x_scale="jac", max_nfev=40).x
    )


def fit_gain_and_lag(
    inspiration: Inspiration, lung: Lung, settings: Mapping[str, float]
) -> tuple[float, float, float]:
    """K, tau, and how long after its sample the trigger came."""
    target = list(settings.values())

    def residuals(values: Floats) -> Floats:
        gain, lag_s = np.exp(values[:2])
        return _misfit(inspiration, lung, target, gain, lag_s, values[2])

    low, high = np.c_[np.log([GAIN_RANGE, LAG_RANGE_S]).T, [-_LONGEST_SHIFT_S, _LONGEST_SHIFT_S]]
    start = np.r_[np.log(_USUAL), 0.0]
    best = least_squares(residuals, start, bounds=(low, high), x_scale="jac", max_nfev=40).x
    return float(np.exp(best[0])), float(np.exp(best[1])), float(best[2])
