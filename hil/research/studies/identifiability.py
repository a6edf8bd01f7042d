"""Which parameters matter, and which can be told apart: the method of Foster and Ellwein Fix."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hil.base.batch import Task
from hil.base.errors import InputError, suggest
from hil.base.settings import Table
from hil.base.workers import Progress, Workers, seed_for
from hil.patients import PatientSpec, drive, load_patient, patient_from_table
from hil.patients.loading import PatientLike
from hil.patients.ranges import PRETERM_CANDIDATES, RATE, Ranges, checked_ranges, usual_ranges
from hil.research.sensitivity import relative_sensitivities, select_subset
from hil.research.studies import foster_results, morris
from hil.research.studies.folder import Study, Workspace, load_patients, portable
from hil_models.kernel import Floats

PAPER_PATIENTS = ("preterm-treated", "preterm-deficient")
PAPER_CPAP_CMH2O = (0.0, 2.0, 4.0, 6.0, 8.0)
SCALES = ("own", "nominal")
MOST_RUNS = 100_000
# The paper's 1,000 trajectories, and for slower models what takes about as long.
_USUAL_RUNS = {"preterm": 1000, "cardiopulmonary": 40}
_OTHER_RUNS = 200
_SCREEN_SHARE = 0.95


def study_identifiability(
    patients: PatientLike | Sequence[PatientLike] = PAPER_PATIENTS,
    changes: Mapping[str, Any] | None = None,
    *,
    runs: int | None = None,
    cpap_cmh2o: Sequence[float] = PAPER_CPAP_CMH2O,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    scale: str | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Screen the first patient's model with `runs` Morris trajectories, then rank and select
    parameters for each patient at each CPAP level. `ranges` replaces or adds to the usual ones.

    `scale` divides each waveform by its `own` peak, as the paper does, or by the `nominal` one.
    """
    from hil.research.studies.identifiability_report import build_page

    specs = load_patients(patients, changes)
    if len({spec.model for spec in specs}) > 1:
        raise InputError("These patients are of different models. Study each model apart.")
    tables, first = [portable(spec) for spec in specs], specs[0]
    runs = _USUAL_RUNS.get(first.model, _OTHER_RUNS) if runs is None else runs
    if not 2 <= runs <= MOST_RUNS:
        raise InputError(f"Morris screening needs 2 to {MOST_RUNS} runs, not {runs}.")
    levels = sorted({float(level) for level in cpap_cmh2o})
    if not levels or not all(0.0 <= level <= 50.0 for level in levels):
        raise InputError("Give one or more CPAP levels from 0 to 50 cmH2O.")
    scale = scale or ("own" if first.model == "preterm" else "nominal")
    if scale not in SCALES:
        raise InputError(f"There is no scale called {scale!r}. {suggest(scale, SCALES)}")
    own, bounds = checked_ranges(first, ranges), usual_ranges(first)
    bounds |= own
    if len(levels) > 1:
        bounds = {morris.CPAP: (levels[0], levels[-1])} | bounds
    seed_for(seed)
    settings = {"patients": tables, "runs": runs, "cpap_cmh2o": levels, "ranges": bounds}
    settings |= {"scale": scale, "seed": seed}
    workspace = Workspace("identifiability", settings, out, Workers(workers, scheduler), progress)

    effects, usable = morris.screen(workspace, first, bounds, levels[0], runs, seed, _SCREEN_SHARE)
    tier_of = {
        key: min(row["tier"] for row in effects if row["parameter"] == key) for key in bounds
    }
    keys = _candidates(first, tier_of, own)
    tasks = [
        Task(
            spec.name,
            _local_analysis,
            {"patient": table, "keys": keys, "cpap_cmh2o": level, "scale": scale},
        )
        for spec, table in zip(specs, tables, strict=True)
        for level in levels
    ]
    local = [row for rows in workspace.gather(tasks, start=_SCREEN_SHARE) for row in rows]

    summary: Table = {
        "simulated": True,
        "model": first.model,
        "seed": seed,
        "runs": usable,
        "simulations": runs * (len(bounds) + 1),
        "cpap_cmh2o": levels,
        "ranges": bounds,
        "scale": scale,
        "tiers": {str(n): [key for key in bounds if tier_of[key] == n] for n in (1, 2, 3)},
        "local": _rank(local, keys, levels),
        "paper_top_tier_shared": None,
        "warnings": [],
    }
    if usable < runs:
        summary["warnings"].append(
            f"{runs - usable} of {runs} trajectories met values that the model cannot take "
            "together, and were left out."
        )
    if not (changes or own) and tuple(levels) == PAPER_CPAP_CMH2O:
        _compare_with_paper(summary, specs)
    results = {"morris": pa.Table.from_pylist(effects), "local": pa.Table.from_pylist(local)}
    return workspace.finish(summary, results, build_page(summary, effects, local))


def _candidates(spec: PatientSpec, tier_of: dict[str, int], own: Ranges) -> list[str]:
    """Section 5.4. CPAP and the rate are known in a recording, so they are never estimated."""
    keys = [key for key in tier_of if key not in (morris.CPAP, RATE)]
    if spec.model == "preterm":
        return [key for key in dict.fromkeys([*PRETERM_CANDIDATES, *own]) if key in keys]
    few = len(keys) <= len(PRETERM_CANDIDATES)
    return [key for key in keys if few or tier_of[key] < 3 or key in own]


def _local_analysis(patient: Table, keys: list[str], cpap_cmh2o: float, scale: str) -> list[Table]:
    """Every variant meets the same airway pressure, so that no trigger moves by a whole step."""
    spec = patient_from_table(patient)
    if spec.model == "preterm":
        spec = spec.changed({"form": "reduced"})
    nominal, dt_s, steps = morris.steady_breaths(spec, cpap_cmh2o)
    columns = {"flow": "flow_ml_s", "ppl": "ppl_cmh2o"}
    peaks = {name: np.abs(nominal[column][-steps:]).max() for name, column in columns.items()}
    names = [name for name, peak in peaks.items() if np.isfinite(peak)]

    def output(variant: PatientSpec) -> Floats:
        subject = variant.build()
        subject.settle(cpap_cmh2o)
        signals = drive(subject, dt_s, paw_cmh2o=nominal["paw_cmh2o"])
        waves = {name: signals[columns[name]][-steps:] for name in names}
        sizes = {name: np.abs(waves[name]).max() for name in names} if scale == "own" else peaks
        return np.concatenate([wave / (sizes[name] or 1.0) for name, wave in waves.items()])

    whole = relative_sensitivities(output, spec, keys)
    matrices = {"both": whole} if len(names) > 1 else {}
    matrices |= dict(zip(names, np.split(whole, len(names)), strict=True))
    rows = []
    for signals, matrix in matrices.items():
        subset, norms = select_subset(matrix), np.linalg.norm(matrix, axis=0)
        head = {"patient": spec.name, "signals": signals, "cpap_cmh2o": cpap_cmh2o}
        rows += [
            head | {"parameter": key, "sensitivity": norms[at], "selected": at in subset}
            for at, key in enumerate(keys)
        ]
    return rows


def _rank(local: list[Table], keys: list[str], levels: list[float]) -> list[Table]:
    """Ranks by the mean sensitivity over CPAP levels, and the subset at the lowest level."""
    results = []
    for case in dict.fromkeys((row["patient"], row["signals"]) for row in local):
        rows = [row for row in local if (row["patient"], row["signals"]) == case]
        norms, chosen = (
            np.array([row[name] for row in rows]).reshape(len(levels), len(keys))
            for name in ("sensitivity", "selected")
        )
        order = np.argsort(-norms.mean(axis=0), kind="stable")
        results.append(
            {
                "patient": case[0],
                "signals": case[1],
                "ranks": {keys[at]: rank for rank, at in enumerate(order, 1)},
                "subset": [key for key, picked in zip(keys, chosen[0], strict=True) if picked],
                "subset_sizes": chosen.sum(axis=1).tolist(),
                "paper": None,
            }
        )
    return results


def _compare_with_paper(summary: Table, specs: list[PatientSpec]) -> None:
    published = [
        spec.name
        for spec in specs
        if spec.name in PAPER_PATIENTS and spec.parameters == load_patient(spec.name).parameters
    ]
    if specs[0].name in published:
        top = summary["tiers"]["1"]
        summary["paper_top_tier_shared"] = sum(foster_results.TIERS[key] == 1 for key in top)
    for result in summary["local"]:
        if result["patient"] in published:
            case = result["patient"], result["signals"]
            ranks, subset = foster_results.RANKS[case], foster_results.SUBSETS[case]
            pairs = np.array([(result["ranks"][key], rank) for key, rank in ranks.items()])
            likeness = float(np.corrcoef(pairs.T)[0, 1])
            result["paper"] = {"ranks": ranks, "subset": subset, "rank_correlation": likeness}
