"""Every breath that a lung took, found from its own flow, however odd that breath was.

The breath table of `hil.analysis` leaves out what it cannot measure well. A check must not, since
the odd breath is the one that it is looking for.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.checks.measures.accuracy import END_OF_INSPIRATION_S, gas_conversion
from hil.checks.measures.conditions import Conditions, Mask, runs
from hil.checks.verdicts.measuring import Series
from hil.checks.verdicts.window import CaseRecording
from hil_models.kernel import Floats

LEAST_BREATH_ML = {False: 25.0, True: 0.7}
"""For an adult and for an infant. A smaller swing in volume is noise, or a heartbeat."""
_LEAST_SHARE = 0.17
"""Of the smallest breath that the case should have. Less is ringing, or PEEP being restored."""
_RINGING_S = 0.3
"""A dip in flow or volume that is shorter than this does not end a breath."""
_FLOWING_SHARE, _REBOUND_SHARE = 0.1, 0.04
_RISING_CMH2O = 0.3
"""Pressure that gains this much in three samples has left PEEP."""
_PEEP_S = (0.1, 0.03)
"""PEEP is read between these times before a breath, or before the effort that began it."""


@dataclass(frozen=True)
class Breaths:
    """Arrays with an entry for each whole breath. The first three hold the numbers of samples."""

    conditions: Conditions
    onset: NDArray[np.intp]
    cycling: NDArray[np.intp]
    end: NDArray[np.intp]
    values: dict[str, Floats]
    every_onset: NDArray[np.intp]
    """With that of the last breath too, which is not whole."""

    @staticmethod
    def of(whole: CaseRecording) -> "Breaths":
        return whole.derived(_segment)

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def touching(self, mask: Mask) -> Mask:
        """Whether the mask is true at any time in each breath."""
        total = np.concatenate([[0], np.cumsum(mask)])
        return total[self.end] > total[self.onset]

    def during(self, chosen: Mask) -> Mask:
        """The samples of the chosen breaths."""
        mask = self.conditions.never.copy()
        for first, last in zip(self.onset[chosen], self.end[chosen], strict=True):
            mask[first:last] = True
        return mask

    def settings(self, setting: Floats) -> tuple[Floats, Floats]:
        """The least and most that a setting was in each breath, and in the two before it."""
        since = self.onset[np.maximum(np.arange(len(self.onset)) - 2, 0)]
        spans = [
            setting[max(first - 1, 0) : last] for first, last in zip(since, self.end, strict=True)
        ]
        return np.array([s.min() for s in spans]), np.array([s.max() for s in spans])

    def series(self, values: Floats, target: Floats | None, left_out: Mask) -> Series:
        """For the judge, without the breaths that touch `left_out`."""
        kept, time_s = ~self.touching(left_out), self.conditions.time_s
        aims = None if target is None else target[kept]
        return Series(time_s[self.onset[kept]], values[kept], aims, time_s[self.end[kept]])


def _smallest_breath_ml(now: Conditions) -> float:
    """The smallest that the case should have, or 0 if that is not known."""
    c = now.setting("patient.c_ml_cmh2o")
    tau_s = now.setting("patient.r_cmh2o_s_l") * c / 1000
    in_cpap = now.mode_is("cpap") & now.is_active
    driving = np.where(
        in_cpap, now.setting("patient.effort.peak_cmh2o"), now.dial("above_peep_cmh2o")
    )
    by_pressure = c * driving * -np.expm1(-now.dial("ti_s") / tau_s)
    expected_ml = np.nan_to_num(np.where(now.mode_is("vc"), now.dial("vt_ml"), by_pressure))
    return float(expected_ml.min())


def _swings(flow: Floats, volume: Floats, now: Conditions) -> list[tuple[int, int]]:
    """Each trough of volume and the peak after it, if both are large enough."""
    smallest_ml, ringing = _smallest_breath_ml(now), _RINGING_S * now.rate_hz
    least_ml = max(LEAST_BREATH_ML[now.is_neonatal], _LEAST_SHARE * smallest_ml)
    turns = np.flatnonzero(np.diff(flow > 0)).tolist()
    swings, trough, peak = [], 0, -1
    for index, level in zip([*turns, len(flow) - 1], volume[[*turns, -1]].tolist(), strict=True):
        if peak < 0:
            if level > volume[trough] + least_ml:
                peak = index
            elif level <= volume[trough]:
                trough = index
        elif level > volume[peak]:
            peak = index
        elif (fall_ml := volume[peak] - level) > least_ml and (
            index > peak + ringing
            or fall_ml > min(volume[peak] - volume[trough], smallest_ml or math.inf) / 3
        ):
            swings.append((trough, peak))
            trough, peak = index, -1
    return [*swings, (trough, peak)] if peak >= 0 else swings


def _onset(flow: Floats, trough: int, peak: int, ringing: int) -> int:
    """The start of the last large inflow. A rise in PEEP may fill the lung before it."""
    rising = flow[trough : peak + 1]
    flowing = rising > _FLOWING_SHARE * rising.max()
    for first, last in runs(flowing):  # A rebound at the end of expiration is not the start.
        if rising[:last].sum() > _REBOUND_SHARE * rising.sum():
            break
        flowing[first:last] = False
    for first, last in runs(~flowing):
        flowing[first:last] = first > 0 and last - first < ringing
    inflows = runs(flowing)
    sizes = np.array([rising[first:last].sum() for first, last in inflows])
    return trough + inflows[int(np.flatnonzero(sizes >= 0.5 * sizes.max())[-1])][0]


def _segment(whole: CaseRecording) -> Breaths:
    conditions, recording = Conditions.of(whole), whole.recording
    rate_hz, paw = recording.rate_hz, recording["paw_cmh2o"]
    flow = np.nan_to_num(recording["flow_ml_s"])
    volume = np.cumsum(flow) / rate_hz
    ringing = round(_RINGING_S * rate_hz)
    swings = _swings(flow, volume, conditions)
    onsets = [_onset(flow, trough, peak, ringing) for trough, peak in swings]
    factor, level_span = gas_conversion(recording)[2], round(END_OF_INSPIRATION_S * rate_hz)
    effort_onsets = np.array([first for first, _ in runs(conditions.in_effort)], int)
    cyclings, rows = [], []
    for onset, (_, peak), end in zip(onsets, swings, onsets[1:], strict=False):
        cycling = fastest = peak + int(flow[peak:end].argmin())
        while cycling > onset + 1 and flow[cycling - 1] < 2 * _FLOWING_SHARE * flow[fastest]:
            cycling -= 1
        pulled = effort_onsets[(effort_onsets > cycling + 0.3 * rate_hz) & (effort_onsets <= end)]
        rest = int(pulled[-1]) if len(pulled) else end
        while rest > cycling + 3 and paw[rest] - paw[rest - 3] > _RISING_CMH2O:
            rest -= 1  # In a slow rise, gas goes on leaving after the breath has begun.
        early, late = (max(rest - round(each * rate_hz), cycling) for each in _PEEP_S)
        held = paw[max(cycling - 2 * level_span, onset) : max(cycling - level_span, onset + 1)]
        cyclings.append(cycling)
        rows.append(
            (
                factor * (volume[peak] - volume[max(onset - 2, 0)]),
                factor * (volume[peak] - volume[peak:end].min()),
                np.fmax.reduce(paw[onset:end]),
                held.mean(),
                paw[early : late + 1].mean(),
                paw[onset:end].mean(),
                (cycling - onset) / rate_hz,
                (end - onset) / rate_hz,
                60 * rate_hz / (end - onset),
            )
        )
    names = ("vti_ml", "vte_ml", "pip_cmh2o", "inspiratory_cmh2o", "peep_cmh2o", "mean_cmh2o")
    names += ("ti_s", "period_s", "rate_per_min")  # type: ignore[assignment]
    table = np.array(rows).T if rows else np.full((len(names), 0), math.nan)
    every = np.array(onsets, np.intp)
    columns = dict(zip(names, table, strict=True))
    return Breaths(conditions, every[:-1], np.array(cyclings, np.intp), every[1:], columns, every)
