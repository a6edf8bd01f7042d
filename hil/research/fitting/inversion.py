"""A linear lung's R and C, and its muscle pressure by inversion: Lindup et al., Eq. 2."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import savgol_filter

from hil.base.errors import InputError, Message, Remedy
from hil.research.fitting.job import GIVEN, ROUGH, Estimate, Job
from hil.research.fitting.uncertainty import median_estimate
from hil_models.kernel import Floats, Record

STEP_S = 0.01
R, C = "r_cmh2o_s_l", "c_ml_cmh2o"
LEAD = 60
"""The samples kept from before flow begins, in which the effort does."""
_SMOOTHING = 21
_LEAST_EFFORT_CMH2O = 0.5
# An effort starts about as t², and so reaches 16 % in twice the time that it takes to reach 4 %.
_ONSET_SHARES = (0.04, 0.16)
_SCALES = np.linspace(1.0, 1.4, 21)
_SLIGHT_SAG = 0.05


@dataclass(frozen=True)
class Breath:
    """One breath at 100 Hz, from `LEAD` samples before its flow begins."""

    onset_s: float
    paw: Floats
    flow: Floats
    volume: Floats
    expiration: int
    """The sample at which flow turns outwards."""

    @property
    def relaxed(self) -> slice:
        """Late expiration, before the next effort."""
        length = len(self.paw) - self.expiration
        stop = len(self.paw) - min(35, length // 4)
        return slice(self.expiration + 2 * (stop - self.expiration) // 3, stop)

    def pmus(self, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> Floats:
        """Eq. 2, taken as zero in late expiration, since trapped gas adds to the set PEEP."""
        rest = self.paw - r_cmh2o_s_l * self.flow / 1000 - self.volume / c_ml_cmh2o
        return np.asarray(rest - np.median(rest[self.relaxed]))


@dataclass(frozen=True)
class Effort:
    """A breath's muscle pressure, the sample at which it starts, and its positive size."""

    pmus: Floats
    start: float
    peak_cmh2o: float


def cut_breaths(job: Job, matched: bool = True) -> list[Breath]:
    """The job's breaths that have no gap, less the steady flow of a leak or a sensor's offset."""
    offset = float(np.median(job.breaths["leak_ml_s"]))
    breaths = [breath for row in job.breaths if (breath := _cut(job, row, offset, matched))]
    if not breaths:
        raise InputError(
            f"Every breath of {job.recording.source} has a gap or is too short. Try another part."
        )
    return breaths


def _cut(job: Job, row: Record, offset_ml_s: float, matched: bool) -> Breath | None:
    count, expiration = round(60 / row["rate_per_min"] / STEP_S), round(row["ti_s"] / STEP_S)
    time_s = row["onset_s"] + STEP_S * np.arange(-LEAD, count)
    paw, flow = job.window(time_s, "paw_cmh2o", "flow_ml_s", matched=matched)
    if min(expiration, count - expiration) < 15 or not np.isfinite(paw + flow).all():
        return None
    volume = np.cumsum(flow - offset_ml_s) * STEP_S
    return Breath(
        row["onset_s"], paw, flow - offset_ml_s, volume - volume[LEAD - 1], LEAD + expiration
    )


def lung_mechanics(job: Job, trust_base: bool) -> tuple[dict[str, Estimate], list[str]]:
    """R and C, which are rough unless half the breaths are relaxed, and any warning."""
    rows, estimates = job.breaths, {}
    measured = bool(np.isfinite(rows[R]).mean() >= 0.5)
    relaxed = measured and (rows["passive"] | rows["effort_known"]).mean() >= 0.5
    for key in (R, C):
        values = rows[key if measured else f"pmus_{key}"]
        if trust_base or key in job.held:
            estimates[key] = Estimate(getattr(job.base.parameters, key), GIVEN)
        elif np.isfinite(values).any():
            # Without a relaxed breath the error is mostly bias, which their spread does not show.
            median = median_estimate(values)
            margin = float(np.nanmedian(rows["margin_percent"])) if measured else None
            estimates[key] = median if relaxed else Estimate(median.value, ROUGH, margin)
        else:
            raise InputError(
                f"{job.recording.source} gives no resistance and compliance. They need sharp steps "
                "from a ventilator, and a patient who is passive or whose effort can be seen.",
                Remedy(f"Use --set for patient.{R} and patient.{C}."),
            )
    warnings: list[str] = []
    if not measured and any(each.status == ROUGH for each in estimates.values()):
        warnings.append(
            f"Only {np.isfinite(rows[R]).sum()} of {len(rows)} breaths give R and C within the "
            "usual margin, so the others' doubtful values were used, and no margin is known."
        )
    if all(each.status == ROUGH for each in estimates.values()):
        r, c = estimates[R], estimates[C]
        scale = _stiffening(cut_breaths(job), r.value, c.value)
        if scale is None:
            scale = 1.0
            warnings.append(
                "The estimated effort has two peaks whatever R and C are taken to be, so the "
                "lung may not be linear."
            )
        margin = r.uncertainty_percent and max(r.uncertainty_percent, 100 * (scale - 1))
        estimates[R] = Estimate(r.value * scale, ROUGH, margin)
        estimates[C] = Estimate(c.value / scale, ROUGH, margin)
        if scale > 1:
            warnings.append(
                f"R and 1/C were raised by {100 * (scale - 1):.0f} %, since the estimated effort "
                "otherwise dips when the ventilator pressurises."
            )
    try:
        job.base.changed({key: each.value for key, each in estimates.items()})
    except InputError as error:
        found = " and ".join(f"{key} = {each.value:.3g}" for key, each in estimates.items())
        raise InputError(
            f"{job.recording.source} gives {found}, which no lung has.",
            Remedy("Check its units, or give them with --set.", "Check its units."),
        ) from error
    if not relaxed and any(each.status != GIVEN for each in estimates.values()):
        cause = (
            "R and C are rough, as the patient was not shown to be passive, and the effort "
            "inherits their error."
        )
        remedy = Remedy("If they are known from controlled ventilation, give them with --set.")
        warnings.append(Message(cause, remedy))
    return estimates, warnings


def effort_estimate(peaks_cmh2o: ArrayLike, mechanics: dict[str, Estimate]) -> Estimate:
    """The median effort, which is no firmer than the R and C that gave it."""
    median = median_estimate(peaks_cmh2o)
    is_rough = ROUGH in (mechanics[R].status, mechanics[C].status)
    return Estimate(median.value, ROUGH) if is_rough else median


def _stiffening(breaths: list[Breath], r_cmh2o_s_l: float, c_ml_cmh2o: float) -> float | None:
    """The least factor on R and 1/C at which the usual effort has one peak, if there is any.

    Expiration fixes R × C but not their scale. If the assumed compliance is too high, the estimated
    effort shows a false dip when the ventilator pressurises.
    """
    count = int(np.median([breath.expiration for breath in breaths]))
    whole = [breath for breath in breaths if len(breath.paw) >= count]
    for scale in _SCALES:
        efforts = [each.pmus(r_cmh2o_s_l * scale, c_ml_cmh2o / scale)[:count] for each in whole]
        pull = -savgol_filter(np.median(efforts, axis=0), _SMOOTHING, 2)
        rim = np.minimum(np.maximum.accumulate(pull), np.maximum.accumulate(pull[::-1])[::-1])
        if (rim - pull)[LEAD:].max() <= _SLIGHT_SAG * pull.max():
            return float(scale)
    return None


def find_effort(breath: Breath, r_cmh2o_s_l: float, c_ml_cmh2o: float) -> Effort | None:
    """The breath's effort, or None if it has none to speak of."""
    pmus = breath.pmus(r_cmh2o_s_l, c_ml_cmh2o)
    pull = -savgol_filter(pmus, _SMOOTHING, 2)
    top = LEAD + int(pull[LEAD : breath.expiration + (breath.expiration - LEAD) // 2].argmax())
    if pull[top] < _LEAST_EFFORT_CMH2O:
        return None
    # The breath before leaves a small error, which must not pass for an early start.
    rise = pull - np.clip(np.median(pull[: LEAD // 3]), 0.0, 0.3 * pull[top])
    first, second = (
        int(np.flatnonzero(np.r_[True, rise[1:top] < share * rise[top]])[-1]) + 0.5
        for share in _ONSET_SHARES
    )
    return Effort(pmus, min(max(2 * first - second, 0.0), LEAD), float(pull[top]))
