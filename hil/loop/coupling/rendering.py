"""The nearest that a one-compartment lung simulator comes to a patient, and what it leaves out."""

from typing import Any

import numpy as np

from hil.base.settings import flatten
from hil.patients import PatientSpec
from hil_drivers.lung_simulator import DialledLung
from hil_models.compiled import CompiledPatient
from hil_models.effort import spline
from hil_models.effort.shapes import (
    CosineRampEffort,
    ParabolicEffort,
    SampledEffort,
    SinusoidEffort,
    SplineEffort,
)
from hil_models.patient import Patient, local_law

_MODELS = {
    "linear": (),
    "psv": (),
    "infant": (),
    "preterm": ("compliance and resistance that change within a breath", "inertance"),
    "secretion": (
        "compliance and resistance that change within a breath",
        "the ripple of secretions",
    ),
    "cardiopulmonary": ("compliance and resistance that change within a breath", "exhaled CO2"),
}
_OWN_MODEL = ("anything but its resistance and compliance between breaths",)
_FEATURES = {
    "effort.peak_spread": "variation from breath to breath",
    "effort.period_spread": "variation from breath to breath",
    "effort.rise_spread": "variation from breath to breath",
    "effort.release_spread": "variation from breath to breath",
    "effort.reverse_every": "reverse triggering",
    "heart.ripple_cmh2o": "the heartbeat",
    "k2_cmh2o_s2_l2": "parabolic resistance",
    "leak_l_min": "a leak at the patient",
    "slow.share": "the slow compartment",
    "flow_limit.time_constant_s": "expiratory flow limitation",
    "upper_airway.collapsible": "collapse of the upper airway",
}
"""The keys that turn on something that it cannot render, whenever they are not zero."""


def _turned_on(spec: PatientSpec) -> dict[str, Any]:
    values = flatten(spec.parameters.model_dump())
    return {key: values[key] for key in _FEATURES if values.get(key)}


def unsupported_features(spec: PatientSpec) -> list[str]:
    """The patient's features that the simulator lacks."""
    lacking = [*_MODELS.get(spec.model, _OWN_MODEL), *map(_FEATURES.__getitem__, _turned_on(spec))]
    if getattr(getattr(spec.parameters, "effort", None), "kind", "none") != "none":
        lacking.append("the exact shape of its effort, of which size, rate and timing are kept")
    return list(dict.fromkeys(lacking))


def disable_unsupported_features(spec: PatientSpec, patient: Patient) -> None:
    """Turn those features off in the model too, which could not follow the simulator with them."""
    if features := _turned_on(spec):
        spec.changed({key: type(value)() for key, value in features.items()}).apply(patient)


def out_of_range(lung: DialledLung) -> str:
    """Which value the simulator would refuse, if any. A collapsing lung's can be anything."""
    for name, unit, low, high, values in (
        ("resistance", "cmH2O/(L/s)", 0.5, 500, lung[:2]),
        ("compliance", "mL/cmH2O", 0.1, 250, [lung.c_ml_cmh2o]),
        ("rate", "/min", 3, 150, [lung.rate_per_min]),
    ):
        for value in values:
            if not low <= value <= high:
                return f"Its {name} is {value:.4g} {unit}, and the simulator takes {low} to {high}."
    return ""


def dialled_lung(spec: PatientSpec, patient: Patient) -> DialledLung:
    """The patient's mechanics and effort as they are now."""
    lung = _at_resting_drive(spec, patient)
    if not (lung.peak_cmh2o and isinstance(patient, CompiledPatient)):
        return lung
    size, pace = patient.drive_factors()
    return lung._replace(peak_cmh2o=size * lung.peak_cmh2o, rate_per_min=pace * lung.rate_per_min)


def _at_resting_drive(spec: PatientSpec, patient: Patient) -> DialledLung:
    law, effort = local_law(patient), getattr(spec.parameters, "effort", None)
    mechanics = (law.r_in_cmh2o_s_l, law.r_out_cmh2o_s_l, law.c_ml_cmh2o)
    if isinstance(effort, SampledEffort):
        return DialledLung(*mechanics, effort.peak_cmh2o, *_recorded_timing(effort))
    if not isinstance(effort, CosineRampEffort | ParabolicEffort | SinusoidEffort | SplineEffort):
        return DialledLung(*mechanics)
    period_s = 60 / effort.rate_per_min
    if isinstance(effort, CosineRampEffort):
        times_s = (effort.rise_s, max(effort.inspiration_s - effort.rise_s, 0), effort.release_s)
    elif isinstance(effort, ParabolicEffort):
        # Its release is an exponential, which is taken to last three time constants.
        te_s = period_s * (1 - effort.duty_cycle)
        times_s = (period_s - te_s, 0.0, min(3 / effort.rate_per_min, 1) * te_s)
    elif isinstance(effort, SplineEffort):
        table = spline.normalised(effort.coefficients)
        knot_s = spline.KNOT_S * (effort.onset_s + effort.ti_s) / spline.NOMINAL_INSPIRATION_S
        peak, last = int(table.argmax()), int(np.flatnonzero(table > 0.05)[-1])
        times_s = (max(peak - 0.5, 0.5) * knot_s, 0.0, (last - peak + 1) * knot_s)
    else:
        times_s = (period_s / 2, 0.0, period_s / 2)
    shares = (100 * each / max(period_s, sum(times_s)) for each in times_s)
    return DialledLung(*mechanics, effort.peak_cmh2o, effort.rate_per_min, *shares)


def _recorded_timing(effort: SampledEffort) -> tuple[float, float, float, float]:
    """The mean rate of a recording's efforts, and the shares of time spent rising and falling."""
    samples = np.array(effort.samples)
    strong, active, slope = samples > 0.3, samples > 0.05, np.roll(samples, -1) - samples
    count = max(int(np.sum(strong & ~np.roll(strong, 1))), 1)
    rate_per_min = 60 * count / (len(samples) * effort.sample_s)
    rise, hold, release = (
        100 * float(np.mean(active & part)) for part in (slope > 0, slope == 0, slope < 0)
    )
    return rate_per_min, rise, hold, release
