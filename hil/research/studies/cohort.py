"""Monte Carlo runs and sweeps over patients and ventilator settings."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.stats import spearmanr

from hil.analysis import find_breaths
from hil.base.batch import Task
from hil.base.errors import InputError
from hil.base.settings import Table, flatten
from hil.base.workers import Progress, Workers, seed_for
from hil.patients import patient_from_table, simulate
from hil.patients.loading import PatientLike
from hil.research.studies.cases import (
    MOST_CASES,
    list_cases,
    parse_distribution,
    parse_sweep,
    split,
)
from hil.research.studies.folder import Study, Workspace, load_patients, portable

PAPER_PATIENTS = tuple(f"psv-{number}" for number in range(1, 11))
EFFORT_SWEEP = {"patient.effort.peak_cmh2o": "2:20:37"}
MEASURES = (
    *("vt_ml", "rate_per_min", "ti_s", "pip_cmh2o", "peep_cmh2o", "peak_flow_ml_s", "tau_s"),
    *("work_j", "patient_work_j", "flow_index", "qslope_ml_s2", "vslope_ml_s", "etco2_mmhg"),
    *("ineffective_efforts", "double_trigger", "early_cycling", "late_cycling"),
)
_SHARES = MEASURES[-4:]
_USUAL_SAMPLES = 50
_CASES_IN_A_TASK = 20
_LONGEST_S = 3600.0


def study_cohort(
    patients: PatientLike | Sequence[PatientLike] = PAPER_PATIENTS,
    changes: Mapping[str, Any] | None = None,
    *,
    sweep: Mapping[str, str | Sequence[float | str]] | None = None,
    vary: Mapping[str, str | Sequence[float]] | None = None,
    samples: int | None = None,
    duration_s: float = 40.0,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Simulate each patient at every combination of `sweep`, for `samples` draws of `vary`.

    Keys are `patient.KEY` or `ventilator.KEY`. With neither, it sweeps the peak effort.
    """
    from hil.research.studies.cohort_report import build_page

    specs, fixed = load_patients(patients), flatten(changes or {})
    if not (sweep or vary):
        sweep = {key: values for key, values in EFFORT_SWEEP.items() if key not in fixed}
    sweeps = {key: parse_sweep(key, given) for key, given in (sweep or {}).items()}
    varied = {key: parse_distribution(key, given) for key, given in (vary or {}).items()}
    keys = [*fixed, *sweeps, *varied]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{twice[0]} is given in two ways. Set it, sweep it or vary it.")
    samples = (_USUAL_SAMPLES if varied else 1) if samples is None else samples
    count = len(specs) * samples * math.prod(map(len, sweeps.values()))
    if not 1 <= count <= MOST_CASES:
        raise InputError(f"That makes {count} cases. A cohort has 1 to {MOST_CASES}.")
    if not 5.0 <= duration_s <= _LONGEST_S:
        raise InputError(f"Each case lasts 5 to {_LONGEST_S:g} s, not {duration_s:g}.")

    tasks, tables = [], [portable(spec) for spec in specs]
    for place, spec in enumerate(specs):
        cases = list_cases(spec, fixed, sweeps, varied, samples, seed_for(seed, place))
        seeds = [seed_for(seed, place, sample) for sample in range(samples)]
        cases = [case | {"seed": seeds[case["sample"]]} for case in cases]
        common = {"patient": tables[place], "fixed": fixed, "duration_s": duration_s}
        tasks += [
            Task(spec.name, _run_cases, common | {"cases": cases[first : first + _CASES_IN_A_TASK]})
            for first in range(0, len(cases), _CASES_IN_A_TASK)
        ]
    settings = {
        "set": fixed,
        "sweep": sweeps,
        "vary": {key: each._asdict() for key, each in varied.items()},
        "samples": samples,
        "duration_s": duration_s,
        "seed": seed,
    }
    workspace = Workspace(
        "cohort", settings | {"patients": tables}, out, Workers(workers, scheduler), progress
    )
    results = [row for rows in workspace.gather(tasks) for row in rows]
    rows = [{"case": number} | row for number, row in enumerate(results)]
    summary = {
        "simulated": True,
        **settings,
        "cases": len(rows),
        "patients": [_trend(spec.name, rows) for spec in specs],
        "warnings": _warnings(rows),
    }
    table = pa.Table.from_pylist(rows)
    table = table.set_column(len(rows[0]) - 1, "error", table["error"].cast(pa.string()))
    return workspace.finish(summary, {"cases": table}, build_page(summary, rows))


def _run_cases(patient: Table, fixed: Table, duration_s: float, cases: list[Table]) -> list[Table]:
    spec, rows = patient_from_table(patient), []
    for case in cases:
        row = {"patient": spec.name, "sample": case["sample"], "seed": case["seed"]}
        row |= case["settings"] | {"effort_cmh2o": math.nan, "breaths": 0}
        row |= dict.fromkeys(MEASURES, math.nan) | {"error": None}
        changes, ventilator = split(fixed | case["settings"])
        try:
            run = simulate(
                spec, changes, duration_s=duration_s, ventilator=ventilator, seed=case["seed"]
            )
        except InputError as error:  # A normal draw can fall outside the model's range.
            rows.append(row | {"error": str(error)})
            continue
        breaths = find_breaths(run).records[1:]  # The first starts from rest.
        peak = run.metadata["patient"]["effort"].get("peak_cmh2o", 0.0)
        row |= {"effort_cmh2o": float(peak), "breaths": len(breaths)}
        for name in MEASURES:
            known = breaths[name][np.isfinite(breaths[name])]
            if len(known):
                row[name] = float((np.mean if name in _SHARES else np.median)(known))
        rows.append(row)
    return rows


def _trend(name: str, rows: list[Table]) -> Table:
    """Flow Index against effort, with the line through the origin of Lindup et al., Fig. 6."""
    mine = [row for row in rows if row["patient"] == name]
    pairs = np.array([(row["effort_cmh2o"], row["flow_index"]) for row in mine])
    effort, index = pairs[np.isfinite(pairs).all(axis=1)].T
    varies = len(effort) > 2 and np.ptp(effort) > 0 and np.ptp(index) > 0
    volumes = [row["vt_ml"] for row in mine if row["breaths"]]
    return {
        "patient": name,
        "cases": len(mine),
        "vt_ml": np.median(volumes) if volumes else None,
        "flow_index_cases": len(effort),
        "flow_index_per_cmh2o": effort @ index / (effort @ effort) if varies else None,
        "flow_index_spearman": spearmanr(effort, index).statistic if varies else None,
    }


def _warnings(rows: list[Table]) -> list[str]:
    errors = [row["error"] for row in rows if row["error"]]
    silent = sum(not row["breaths"] for row in rows) - len(errors)
    warnings = []
    if errors:
        warnings.append(f"{len(errors)} of {len(rows)} cases could not run. First: {errors[0]}")
    if silent:
        warnings.append(
            f"{silent} of {len(rows)} cases had no steady breath. The effort may be too weak to "
            "trigger the ventilator, or the run too short."
        )
    return warnings
