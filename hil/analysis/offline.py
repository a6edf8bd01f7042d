"""Breath analysis of a whole recording."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hil.analysis import measure, numerics, shape, skew
from hil.analysis.table import BreathTable, blank_rows
from hil.analysis.tracker import BreathTracker
from hil.records.recording import Recording
from hil_models.kernel import Floats

BLOCK = 1 << 16


def find_breaths(
    recording: Recording, progress: Callable[[float], None] | None = None
) -> BreathTable:
    """Find and measure every complete breath, after correcting any skew of the flow channel."""
    flow_lag_s = skew.estimate_flow_lag_s(recording)
    signals = skew.align(recording, flow_lag_s).signals
    tracker, parts = BreathTracker(recording.rate_hz), [blank_rows(0)]
    names = [name for name in measure.CHANNELS if name in signals]
    for start in range(0, len(recording), BLOCK):
        block = {name: signals[name][start : start + BLOCK] for name in names}
        parts.append(tracker.feed_records(block))
        if progress:
            progress(min(1.0, (start + BLOCK) / len(recording)))
    summary = tracker.summary()
    if len(recording) and np.isnan(recording["flow_ml_s"]).all():
        summary["warnings"] = ["There is no flow signal, so breaths were not measured."]
    return BreathTable(np.concatenate(parts), recording.simulated, flow_lag_s, summary)


def summarise(recording: Recording, breaths: BreathTable | None = None) -> dict[str, Any]:
    """The result that `run`, `simulate` and `replay` print. Pass `breaths` if you have them."""
    breaths = find_breaths(recording) if breaths is None else breaths
    return {
        "samples": len(recording),
        "duration_s": round(recording.duration_s, 6),
        "simulated": recording.simulated,
        **breaths.summary,
        "flow_lag_s": breaths.flow_lag_s,
        "timing": recording.metadata.get("timing"),
        "devices": recording.metadata.get("devices", {}),
        "warnings": list(dict.fromkeys([*recording.warnings, *breaths.summary["warnings"]])),
    }


def reconstruct_pmus(recording: Recording, breaths: BreathTable) -> Floats:
    """The waveform behind `pmus_peak_cmh2o`: Paw − R·flow − volume/C, zero when relaxed."""
    aligned = skew.align(recording, breaths.flow_lag_s)
    time_s, pmus = aligned["time_s"], np.full(len(recording), np.nan)
    rows = breaths.records[np.isfinite(breaths["pmus_rest_cmh2o"])]
    starts = np.searchsorted(time_s, rows["onset_s"])
    stops = np.searchsorted(time_s, rows["onset_s"] + 60 / rows["rate_per_min"] - 1e-6)
    for row, start, stop in zip(rows, starts, stops, strict=True):
        flow = np.nan_to_num(aligned["flow_ml_s"][start:stop])
        volume, count = np.empty(len(flow)), len(flow)
        shape.integrate(np.array(time_s[start:stop]), flow, count, volume)
        passive = row["pmus_r_cmh2o_s_l"] * flow / 1000 + volume / row["pmus_c_ml_cmh2o"]
        unexplained = aligned["paw_cmh2o"][start:stop] - passive - row["pmus_rest_cmh2o"]
        numerics.smooth(unexplained, count, int(0.05 * recording.rate_hz), pmus[start:stop])
    return pmus
