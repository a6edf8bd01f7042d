"""The waveform of muscle pressure: as it was recorded, or as the fitted lung implies it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from hil.analysis import skew
from hil.analysis.table import BreathTable
from hil.records.recording import Recording
from hil_models.kernel import Floats, Record


def recorded_pmus(recording: Recording, breaths: BreathTable) -> Floats:
    """The log's own Pmus, or else its Pes less the chest wall's recoil. NaN where it is unknown."""
    if np.isfinite(recording.signals.get("pmus_cmh2o", np.nan)).any():
        return recording["pmus_cmh2o"]
    pmus = np.full(len(recording), np.nan)
    rows = breaths.records[np.isfinite(breaths["chest_wall_cmh2o_l"])]
    for row, part, _, flow in _each_breath(recording, rows, breaths.flow_lag_s):
        recoil = row["chest_wall_cmh2o_l"] * np.cumsum(flow) / recording.rate_hz / 1000
        pmus[part] = recording["pes_cmh2o"][part] - row["pes_rest_cmh2o"] - recoil
    return pmus


def reconstruct_pmus(recording: Recording, breaths: BreathTable) -> Floats:
    """The pressure that each breath's lung leaves unexplained. NaN where the lung is unknown."""
    rate_hz, pmus = recording.rate_hz, np.full(len(recording), np.nan)
    rows = breaths.records[np.isfinite(breaths["pmus_rest_cmh2o"] + breaths["c_ml_cmh2o"])]
    for row, part, paw, flow in _each_breath(recording, rows, breaths.flow_lag_s):
        volume = (np.cumsum(flow) - flow / 2) / rate_hz + row["flow_lag_s"] * flow
        flow = (flow + row["flow_lag_s"] * np.gradient(flow) * rate_hz) / 1000
        resistive = (row["k1_cmh2o_s_l"] + row["k2_cmh2o_s2_l2"] * np.abs(flow)) * flow
        effort = paw - resistive - volume / row["c_ml_cmh2o"] - row["pmus_rest_cmh2o"]
        # The median takes out the spike that is left where a valve switches.
        effort = median_filter(effort, 2 * int(0.06 * rate_hz) + 1, mode="mirror")
        effort = uniform_filter1d(effort, 2 * int(0.04 * rate_hz) + 1, mode="nearest")
        known = np.isfinite(recording["paw_cmh2o"][part] + recording["flow_ml_s"][part])
        pmus[part] = np.where(known, effort, np.nan)
    return pmus


def _each_breath(
    recording: Recording, rows: NDArray[np.void], flow_lag_s: float
) -> Iterator[tuple[Record, slice, Floats, Floats]]:
    """Each breath's row, its samples, its pressure, and its flow less the leak, with no gaps."""
    time_s = recording["time_s"]
    starts = np.searchsorted(time_s, rows["onset_s"])
    stops = np.searchsorted(time_s, rows["onset_s"] + 60 / rows["rate_per_min"] - 1e-6)
    for row, start, stop in zip(rows, starts, stops, strict=True):
        part = slice(start, stop)
        paw = recording["paw_cmh2o"][part]
        flow = skew.aligned_flow(recording, flow_lag_s, start, stop)
        known = np.isfinite(paw + flow)
        if known.sum() < 3:
            continue
        paw, flow = (
            np.interp(time_s[part], time_s[part][known], each[known]) for each in (paw, flow)
        )
        leak = row["leak_at_10_cmh2o_ml_s"] * np.sqrt(np.maximum(paw, 0) / 10)
        yield (
            row,
            part,
            paw,
            flow - (leak if row["leak_at_10_cmh2o_ml_s"] > 0 else row["flow_offset_ml_s"]),
        )
