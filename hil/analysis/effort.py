"""Whether a breath had an effort, how large it was, and the mechanics that can be trusted with it.

An effort in step with the ventilator fits the lung's equation as well as no effort does, as a
softer lung. So a good fit never makes a breath passive. That takes a silent Pmus, Pes or Edi, or
the ventilator's own timer. Everything here works on the bins of `binning`.
"""

from hil.analysis import binning, lung_fit
from hil.analysis.binning import FLOW, GIVEN, KNOWN, PAW, PMUS, VOLUME
from hil.analysis.numerics import extreme, regress, roughness
from hil.analysis.references import DIAPHRAGM, EFFORT_CMH2O, NO_REFERENCE, strongest
from hil.analysis.shape import JOULES_PER_CMH2O_ML
from hil_models.compiling import inner
from hil_models.kernel import Floats, Record

FAIR_FIT = 0.8
"""The R² that is enough where the effort is known, since a misfit cannot then be hiding one."""
TIMED_FIT, GOOD_FIT, CLOSE_FIT = 0.9, 0.97, 0.994
SMALLEST_SWING_CMH2O = 0.5
SUPPORT_CMH2O = 2.0
"""Inspiratory pressure above PEEP from which a breath counts as the ventilator's."""
DIP_CMH2O = 0.3
GRADUAL, ABRUPT = 0.15, 0.22
"""A ventilator's flow reaches half its peak within the second share of inspiration, and usually
within the first."""
CLEAR_GAIN = 3.5
"""An effort that nothing else shows must cut the error of the fit by this factor."""
SLIGHT, DEPARTURE = 0.1, 0.2
"""A real passive lung departs from the equation, and that is fitted as an effort: usually of under
the first share of the pressure swing, and seldom of over the second."""
SHARP_STEP = 0.6
"""The share of its swing that pressure or flow covers in a step too quick for muscles to follow."""
LEAST_MARGIN, WIDEST_MARGIN = 0.03, 0.28
"""Sensors are seldom better than the first. A value with more than the second is withheld."""


@inner
def read_start(breath: Record, bins: Floats, peep_cmh2o: float) -> None:
    """How the breath began.

    `foot` is the bin before pressure rose, and `dip` how far below PEEP that was. `drawn` is the
    share of the volume that came in below PEEP, `ramp` the share of inspiration that flow took to
    reach half its peak, and `step` the steepest step in pressure or flow. Flow is `square` if it
    stays near its peak.
    """
    paw, flow, onset, cycle = bins[PAW], bins[FLOW], int(breath.onset), int(breath.cycle)
    peak = extreme(flow, onset, cycle, 1.0)
    half = onset
    while flow[half] < 0.5 * flow[peak] and half < peak:
        half += 1
    foot = extreme(paw, max(0, onset - 2), half + 1, -1.0)
    began = half if breath.leaky else onset  # Under a leak, flow turns inward long before a breath.
    while began > onset and flow[began - 1] > 0.12 * flow[peak]:
        began -= 1
    breath.foot, breath.ramp = foot, (half - began) / (cycle - onset)
    swing = paw[extreme(paw, onset, cycle, 1.0)] - paw[foot]
    least = max(DIP_CMH2O, 0.025 * swing, 4 * roughness(paw, int(breath.count)))
    # Pressure also falls as expiration dies away, but then the flow is still outward.
    sagged = paw[0] - paw[foot] > least and flow[foot] > 0
    breath.dip = peep_cmh2o - paw[foot]
    breath.dipped = sagged or breath.dip > least
    if breath.timed:  # A ventilator that hunts for its PEEP dips late in expiration too.
        late = int(breath.rest_starts + breath.rest_ends) // 2 - 1
        lowest = extreme(paw, late, int(breath.rest_ends), -1.0)
        breath.dipped = breath.dipped and paw[foot] < paw[lowest] - 0.5 * least
    reach, step = max(1, round(0.16 / breath.bin_s)), 0.0
    for i in range(max(onset - 2, 0), (onset + cycle) // 2 + 1):
        rise = (paw[min(i + reach, cycle - 1)] - paw[i]) / swing
        surge = (flow[min(i + (reach + 1) // 2, cycle - 1)] - flow[i]) / flow[peak]
        step = max(step, rise, surge)
    breath.step = step
    level, drawn_l, flowing, near_peak = min(peep_cmh2o, paw[0]), 0.0, 0, 0
    for i in range(onset, cycle):
        flowing += int(flow[i] > 0.25 * flow[peak])
        near_peak += int(flow[i] > 0.9 * flow[peak])
        if paw[i] < level - least and flow[i] > 0:
            drawn_l += flow[i] * breath.bin_s
    breath.square = near_peak > 0.75 * flowing
    breath.drawn = drawn_l / (bins[VOLUME, cycle - 1] - bins[VOLUME, onset])


@inner
def _record_lung(row: Record, breath: Record, fit: Record, bins: Floats, margin: float) -> None:
    """The fitted lung, which is given as R and C only if its margin is narrow enough."""
    row.pmus_r_cmh2o_s_l, row.pmus_c_ml_cmh2o = fit.r, 1000 / fit.e
    row.pmus_rest_cmh2o, row.flow_lag_s = fit.rest, fit.lag_s
    if margin <= WIDEST_MARGIN:
        row.r_cmh2o_s_l, row.c_ml_cmh2o, row.margin_percent = fit.r, 1000 / fit.e, 100 * margin
        row.k1_cmh2o_s_l, row.k2_cmh2o_s2_l2 = fit.r - fit.k2 * fit.typical_flow, fit.k2
        volume = bins[VOLUME]
        lowest_l = volume[extreme(volume, int(breath.cycle) - 1, int(breath.count), -1.0)]
        row.auto_peep_cmh2o = max(0.0, fit.rest + fit.e * lowest_l - row.peep_cmh2o)


@inner
def _record_effort(row: Record, breath: Record, bins: Floats, effort: Floats) -> None:
    row.pmus_peak_cmh2o, work = min(0.0, effort[strongest(breath, effort, EFFORT_CMH2O)]), 0.0
    for i in range(int(breath.onset), int(breath.cycle)):
        work -= effort[i] * bins[FLOW, i]
    row.patient_work_j = 1000 * work * breath.bin_s * JOULES_PER_CMH2O_ML


@inner
def _is_lung(fit: Record) -> bool:
    return bool(fit.r > 0 and fit.e > 0 and fit.swing >= SMALLEST_SWING_CMH2O)


@inner
def _is_flow_set(row: Record, breath: Record, fit: Record) -> bool:
    """Whether the breath is volume-controlled, so that pressure would show any effort."""
    return bool(breath.square or fit.flow_share < (0.75 if row.plateau_cmh2o > 0 else 0.5))


@inner
def _record_estimate(row: Record, breath: Record, fit: Record, bins: Floats) -> None:
    """Record a fit with effort, as far as the breath's shape could tell effort from the lung."""
    pmus, peak, gain = bins[PMUS], breath.peak, max(breath.gain, 1.0)
    likeness = regress(pmus, bins[PAW], int(breath.onset), int(breath.cycle) + 1)[1]
    missed = breath.ramp > GRADUAL and peak < EFFORT_CMH2O
    absorbed = missed or (breath.ramp > GRADUAL and likeness < -0.8)
    proportional = absorbed and gain < 2 * CLEAR_GAIN
    # Under proportional assist, a late trigger may make a step in the odd breath.
    breath.proportional += 0.2 * (proportional - breath.proportional)
    # A pause shows the lung as well as a step does.
    step = SHARP_STEP if row.plateau_cmh2o > 0 else breath.step
    breath.estimated = step >= 0.5 * SHARP_STEP and not (proportional or breath.proportional > 0.4)
    if missed or not breath.estimated:
        if breath.dipped and not missed:  # A fit of a patient can start from this, with a warning.
            _record_lung(row, breath, fit, bins, 1.0)
        return
    # Effort and lung are confused as far as the fit leaves pressure unexplained, or has no step.
    confusion = 1 / gain + max(0.0, SHARP_STEP - step)
    margin = 2 * (LEAST_MARGIN + fit.spread) + 2 / 3 * confusion
    is_shown = row.active or (
        peak < EFFORT_CMH2O and (breath.timed or _is_flow_set(row, breath, fit))
    )
    _record_lung(row, breath, fit, bins, margin if is_shown else 1.0)
    # What the lung is wrongly given is taken from the effort. Under pressure control, so is a part
    # of the ventilator's own pressure.
    confused_cmh2o = peak + 0.25 * fit.flow_share * fit.swing
    margin_cmh2o = LEAST_MARGIN * fit.swing + (margin - 2 * LEAST_MARGIN) * confused_cmh2o
    if row.active and margin <= WIDEST_MARGIN and margin_cmh2o <= WIDEST_MARGIN * peak:
        _record_effort(row, breath, bins, pmus)
        row.pmus_margin_cmh2o = margin_cmh2o


@inner
def assess(row: Record, breath: Record, fit: Record, tables: Floats, bins: Floats) -> None:
    """Fill in mechanics, effort, `passive` and `active`. An estimated effort is left in `PMUS`."""
    count, given, pmus, least = int(breath.count), bins[GIVEN], bins[PMUS], breath.least_effort
    seen = breath.reference != NO_REFERENCE and -given[strongest(breath, given, least)] >= least
    if row.effort_known:
        for i in range(count):
            bins[PAW, i] -= bins[KNOWN, i]
    binning.prepare(fit, bins, count, breath.bin_s)
    lung_fit.fit_relaxed(fit, tables, bins, count)
    row.fit_r2, row.flow_lag_s, breath.estimated = fit.r2, fit.lag_s, False
    margin = LEAST_MARGIN + 3 * fit.spread
    if row.effort_known:
        _record_effort(row, breath, bins, bins[KNOWN])
        row.active = seen or -row.pmus_peak_cmh2o >= max(least, EFFORT_CMH2O)
        row.passive = not row.active
        if _is_lung(fit) and fit.r2 >= FAIR_FIT:
            _record_lung(row, breath, fit, bins, margin + breath.pes_margin / fit.swing)
        return

    timed = breath.timed and not breath.dipped
    witnessed = timed or breath.reference == DIAPHRAGM
    fits = _is_lung(fit) and fit.r2 >= (TIMED_FIT if witnessed else GOOD_FIT)
    row.active = seen or (breath.drawn > 0.1 and not breath.leaky)
    if not (breath.supported or (timed and fits and fit.r2 >= CLOSE_FIT)):
        # Gas went in and came out, and no ventilator moved it.
        row.active = row.active or (not fits and (breath.leaky or row.leak_percent < 50))
        return
    relaxed_noise, relaxed_e, swing = fit.noise, fit.e, fit.swing
    sensor_noise = fit.r * roughness(bins[FLOW], count) + roughness(bins[PAW], count)
    share = binning.flow_share(bins, int(breath.onset), int(breath.cycle), fit.r)
    fit.flow_share += 0.5 * (share - fit.flow_share)
    resting = int(breath.rest_starts), int(breath.rest_ends)
    lung_fit.fit_with_effort(fit, tables, bins, count, *resting, breath.recoil)
    is_lung = _is_lung(fit)
    if is_lung and breath.rest_starts < breath.rest_ends:
        lung_fit.pool_breath(fit, tables)
    # A fit that is far under the sensors' noise has taken that noise for effort.
    breath.gain = relaxed_noise / max(fit.noise, 0.5 * sensor_noise)
    if breath.reference == NO_REFERENCE:
        breath.least_effort = max(EFFORT_CMH2O, 6 * sensor_noise)
    breath.peak = peak = -pmus[strongest(breath, pmus, EFFORT_CMH2O)]

    found = is_lung and peak >= EFFORT_CMH2O
    pulled = breath.dipped and not breath.leaky and (found or breath.dip > 1)
    # A real lung's own departures are fitted as an effort too, so a witness raises the bar.
    departure = DEPARTURE if witnessed or row.fit_r2 >= 0.99 else SLIGHT
    could_be_lung = witnessed and peak < 3 * DEPARTURE * swing
    clear = breath.gain >= CLEAR_GAIN * (2 if could_be_lung else 1) and not breath.noisy
    shown = found and clear and peak >= departure * swing
    gradual = breath.ramp > ABRUPT and breath.irregular and breath.reference == NO_REFERENCE
    row.active = row.active or pulled or shown or gradual

    slight = peak < max(EFFORT_CMH2O, SLIGHT * swing) or (timed and row.fit_r2 >= CLOSE_FIT)
    quiet = fits and not row.active and breath.ramp <= ABRUPT
    row.passive = quiet and timed and slight and row.fit_r2 >= GOOD_FIT
    row.passive = row.passive or (breath.reference == DIAPHRAGM and not row.active)
    if row.passive:
        row.pmus_peak_cmh2o = row.patient_work_j = 0.0
    if quiet and (
        witnessed or (slight and breath.ramp <= GRADUAL and _is_flow_set(row, breath, fit))
    ):
        # An ineffective effort would spoil a fit that allows for none.
        wasted = -pmus[extreme(pmus, int(breath.cycle), int(breath.rest_ends), -1.0)]
        spoiled = row.fit_r2 < CLOSE_FIT or relaxed_e < 0.75 * fit.e
        if not (is_lung and spoiled and wasted >= EFFORT_CMH2O and clear):
            breath.estimated = is_lung
            lung_fit.fit_relaxed(fit, tables, bins, count)
            doubt = 0.0 if row.passive else relaxed_noise / swing
            _record_lung(row, breath, fit, bins, margin + doubt)
            return
    if is_lung:
        _record_estimate(row, breath, fit, bins)
