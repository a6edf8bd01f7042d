"""The infant's identifiable parameters by bounded least squares: Foster and Ellwein Fix, 4.4."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from hil.base.errors import InputError
from hil.base.settings import Table
from hil.patients import PatientSpec, drive, load_patient
from hil.patients.ranges import PRETERM_CANDIDATES, PUBLISHED, RATE, Ranges, numbers
from hil.research.fitting.cycles import advanced, cut_cycles, phase
from hil.research.fitting.job import HELD, Estimate, Job, Outcome, errors_of
from hil.research.fitting.report import plot_breaths
from hil.research.fitting.uncertainty import bounded_estimate, margins
from hil.research.sensitivity import relative_sensitivities, select_subset
from hil_models.effort.muscles import FIRST_ONSET_S
from hil_models.kernel import Floats

_SIGNALS = ("flow_ml_s", "ppl_cmh2o")
_PLEURAL = ("ppl_cmh2o", "pes_cmh2o")
_STARTS = ("preterm-treated", "preterm-deficient")
_SETTLING_BREATHS = 5
_FURTHER_STARTS = 3
_AS_GOOD = 1.25
"""A search that ends within this of the least cost is a rival answer."""
_ROUNDS = 3
_STEADY_CPAP_CMH2O = 1.0
_LARGEST_BREATH_ML = 50.0


@dataclass(frozen=True)
class _Problem:
    """The mean cycle of flow and pleural pressure, and the range of each candidate."""

    recorded: Floats
    cpap_cmh2o: float
    period_s: float
    ranges: Ranges

    def modelled(self, spec: PatientSpec) -> Floats:
        """A steady cycle, with its flow in phase with the recording's."""
        steps, infant = self.recorded.shape[1], spec.build()
        dt_s = self.period_s / steps
        infant.settle(self.cpap_cmh2o)
        count = (_SETTLING_BREATHS + 1) * steps + round(FIRST_ONSET_S / dt_s)
        signals = drive(infant, dt_s, paw_cmh2o=np.full(count, self.cpap_cmh2o))
        cycle = np.array([signals[name][-steps:] for name in _SIGNALS])
        return advanced(cycle, phase(cycle[0]) - phase(self.recorded[0]))

    def residuals(self, spec: PatientSpec) -> Floats:
        """Eq. 8 is the sum of their squares."""
        peaks = np.abs(self.recorded).max(axis=1, keepdims=True)
        return np.asarray(((self.modelled(spec) - self.recorded) / peaks).ravel())

    def sensitivities(self, spec: PatientSpec) -> Floats:
        return relative_sensitivities(self.residuals, spec, list(self.ranges))

    def optimised(self, spec: PatientSpec, keys: Sequence[str]) -> PatientSpec:
        """The best patient that differs from this one only in these keys."""
        known = numbers(spec.parameters)
        low, high = np.array([self.ranges[key] for key in keys]).T

        def at(places: Floats) -> PatientSpec:
            values = np.clip(low + (places - 1.0) * (high - low), low, high)
            return spec.changed(dict(zip(keys, values.tolist(), strict=True)))

        # Places run from 1 to 2, as SciPy sizes its steps by them and would stall at 0.
        start = 1.0 + (np.array([known[key][0] for key in keys]) - low) / (high - low)
        result = least_squares(
            lambda places: self.residuals(at(places)),
            start.clip(1.001, 1.999),
            bounds=(1.0, 2.0),
            diff_step=1e-4,
            ftol=1e-5,
            max_nfev=60,
        )
        return at(result.x)


def fit_model(job: Job) -> Outcome:
    """From the treated lung, the deficient one and some between, keeping the nearest result."""
    pleural = next((name for name in _PLEURAL if name in job.recording.signals), _PLEURAL[0])
    job.require(pleural, "pleural pressure", "Head its column ppl_cmh2o, or Pes (cmH2O).")
    if (vt_ml := np.median(job.breaths["vt_ml"])) > _LARGEST_BREATH_ML:
        raise InputError(
            f"{job.recording.source} has breaths of {vt_ml:.0f} mL, and this model is of a 1 kg "
            "infant. Check the unit of flow, or choose another model."
        )
    cycles, onsets_s, period_s = cut_cycles(job, pleural)
    if not np.ptp(cycles[:, 1]):
        raise InputError(f"{pleural} never changes in {job.recording.source}. Check its column.")
    cpap_cmh2o, warnings = _cpap(job, onsets_s, period_s)
    steady: Table = {"effort.peak_spread": 0.0, "effort.period_spread": 0.0, RATE: 60 / period_s}
    if RATE not in numbers(job.base.parameters):
        steady["effort.kind"] = "sinusoid"
    base = job.base.changed(steady)
    problem = _Problem(cycles.mean(axis=0), cpap_cmh2o, period_s, _ranges(job, base))

    attempts = []
    starts = [base] if job.base_is_given else [_started_as(base, name, problem) for name in _STARTS]
    others = [] if job.base_is_given else _scattered(base, problem.ranges, job.seed)
    for start in starts + others:
        attempts.append(_select_and_fit(problem, start))
        job.progress(0.9 * len(attempts) / len(starts + others))
    costs = [float(np.square(problem.residuals(spec)).sum()) for spec, _ in attempts]
    patient, subset = attempts[int(np.argmin(costs))]

    rivals = [
        spec
        for (spec, _), cost in zip(attempts, costs, strict=True)
        if cost < _AS_GOOD * min(costs)
    ]
    estimates = _judge(problem, patient, subset, rivals) | {RATE: Estimate(60 / period_s)}
    modelled = dict(zip(_SIGNALS, problem.modelled(patient), strict=True))
    rows = [
        {"onset_s": onset_s} | errors_of(dict(zip(_SIGNALS, cycle, strict=True)), modelled)
        for onset_s, cycle in zip(onsets_s, cycles, strict=True)
    ]
    time_s = np.linspace(0.0, period_s, cycles.shape[-1], endpoint=False)
    mean = dict(zip(_SIGNALS, problem.recorded, strict=True))
    first = [dict(zip(_SIGNALS, problem.modelled(start), strict=True)) for start in starts]
    figure = plot_breaths([(f"The mean of {len(rows)} breaths", time_s, mean, [modelled, *first])])
    details = {"subset": subset, "cost": min(costs), "start_costs": costs, "cpap_cmh2o": cpap_cmh2o}
    figures = [("The steady breath", figure, "Grey is a starting lung.")]

    def predict(later: Job) -> list[Table]:
        unseen, _, period_s = cut_cycles(later, pleural)
        steady = replace(problem, recorded=unseen.mean(axis=0), period_s=period_s)
        cycle = steady.modelled(patient.changed({RATE: 60 / period_s}))
        modelled = dict(zip(_SIGNALS, cycle, strict=True))
        return [errors_of(dict(zip(_SIGNALS, each, strict=True)), modelled) for each in unseen]

    return Outcome(
        patient, estimates, rows, _SIGNALS, figures, predict, details=details, warnings=warnings
    )


def _cpap(job: Job, onsets_s: Floats, period_s: float) -> tuple[float, list[str]]:
    within_s = np.linspace(0.0, period_s, 20, endpoint=False)
    paw = np.array([job.window(onset_s + within_s, "paw_cmh2o")[0] for onset_s in onsets_s])
    paw = paw[np.isfinite(paw).all(axis=1)]
    if not len(paw):
        return 0.0, ["There is no airway pressure, so the infant is taken to have no CPAP."]
    swing, warnings = np.ptp(paw.mean(axis=0)), []
    if swing > _STEADY_CPAP_CMH2O:
        warnings.append(
            f"Airway pressure swings by {swing:.1f} cmH2O, and this method holds it steady. "
            "It is for unaided breathing or CPAP, so do not trust these values."
        )
    return float(paw.mean()), warnings


def _ranges(job: Job, base: PatientSpec) -> Ranges:
    """Table 6, stretched to hold the starting patient, whose d_F is just outside it."""
    known, ranges = numbers(base.parameters), {}
    for key in PRETERM_CANDIDATES:
        low, high = PUBLISHED["preterm"][key]
        ranges[key] = min(low, known[key][0]), max(high, known[key][0])
    ranges = {key: pair for key, pair in (ranges | job.ranges).items() if key not in job.held}
    if not ranges:
        raise InputError("Every parameter is held, so there is nothing to fit. Set fewer.")
    return ranges


def _started_as(base: PatientSpec, preset: str, problem: _Problem) -> PatientSpec:
    theirs = numbers(load_patient(preset).parameters)
    keys = [key for key in problem.ranges if key in PRETERM_CANDIDATES]
    return base.changed({key: float(np.clip(theirs[key][0], *problem.ranges[key])) for key in keys})


def _scattered(base: PatientSpec, ranges: Ranges, seed: int) -> list[PatientSpec]:
    """Further starts. From the paper's two, which lie in corners, a search often stops short."""
    low, high = np.array(list(ranges.values())).T
    places = qmc.LatinHypercube(len(ranges), rng=seed).random(_FURTHER_STARTS)
    points = low + (0.2 + 0.6 * places) * (high - low)
    return [base.changed(dict(zip(ranges, point.tolist(), strict=True))) for point in points]


def _select_and_fit(problem: _Problem, start: PatientSpec) -> tuple[PatientSpec, list[str]]:
    """The subset depends on where the lung works, so what each fit brings within reach is added.

    The paper likewise fits the union of its two lungs' subsets.
    """
    spec, keys, subset = start, list(problem.ranges), set[str]()
    for _ in range(_ROUNDS):
        chosen = {keys[place] for place in select_subset(problem.sensitivities(spec))}
        if chosen <= subset:
            break
        subset |= chosen
        spec = problem.optimised(spec, [key for key in keys if key in subset])
    return spec, [key for key in keys if key in subset]


def _judge(
    problem: _Problem, patient: PatientSpec, subset: list[str], rivals: list[PatientSpec]
) -> dict[str, Estimate]:
    """A held parameter is not known either, so the margins leave every candidate free."""
    known = numbers(patient.parameters)
    values = np.array([known[key][0] for key in problem.ranges])
    widths = np.ptp(list(problem.ranges.values()), axis=1)
    jacobian = problem.sensitivities(patient) * widths / np.where(values, values, 1.0)
    spans = margins(jacobian, np.split(problem.residuals(patient), len(_SIGNALS)))
    for rival in rivals:
        theirs = numbers(rival.parameters)
        spans = np.maximum(
            spans, np.abs([theirs[key][0] for key in problem.ranges] - values) / widths
        )
    return {
        key: bounded_estimate(float(value), float(span), *pair)
        if key in subset
        else Estimate(float(value), HELD, None, *pair)
        for (key, pair), value, span in zip(problem.ranges.items(), values, spans, strict=True)
    }
