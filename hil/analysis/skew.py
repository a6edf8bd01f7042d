"""Estimating and correcting the delay of recorded flow behind the other channels."""

import numpy as np
from numpy.typing import NDArray

from hil.analysis.tracker import BreathTracker
from hil.records.recording import Recording
from hil_models.kernel import Floats

LARGEST_S = 0.2
SMALLEST_S = 0.025
"""Less is within what sampling, a loop's own delay and the inertia of gas would give."""
SAMPLE_S = 60.0
_BREATHS = 5
_BLOCK = 1 << 15


def estimate_flow_lag_s(recording: Recording) -> float:
    """How far flow trails the slope of volume or, with no volume, a passive lung's pressure."""
    rate_hz = recording.rate_hz
    start = max(0, (len(recording) - int(SAMPLE_S * rate_hz)) // 2)
    part = slice(start, start + int(SAMPLE_S * rate_hz))
    flow, volume = recording["flow_ml_s"][part], recording["volume_ml"][part]
    reach = int(LARGEST_S * rate_hz)
    if reach < 2 or np.isfinite(flow).sum() < 10 * reach:
        return 0.0
    if np.isfinite(volume).any():
        lag = _behind_volume(np.nan_to_num(flow), np.nan_to_num(volume), rate_hz, reach)
    else:
        lag = _behind_pressure(flow, recording["paw_cmh2o"][part], rate_hz, reach)
    return lag / rate_hz if abs(lag) / rate_hz >= SMALLEST_S else 0.0


def _behind_volume(flow: Floats, volume: Floats, rate_hz: float, reach: int) -> int:
    slope = np.gradient(volume) * rate_hz
    slope[np.abs(slope) > 2 * np.abs(flow).max()] = 0  # Volume is reset at each breath.
    count = len(flow) - reach
    match = np.array([(slope[:count] * flow[lag : lag + count]).sum() for lag in range(reach + 1)])
    best = int(match.argmax())
    alike = match[best] > 0.7 * np.sqrt(
        np.square(slope[:count]).sum() * np.square(flow[:count]).sum()
    )
    return best if alike and best < reach else 0


def _behind_pressure(flow: Floats, paw: Floats, rate_hz: float, reach: int) -> int:
    def breaths(lag: int) -> NDArray[np.void]:
        block = {"flow_ml_s": np.roll(flow, -lag), "paw_cmh2o": paw}
        return BreathTracker(rate_hz, compiling="when_worthwhile").advance(block)

    def misfit(lag: int) -> float:
        fits = breaths(lag)["fit_r2"]
        return 1 - float(np.median(np.nan_to_num(fits))) if len(fits) >= 3 else 1.0

    if len(onsets_s := breaths(0)["onset_s"]) > _BREATHS:
        stop = int((onsets_s[_BREATHS] + 0.5) * rate_hz)
        flow, paw = flow[:stop], paw[:stop]
    step, best, misfits = max(1, round(0.01 * rate_hz)), 0, {0: misfit(0)}
    for stride in (step, -step):
        while abs(best + stride) <= reach and best + stride not in misfits:
            misfits[best + stride] = misfit(best + stride)
            if misfits[best + stride] < misfits[best]:
                best += stride
    # Effort also shifts flow against pressure, but no shift then makes the lung look passive.
    return best if misfits[best] < min(0.01, misfits[0] / 3) else 0


def aligned_flow(
    recording: Recording, flow_lag_s: float, start: int = 0, stop: int | None = None
) -> Floats:
    """Samples `start` to `stop` of flow, moved earlier by the lag but never across a gap."""
    flow, time_s = recording["flow_ml_s"], recording["time_s"]
    lag = round(flow_lag_s * recording.rate_hz)
    start, stop, _ = slice(start, stop).indices(len(flow))
    if not lag:
        return flow[start:stop]
    moved = np.empty(stop - start)
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        places, out = np.arange(first + lag, last + lag), moved[first - start : last - start]
        flow.take(places, mode="clip", out=out)
        out[np.abs(time_s.take(places, mode="clip") - time_s[first:last]) > 2 * LARGEST_S] = np.nan
    return moved
