"""Breath analysis of a whole recording."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.analysis import hindsight, measure, pressure_only, signal_faults, skew
from hil.analysis.signal_faults import SignalFault
from hil.analysis.table import ROW, BreathTable, blank_rows
from hil.analysis.tally import Tally
from hil.analysis.tracker import BreathTracker
from hil.base.errors import Message, Remedy
from hil.records.recording import Recording
from hil_models.kernel import Floats

BLOCK = 1 << 15
PREVIEW_S = 40.0
_DEAD_FLOW = Message(
    "Flow shows no breaths although pressure does, so the flow sensor may be dead or the tube "
    "blocked. Only timing and pressures were measured.",
    Remedy("To leave flow out of a table, give --column flow=none."),
)


def find_breaths(
    recording: Recording,
    progress: Callable[[float], None] | None = None,
    *,
    check_signals: bool = True,
) -> BreathTable:
    """Find and measure every complete breath, after correcting any skew of the flow channel.

    Stretches with a disconnection, a blockage or a bad sensor are left out and named, unless
    `check_signals` is false.
    """
    if len(recording) and np.isnan(np.fmax.reduce(recording["flow_ml_s"])):
        rows = _from_pressure(recording, progress)
        result = "only timing and pressures were" if len(rows) else "breaths were not"
        return _table(recording, rows, [f"There is no flow signal, so {result} measured."])
    faults = signal_faults.find_faults(recording) if check_signals else []
    flow_lag_s = skew.estimate_flow_lag_s(recording)
    rows, warnings = _track(recording, flow_lag_s, faults, progress)
    warnings = signal_faults.describe_faults(faults) + warnings
    # One breath more or less may be only a matter of where the log begins.
    if check_signals and not len(rows) and len(timed := _from_pressure(recording, None)) > 1:
        cause = ["Only timing and pressures were measured."] if faults else [_DEAD_FLOW]
        return _table(recording, timed, warnings + cause, faults)
    rows, revisions = hindsight.revise(recording, rows, faults)
    table = _table(recording, rows, warnings + revisions, faults, True)
    return dataclasses.replace(table, flow_lag_s=flow_lag_s)


def _table(
    recording: Recording,
    rows: NDArray[np.void],
    warnings: list[str],
    faults: Sequence[SignalFault] = (),
    has_flow: bool = False,
) -> BreathTable:
    tally = Tally()
    tally.add(rows)
    summary = tally.summary()
    summary["warnings"] = warnings + summary["warnings"] * has_flow
    return BreathTable(rows, recording.simulated, 0.0, summary, tuple(faults))


def _track(
    recording: Recording,
    flow_lag_s: float,
    faults: list[SignalFault],
    progress: Callable[[float], None] | None,
) -> tuple[NDArray[np.void], list[str]]:
    """Feed a tracker all that can be trusted."""
    names = [name for name in measure.CHANNELS if name in recording.signals]

    def samples(start: int, stop: int) -> dict[str, Floats]:
        block = {name: recording[name][start:stop] for name in names}
        block["flow_ml_s"] = skew.aligned_flow(recording, flow_lag_s, start, stop)
        return signal_faults.mended(block, faults, recording.rate_hz)

    tracker, parts = BreathTracker(recording.rate_hz, compiling="when_worthwhile"), [blank_rows(0)]
    for first, last in signal_faults.usable_spans(recording, faults):
        tracker.preview(samples(first, min(last, first + int(PREVIEW_S * recording.rate_hz))))
        for start in range(first, last, BLOCK):
            parts.append(tracker.advance(samples(start, min(last, start + BLOCK))))
            if progress:
                progress(min(last, start + BLOCK) / len(recording))
        if last < len(recording):
            parts.append(tracker.interrupt())
    return np.concatenate([each.view(np.uint8) for each in parts]).view(ROW), tracker.warnings()


def _from_pressure(
    recording: Recording, progress: Callable[[float], None] | None
) -> NDArray[np.void]:
    if not np.isfinite(recording["paw_cmh2o"]).any():
        return blank_rows(0)
    flow = pressure_only.stand_in_flow(recording["paw_cmh2o"], float(recording.rate_hz))
    signals = {k: v for k, v in recording.signals.items() if k in measure.CHANNELS}
    stand_in = dataclasses.replace(recording, signals=signals | {"flow_ml_s": flow})
    return pressure_only.measurable(_track(stand_in, 0.0, [], progress)[0])


def summarise(recording: Recording, breaths: BreathTable | None = None) -> dict[str, Any]:
    """The result that `run`, `simulate` and `replay` print. Pass `breaths` if you have them."""
    breaths = find_breaths(recording) if breaths is None else breaths
    return {
        "samples": len(recording),
        "duration_s": round(recording.duration_s, 6),
        "simulated": recording.simulated,
        **breaths.summary,
        "signal_faults": [each.as_json() for each in breaths.signal_faults],
        "flow_lag_s": breaths.flow_lag_s,
        "timing": recording.metadata.get("timing"),
        "devices": recording.metadata.get("devices", {}),
        "warnings": list(dict.fromkeys([*recording.warnings, *breaths.summary["warnings"]])),
    }
