"""The lung that a rig presents, from its measured pressure, flow and volume alone."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.analysis import BreathTable, find_breaths
from hil.checks.verdicts.measuring import Failed
from hil.records.recording import Recording
from hil_models.kernel import Floats

STILL_S = (0.03, 0.12)
"""How long before flow turns the pressure is averaged, at each end of a breath."""
FALLING_SHARE = 0.01
"""Of its swing. A pressure that drops by more between two samples has left its plateau."""
_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)
"""The median size of white noise's second differences, in standard deviations."""


def lung_breaths(recording: Recording) -> BreathTable:
    """Breaths found from the lung alone, as the ventilator under test may mark them late."""
    own = ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "held")
    signals = {name: column for name, column in recording.signals.items() if name in own}
    if not len(breaths := find_breaths(replace(recording, signals=signals), check_signals=False)):
        raise Failed("No whole breath was found. Check that the ventilator is running.")
    return breaths


@dataclass(frozen=True)
class Samples:
    """Real samples only, with no held or missed row. R is in cmH2O/(L/s) throughout."""

    time_s: Floats
    paw_cmh2o: Floats
    flow_ml_s: Floats
    volume_ml: Floats

    @classmethod
    def between(cls, recording: Recording, start_s: float, stop_s: float) -> Self:
        columns = [recording[name] for name in ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml")]
        used = (start_s <= columns[0]) & (columns[0] < stop_s) & np.isfinite(columns).all(axis=0)
        for flag in ("held", "missed"):
            if flag in recording.signals:
                used &= recording[flag] == 0
        return cls(*(each[used] for each in columns))

    def fit(self) -> tuple[float, float, float]:
        """R, C and the root-mean-square residual of P = R·Q + V/C + P0, by least squares."""
        terms = np.column_stack([self.flow_ml_s / 1000, self.volume_ml, np.ones_like(self.time_s)])
        fitted = np.linalg.lstsq(terms, self.paw_cmh2o)[0]
        residual = float(np.sqrt(np.mean((terms @ fitted - self.paw_cmh2o) ** 2)))
        return float(fitted[0]), float(1 / fitted[1]) if fitted[1] else math.nan, residual

    def dialled_flow_ml_s(self, r: float, c: float) -> Floats:
        """What that lung would take at each pressure and volume. Only its P0 is fitted."""
        flow_ml_s = (self.paw_cmh2o - self.volume_ml / c) / r * 1000
        return flow_ml_s + float(np.mean(self.flow_ml_s - flow_ml_s))

    def flow_error_percent(self, r: float, c: float) -> float:
        """The root mean square of measured less dialled flow, over that of the flow."""
        error = self.flow_ml_s - self.dialled_flow_ml_s(r, c)
        return 100 * math.sqrt(np.mean(error**2) / np.mean(self.flow_ml_s**2))

    def plateau_compliance(self, r: float, onsets_s: Floats) -> float:
        """Volume over the fall in pressure, from the end of inspiration to the end of expiration.

        `onsets_s` bound whole breaths. Whatever flow is left at either end is allowed for by `r`.
        """
        time_s, found = self.time_s, []
        outward = self.flow_ml_s < 0.1 * self.flow_ml_s.min()
        for start_s, stop_s in pairwise(onsets_s):
            within = (start_s + STILL_S[1] < time_s) & (time_s < stop_s) & outward
            if not within.any():
                continue
            full, empty = (
                (turn_s - STILL_S[1] <= time_s) & (time_s <= turn_s - STILL_S[0])
                for turn_s in (
                    self._end_of_inspiration_s(int(np.argmax(within))),
                    self._end_of_expiration_s(stop_s),
                )
            )
            if min(full.sum(), empty.sum()) >= 2:
                found.append(self._at_rest(r, full) - self._at_rest(r, empty))
        moved_ml, fall_cmh2o = np.sum(found, axis=0) if found else (math.nan, math.nan)
        return float(moved_ml / fall_cmh2o)

    def _end_of_inspiration_s(self, outward: int) -> float:
        """Through a high resistance, flow turns long after the pressure has begun to fall."""
        falling, step_cmh2o = outward, FALLING_SHARE * np.ptp(self.paw_cmh2o)
        while falling and self.paw_cmh2o[falling - 1] - self.paw_cmh2o[falling] > step_cmh2o:
            falling -= 1
        return float(min(self.time_s[outward], self.time_s[falling] + STILL_S[0] / 2))

    def _end_of_expiration_s(self, onset_s: float) -> float:
        """With late samples, a breath's onset may be found after pressure has begun to rise."""
        rising = max(int(np.searchsorted(self.time_s, onset_s)) - 1, 0)
        step_cmh2o = FALLING_SHARE * np.ptp(self.paw_cmh2o)
        while rising and self.paw_cmh2o[rising] - self.paw_cmh2o[rising - 1] > step_cmh2o:
            rising -= 1
        return float(min(onset_s, self.time_s[rising] + STILL_S[0] / 2))

    def _at_rest(self, r: float, window: NDArray[np.bool_]) -> Floats:
        """Mean volume and recoil.

        The volume's slope shows a steady flow with less noise than the flow's own samples do. It
        is misled by late samples and by a turn, so it is used only where the two agree.
        """
        noise_ml_s = np.median(np.abs(np.diff(self.flow_ml_s, 2))) / _SECOND_DIFFERENCE
        slope = np.polyfit(self.time_s[window], self.volume_ml[window], 1)[0]
        flow_ml_s = self.flow_ml_s[window].mean()
        if abs(slope - flow_ml_s) < 3 * noise_ml_s / math.sqrt(window.sum()):
            flow_ml_s = slope
        recoil_cmh2o = self.paw_cmh2o[window].mean() - r * flow_ml_s / 1000
        return np.array([self.volume_ml[window].mean(), recoil_cmh2o])
