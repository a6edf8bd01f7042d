"""Corrections that need later breaths, and so are made only for a whole recording."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil.analysis.history import TIMER_JITTER_S
from hil.analysis.signal_faults import NOISE, SPASM, SignalFault
from hil.records.recording import Recording

Rows = NDArray[np.void]
_EFFORT = ("pmus_peak_cmh2o", "pmus_margin_cmh2o", "patient_work_j")
_LUNG = (
    *("r_cmh2o_s_l", "c_ml_cmh2o", "k1_cmh2o_s_l", "k2_cmh2o_s2_l2", "margin_percent"),
    *("pmus_r_cmh2o_s_l", "pmus_c_ml_cmh2o", "pmus_rest_cmh2o", "auto_peep_cmh2o"),
)
_FLOW_SHAPE = ("flow_index", "qslope_ml_s2", "vslope_ml_s", "secretion_index")
_LEAK = ("leak_percent", "leak_ml_s")
_EXPIRED_VOLUME_USED = (
    "Where only inspiration is noisy, the tidal volume is the expired one, and the leak is unknown."
)
_NOISIER = 3.0
"""One phase of a breath is the noisy one if its flow zigzags this many times as much."""


def revise(
    recording: Recording, rows: Rows, faults: Sequence[SignalFault]
) -> tuple[Rows, list[str]]:
    """Withdraw whatever later breaths or a faulty signal put in doubt. Also gives any warnings."""
    warnings: list[str] = []
    _doubt_the_timer(rows, max(1.1 / recording.rate_hz, TIMER_JITTER_S))
    rows["leak_percent"][:-1][rows["stacked"][1:]] = np.nan
    periods_s = 60 / rows["rate_per_min"]
    onsets_s, cut_short = rows["onset_s"], np.zeros(len(rows), bool)
    ends_s = onsets_s + periods_s
    for fault in faults:
        if fault.is_left_out:
            last = int(np.searchsorted(onsets_s, fault.start_s - 0.5)) - 1
            if last >= 0 and ends_s[last] > fault.start_s - 0.5:
                cut_short[last] |= last == 0 or periods_s[last] < 0.9 * periods_s[last - 1]
            cut_short[last + 1 : np.searchsorted(onsets_s, fault.stop_s)] = True
            continue
        first = np.searchsorted(ends_s, fault.start_s, "right")
        touched = rows[first : np.searchsorted(onsets_s, fault.stop_s)]
        if fault.kind == SPASM:
            _blank(touched, _EFFORT)
        elif fault.kind == NOISE:
            _blank(touched, _FLOW_SHAPE)
            if _noise_explains_the_leak(recording, touched):
                touched["vt_ml"] = touched["vte_ml"]
                _blank(touched, _LEAK)
                warnings = [_EXPIRED_VOLUME_USED]
    return rows[~cut_short] if cut_short.any() else rows, warnings


def _noise_explains_the_leak(recording: Recording, rows: Rows) -> bool:
    """Only inspiration is noisy, and its mean volume is within chance of the expired one."""
    if len(rows) < 3:
        return False
    times_s = rows["onset_s"] + np.cumsum([0 * rows["ti_s"], rows["ti_s"], rows["te_s"]], axis=0)
    edges = np.searchsorted(recording["time_s"], times_s)
    zigzag = np.abs(np.diff(recording["flow_ml_s"][edges.min() : edges.max() + 2], 2))
    totals = np.concatenate([[0.0], np.nancumsum(zigzag)])
    edges = np.minimum(edges - edges.min(), len(zigzag))
    inward, outward = np.diff(totals[edges], axis=0).sum(axis=1) / np.diff(edges, axis=0).sum(
        axis=1
    )
    lost_ml = rows["vt_ml"] - rows["vte_ml"]
    by_chance_ml = 3 * lost_ml.std(ddof=1) / np.sqrt(len(rows))
    return bool(inward > _NOISIER * outward and abs(lost_ml.mean()) < by_chance_ml)


def _doubt_the_timer(rows: Rows, jitter_s: float) -> None:
    """A steady rhythm is the patient's own if an ineffective effort takes one breath's place in it.

    A ventilator's timer would not have missed that breath. A lung simulator is this regular.
    """
    periods_s, last = 60 / rows["rate_per_min"], 0
    for missed in np.flatnonzero(rows["ineffective_efforts"][1:] > 0) + 1:
        if missed < last:
            continue
        beat_s, slack_s = periods_s[missed - 1], 2 * jitter_s + 0.01 * periods_s[missed]
        beats = round(periods_s[missed] / beat_s)
        after_beat_s = (rows["first_ineffective_s"][missed] - rows["onset_s"][missed]) % beat_s
        on_the_beat = after_beat_s < max(rows["ti_s"][missed] + 0.3, 0.4 * beat_s)
        if beats < 2 or abs(periods_s[missed] - beats * beat_s) > slack_s or not on_the_beat:
            continue
        in_rhythm = np.abs(periods_s / beat_s - np.round(periods_s / beat_s)) * beat_s <= slack_s
        breaks = np.flatnonzero(~in_rhythm)
        first = breaks[breaks < missed].max(initial=-1)
        last = breaks[breaks > missed].min(initial=len(rows))
        run = rows[first + 1 : last + 1]
        doubted = np.flatnonzero(~run["active"] & ~run["effort_known"])
        for name in (*_EFFORT, *_LUNG, "triggered"):
            run[name][doubted] = np.nan
        run["passive"][doubted] = False


def _blank(rows: Rows, names: Sequence[str]) -> None:
    for name in names:
        rows[name] = np.nan
