"""The numbers of a patient that may be screened or fitted, and the range of each."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from hil.base.errors import InputError, suggest
from hil.patients import PatientSpec
from hil_models.parameters import Parameters

Ranges: TypeAlias = dict[str, tuple[float, float]]

PEAK, RATE = "effort.peak_cmh2o", "effort.rate_per_min"

# Foster and Ellwein Fix, Table 6, with the paper's symbols. Our peak effort is twice A_mus.
_PRETERM = {
    "elasticity_per_cmh2o": ("k", 0.04, 0.07),
    "opening_cmh2o": ("c_F", 0.1, 8.0),
    "opening_range_cmh2o": ("d_F", 0.5, 3.0),
    "tlc_ml": ("TLC", 53.0, 73.0),
    "wall_range_cmh2o": ("d_cw", 0.48, 2.4),
    PEAK: ("A_mus", 2.0, 8.0),
    "rv_ml": ("RV", 20.0, 26.0),
    RATE: ("RR", 45.0, 75.0),
    "r_upper_cmh2o_s_l": ("R_u", 10.0, 30.0),
    "r_tissue_cmh2o_s_l": ("R_ve", 10.0, 30.0),
    "wall_relaxed_share": ("nu", 0.2, 0.3),
    "r_small_cmh2o_s_l": ("R_s", 6.0, 18.0),
    "airway_max_ml": ("V_c,max", 2.0, 3.0),
    "airway_centre_cmh2o": ("c_c", 3.3, 5.5),
    "airway_range_cmh2o": ("d_c", 3.3, 5.5),
    "r_small_extra_cmh2o_s_l": ("R_sd", 10.0, 30.0),
    "k_small": ("K_s", -20.0, -10.0),
    "k_upper_cmh2o_s2_l2": ("K_u", 45.0, 75.0),
    "inertance_cmh2o_s2_l": ("I_u", 0.23, 0.43),
    "k_collapsible_cmh2o_s_l": ("K_c", 0.05, 0.15),
    "c_tissue_ml_cmh2o": ("C_ve", 3.0, 7.0),
}
PRETERM_SYMBOLS = {key: symbol for key, (symbol, _, _) in _PRETERM.items()}
PRETERM_CANDIDATES = (
    *("tlc_ml", "elasticity_per_cmh2o", "r_upper_cmh2o_s_l", "wall_relaxed_share", PEAK),
    *("r_small_cmh2o_s_l", "wall_range_cmh2o", "airway_max_ml", "r_tissue_cmh2o_s_l"),
    *("opening_range_cmh2o", "opening_cmh2o"),
)
"""Eq. 15, in the order of Table 7."""

# Anand et al., Table 2. Its efforts do not even hold the paper's own synthetic patients
# (section 3.1), so those four ranges are wider here, as section 2.3 allows.
_SECRETION = {
    "r_inlet_mmhg_s_l": (0.5, 5.0),
    "k1_tube_mmhg_s_l": (0.5, 5.0),
    "k1_trachea_mmhg_s_l": (0.5, 5.0),
    "r_bronchi_mmhg_s_l": (0.5, 5.0),
    "c_tube_ml_mmhg": (1.0, 10.0),
    "c_trachea_ml_mmhg": (1.0, 10.0),
    "c_bronchi_ml_mmhg": (1.0, 10.0),
    "c_alveoli_ml_mmhg": (10.0, 100.0),
    "c_thorax_ml_mmhg": (300.0, 500.0),
    "beta_per_mmhg": (0.03, 0.05),
    PEAK: (0.5, 20.0),
    "effort.rise_s": (0.15, 1.0),
    "effort.inspiration_s": (0.3, 2.0),
    "effort.release_s": (0.1, 1.0),
}
_MECHANICS = ("r_cmh2o_s_l", "c_ml_cmh2o", "frc_ml", "c_wall_ml_cmh2o", PEAK, RATE)
PUBLISHED: dict[str, Ranges] = {
    "preterm": {key: (low, high) for key, (_, low, high) in _PRETERM.items()},
    "secretion": _SECRETION,
}


def numbers(parameters: Parameters, prefix: str = "") -> dict[str, tuple[float, float, float]]:
    """Every number by its dotted key: its value, and the least and most that the model takes."""
    found: dict[str, tuple[float, float, float]] = {}
    for name, value in vars(parameters).items():
        if isinstance(value, Parameters):
            found |= numbers(value, f"{prefix}{name}.")
        elif isinstance(value, float | int):
            rules = type(parameters).model_fields[name].metadata
            low = max((getattr(rule, "ge", -math.inf) for rule in rules), default=-math.inf)
            high = min((getattr(rule, "le", math.inf) for rule in rules), default=math.inf)
            found[prefix + name] = float(value), low, high
    return found


def usual_ranges(spec: PatientSpec) -> Ranges:
    """The paper's ranges, or else ±50 % (Foster and Ellwein Fix, section 4.1) of its mechanics."""
    known = numbers(spec.parameters)
    if spec.model in PUBLISHED:
        return {key: pair for key, pair in PUBLISHED[spec.model].items() if key in known}
    ranges = {}
    for key, (value, least, most) in known.items():
        if value and key in _MECHANICS:
            low, high = sorted((0.5 * value, 1.5 * value))
            ranges[key] = max(low, least), min(high, most)
    return ranges


def checked_key(spec: PatientSpec, key: str) -> str:
    """A number's dotted key, which may be given with or without `patient.`."""
    known, bare = numbers(spec.parameters), key.removeprefix("patient.")
    if bare not in known:
        raise InputError(f"{spec.name} has no number called {bare}. {suggest(bare, known)}")
    return bare


def checked_ranges(spec: PatientSpec, given: Mapping[str, tuple[float, float]] | None) -> Ranges:
    """A user's own ranges, refused if the model cannot take them."""
    known, ranges = numbers(spec.parameters), {}
    for name, (low, high) in (given or {}).items():
        key = checked_key(spec, name)
        _, least, most = known[key]
        if not least <= low < high <= most:
            raise InputError(
                f"The range of {key}, {low:g} to {high:g}, must rise and lie within "
                f"{least:g} to {most:g}."
            )
        ranges[key] = float(low), float(high)
    return ranges
