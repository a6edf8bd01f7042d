"""The waveform of reconstructed muscle pressure."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from hil.analysis import skew
from hil.analysis.table import BreathTable
from hil.records.recording import Recording
from hil_models.kernel import Floats


def reconstruct_pmus(recording: Recording, breaths: BreathTable) -> Floats:
    """The curve behind `pmus_peak_cmh2o`: Paw − R·flow − volume/C, and NaN outside breaths."""
    time_s, rate_hz = recording["time_s"], recording.rate_hz
    pmus = np.full(len(recording), np.nan)
    rows = breaths.records[np.isfinite(breaths["pmus_rest_cmh2o"])]
    starts = np.searchsorted(time_s, rows["onset_s"])
    stops = np.searchsorted(time_s, rows["onset_s"] + 60 / rows["rate_per_min"] - 1e-6)
    for row, start, stop in zip(rows, starts, stops, strict=True):
        flow = (
            skew.aligned_flow(recording, breaths.flow_lag_s, start, stop) - row["flow_offset_ml_s"]
        )
        volume = (np.nancumsum(flow) - flow / 2) / rate_hz
        passive = row["pmus_r_cmh2o_s_l"] * flow / 1000 + volume / row["pmus_c_ml_cmh2o"]
        effort = recording["paw_cmh2o"][start:stop] - passive - row["pmus_rest_cmh2o"]
        width = 2 * int(0.05 * rate_hz) + 1
        smoothed = uniform_filter1d(np.nan_to_num(effort), width, mode="nearest")
        pmus[start:stop] = np.where(np.isnan(effort), np.nan, smoothed)
    return pmus
