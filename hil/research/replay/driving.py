"""Driving a patient model with a log's flow or pressure."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from hil.analysis.measure import LONGEST_GAP_S
from hil.analysis.table import BreathTable
from hil.patients import drive
from hil.patients.simulation import LONGEST_STEP_S
from hil.records.recording import Recording
from hil_models.kernel import Floats
from hil_models.patient import Patient

BLOCK = 1 << 14
_HIGHEST_REST_CMH2O = 50.0


def model_signal(
    patient: Patient,
    recording: Recording,
    breaths: BreathTable,
    by_flow: bool,
    pmus: Floats | None,
    progress: Callable[[float], None],
) -> Floats:
    """The pressure that the recorded flow takes, or the flow that the recorded pressure gives.

    The patient starts afresh after each gap, and the result is NaN within gaps.
    """
    given = recording["flow_ml_s" if by_flow else "paw_cmh2o"]
    modelled = np.full(len(recording), np.nan)
    patient.settle(5.0)
    lung = patient.tangent()
    steps = math.ceil(1 / recording.rate_hz / LONGEST_STEP_S)
    dt_s = 1 / recording.rate_hz / steps
    for start, stop in _unbroken(recording, given):
        stretch = _Stretch(recording, start, stop, pmus, lung.r_cmh2o_s_l, lung.c_ml_cmh2o)
        edges, offsets, rest_cmh2o = stretch.balance(breaths, by_flow)
        settled_cmh2o = min(max(rest_cmh2o, 0.0), _HIGHEST_REST_CMH2O)
        patient.settle(settled_cmh2o)
        for first in range(start, stop, BLOCK):
            part = slice(first, min(first + BLOCK, stop))
            values, effort = _filled(given[part]), 0.0 if pmus is None else _filled(pmus[part])
            if by_flow:
                places = np.arange(part.start, part.stop) - start
                flow = values - offsets[np.searchsorted(edges, places, side="right")]
                paw = drive(patient, dt_s, flow_ml_s=np.repeat(flow, steps))["paw_cmh2o"]
                modelled[part] = paw.reshape(-1, steps).mean(axis=1) + effort
                # A start beyond where a patient can settle would otherwise offset the whole log.
                modelled[part] += rest_cmh2o - settled_cmh2o
            else:
                flow = drive(patient, dt_s, paw_cmh2o=np.repeat(values - effort, steps))[
                    "flow_ml_s"
                ]
                modelled[part] = flow.reshape(-1, steps).mean(axis=1)
            progress(part.stop / len(recording))
    modelled[~np.isfinite(given)] = np.nan
    return modelled


class _Stretch:
    """Samples with no long gap among them."""

    def __init__(
        self, recording: Recording, start: int, stop: int, pmus: Floats | None, r: float, c: float
    ) -> None:
        self._time, self._rate_hz = recording["time_s"][start:stop], recording.rate_hz
        self._flow, self._paw = (
            recording["flow_ml_s"][start:stop],
            recording["paw_cmh2o"][start:stop],
        )
        self._pmus = None if pmus is None else pmus[start:stop]
        self._r, self._c = r / 1000, c

    def balance(self, breaths: BreathTable, by_flow: bool) -> tuple[np.ndarray, Floats, float]:
        """Breath edges, the flow to take off before, between and after them, and a start pressure.

        A leak or a sensor's offset would inflate the model without end. So each breath keeps only
        the net volume that the recorded change in end-expiratory pressure calls for.
        """
        onsets_s, ends_s = breaths["onset_s"], breaths["onset_s"] + 60 / breaths["rate_per_min"]
        inside = (onsets_s >= self._time[0]) & (ends_s <= self._time[-1] + 1e-6)
        moments = np.concatenate([onsets_s[inside], ends_s[inside]]) - 1e-6
        edges = np.unique(np.searchsorted(self._time, moments))
        if len(edges) < 2 or not by_flow:
            return (
                edges[:0],
                np.zeros(1),
                float(np.nan_to_num(self._recoil(np.array([1]), np.zeros(1))[0])),
            )
        te_s = np.interp(self._time[edges], ends_s[inside], breaths["te_s"][inside])
        # Early expiration is left out: at high flow, an error in R would pass for PEEP.
        rest = self._recoil(edges, np.clip(0.5 * (te_s - 0.5), 0.02, 0.6))
        rest = _filled(rest) if np.isfinite(rest).any() else np.zeros(len(rest))
        # One odd breath is not a change of PEEP.
        rest = np.median([np.r_[rest[1], rest[:-1]], rest, np.r_[rest[1:], rest[-2]]], axis=0)
        net = np.array([np.nansum(self._flow[a:b]) for a, b in itertools.pairwise(edges)])
        offsets = (net - self._c * np.diff(rest) * self._rate_hz) / np.diff(edges)
        usual = float(np.median(offsets))
        before_ml = (np.nansum(self._flow[: edges[0]]) - usual * edges[0]) / self._rate_hz
        return edges, np.r_[usual, offsets, usual], float(rest[0] - before_ml / self._c)

    def _recoil(self, edges: np.ndarray, reach_s: Floats) -> Floats:
        """The lung's own pressure at each edge, as a median that a trigger's dip does not move."""
        points = (reach_s[:, None] * np.linspace(0, self._rate_hz, 15)).astype(int)
        back = np.arange(1, points.max() + 2)
        places = np.maximum(edges[:, None] - back, 0)
        flow = np.nan_to_num(self._flow[places])
        still_to_enter_ml = (np.cumsum(flow, axis=1) - flow / 2) / self._rate_hz
        recoil = self._paw[places] - self._r * flow + still_to_enter_ml / self._c
        if self._pmus is not None:
            recoil -= np.nan_to_num(self._pmus[places])
        return np.asarray(np.median(np.take_along_axis(recoil, points, axis=1), axis=1))


def _unbroken(recording: Recording, values: Floats) -> Iterator[tuple[int, int]]:
    longest_s = LONGEST_GAP_S + 1.5 / recording.rate_hz
    start = last = -1
    for first in range(0, len(values), 16 * BLOCK):
        known = first + np.flatnonzero(np.isfinite(values[first : first + 16 * BLOCK]))
        if not len(known):
            continue
        if start < 0:
            start = last = int(known[0])
        known = np.r_[last, known]
        for i in np.flatnonzero(np.diff(recording["time_s"][known]) > longest_s):
            yield start, int(known[i]) + 1
            start = int(known[i + 1])
        last = int(known[-1])
    if start >= 0:
        yield start, last + 1


def _filled(values: Floats) -> Floats:
    known = np.isfinite(values)
    if known.all():
        return values
    if not known.any():
        return np.zeros(len(values))
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(known), values[known]))
