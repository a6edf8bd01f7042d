"""Telling secretions from waveforms: Anand et al. (2025), section 3."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from scipy.stats import mannwhitneyu, wasserstein_distance

from hil.analysis import find_breaths
from hil.base.batch import Task
from hil.base.errors import InputError
from hil.base.settings import Table
from hil.base.workers import Progress, Workers, seed_for
from hil.logs import read
from hil.patients import load_patient, simulate
from hil.records.recording import Recording
from hil.research.studies import clustering
from hil.research.studies.clustering import LEVELS
from hil.research.studies.folder import Study, Workspace
from hil_models.secretion.buildup import PROFILES
from hil_models.secretion.parameters import PAPER_VARIATION

Log: TypeAlias = str | Path | Recording

FEATURES = ("peak_flow_ml_s", "vt_ml", "tau_s", "qslope_ml_s2", "vslope_ml_s")
_SYNTHETIC_FEATURES = ("peak_flow_ml_s", "vt_ml", "tau_s")  # Section 3.1.
_RECORDED_FEATURES = ("peak_flow_ml_s", "qslope_ml_s2", "vslope_ml_s")  # Section 3.2.
_PATIENTS_A_LEVEL = 10
_BREATHS = 12
_LONGEST_BREATH_S = 5.0
_FEWEST_BREATHS = 3
_HOUR_S = 3600.0
_SEGMENTS = 12
_SHARE_BEFORE_PLOTS = 0.8


def study_secretions(
    pairs: Sequence[tuple[Log, Log]] = (),
    *,
    umap: bool = True,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Compare each pair of logs, from before and after suction, and cluster the patients.

    With no logs it makes the paper's 30 synthetic patients, and its hour of build-up.
    """
    from hil.research.studies.secretions_report import build_page

    team, layout_seed = Workers(workers, scheduler), seed_for(seed)
    summary: Table = {"simulated": not pairs, "seed": seed, "warnings": []}
    patients = [_recorded_patient(number, pair, summary) for number, pair in enumerate(pairs, 1)]
    settings = {"seed": seed, "umap": umap, "patients": patients}
    workspace = Workspace("secretions", settings, out, team, progress)
    hours: list[Table] = []
    if not pairs:
        results = workspace.gather(_synthetic_tasks(seed), stop=_SHARE_BEFORE_PLOTS)
        patients, hours = results[: -len(PROFILES)], results[-len(PROFILES) :]

    rows = [_distances(patient) for patient in patients]
    features = _RECORDED_FEATURES if pairs else _SYNTHETIC_FEATURES
    summary |= {"clustered_on": features, "projection": None, "in_true_level": None}
    points = _scaled(patients, rows, features)
    if len(np.unique(points, axis=0)) >= clustering.FEWEST_PATIENTS:
        places, summary["projection"] = clustering.project(points, layout_seed, umap)
        for row, group, (x, y) in zip(rows, clustering.cluster(points), places, strict=True):
            row |= {"cluster": LEVELS[group], "x": x, "y": y}
        if umap and not find_spec("umap"):
            summary["warnings"].append(clustering.NO_UMAP)
        if not pairs:
            summary["in_true_level"] = sum(row["cluster"] == row["level"] for row in rows)
    elif len(rows) > 1:
        summary["warnings"].append(
            f"Clustering needs {clustering.FEWEST_PATIENTS} different pairs."
        )
    summary |= {"patients": rows, "buildup": [_segments(hour) for hour in hours]}

    breaths = [
        pa.Table.from_pydict(_labelled(patient[when], patient=patient["patient"], when=when))
        for patient in patients
        for when in ("before", "after")
    ]
    tables = {"patients": pa.Table.from_pylist(rows), "breaths": pa.concat_tables(breaths)}
    if hours:
        parts = [pa.table(_labelled(hour["breaths"], profile=hour["profile"])) for hour in hours]
        tables["buildup"] = pa.concat_tables(parts)
    return workspace.finish(summary, tables, build_page(summary, patients, hours))


def _labelled(columns: Table, **labels: str) -> Table:
    count = len(next(iter(columns.values())))
    return {name: [label] * count for name, label in labels.items()} | columns


def _features(recording: Recording, most: int | None = None) -> Table:
    breaths = find_breaths(recording).records
    whole = np.all([np.isfinite(breaths[name]) for name in FEATURES], axis=0)
    return {name: breaths[name][whole][:most].tolist() for name in ("onset_s", *FEATURES)}


def _recorded_patient(number: int, pair: tuple[Log, Log], summary: Table) -> Table:
    if isinstance(pair, str | Path | Recording) or len(pair) != 2:
        raise InputError("Give the logs in pairs, as in [(before, after)].")
    logs = [each if isinstance(each, Recording) else read(each) for each in pair]
    patient: Table = {"patient": f"{number}: {Path(logs[0].source).name}", "level": None}
    for when, log in zip(("before", "after"), logs, strict=True):
        patient[when] = _features(log)
        if (count := len(patient[when]["onset_s"])) < _FEWEST_BREATHS:
            raise InputError(
                f"{log.source} has {count} complete breaths, and {_FEWEST_BREATHS} are needed. "
                "Check it with `hil replay`, or record for longer."
            )
        summary["simulated"] |= log.simulated
        summary["warnings"] += [f"{log.source}: {warning}" for warning in log.warnings]
    return patient


def _synthetic_tasks(seed: int) -> list[Task]:
    tasks: list[Task] = []
    for number in range(len(LEVELS) * _PATIENTS_A_LEVEL):
        seeds = [seed_for(seed, number, when) for when in range(2)]
        level = LEVELS[number // _PATIENTS_A_LEVEL]
        arguments = {"number": number + 1, "level": level, "seeds": seeds}
        tasks.append(Task(f"patient {number + 1}", _synthetic_patient, arguments))
    # One seed for all four, so that only the build-up differs between them.
    return tasks + [
        Task(f"the {each} build-up", _hour, {"profile": each, "seed": seed_for(seed)})
        for each in PROFILES
    ]


def _synthetic_patient(number: int, level: str, seeds: list[int]) -> Table:
    patient: Table = {"patient": str(number), "level": level}
    duration_s = (_BREATHS + 1) * _LONGEST_BREATH_S
    for when, now, seed in zip(("before", "after"), (level, "low"), seeds, strict=True):
        run = simulate(f"secretion-{now}", PAPER_VARIATION, duration_s=duration_s, seed=seed)
        patient[when] = _features(run, _BREATHS)
    return patient


def _hour(profile: str, seed: int) -> Table:
    changes = {"effort": PAPER_VARIATION["effort"], "secretions": {"profile": profile}}
    run = simulate(load_patient("secretion-low", changes), duration_s=_HOUR_S, seed=seed)
    breaths = find_breaths(run)
    columns = {name: breaths[name] for name in ("onset_s", "secretion_index")}
    columns["k1_mmhg_s_l"] = np.interp(breaths["onset_s"], run["time_s"], run["k1_mmhg_s_l"])
    return {"profile": profile, "breaths": columns}


def _segments(hour: Table) -> Table:
    """Fig. 8: the index's median and SD in each twelfth of the hour."""
    onset_s, index = (np.array(hour["breaths"][name]) for name in ("onset_s", "secretion_index"))
    parts = [index[onset_s // (_HOUR_S / _SEGMENTS) == segment] for segment in range(_SEGMENTS)]
    return {
        "profile": hour["profile"],
        "index_median": [np.nanmedian(part) for part in parts],
        "index_sd": [np.nanstd(part, ddof=1) for part in parts],
    }


def _distances(patient: Table) -> Table:
    before, after = patient["before"], patient["after"]
    row = {"patient": patient["patient"], "level": patient["level"], "cluster": None}
    row |= {f"breaths_{when}": len(patient[when]["onset_s"]) for when in ("before", "after")}
    for name in FEATURES:
        row[f"wsd_{name}"] = wasserstein_distance(before[name], after[name])
        row[f"p_{name}"] = mannwhitneyu(before[name], after[name]).pvalue
    scores = [
        np.median(np.add(each["peak_flow_ml_s"], np.divide(each["vt_ml"], each["tau_s"])))
        for each in (before, after)
    ]
    return row | {"secretion_index": scores[0] / scores[1]}


def _scaled(patients: list[Table], rows: list[Table], features: Sequence[str]) -> np.ndarray:
    """Each distance over the feature's usual breath-to-breath SD, so that noise counts little."""
    spreads = [
        np.median([np.std(each[when][name]) for each in patients for when in ("before", "after")])
        for name in features
    ]
    distances = np.array([[row[f"wsd_{name}"] for name in features] for row in rows])
    return np.asarray(distances / np.maximum(spreads, 1e-9))
