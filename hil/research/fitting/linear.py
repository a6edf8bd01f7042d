"""One resistance and one compliance, with the patient's usual effort if there is one."""

from functools import partial

import numpy as np

from hil.base.settings import Table
from hil.research.fitting.inversion import (
    LEAD,
    STEP_S,
    C,
    R,
    cut_breaths,
    effort_estimate,
    find_effort,
    lung_mechanics,
)
from hil.research.fitting.job import Job, Outcome, errors_of
from hil.research.fitting.prediction import predict_breaths, spline_effort
from hil.research.fitting.report import plot_breaths, worst_median_best
from hil.research.fitting.splines import fit_spline, general_effort, plot_splines, sizes
from hil.research.fitting.uncertainty import median_estimate
from hil_models.effort import spline

_SIGNALS = ("paw_cmh2o",)


def fit_model(job: Job) -> Outcome:
    """The medians of the breaths' own R and C, judged by the pressure that they predict."""
    estimates, warnings = lung_mechanics(job, trust_base=False)
    r, c = estimates[R].value, estimates[C].value
    breaths = cut_breaths(job)
    looks_active = job.breaths["passive"].mean() < 0.5
    efforts = [find_effort(breath, r, c) if looks_active else None for breath in breaths]
    active = [(breath, effort) for breath, effort in zip(breaths, efforts, strict=True) if effort]
    changes: Table = {"effort.kind": "none"}
    figures, table = [], np.zeros(1)
    if 2 * len(active) > len(breaths):
        coefficients = np.array([fit_spline(e, b.expiration, b.relaxed.stop) for b, e in active])
        general = general_effort(coefficients)
        peaks = sizes(coefficients, general) * [effort.peak_cmh2o for _, effort in active]
        estimates["effort.peak_cmh2o"] = effort_estimate(peaks, estimates)
        measured: Table = {
            "effort.rate_per_min": job.breaths["rate_per_min"],
            "effort.onset_s": [(LEAD - effort.start) * STEP_S for _, effort in active],
            "effort.ti_intercept_s": [(breath.expiration - LEAD) * STEP_S for breath, _ in active],
        }
        estimates |= {key: median_estimate(values) for key, values in measured.items()}
        changes = {"effort.kind": "spline", "effort.coefficients": general}
        table = spline.normalised(tuple(general))
        figures.append(("Effort", plot_splines(coefficients, general), "Median and quartiles."))

    rows, traces = [], []
    for breath, effort in zip(breaths, efforts, strict=True):
        modelled = breath.paw - breath.pmus(r, c)
        if effort:
            shape = spline_effort(table, effort.start, breath.expiration, len(modelled))
            modelled -= effort.peak_cmh2o * shape
        own = slice(LEAD // 2, -LEAD // 2)  # From before this effort to before the next.
        recorded, model = {"paw_cmh2o": breath.paw[own]}, {"paw_cmh2o": modelled[own]}
        peak_cmh2o = effort.peak_cmh2o if effort else 0.0
        rows.append(
            {"onset_s": breath.onset_s, "effort_cmh2o": peak_cmh2o} | errors_of(recorded, model)
        )
        traces.append(
            (np.asarray((np.arange(len(modelled)) - LEAD)[own] * STEP_S), recorded, [model])
        )
    drawn = [(title, *traces[at]) for at, title in worst_median_best(rows, _SIGNALS).items()]
    figures.insert(
        0, ("Breaths", plot_breaths(drawn), "The pressure that the recorded flow takes.")
    )
    patient = job.base.changed(changes | {key: each.value for key, each in estimates.items()})
    return Outcome(
        patient,
        estimates,
        rows,
        _SIGNALS,
        figures,
        partial(predict_breaths, patient),
        warnings=warnings,
    )
