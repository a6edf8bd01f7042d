"""A replay from start to finish."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hil.analysis import BreathTable, find_breaths, skew, summarise
from hil.analysis.agreement import agreement
from hil.analysis.pmus import recorded_pmus
from hil.base.errors import InputError, Remedy, suggest
from hil.logs import read
from hil.logs.context import LogContext
from hil.logs.remedies import give_unit
from hil.patients import PatientSpec, load_patient
from hil.patients.loading import PatientLike
from hil.records.recording import Recording
from hil.research.replay.driving import model_signal
from hil.research.replay.subject import fitted_patient, take_out_effort

# What drives the model: its column, the recorded column to compare with, and the model's own.
DRIVES = {
    "flow": ("flow_ml_s", "paw_cmh2o", "paw_model_cmh2o"),
    "pressure": ("paw_cmh2o", "flow_ml_s", "flow_model_ml_s"),
}
SLOWEST_HZ, FASTEST_HZ = 5.0, 100_000.0


@dataclasses.dataclass(frozen=True)
class Replay:
    """A log with a patient model's answer beside it."""

    recording: Recording
    """The log, its flow corrected for skew, plus `paw_model_cmh2o` or `flow_model_ml_s`.
    `simulated` still describes the log; `metadata["modelled_columns"]` names what was added."""
    breaths: BreathTable
    patient: PatientSpec
    errors: dict[str, Any]
    """`signal`, and its `iae_percent`, `rmse` and `r2`."""
    summary: dict[str, Any]


def replay_log(
    source: str | os.PathLike[str] | Recording,
    patient: PatientLike | None = None,
    *,
    drive: str | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Replay:
    """Find a log's breaths, drive a patient with its flow or pressure, and compare the other.

    With no `patient`, it is `linear` with the log's fitted R and C. `changes` alters either.
    `drive` is "flow" or "pressure"; by default flow, if the log has any.
    """
    if drive is not None and drive not in DRIVES:
        raise InputError(f"A replay cannot be driven by {drive}. {suggest(drive, DRIVES)}")
    spec = None if patient is None else load_patient(patient, changes)
    recording = source if isinstance(source, Recording) else read(source)
    drive = _choose_drive(recording, drive)
    _, compared, modelled_name = DRIVES[drive]
    report = progress or (lambda _: None)

    breaths = find_breaths(recording, lambda share: report(0.4 * share))
    summary = summarise(recording, breaths)
    stale = {names[2] for names in DRIVES.values()}
    signals = {name: each for name, each in recording.signals.items() if name not in stale}
    signals["flow_ml_s"] = skew.aligned_flow(recording, breaths.flow_lag_s)
    aligned = dataclasses.replace(recording, signals=signals)

    is_fitted = spec is None
    spec = spec or load_patient(fitted_patient(breaths, summary["warnings"]), changes)
    passive, pmus = take_out_effort(spec, aligned, breaths)
    effort = "none" if pmus is None else "timed"
    subtracted = summary["mechanics"]["known_effort_subtracted"]
    if pmus is None and is_fitted and subtracted:
        pmus, effort = recorded_pmus(recording, breaths), "recorded"
    elif pmus is None and spec.to_table().get("effort") != {"kind": "none"}:
        effort = "own"
    modelled = model_signal(
        passive.build(),
        _trusted(aligned, breaths),
        breaths,
        drive == "flow",
        pmus,
        lambda x: report(0.4 + 0.6 * x),
    )

    errors = {"signal": compared, **agreement(aligned[compared], modelled)}
    model = {"patient": spec.name, "drive": drive, "fitted": is_fitted, "effort": effort}
    model |= {name: getattr(spec.parameters, name, None) for name in ("r_cmh2o_s_l", "c_ml_cmh2o")}
    aligned.signals[modelled_name] = modelled
    aligned.metadata = recording.metadata | {"modelled_columns": [modelled_name], "model": model}
    context, first_s = LogContext(recording), recording["time_s"][:1]
    settings = context.settings_at(float(first_s[0]))
    summary |= {"source": recording.source, "format": recording.format}
    summary |= {"start": context.clock(first_s)[0] or None, "mode": settings.mode or None}
    summary["settings"] = dict(settings.recorded)
    return Replay(aligned, breaths, spec, errors, summary | {"model": model, "errors": errors})


def _trusted(recording: Recording, breaths: BreathTable) -> Recording:
    """The recording with gaps in place of the stretches that were left out of its breaths."""
    left_out = [each for each in breaths.signal_faults if each.is_left_out]
    if not left_out:
        return recording
    blanked = {name: recording[name].copy() for name in ("flow_ml_s", "paw_cmh2o")}
    for fault in left_out:
        for values in blanked.values():
            values[slice(*np.searchsorted(recording["time_s"], fault[:2]))] = np.nan
    return dataclasses.replace(recording, signals=recording.signals | blanked)


def can_replay(recording: Recording) -> bool:
    """Whether there is both a signal to drive a model and one to compare it with."""
    has_both = all(np.isfinite(recording[columns[0]]).any() for columns in DRIVES.values())
    return has_both and SLOWEST_HZ <= recording.rate_hz <= FASTEST_HZ


def _choose_drive(recording: Recording, drive: str | None) -> str:
    present = [name for name, columns in DRIVES.items() if np.isfinite(recording[columns[0]]).any()]
    if not present:
        raise InputError(
            f"{recording.source} holds no pressure or flow waveform to replay.",
            Remedy("`hil export` and `hil report` can show what it does hold."),
        )
    if drive and drive not in present:
        raise InputError(f"{recording.source} has no {drive} signal. Use --drive {present[0]}.")
    if not SLOWEST_HZ <= recording.rate_hz <= FASTEST_HZ:
        raise InputError(
            f"{recording.source} has {recording.rate_hz:.3g} samples a second, and a replay needs "
            f"{SLOWEST_HZ:g} to {FASTEST_HZ:g}.",
            give_unit("time", "If time is in another unit"),
        )
    return drive or present[0]
