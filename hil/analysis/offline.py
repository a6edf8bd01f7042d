"""Breath analysis of a whole recording."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from hil.analysis import measure, pressure_only, skew
from hil.analysis.table import BreathTable, blank_rows
from hil.analysis.tally import Tally
from hil.analysis.tracker import BreathTracker
from hil.records.recording import Recording

BLOCK = 1 << 15
PREVIEW_S = 40.0


def find_breaths(
    recording: Recording, progress: Callable[[float], None] | None = None
) -> BreathTable:
    """Find and measure every complete breath, after correcting any skew of the flow channel."""
    if len(recording) and np.isnan(np.fmax.reduce(recording["flow_ml_s"])):
        return _from_pressure(recording, progress)
    flow_lag_s = skew.estimate_flow_lag_s(recording)
    signals = recording.signals
    tracker, parts = BreathTracker(recording.rate_hz, compiling="when_worthwhile"), [blank_rows(0)]
    names = [name for name in measure.CHANNELS if name in signals]
    tracker.preview({name: signals[name][: int(PREVIEW_S * recording.rate_hz)] for name in names})
    for start in range(0, len(recording), BLOCK):
        block = {name: signals[name][start : start + BLOCK] for name in names}
        block["flow_ml_s"] = skew.aligned_flow(recording, flow_lag_s, start, start + BLOCK)
        parts.append(tracker.feed_records(block))
        if progress:
            progress(min(1.0, (start + BLOCK) / len(recording)))
    return BreathTable(np.concatenate(parts), recording.simulated, flow_lag_s, tracker.summary())


def _from_pressure(recording: Recording, progress: Callable[[float], None] | None) -> BreathTable:
    rows, tally = blank_rows(0), Tally()
    if np.isfinite(recording["paw_cmh2o"]).any():
        flow = pressure_only.stand_in_flow(recording["paw_cmh2o"], float(recording.rate_hz))
        signals = {k: v for k, v in recording.signals.items() if k in measure.CHANNELS}
        stand_in = dataclasses.replace(recording, signals=signals | {"flow_ml_s": flow})
        rows = pressure_only.measurable(find_breaths(stand_in, progress).records)
    tally.add(rows)
    result = "only timing and pressures were" if len(rows) else "breaths were not"
    warnings = [f"There is no flow signal, so {result} measured."]
    return BreathTable(rows, recording.simulated, 0.0, tally.summary() | {"warnings": warnings})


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
