"""Choosing the breaths and the method, and labelling the patient that results."""

import contextlib
import importlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hil.analysis import BreathTable, find_breaths
from hil.base import strict_json
from hil.base.errors import InputError, Message, Remedy, suggest
from hil.base.quantities import describe
from hil.base.settings import Table, flatten
from hil.base.workers import Progress, Workers, seed_for
from hil.logs import read
from hil.logs.remedies import name_column
from hil.patients import PatientSpec, load_patient, patient_from_table
from hil.patients.loading import PatientLike
from hil.patients.ranges import checked_ranges, numbers
from hil.records.recording import Recording
from hil.reports.wording import describe_parameter
from hil.research.fitting import stretches
from hil.research.fitting.job import GIVEN, MEASURES, Estimate, Job, Outcome
from hil.research.fitting.log_settings import ventilator_settings
from hil.research.fitting.report import build_page
from hil.research.fitting.result import Fit

VERSION = 1
MODELS = ("linear", "psv", "secretion", "preterm")
# Lindup et al. take 400 breaths a patient; Anand et al. take 10 breaths, and 10 runs for each.
_USUAL_BREATHS, _SECRETION_BREATHS, _USUAL_RUNS = 400, 10, 10
_SLOWEST_HZ = 19.0
_POOR_R2 = 0.7
_MOST_LISTED = 6


def check_model(model: str) -> None:
    """Stop unless there is a method for this model."""
    if model not in MODELS:
        raise InputError(f"There is no fit for the model {model!r}. {suggest(model, MODELS)}")


def fit(
    source: str | Path | Recording,
    model: str,
    *,
    patient: PatientLike | None = None,
    changes: Mapping[str, Any] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    start_s: float | None = None,
    breaths: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    after: str | Path | Recording | None = None,
) -> Fit:
    """Fit `linear`, `psv`, `secretion` or `preterm` to consecutive breaths of a log.

    `patient` gives whatever is not fitted, `changes` holds parameters at known values, and
    `ranges` replaces their bounds. `after` is a second log, from after suction, whose
    parameters are compared with the first's. Nothing is written until `Fit.save`.
    """
    check_model(model)
    team = Workers(workers, scheduler)
    _check_options(model, bool(ranges), start_s, breaths, runs, scheduler)
    seed_for(seed)
    held = flatten(changes or {})
    base = _base_patient(model, patient).changed(held)
    bounds = checked_ranges(base, ranges)
    if both := held.keys() & bounds.keys():
        raise InputError(f"{min(both)} has both a value and a range. Give one of them.")
    if after is not None and model != "secretion":
        raise InputError("Only the secretion fit compares two logs. Leave out --after.")
    logs = [source] if after is None else [source, after]
    most = breaths or (_SECRETION_BREATHS if model == "secretion" else _USUAL_BREATHS)
    fit_model = importlib.import_module(f"hil.research.fitting.{model}").fit_model
    prepared = []
    for number, log in enumerate(logs):
        recording = log if isinstance(log, Recording) else read(log)
        table = find_breaths(recording)
        rows = _breaths_from(recording, table, None if number else start_s)
        parts = stretches.split_at_changes(recording, rows[: most + stretches.unseen_count(most)])
        chosen = stretches.choose(parts, from_start=start_s is not None)
        seen, unseen = stretches.keep_back(chosen.breaths, most)
        job = Job(
            recording,
            seen,
            table.flow_lag_s,
            base,
            patient is not None,
            held,
            bounds,
            runs or _USUAL_RUNS,
            seed,
            team,
            partial(_report_progress, progress, number, len(logs)),
        )
        if model != "preterm":
            job.require("paw_cmh2o", "airway pressure", name_column("pressure"))
        found = [each.describe() | {"fitted": each is chosen} for each in parts]
        prepared.append((job, unseen, found))
    fits = [_write_up(job, model, fit_model(job), later, listed) for job, later, listed in prepared]
    return _compared(*fits) if after is not None else fits[0]


def _report_progress(progress: Progress | None, number: int, count: int, share: float) -> None:
    if progress:
        progress((number + share) / count)


def _breaths_from(
    recording: Recording, table: BreathTable, start_s: float | None
) -> NDArray[np.void]:
    if np.isnan(recording["flow_ml_s"]).all():
        raise InputError(f"{recording.source} has no flow, which a fit needs.", name_column("flow"))
    rows = table.records[table["onset_s"] >= (-math.inf if start_s is None else start_s)]
    if not len(rows):
        after = "" if start_s is None else f" after {start_s:g} s"
        remedy = Remedy("Check its flow with `hil replay`.", "Check its flow under Waves.")
        raise InputError(f"{recording.source} has no complete breath{after}.", remedy)
    if recording.rate_hz < _SLOWEST_HZ:
        raise InputError(
            f"{recording.source} has {recording.rate_hz:g} samples a second. A fit needs 20."
        )
    return rows


def _compared(before: Fit, after: Fit) -> Fit:
    from hil.research.fitting import suction

    rows = suction.compare(before, after)
    later = [f"After suction: {each}" for each in after.summary["warnings"]]
    summary = before.summary | {
        "simulated": before.summary["simulated"] or after.summary["simulated"],
        "warnings": before.summary["warnings"] + later,
        "after": after.summary,
        "comparison": rows,
    }
    return Fit(
        before.patient,
        summary,
        before.tables | {"comparison": pa.Table.from_pylist(rows)},
        lambda: suction.add_to_page(before.page(), rows, before, after),
        after,
    )


def _check_options(
    model: str,
    has_ranges: bool,
    start_s: float | None,
    breaths: int | None,
    runs: int | None,
    scheduler: str | None,
) -> None:
    for name, count in (("breaths", breaths), ("runs", runs)):
        if count is not None and count < 1:
            raise InputError(f"A fit cannot have {count} {name}. Give 1 or more.")
    if start_s is not None and not math.isfinite(start_s):
        raise InputError(f"The start, {start_s}, must be a time in seconds.")
    if model != "secretion" and (runs or scheduler):
        raise InputError(
            "Only the secretion fit has runs to share. Leave out --runs and --scheduler."
        )
    if has_ranges and model in ("linear", "psv"):
        raise InputError(f"The {model} fit has no bounds. Leave out --range.")


def _base_patient(model: str, patient: PatientLike | None) -> PatientSpec:
    if patient is None:
        extra = {"form": "reduced"} if model == "preterm" else {}
        return patient_from_table({"name": model, "model": model} | extra)
    spec = load_patient(patient)
    if (spec.model, model) == ("linear", "psv"):
        lung = spec.parameters.model_dump(exclude={"effort"})
        return patient_from_table({"name": spec.name, "model": model} | lung)
    if spec.model != model:
        raise InputError(f"{spec.name} is a {spec.model} patient. Give a {model} one, or none.")
    return spec


def _write_up(
    job: Job, model: str, outcome: Outcome, unseen: NDArray[np.void], parts: list[Table]
) -> Fit:
    recording, count = job.recording, len(outcome.breaths)
    name = Path(recording.source).name or "a recording"
    kind = "SIMULATED data" if recording.simulated else "recorded data"
    own_dials = replace(outcome.patient.changed(job.held), usual_ventilator={}).ventilator
    patient = replace(
        outcome.patient.changed(job.held),
        name=f"{Path(name).stem}-{model}",
        description=f"Fitted to {kind}: {count} breaths of {name}",
        usual_ventilator=ventilator_settings(job, own_dials if model == "psv" else {}),
    )
    known = numbers(patient.parameters)
    given = {key: Estimate(known[key][0], GIVEN) for key in job.held if key in known}
    errors = _median_errors(outcome.breaths)
    predicted: list[Table] = []
    with contextlib.suppress(InputError):  # None of them may be whole or steady.
        predicted = outcome.predict(replace(job, breaths=unseen)) if len(unseen) else []
    unseen_errors = _median_errors(predicted)
    warnings = [*recording.warnings, *_change_warning(parts), *outcome.warnings]
    if not predicted:
        warnings.append(
            "No breath was left to judge the fit on, so its error on others is unknown. Give a "
            "longer log."
        )
    if count < len(job.breaths):
        warnings.append(
            f"Breaths left out as unsuitable: {len(job.breaths) - count} of {len(job.breaths)}."
        )
    if model in ("psv", "secretion") and np.isnan(job.breaths["flow_index"]).mean() > 0.5:
        warnings.append(
            "Inspiratory flow is mostly flat, as in volume control. This method is for pressure "
            "support, and may take the difference for effort."
        )
    if bound := [key for key, each in outcome.parameters.items() if "bound" in each.status]:
        remedy = "" if model == "psv" else "If the patient may lie beyond, widen it with --range."
        titles = (describe_parameter(model, key).label for key in bound)
        warnings.append(Message(f"On a bound: {'; '.join(titles)}.", Remedy(remedy)))
    if poor := [
        describe(name).in_sentence for name, each in errors.items() if each["r2"] < _POOR_R2
    ]:
        warnings.append(
            f"The model follows {' and '.join(poor)} poorly (R² under {_POOR_R2}). "
            "Look at the report before using this patient."
        )
    elif poor := [
        describe(name).in_sentence for name, each in unseen_errors.items() if each["r2"] < _POOR_R2
    ]:
        warnings.append(
            f"On breaths that it did not see, the model predicts {' and '.join(poor)} poorly (R² "
            f"under {_POOR_R2}). Look at the report before using this patient."
        )
    summary = {
        "version": VERSION,
        "model": model,
        "source": recording.source,
        "simulated": recording.simulated,
        "seed": job.seed,
        "breaths": count,
        "parameters": {key: each._asdict() for key, each in (outcome.parameters | given).items()},
        "derived": {key: each._asdict() for key, each in outcome.derived.items()},
        "errors": errors,
        "unseen": {"breaths": len(predicted), "errors": unseen_errors},
        "stretches": parts,
        **outcome.details,
        "warnings": warnings,
    }
    summary = strict_json.plain(summary)
    rows = {"breaths": outcome.breaths} | outcome.tables
    tables = {key: pa.Table.from_pylist(each) for key, each in rows.items()}
    job.progress(1.0)
    return Fit(patient, summary, tables, lambda: build_page(summary, outcome))


def _change_warning(parts: list[Table]) -> list[str]:
    if len(parts) < 2:
        return []
    listed = "; ".join(
        f"{each['inspiratory_cmh2o']:.0f} over {each['peep_cmh2o']:.0f} cmH2O from "
        f"{math.floor(10 * each['start_s']) / 10:g} s{' (fitted)' * each['fitted']}"
        for number, each in enumerate(parts)
        if number < _MOST_LISTED or each["fitted"]
    )
    cause = (
        f"The ventilator's pressures change, so one stretch of {len(parts)} was fitted: {listed}."
    )
    remedy = Remedy("Choose another with --start.", "To fit another, pause and click its start.")
    return [Message(cause, remedy)]


def _median_errors(rows: list[Table]) -> Table:
    signals = [
        key.removesuffix("_rmse") for row in rows[:1] for key in row if key.endswith("_rmse")
    ]
    return {name: {each: _median(rows, f"{name}_{each}") for each in MEASURES} for name in signals}


def _median(rows: list[Table], column: str) -> float:
    known = [row[column] for row in rows if np.isfinite(row[column])]
    return float(np.median(known)) if known else math.nan
