"""A pressure-support patient, by the method of Lindup et al. (2026)."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import linregress

from hil.analysis import find_breaths
from hil.base.errors import InputError, Remedy
from hil.base.quantities import describe
from hil.base.settings import Table
from hil.patients import PatientSpec, simulate
from hil.patients.forced_breath import forced_breath
from hil.patients.ranges import numbers
from hil.reports.plots import COLOURS, new_figure
from hil.research.fitting import ventilator_response
from hil.research.fitting.inversion import (
    STEP_S,
    C,
    R,
    cut_breaths,
    effort_estimate,
    find_effort,
    lung_mechanics,
)
from hil.research.fitting.job import LOOSE, Estimate, Job, Outcome, errors_of
from hil.research.fitting.prediction import predict_breaths
from hil.research.fitting.report import Traces, plot_breaths, worst_median_best
from hil.research.fitting.splines import fit_spline, general_effort, plot_splines, sizes
from hil.research.fitting.stretches import FEWEST_BREATHS
from hil.research.fitting.uncertainty import bounded_estimate, median_estimate

SIGNIFICANCE = 0.05
_SIGNALS = ("paw_cmh2o", "flow_ml_s", "volume_ml")
_VOLUME_SHARE = 0.15
_LEAST_SUPPORT_CMH2O = 1.5
# Breaths that differ by less than this share differ by noise, and a line through them is absurd.
_LEAST_SPREAD = 0.03
_GAIN, _LAG, _PEAK, _TI = "gain_ml_s_cmh2o", "lag_s", "effort_cmh2o", "ti_s"
# Table 2: each line's y and x, and the keys of its slope and intercept.
_LINES = (
    (_GAIN, _PEAK, "support.gain_slope", "support.gain_intercept"),
    (_TI, _PEAK, "effort.ti_slope_s_cmh2o", "effort.ti_intercept_s"),
    (_LAG, _GAIN, "support.lag_slope", "support.lag_intercept"),
)


def fit_model(job: Job) -> Outcome:
    """The effort's shape, the ventilator of each breath, Table 2's lines and Table 3's errors."""
    source = job.recording.source
    if np.nanmedian(job.breaths["pip_cmh2o"] - job.breaths["peep_cmh2o"]) < _LEAST_SUPPORT_CMH2O:
        raise InputError(f"{source} shows no pressure support. Choose another model.")
    estimates, warnings = lung_mechanics(job, trust_base=job.base_is_given)
    r, c = estimates[R].value, estimates[C].value
    found = [
        (ventilator_response.find_inspiration(each), find_effort(each, r, c))
        for each in cut_breaths(job)
    ]
    pairs = [(inspiration, effort) for inspiration, effort in found if inspiration and effort]
    if len(pairs) < FEWEST_BREATHS or job.breaths["passive"].mean() > 0.9:
        raise InputError(
            f"{source} has too few supported breaths with an effort.",
            Remedy(
                "For a passive patient, use --model linear.", "For a passive patient, fit R and C."
            ),
        )
    known = {key.removeprefix("support."): value for key, value in job.held.items()}
    settings = ventilator_response.fit_settings(
        [inspiration for inspiration, _ in pairs], (r, c), known
    )
    # The ventilator cycles on its own reading of flow, before any matching of the filters.
    as_sensed = {each.onset_s: each for each in cut_breaths(job, matched=False)}
    rows, splines = [], []
    for inspiration, effort in pairs:
        breath = inspiration.breath
        sensed = ventilator_response.find_inspiration(as_sensed[breath.onset_s])
        flow = (sensed or inspiration).flow
        gain, lag_s, shift_s = ventilator_response.fit_gain_and_lag(inspiration, (r, c), settings)
        trigger = inspiration.trigger + shift_s / STEP_S
        splines.append(fit_spline(effort, inspiration.cycle, breath.relaxed.stop))
        rows.append(
            {
                "onset_s": breath.onset_s,
                _PEAK: effort.peak_cmh2o,
                "effort_onset_s": max(trigger - effort.start, 0.0) * STEP_S,
                _TI: (inspiration.cycle - trigger) * STEP_S,
                _GAIN: gain,
                _LAG: lag_s,
                "cycle_fraction": flow[-1] / flow.max(),
            }
        )
        job.progress(0.6 * len(rows) / len(pairs))

    general = general_effort(np.array(splines))
    for row, size in zip(rows, sizes(np.array(splines), general), strict=True):
        row[_PEAK] *= size
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    estimates |= {f"support.{key}": Estimate(value) for key, value in settings.items()}
    estimates |= {
        "support.cycle_fraction": median_estimate(columns["cycle_fraction"].clip(0.01, 0.9)),
        f"support.{_GAIN}": _bounded_median(columns[_GAIN], *ventilator_response.GAIN_RANGE),
        f"support.{_LAG}": _bounded_median(columns[_LAG], *ventilator_response.LAG_RANGE_S),
        "effort.peak_cmh2o": effort_estimate(columns[_PEAK], estimates),
        "effort.onset_s": median_estimate(columns["effort_onset_s"]),
        "effort.rate_per_min": median_estimate(job.breaths["rate_per_min"]),
    }
    if "support.above_peep_cmh2o" not in job.held:
        # K alone rests on the steady error flow/K, which a small slip in the level would swamp.
        for key in (f"support.{_GAIN}", f"support.{_LAG}"):
            status = estimates[key].status
            status = f"{status}, {LOOSE}" if "bound" in status else LOOSE
            estimates[key] = estimates[key]._replace(status=status, uncertainty_percent=None)
    patient = job.base.changed({"effort.kind": "spline", "effort.coefficients": general})
    lines = [_regress(patient, columns, *line) for line in _LINES]
    for line, (y, _, slope, intercept) in zip(lines, _LINES, strict=True):
        used = line["slope"], line["intercept"]
        values = used if line["used"] else (0.0, float(np.median(columns[y])))
        status = "estimated" if line["used"] else "no significant line"
        estimates |= {slope: Estimate(values[0], status), intercept: Estimate(values[1], status)}
    patient = patient.changed({key: each.value for key, each in estimates.items()} | job.held)

    traces = []
    for row, (inspiration, _) in zip(rows, pairs, strict=True):
        recorded, modelled = _reconstruct(patient, inspiration, row)
        row |= _table_3(recorded, modelled)
        traces.append((np.asarray(STEP_S * np.arange(len(inspiration.paw))), recorded, [modelled]))
        job.progress(0.6 + 0.35 * len(traces) / len(pairs))
    drawn = [(title, *traces[at]) for at, title in worst_median_best(rows, _SIGNALS).items()]
    figures = [
        ("Inspirations", plot_breaths(drawn), "Rebuilt from each breath's peak effort and timing."),
        ("Effort", plot_splines(np.array(splines), general), "Median and quartiles."),
        ("Regressions", _plot_lines(columns, lines), "A dashed line is the median, used instead."),
    ]
    derived = {"gain_over_lag": median_estimate(columns[_GAIN] / columns[_LAG])}
    volumes = _tidal_volumes(job, patient)
    if not abs(volumes["modelled"] / volumes["recorded"] - 1) <= _VOLUME_SHARE:
        warnings.append(
            f"Under its own ventilator, the patient takes {volumes['modelled']:.0f} "
            f"mL against {volumes['recorded']:.0f} recorded."
        )
    if _would_trigger_itself(patient):
        warnings.append(
            "The fitted ventilator falls below PEEP in expiration, and may start false breaths on "
            "the psv rig. The lung rig does not use its K and tau."
        )
    details = {"regressions": lines, "coefficients": general, "vt_ml": volumes}
    predict = partial(predict_breaths, patient)
    return Outcome(
        patient, estimates, rows, _SIGNALS, figures, predict, derived, details, {}, warnings
    )


def _would_trigger_itself(patient: PatientSpec) -> bool:
    """Whether Paw comes near the pressure trigger while gas is still rushing out."""
    run, dials = simulate(patient, duration_s=15), patient.ventilator
    rushing = run["flow_ml_s"] < 0.5 * run["flow_ml_s"].min()
    near_cmh2o = dials["peep_cmh2o"] - 0.9 * dials["trigger_cmh2o"]
    return bool((run["paw_cmh2o"][rushing] < near_cmh2o).any())


def _tidal_volumes(job: Job, patient: PatientSpec) -> dict[str, float]:
    """Section 4 imposes each breath's timing. On a bench the patient must trigger and cycle too."""
    period_s = float(np.median(60 / job.breaths["rate_per_min"]))
    volumes = find_breaths(simulate(patient, duration_s=8 * period_s))["vt_ml"]
    modelled = float(np.median(volumes[len(volumes) // 2 :])) if len(volumes) else 0.0
    return {"recorded": float(np.median(job.breaths["vt_ml"])), "modelled": modelled}


def _bounded_median(values: np.ndarray, low: float, high: float) -> Estimate:
    median = median_estimate(values)
    bound = bounded_estimate(np.log(median.value), 0.0, np.log(low), np.log(high)).status
    return median._replace(status=bound if "bound" in bound else median.status, low=low, high=high)


def _regress(patient: PatientSpec, columns: Traces, y: str, x: str, *keys: str) -> Table:
    """A line is used if it is significant, and if a patient file can hold it."""
    line: Table = {"y": y, "x": x} | dict.fromkeys(("slope", "intercept", "r2", "p"))
    if columns[x].std() < _LEAST_SPREAD * columns[x].mean() or not np.ptp(columns[y]):
        return line | {"used": False}
    slope, intercept, r, p, _ = linregress(columns[x], columns[y])
    limits = [numbers(patient.parameters)[key][1:] for key in keys]
    fits = all(a <= each <= b for each, (a, b) in zip((slope, intercept), limits, strict=True))
    line |= {"slope": float(slope), "intercept": float(intercept), "r2": r * r, "p": p}
    return line | {"used": bool(p < SIGNIFICANCE and fits)}


def _reconstruct(
    patient: PatientSpec, inspiration: ventilator_response.Inspiration, row: Table
) -> tuple[Traces, Traces]:
    """Section 4: the general patient, given this breath's peak effort and inspiratory time."""
    effort = {"peak_cmh2o": min(row[_PEAK], 100.0), "onset_s": row["effort_onset_s"]}
    run = forced_breath(patient.changed({"effort": effort}), float(np.clip(row[_TI], 0.05, 5.0)))
    trigger = max(int(np.argmax(run["flow_ml_s"] > 0)) - 1, 0)
    time_s = STEP_S * np.arange(len(inspiration.paw))
    time_s += run["time_s"][trigger] + row[_TI] - time_s[-1]
    modelled = {name: np.interp(time_s, run["time_s"], run[name]) for name in _SIGNALS}
    modelled["volume_ml"] -= run["volume_ml"][trigger]
    volume = STEP_S * (np.cumsum(inspiration.flow) - inspiration.flow[0])
    return dict(zip(_SIGNALS, (inspiration.paw, inspiration.flow, volume), strict=True)), modelled


def _table_3(recorded: Traces, modelled: Traces) -> Table:
    row = errors_of(recorded, modelled)
    for name in _SIGNALS:
        row[f"{name}_peak"] = recorded[name].max()
        row[f"{name}_peak_error"] = recorded[name].max() - modelled[name].max()
        row[f"{name}_iae"] = STEP_S * np.abs(recorded[name] - modelled[name]).sum()
    return row


def _plot_lines(columns: Traces, lines: list[Table]) -> Figure:
    figure, axes = new_figure(1, len(lines), height_in=3.2)
    for each, line in zip(axes, lines, strict=True):
        x, y = columns[line["x"]], columns[line["y"]]
        each.plot(x, y, ".", markersize=4)
        if line["used"]:
            ends = np.array([x.min(), x.max()])
            each.plot(ends, line["intercept"] + line["slope"] * ends, color=COLOURS[1])
        else:
            each.axhline(float(np.median(y)), color=COLOURS[1], linestyle="--")
        tested = line["p"] is not None
        title = f"R² {line['r2']:.2f}, p {line['p']:.2g}" if tested else "Too little spread"
        each.set_title(title, fontsize=10)
        each.set(**{f"{axis}label": describe(line[axis]).short_heading for axis in "xy"})
    return figure
