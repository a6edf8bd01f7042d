"""The secretion model's 14 parameters, breath by breath, by the method of Anand et al. (2025)."""

from contextlib import closing

import numpy as np
from matplotlib.figure import Figure

from hil.base.batch import Task, run_batch
from hil.base.errors import InputError, Remedy
from hil.base.settings import Table
from hil.base.workers import seed_for
from hil.patients import PatientSpec
from hil.patients.ranges import PUBLISHED, RATE, Ranges, numbers
from hil.reports.plots import new_figure
from hil.reports.wording import describe_parameter
from hil.research.fitting import secretion_search as method
from hil.research.fitting.job import LOOSE, Estimate, Job, Outcome, errors_of
from hil.research.fitting.report import plot_breaths, worst_median_best
from hil.research.fitting.secretion_search import EFFORT_LEAD, INLET, SIGNALS, Target
from hil.research.fitting.uncertainty import FIRM_PERCENT, bounded_estimate, median_estimate
from hil_models.kernel import Record
from hil_models.secretion import CMH2O_PER_MMHG

PAPER_R2 = 0.7
_FINEST_STEP_S = 0.01
_LEAST_SUPPORT_CMH2O = 1.0
_RESISTANCES = ("k1_tube_mmhg_s_l", "k1_trachea_mmhg_s_l", "r_bronchi_mmhg_s_l")
_TOTALS = ("r_airways_cmh2o_s_l", "c_total_ml_cmh2o")
# While it is fitted, the patient takes one steady breath and no other.
_ONE_BREATH = {
    "effort.kind": "cosine-ramp",
    RATE: 1.0,
    **{f"effort.{name}_spread": 0.0 for name in ("peak", "period", "rise", "release")},
    "secretions.profile": "constant",
    "secretions.k1_sd_mmhg_s_l": 0.0,
}


def fit_model(job: Job) -> Outcome:
    """The best of each breath's runs. The patient is that of the most typical breath."""
    ranges = PUBLISHED["secretion"] | job.ranges
    ranges = {key: pair for key, pair in ranges.items() if key not in job.held}
    if not ranges:
        raise InputError("Every parameter is held, so there is nothing to fit. Set fewer.")
    ranges[EFFORT_LEAD] = method.EFFORT_LEAD_RANGE_S
    base = job.base.changed(_ONE_BREATH)
    found = [(row["onset_s"], _target(job, row, base, ranges)) for row in job.breaths]
    targets = [(onset_s, target) for onset_s, target in found if target]
    if not targets:
        raise InputError(
            f"{job.recording.source} has no whole breath with pressure support here.",
            Remedy(
                "Try another --start, or another model.",
                "Pause and click another start, or try another model.",
            ),
        )
    runs = _search_all(job, [target for _, target in targets])

    rows, run_rows, traces = [], [], []
    for (onset_s, target), results in zip(targets, runs, strict=True):
        models = [target.simulate(result["values"]) for result in results]
        for result, modelled in zip(results, models, strict=True):
            spec = target.patient(result["values"])
            row = {"onset_s": onset_s} | {key: result[key] for key in ("run", "cost", "xnes_cost")}
            row |= result["values"] | _totals(spec) | errors_of(target.recorded, modelled)
            row |= {
                f"ventilator.{name}": value
                for name, value in zip(method.SETTINGS, target.settings_for(spec), strict=True)
            }
            run_rows.append(row)
        rows.append(run_rows[-len(results)])
        time_s = target.dt_s * np.arange(len(models[0]["flow_ml_s"])) - method.LEAD_S
        traces.append((time_s, target.recorded, models))

    good = [row for row in rows if all(row[f"{name}_r2"] >= PAPER_R2 for name in SIGNALS)]
    typical = _most_typical(good or rows)
    estimates, spreads = _judge(typical, ranges, runs)
    del estimates[EFFORT_LEAD]
    estimates[RATE] = median_estimate(job.breaths["rate_per_min"])
    changes = {"effort.kind": "cosine-ramp", "secretions.index_baseline_ml_s": 0.0}
    patient = job.base.changed(changes | {key: each.value for key, each in estimates.items()})
    warnings = _inlet_warning(job, typical)

    def predict(later: Job) -> list[Table]:
        values = {key: typical[key] for key in ranges}
        unseen = filter(None, (_target(later, row, base, ranges) for row in later.breaths))
        return [errors_of(each.recorded, each.simulate(values)) for each in unseen]

    drawn = [(title, *traces[at]) for at, title in worst_median_best(rows, SIGNALS).items()]
    return Outcome(
        patient,
        estimates,
        rows,
        SIGNALS,
        [
            ("Breaths", plot_breaths(drawn), "The best run of each. The other runs are grey."),
            ("Spread", _plot_runs(run_rows, ranges), "Every run. Each colour is one breath."),
        ],
        predict,
        derived={
            name: median_estimate([row[name] for row in rows]) for name in (*_TOTALS, EFFORT_LEAD)
        },
        details={
            "runs": job.runs,
            "breaths_reaching_r2": len(good),
            "typical_breath_s": typical["onset_s"],
            "run_spread_percent": spreads,
            "ventilator": {name: typical[f"ventilator.{name}"] for name in method.SETTINGS},
        },
        tables={"runs": run_rows},
        warnings=warnings,
    )


def _inlet_warning(job: Job, typical: Table) -> list[str]:
    inlet = CMH2O_PER_MMHG * typical.get(INLET, 0.0)
    if "tube_cmh2o" in job.recording.signals or inlet < 0.2 * typical[_TOTALS[0]]:
        return []
    return [
        f"{INLET} is {inlet:.1f} cmH2O/(L/s) on the ventilator's side of the pressure sensor. A "
        "bench adds it to the patient's own resistance."
    ]


def _target(job: Job, row: Record, base: PatientSpec, ranges: Ranges) -> Target | None:
    dt_s = min(max(1 / job.recording.rate_hz, _FINEST_STEP_S), 0.05)
    first = -round(method.LEAD_S / dt_s)
    time_s = row["onset_s"] + dt_s * (first + np.arange(round(60 / row["rate_per_min"] / dt_s)))
    # A simulation of this model has the paper's own airway pressure in a column of its own.
    tube = "tube_cmh2o" if "tube_cmh2o" in job.recording.signals else "paw_cmh2o"
    paw, flow = job.window(time_s, tube, "flow_ml_s")
    supported = row["pip_cmh2o"] - row["peep_cmh2o"] >= _LEAST_SUPPORT_CMH2O
    if not (supported and np.isfinite(paw + flow).all()):
        return None
    inlet = getattr(base.parameters, INLET)
    inlets = np.linspace(*ranges[INLET], 10) if INLET in ranges else np.array([inlet])
    pressures = (method.source_pressure(paw, flow, each) for each in inlets)
    settings = np.array([method.read_settings(each, dt_s, row["ti_s"]) for each in pressures])
    recorded = dict(zip(SIGNALS, (paw, flow, dt_s * flow.cumsum()), strict=True))
    return Target(base, ranges, dt_s, recorded, inlets, settings)


def _search_all(job: Job, targets: list[Target]) -> list[list[Table]]:
    """Each breath's runs, best first."""
    tasks = [
        Task(
            f"breath {breath + 1}",
            method.search,
            {"target": target, "seed": seed_for(job.seed, breath, run)},
        )
        for breath, target in enumerate(targets)
        for run in range(job.runs)
    ]
    runs: list[list[Table]] = [[] for _ in targets]
    outcomes = run_batch(tasks, job.workers, progress=lambda share: job.progress(0.95 * share))
    with closing(outcomes):
        for place, outcome in enumerate(outcomes):
            runs[place // job.runs].append(outcome.result() | {"run": place % job.runs})
    return [sorted(each, key=lambda run: (run["cost"], run["run"])) for each in runs]


def _totals(spec: PatientSpec) -> Table:
    """What the parts add up to: the laminar resistance beyond the tube, and all the compliance."""
    known, patient = numbers(spec.parameters), spec.build()
    patient.settle(spec.ventilator["peep_cmh2o"])
    resistance = CMH2O_PER_MMHG * sum(known[key][0] for key in _RESISTANCES)
    return dict(zip(_TOTALS, (resistance, patient.tangent().c_ml_cmh2o), strict=True))


def _most_typical(rows: list[Table]) -> Table:
    """Medians of parameters that trade against each other would fit no breath, so one is picked."""
    names = [name for name in (*_TOTALS, "effort.peak_cmh2o") if name in rows[0]]
    points = np.array([[row[name] for name in names] for row in rows])
    middle = np.median(points, axis=0)
    return rows[int(np.abs((points - middle) / middle.clip(1e-9)).sum(axis=1).argmin())]


def _judge(
    typical: Table, ranges: Ranges, runs: list[list[Table]]
) -> tuple[dict[str, Estimate], Table]:
    """Each estimate, and its interquartile range over a breath's runs as a share of its median."""
    values = np.array([[list(run["values"].values()) for run in each] for each in runs])
    low, median, high = np.percentile(values, [25, 50, 75], axis=1)
    spreads = np.median(100 * (high - low) / np.abs(median).clip(1e-9), axis=0)
    margins = np.median([each[0]["margins"] for each in runs], axis=0)
    estimates = {}
    for (key, pair), margin, spread in zip(ranges.items(), margins, spreads, strict=True):
        estimate = bounded_estimate(typical[key], float(margin), *pair)
        if spread > FIRM_PERCENT and LOOSE not in estimate.status:
            estimate = bounded_estimate(typical[key], np.inf, *pair)
        estimates[key] = estimate
    repeated = values.shape[1] > 1
    return estimates, dict(zip(ranges, spreads if repeated else spreads * np.nan, strict=True))


def _plot_runs(rows: list[Table], ranges: Ranges) -> Figure:
    figure, (axes,) = new_figure(height_in=1.0 + 0.3 * len(ranges))
    onsets_s = list(dict.fromkeys(row["onset_s"] for row in rows))
    for onset_s, offset in zip(onsets_s, np.linspace(-0.3, 0.3, len(onsets_s)), strict=True):
        points = [
            ((row[key] - low) / (high - low), place + offset)
            for row in rows
            if row["onset_s"] == onset_s
            for place, (key, (low, high)) in enumerate(ranges.items())
        ]
        axes.plot(*np.array(points).T, ".", markersize=4)
    titles = {key: describe_parameter("secretion", key) for key in ranges}
    labels = [
        f"{titles[key].label} ({low:g} to {titles[key].text(high, 'g')})"
        for key, (low, high) in ranges.items()
    ]
    axes.set_yticks(range(len(ranges)), labels)
    axes.set_xticks([0, 0.5, 1], ["lower bound", "middle", "upper bound"])
    axes.invert_yaxis()
    return figure
