"""Breath analysis of a whole recording."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hil.analysis import measure, skew
from hil.analysis.table import BreathTable, blank_rows
from hil.analysis.tracker import BreathTracker
from hil.records.recording import Recording

BLOCK = 1 << 15


def find_breaths(
    recording: Recording, progress: Callable[[float], None] | None = None
) -> BreathTable:
    """Find and measure every complete breath, after correcting any skew of the flow channel."""
    flow_lag_s = skew.estimate_flow_lag_s(recording)
    signals = recording.signals
    tracker, parts = BreathTracker(recording.rate_hz), [blank_rows(0)]
    names = [name for name in measure.CHANNELS if name in signals]
    for start in range(0, len(recording), BLOCK):
        block = {name: signals[name][start : start + BLOCK] for name in names}
        block["flow_ml_s"] = skew.aligned_flow(recording, flow_lag_s, start, start + BLOCK)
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
