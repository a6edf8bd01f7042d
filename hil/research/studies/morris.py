"""Morris screening and the tiers of Foster and Ellwein Fix, sections 4.1 and 4.5."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.base.batch import Task
from hil.base.errors import InputError
from hil.base.settings import Table
from hil.base.workers import seed_for
from hil.patients import PatientSpec, patient_from_table
from hil.patients.ranges import Ranges
from hil.patients.simulation import ideal_ventilator, ventilate
from hil.research.studies.folder import Workspace, portable
from hil_models.effort.muscles import FIRST_ONSET_S
from hil_models.kernel import Floats

CPAP = "cpap_cmh2o"
OUTPUTS = ("vt_ml", "eelv_ml", "peak_flow_ml_s", "peak_ppl_cmh2o")
_LEVELS = 8
_BREATHS = 4
_LONGEST_STEP_S = 0.01
_MOST_TASKS = 50


def steady_breaths(spec: PatientSpec, cpap_cmh2o: float) -> tuple[dict[str, Floats], float, int]:
    """A few breaths as the model's paper runs them, the step, and the steps in the last breath."""
    ventilator = ideal_ventilator(spec, {"peep_cmh2o": float(cpap_cmh2o)})
    if ventilator.mode == "sine":  # A prescribed flow would hide every parameter.
        ventilator = ideal_ventilator(spec, {"peep_cmh2o": float(cpap_cmh2o), "mode": "cpap"})
    effort = getattr(spec.parameters, "effort", None)
    period_s = 60.0 / getattr(effort, "rate_per_min", ventilator.rate_per_min)
    if effort is not None and effort.kind == "file":
        period_s = len(effort.samples) * effort.sample_s
    steps = math.ceil(period_s / _LONGEST_STEP_S)
    dt_s = period_s / steps
    samples = _BREATHS * steps + round(FIRST_ONSET_S / dt_s)
    return ventilate(spec.build(), ventilator, samples, dt_s), dt_s, steps


def _measure(spec: PatientSpec, cpap_cmh2o: float) -> list[float]:
    signals, _, steps = steady_breaths(spec, cpap_cmh2o)
    volume = signals.get("lung_volume_ml", signals["volume_ml"])[-steps:]
    peaks = (np.abs(signals[name][-steps:]).max() for name in ("flow_ml_s", "ppl_cmh2o"))
    return [np.ptp(volume), volume.min(), *peaks]


def _evaluate(
    patient: Table, keys: list[str], cpap_cmh2o: float, points: list[list[float]]
) -> list[list[float]]:
    spec, outputs = patient_from_table(patient), []
    for point in points:
        changes = dict(zip(keys, point, strict=True))
        cpap_cmh2o = changes.pop(CPAP, cpap_cmh2o)
        try:
            outputs.append(_measure(spec.changed(changes), cpap_cmh2o))
        except InputError:  # Values that are each allowed may not be allowed together.
            outputs.append([math.nan] * len(OUTPUTS))
    return outputs


def screen(
    workspace: Workspace,
    spec: PatientSpec,
    ranges: Ranges,
    cpap_cmh2o: float,
    runs: int,
    seed: int,
    share: float,
) -> tuple[list[dict[str, Any]], int]:
    """A row for each output and parameter, and how many of the trajectories could be used."""
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    keys = list(ranges)
    common = {"patient": portable(spec), "keys": keys, "cpap_cmh2o": cpap_cmh2o}
    problem = {"num_vars": len(keys), "names": keys, "bounds": [list(ranges[key]) for key in keys]}
    points = sample(problem, runs, num_levels=_LEVELS, seed=seed_for(seed))
    points = points.clip(*np.array(problem["bounds"]).T).reshape(runs, len(keys) + 1, len(keys))
    tasks = [
        Task("the screening", _evaluate, common | {"points": part.reshape(-1, len(keys)).tolist()})
        for part in np.array_split(points, min(runs, _MOST_TASKS))
    ]
    outputs = np.vstack(workspace.gather(tasks, stop=share)).reshape(runs, len(keys) + 1, -1)
    modelled = np.isfinite(outputs).any(axis=(0, 1))
    usable = np.isfinite(outputs[:, :, modelled]).all(axis=(1, 2))
    if not modelled.any() or usable.sum() < 2:
        raise InputError(f"{spec.name} cannot run over most of these ranges. Narrow them.")
    rows = []
    for name, values, known in zip(OUTPUTS, outputs[usable].T, modelled, strict=True):
        if not known:
            continue
        effects = analyze(
            problem,
            np.vstack(points[usable]),
            values.T.ravel(),
            num_resamples=2,  # Only for a confidence interval, which is not used.
            num_levels=_LEVELS,
            seed=seed_for(seed),
        )
        columns = {key: np.asarray(effects[key], float) for key in ("mu", "mu_star", "sigma")}
        columns["index"] = np.hypot(columns["mu"], columns["sigma"])
        for place, tier in enumerate(tiers(columns["index"].tolist())):
            figures = {key: float(column[place]) for key, column in columns.items()}
            rows.append({"output": name, "parameter": keys[place], **figures, "tier": tier})
    return rows, int(usable.sum())


def tiers(indices: Sequence[float]) -> list[int]:
    """1 above the mean index, 3 below the median or with no effect, and otherwise 2."""
    mean, median = np.mean(indices), np.median(indices)
    return [1 if each > mean else 2 if each >= median and each > 0 else 3 for each in indices]
