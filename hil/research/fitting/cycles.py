"""Averaging a recording's breaths into one cycle, and shifting a cycle in time."""

import itertools

import numpy as np

from hil.base.errors import InputError
from hil.research.fitting.job import Job
from hil_models.kernel import Floats

_STEP_RANGE_S = (0.005, 0.02)
# A sigh or a pause is not the steady breath that the model takes.
_ODD_LENGTH = 0.25
_ODD_SHAPE = 3.0


def phase(cycle: Floats) -> float:
    """How far the cycle's first harmonic lags a sine, in turns."""
    return float(-np.angle(1j * np.fft.rfft(cycle)[1]) / (2 * np.pi))


def advanced(cycle: Floats, turns: float) -> Floats:
    """The cycle, or each row of cycles, moved earlier by any share of its length."""
    spectrum = np.fft.rfft(cycle)
    shift = np.exp(2j * np.pi * turns * np.arange(spectrum.shape[-1]))
    return np.fft.irfft(spectrum * shift, cycle.shape[-1])


def cut_cycles(job: Job, *columns: str) -> tuple[Floats, Floats, float]:
    """Cycles by breath, signal and step, with flow first; their onsets; and their mean length.

    A threshold finds a gentle onset only roughly, so each is placed by the phase of its flow.
    """
    lengths_s = 60 / job.breaths["rate_per_min"]
    usual_s = float(np.median(lengths_s))
    steps = round(usual_s / float(np.clip(1 / job.recording.rate_hz, *_STEP_RANGE_S)))
    turns = np.arange(steps) / steps
    onsets_s = np.r_[job.breaths["onset_s"], job.breaths["onset_s"][-1] + lengths_s[-1]]
    centred_s = (turns - 0.5) * usual_s
    for _ in range(2):
        lags = [phase(-job.window(each + centred_s, "flow_ml_s")[0]) for each in onsets_s]
        onsets_s = onsets_s + usual_s * np.nan_to_num(lags).clip(-0.25, 0.25)
    clock, kept = job.recording["time_s"], []
    for start_s, stop_s in itertools.pairwise(onsets_s):
        whole = start_s - usual_s / 2 >= clock[0] and stop_s + usual_s / 2 <= clock[-1]
        if whole and abs((stop_s - start_s) / usual_s - 1) < _ODD_LENGTH:
            cycle = job.window(start_s + turns * (stop_s - start_s), "flow_ml_s", *columns)
            if np.isfinite(cycle).all():
                kept.append((cycle, start_s, stop_s - start_s))
    if not kept:
        raise InputError(
            f"{job.recording.source} has no steady breath with half a breath on either side. "
            "Give a longer or a calmer stretch."
        )
    cycles, starts_s, kept_s = (np.array(each) for each in zip(*kept, strict=True))
    oddness = np.abs(cycles[:, 0] - np.median(cycles[:, 0], axis=0)).mean(axis=1)
    alike = oddness <= _ODD_SHAPE * np.median(oddness) + 1e-4 * np.ptp(cycles[:, 0])
    return cycles[alike], starts_s[alike], float(kept_s[alike].mean())
