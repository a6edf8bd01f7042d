"""From a subject's R, C and FRC to the properties of each compartment, and their rest."""

import statistics

import numpy as np

from hil_models.cardiopulmonary import COMPARTMENTS
from hil_models.cardiopulmonary.mechanics import AIRLESS_ML, ALVEOLI
from hil_models.cardiopulmonary.parameters import CardiopulmonaryParameters
from hil_models.kernel import Floats, Record
from hil_models.records import blank

_UPPER_SHARE = 0.5
"""Of the total resistance: nose, mouth and trachea."""
_HEALTHY_OPENING_CMH2O = 5.0
"""The lowest threshold opening pressure in the paper."""

_ORDER = np.arange(COMPARTMENTS)
# Inlet resistances are normal with an SD of 10 %, dealt out so as not to follow the sickness.
_QUANTILES = (_ORDER * 37 % COMPARTMENTS + 0.5) / COMPARTMENTS
_INLETS = np.array([statistics.NormalDist(1.0, 0.1).inv_cdf(each) for each in _QUANTILES])
_INLETS *= np.sum(1.0 / _INLETS)


def _per_compartment(factors: tuple[float, ...]) -> Floats:
    return np.asarray(np.take(factors, _ORDER * len(factors) // COMPARTMENTS), np.float64)


def shape_alveoli(alveoli: Record, given: CardiopulmonaryParameters) -> None:
    """Eq. 11's S and P_ext are those for which the lung rests at FRC with compliance C."""
    r = given.r_cmh2o_s_l / 1000.0
    alveoli["r_upper"] = _UPPER_SHARE * r
    alveoli["r_upper_out"] = _UPPER_SHARE * r + ((given.r_exp_cmh2o_s_l / 1000.0 or r) - r)
    alveoli["r_inlet"] = (
        (1.0 - _UPPER_SHARE) * r * _INLETS * _per_compartment(given.compartments.resistance)
    )
    alveoli["collapsing_ml"] = 0.2 * given.frc_ml / COMPARTMENTS
    alveoli["stiffness"] = COMPARTMENTS**2 / (1.6 * given.frc_ml * given.c_ml_cmh2o)
    alveoli["stiffness"] *= _per_compartment(given.compartments.stiffness)
    alveoli["extrinsic_cmh2o"] = 0.4 * given.frc_ml / given.c_ml_cmh2o
    alveoli["opening_cmh2o"] = _HEALTHY_OPENING_CMH2O
    alveoli["perfusable"] = COMPARTMENTS - round(given.unperfused_share * COMPARTMENTS) > _ORDER

    collapse = given.collapse
    lost = round(collapse.collapsed_share * COMPARTMENTS)
    count = round(collapse.recruitable_share * COMPARTMENTS)
    recruitable, spread = slice(lost, lost + count), 0.5 + (_ORDER[:count] + 0.5) / max(count, 1)
    alveoli["extrinsic_cmh2o"][recruitable] = -collapse.closing_cmh2o * spread
    alveoli["opening_cmh2o"][recruitable] = collapse.opening_cmh2o * spread
    alveoli["opening_cmh2o"][:lost] = np.inf
    alveoli["is_open"][:lost] = 0.0


def resting_sizes_ml(alveoli: Record, paw_cmh2o: float) -> Floats:
    """Eq. 10 solved for volume. A sick compartment is open only above its opening pressure."""
    distending = paw_cmh2o + alveoli["extrinsic_cmh2o"]
    healthy = (alveoli["extrinsic_cmh2o"] > 0.0) & np.isfinite(alveoli["opening_cmh2o"])
    is_open = (distending > 0.0) & (healthy | (paw_cmh2o >= alveoli["opening_cmh2o"]))
    stretch_ml = np.sqrt(np.maximum(distending, 0.0) / alveoli["stiffness"])
    return np.where(is_open, alveoli["collapsing_ml"] + stretch_ml, AIRLESS_ML)


def breath_compliance(
    given: CardiopulmonaryParameters, peep_cmh2o: float, top_cmh2o: float
) -> float:
    """The static compliance of a breath, over the compartments that stay open through it."""
    alveoli = blank(ALVEOLI)
    shape_alveoli(alveoli, given)
    at_peep = peep_cmh2o + alveoli["extrinsic_cmh2o"]
    stays = (at_peep > 0.0) & (alveoli["opening_cmh2o"] <= top_cmh2o)
    low, high = (
        np.sqrt(each[stays] / alveoli["stiffness"][stays]).sum()
        for each in (at_peep, at_peep + top_cmh2o - peep_cmh2o)
    )
    return float((high - low) / (top_cmh2o - peep_cmh2o))
