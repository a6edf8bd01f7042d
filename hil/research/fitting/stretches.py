"""Splitting a log where the ventilator's pressures step, and keeping breaths back from a fit."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.base.settings import Table
from hil.records.recording import Recording
from hil_models.kernel import Floats

FEWEST_BREATHS = 3
_NEARBY = 7
_LEAST_STEP_CMH2O = 1.2
_STEP_DEVIATIONS = 5.0
_UNSEEN_SHARE = 0.2


class Stretch(NamedTuple):
    """Consecutive breaths under one setting."""

    breaths: NDArray[np.void]
    peep_cmh2o: float
    inspiratory_cmh2o: float

    def describe(self) -> Table:
        return {
            "start_s": float(self.breaths["onset_s"][0]),
            "breaths": len(self.breaths),
            "peep_cmh2o": self.peep_cmh2o,
            "inspiratory_cmh2o": self.inspiratory_cmh2o,
        }


def split_at_changes(recording: Recording, breaths: NDArray[np.void]) -> list[Stretch]:
    """Few logs hold the settings, so a change is a lasting step in either pressure."""
    onset_s, ti_s = breaths["onset_s"], breaths["ti_s"]
    te_s = 60 / breaths["rate_per_min"] - ti_s
    levels = np.array(
        [
            _levels(recording, onset_s + ti_s + 0.5 * te_s, 0.3 * te_s),
            _levels(recording, onset_s + 0.4 * ti_s, 0.5 * ti_s),
        ]
    )
    known = np.flatnonzero(np.isfinite(levels).all(axis=0))
    if len(known) < 2:
        return [Stretch(breaths, np.nan, np.nan)]
    levels = levels[:, known]
    # For white noise, the median step between neighbours is 0.95 deviations.
    scatter = np.median(np.abs(np.diff(levels)), axis=1, keepdims=True) / 0.95
    edges = [0, *_steps(levels / np.maximum(_STEP_DEVIATIONS * scatter, _LEAST_STEP_CMH2O))]
    parts = np.split(breaths, known[edges[1:]])
    return [
        Stretch(part, *np.median(levels[:, start:stop], axis=1).tolist())
        for part, (start, stop) in zip(parts, itertools.pairwise([*edges, None]), strict=True)
    ]


def _levels(recording: Recording, starts_s: Floats, lengths_s: Floats) -> Floats:
    times_s = np.nan_to_num(starts_s[:, None] + lengths_s[:, None] * np.linspace(0, 1, 15))
    places = np.searchsorted(recording["time_s"], times_s).clip(0, len(recording) - 1)
    return np.asarray(np.median(recording["paw_cmh2o"][places], axis=1))


def _steps(levels: Floats) -> list[int]:
    """Where the medians on either side differ by over 1, taking the sharpest step first."""
    best, sharpest = 0, 0.0
    for at in range(2, levels.shape[1] - 1):
        before, after = levels[:, max(0, at - _NEARBY) : at], levels[:, at : at + _NEARBY]
        lasting = np.abs(np.median(after, axis=1) - np.median(before, axis=1)) > 1
        sharpness = (lasting * np.abs(levels[:, at] - levels[:, at - 1])).max()
        if sharpness > max(sharpest, 0.5):
            best, sharpest = at, sharpness
    if not best:
        return []
    return [*_steps(levels[:, :best]), best, *(best + at for at in _steps(levels[:, best:]))]


def choose(stretches: list[Stretch], from_start: bool) -> Stretch:
    """The longest, or the first that will do if the user said where to start."""
    usable = [each for each in stretches if len(each.breaths) >= FEWEST_BREATHS]
    return usable[0] if from_start and usable else max(stretches, key=lambda s: len(s.breaths))


def unseen_count(fitted: int) -> int:
    """How many breaths to keep back after so many."""
    return max(FEWEST_BREATHS, round(fitted * _UNSEEN_SHARE / (1 - _UNSEEN_SHARE)))


def keep_back(breaths: NDArray[np.void], most: int) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The breaths to fit, and later ones to judge the fit on."""
    spare = max(1, round(_UNSEEN_SHARE * len(breaths))) if len(breaths) > FEWEST_BREATHS else 0
    count = min(most, len(breaths) - spare)
    return breaths[:count], breaths[count : count + unseen_count(count)]
