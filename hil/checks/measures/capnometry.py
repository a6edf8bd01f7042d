"""End-tidal CO2, its steadiness and the CO2 breathed in again, from an analyser that lags."""

import math
from collections.abc import Sequence

import numpy as np

from hil.checks.verdicts.measuring import median
from hil.records.recording import Recording
from hil_models.kernel import Floats

SMOOTHING_S = 0.1
_KEPT = ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", "co2_mmhg")


def extremes(breath: Recording) -> tuple[float, float]:
    """Inspired and end-tidal CO2. One breath's length holds both, whatever the analyser's delay."""
    co2, width = breath["co2_mmhg"], max(round(SMOOTHING_S * breath.rate_hz), 1)
    smooth = np.convolve(co2, np.full(width, 1 / width), "valid")
    if np.isfinite(smooth).mean() < 0.8:
        return math.nan, math.nan
    return float(np.nanmin(smooth)), float(np.nanmax(smooth))


def drift_mmhg_min(etco2_mmhg: Sequence[float], period_s: float) -> float:
    """The slope of a line through consecutive breaths."""
    minutes = np.arange(len(etco2_mmhg)) * period_s / 60
    centred = minutes - minutes.mean()
    return float(centred @ np.array(etco2_mmhg) / (centred @ centred))


def each_period(recording: Recording, period_s: float) -> list[Recording]:
    """Consecutive stretches of one breath's length."""
    length, signals = round(period_s * recording.rate_hz), recording.signals
    return [
        Recording({name: signals[name][at : at + length] for name in _KEPT}, recording.rate_hz)
        for at in range(0, len(recording) - length + 2, length)
    ]


def analyser_delay_s(baseline: Recording, period_s: float) -> float:
    """With no mask, fresh air is at the mouth as inspiration starts. This is how late it reads."""
    time_s, volume, co2 = baseline["time_s"], baseline["volume_ml"], baseline["co2_mmhg"]
    half, period = np.nanmax(co2) / 2, round(period_s * baseline.rate_hz)
    delays = []
    for fall in np.flatnonzero((co2[:-1] >= half) & (co2[1:] < half)):
        if fall >= period:
            share = (co2[fall] - half) / (co2[fall] - co2[fall + 1])
            # Two samples' grace, for an analyser with no delay that is read just before the piston.
            recent = slice(fall + 3 - period, fall + 3)
            emptiest_s = time_s[recent][volume[recent] == np.nanmin(volume[recent])].mean()
            delays.append(time_s[fall] + share / baseline.rate_hz - emptiest_s)
    return max(median(delays), 0.0) if delays else math.nan


def rebreathed_co2_ml(
    recording: Recording, period_s: float, delay_s: float, barometric_mmhg: float
) -> float:
    """CO2 drawn in with each breath: inspired volume times the fraction that was then there."""
    time_s, volume = recording["time_s"], recording["volume_ml"]
    if math.isnan(delay_s) or (breaths := int((recording.duration_s - delay_s) / period_s)) < 1:
        return math.nan
    count = min(round(breaths * period_s * recording.rate_hz), len(recording) - 1)
    inspired_ml = np.maximum(np.diff(_bridged(time_s, volume)[: count + 1]), 0.0)
    middles_s = time_s[:count] + 0.5 / recording.rate_hz
    co2 = np.interp(middles_s + delay_s, time_s, _bridged(time_s, recording["co2_mmhg"]))
    return float(inspired_ml @ co2 / barometric_mmhg / breaths)


def _bridged(time_s: Floats, values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.interp(time_s, time_s[known], values[known]) if known.any() else values
