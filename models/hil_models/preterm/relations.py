"""Table 2. Each pressure-volume relation gives its value and its slope.

The paper's curves end at RV and TLC, and a ventilator can ask for more. Beyond their range they
carry on very stiffly, so that any input has a finite answer.
"""

import math

from hil_models.kernel import Record, kernel

_GIVE_ML_CMH2O = 1e-5
_WALL_FLOOR = 1e-4
_WIDEST_CMH2O = 500.0


@kernel
def _logistic(x: float) -> float:
    return 1.0 / (1.0 + math.exp(min(-x, 500.0)))


@kernel
def lung_volume(body: Record, pel: float) -> tuple[float, float]:
    """V_A(P_el) and C_A. Below zero recoil the paper's curve turns back up; ours levels off."""
    vc_ml, k, width = body.tlc_ml - body.rv_ml, body.elasticity_per_cmh2o, body.opening_range_cmh2o
    recruited = _logistic((max(pel, 0.0) - body.opening_cmh2o) / width)
    if pel >= 0.0:
        slack = math.exp(-k * pel)
        above_rv = vc_ml * (1.0 - slack) * recruited
        slope = vc_ml * k * slack * recruited + above_rv * (1.0 - recruited) / width
    else:
        reach = min(width, 0.5)
        fade = math.exp(pel / reach)
        slope = vc_ml * k * recruited * fade
        above_rv = vc_ml * k * recruited * reach * (fade - 1.0)
    return body.rv_ml + above_rv + _GIVE_ML_CMH2O * pel, slope + _GIVE_ML_CMH2O


@kernel
def airway_volume(body: Record, ptm: float) -> tuple[float, float]:
    """V_c(P_tm) and its compliance."""
    share = _logistic((ptm - body.airway_centre_cmh2o) / body.airway_range_cmh2o)
    volume_ml = body.airway_max_ml * share
    return volume_ml, volume_ml * (1.0 - share) / body.airway_range_cmh2o


@kernel
def wall_pressure(body: Record, volume_ml: float) -> tuple[float, float]:
    """P_cw(V_cw) and its elastance."""
    filled = (volume_ml - body.rv_ml) / body.wall_scale_ml
    x = max(filled, _WALL_FLOOR)
    rest = -math.expm1(-x)
    pressure = body.wall_range_cmh2o * (x + math.log(rest) + (filled - x) / rest)
    return body.wall_transition_cmh2o + pressure, body.wall_range_cmh2o / (
        rest * body.wall_scale_ml
    )


@kernel
def small_airway_resistance(body: Record, lung_ml: float) -> tuple[float, float]:
    """R_s(V_A) and its slope, per mL."""
    if body.reduced:
        return body.r_small_cmh2o_s_l / 1e3, 0.0
    rate = body.k_small / (body.tlc_ml - body.rv_ml)
    extra = body.r_small_extra_cmh2o_s_l / 1e3 * math.exp(min(rate * (lung_ml - body.rv_ml), 3.0))
    return body.r_small_cmh2o_s_l / 1e3 + extra, rate * extra


@kernel
def upper_airway_drop(
    body: Record, flow_ml_s: float, airway_ml: float
) -> tuple[float, float, float]:
    """(R_u + R_c) × flow, and its slopes with flow and with V_c."""
    if body.reduced:
        r = (body.r_upper_cmh2o_s_l + body.r_collapsible_cmh2o_s_l) / 1e3
        return r * flow_ml_s, r, 0.0
    open_ml = airway_ml + 1e-4 * body.airway_max_ml
    collapsible = body.k_collapsible_cmh2o_s_l / 1e3 * (body.airway_max_ml / open_ml) ** 2
    turbulent = body.k_upper_cmh2o_s2_l2 / 1e6 * abs(flow_ml_s)
    r = body.r_upper_cmh2o_s_l / 1e3 + turbulent + collapsible
    return r * flow_ml_s, r + turbulent, -2.0 * collapsible * flow_ml_s / open_ml


@kernel
def resting_recoil(body: Record, paw_cmh2o: float, with_airway: bool) -> float:
    """The P_el at which lung and wall balance an airway pressure, by bisection."""
    low, high = -_WIDEST_CMH2O, _WIDEST_CMH2O
    for _ in range(60):
        recoil = 0.5 * (low + high)
        gas_ml = lung_volume(body, recoil)[0] + with_airway * airway_volume(body, recoil)[0]
        too_full = recoil + wall_pressure(body, gas_ml)[0] > paw_cmh2o
        low, high = (low, recoil) if too_full else (recoil, high)
    return 0.5 * (low + high)
