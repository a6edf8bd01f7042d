"""The patient that a log is played through, and its effort."""

from typing import Any

import numpy as np

from hil.analysis import BreathTable, find_breaths
from hil.base.errors import InputError, Message, Remedy
from hil.patients import PatientSpec, drive, load_patient, simulate
from hil.records.recording import Recording
from hil_models.kernel import Floats

_SHAPE_STEP_S = 0.005

_CHOOSE_ANOTHER = Remedy("Choose another with --patient.", "Choose another below the waveforms.")


def fitted_patient(breaths: BreathTable, warnings: list[str]) -> PatientSpec:
    """`linear` with the log's own R and C, or the nearest to them that the log allows."""
    mechanics = breaths.summary["mechanics"]
    values = {name: mechanics[name] for name in ("r_cmh2o_s_l", "c_ml_cmh2o")}
    rough = np.isfinite(breaths["pmus_c_ml_cmh2o"])
    if None in values.values() and rough.any():
        values = {name: float(np.median(breaths[f"pmus_{name}"][rough])) for name in values}
        cause = "The model is a passive lung with rough R and C, so its error includes any effort."
        warnings.append(Message(cause, _CHOOSE_ANOTHER))
    elif mechanics["effort_estimated"]:
        cause = "The model is a passive lung, so its error includes the patient's effort."
        warnings.append(Message(cause, _CHOOSE_ANOTHER))
    try:
        return load_patient("linear", values)
    except InputError:
        cause = (
            "The log gives no usable R and C, so the model is a linear lung with default values."
        )
        warnings.append(Message(cause, _CHOOSE_ANOTHER))
        return load_patient("linear")


def take_out_effort(
    spec: PatientSpec, recording: Recording, breaths: BreathTable
) -> tuple[PatientSpec, Floats | None]:
    """The patient made passive, and its effort repeated at each of the log's breaths.

    On its own clock it would breathe out of step with the log. Muscle pressure is in series with
    the lung, so it can be added outside the model.
    """
    effort = getattr(spec.parameters, "effort", None)
    if effort is None or effort.kind == "none" or spec.instance is not None or not len(breaths):
        return spec, None
    shape, lead_s = _one_effort(spec, effort)
    onsets_s = np.append(breaths["onset_s"], breaths["onset_s"] + 60 / breaths["rate_per_min"])
    onsets_s = np.unique(onsets_s.round(6)) - lead_s
    shape_s, time_s = np.arange(len(shape)) * _SHAPE_STEP_S, recording["time_s"]
    pmus = np.zeros(len(recording))
    for onset_s in onsets_s:
        start, stop = np.searchsorted(time_s, [onset_s, onset_s + shape_s[-1]])
        this = np.interp(time_s[start:stop] - onset_s, shape_s, shape)
        pmus[start:stop] = np.minimum(pmus[start:stop], this)
    return spec.changed({"effort": {"kind": "none"}}), pmus


def _one_effort(spec: PatientSpec, effort: Any) -> tuple[Floats, float]:
    """The effort without its variation, and how long before flow it begins in its own patient."""
    if effort.kind == "file":
        period_s = len(effort.samples) * effort.sample_s
    else:
        period_s = 60 / effort.rate_per_min
    steady = {name: 0.0 for name, _ in effort if name.endswith("_spread")}
    patient = load_patient("linear", {"effort": effort.model_dump() | steady}).build()
    patient.settle(0.0)
    steps = round(period_s / _SHAPE_STEP_S)
    pmus = drive(patient, _SHAPE_STEP_S, paw_cmh2o=np.zeros(steps + 400))["pmus_cmh2o"]
    start = max(0, int(np.argmax(pmus != 0)) - 1)
    alone = simulate(spec, {"effort": steady}, duration_s=4 * period_s + 1)
    onsets_s = find_breaths(alone)["onset_s"]
    lead_s = float(onsets_s[-1] - start * _SHAPE_STEP_S) % period_s if len(onsets_s) else 0.0
    return pmus[start : start + steps], lead_s if lead_s < period_s / 3 else 0.0
