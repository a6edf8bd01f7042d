"""The two stiff models as their papers write them, for SciPy. No code is shared with the kernels.

Each starts at rest at zero pressure, with its preset's kind of effort beginning after 0.5 s.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from hil_models.kernel import Floats

Segments: TypeAlias = Sequence[tuple[float, float]]
"""Each is a time in seconds, and the pressure or flow held for that long."""

_DT_S = 0.01
_ONSET_S = 0.5
_CMH2O_PER_MMHG = 1.35951


def held(segments: Segments) -> Floats:
    """The value in each 10 ms step."""
    return np.concatenate([np.full(round(span / _DT_S), float(value)) for span, value in segments])


def _integrate(
    slopes: Callable[..., Any], start: list[float], segments: Segments, method: str, rtol: float
) -> Floats:
    rows, time_s = [np.array([start])], 0.0
    for span, value in segments:
        times = time_s + _DT_S * np.arange(1, round(span / _DT_S) + 1)
        solution = solve_ivp(
            slopes, (time_s, times[-1]), rows[-1][-1], method, times, args=(value,),
            rtol=rtol, atol=rtol,
        )  # fmt: skip
        if not solution.success:
            raise ArithmeticError(solution.message)
        rows.append(solution.y.T)
        time_s = times[-1]
    return np.concatenate(rows)


def solve_preterm(
    p: Any, by_flow: bool, segments: Segments, method: str = "Radau", rtol: float = 1e-7
) -> dict[str, Floats]:
    """Foster and Ellwein Fix, Eq. 1 and Table 2, with flow, V_c, P_el and P_ve as states."""
    vc, full = p.tlc_ml - p.rv_ml, p.form == "full"
    b = (
        p.wall_relaxed_share
        * vc
        / math.log(math.exp(-p.wall_transition_cmh2o / p.wall_range_cmh2o) + 1)
    )

    def lung(pel: float) -> tuple[float, float]:
        k, d = p.elasticity_per_cmh2o, p.opening_range_cmh2o
        recruited, elastic = (
            1 / (1 + math.exp(-(pel - p.opening_cmh2o) / d)),
            vc * (1 - math.exp(-k * pel)),
        )
        slope = (k * (vc - elastic) + elastic * (1 - recruited) / d) * recruited
        return p.rv_ml + elastic * recruited, slope

    def airway(ptm: float) -> float:
        return float(
            p.airway_max_ml / (1 + math.exp(-(ptm - p.airway_centre_cmh2o) / p.airway_range_cmh2o))
        )

    def pleural(time_s: float, volume_ml: float) -> float:
        phase = 2 * math.pi * p.effort.rate_per_min / 60 * max(time_s - _ONSET_S, 0.0)
        wall = p.wall_range_cmh2o * math.log(math.expm1((volume_ml - p.rv_ml) / b))
        return float(
            p.wall_transition_cmh2o + wall + p.effort.peak_cmh2o / 2 * (math.cos(phase) - 1)
        )

    def transmural(v_c: float) -> float:
        return float(
            p.airway_centre_cmh2o - p.airway_range_cmh2o * math.log(p.airway_max_ml / v_c - 1)
        )

    def needed(time_s: float, flow: float, v_c: float, pel: float) -> float:
        r = p.r_upper_cmh2o_s_l + p.r_collapsible_cmh2o_s_l
        if full:
            r = p.r_upper_cmh2o_s_l + p.k_upper_cmh2o_s2_l2 * abs(flow) / 1000
            r += p.k_collapsible_cmh2o_s_l * (p.airway_max_ml / v_c) ** 2
        return float(r * flow / 1000 + transmural(v_c) + pleural(time_s, lung(pel)[0] + v_c))

    def slopes(time_s: float, state: Floats, value: float) -> list[float]:
        flow, v_c, pel, pve = state
        v_a, c_a = lung(pel)
        r_small = p.r_small_cmh2o_s_l
        r_small += full * p.r_small_extra_cmh2o_s_l * math.exp(p.k_small * (v_a - p.rv_ml) / vc)
        alveolar = 1000 * (transmural(v_c) - pel - pve) / r_small
        push = 0.0 if by_flow else value - needed(time_s, flow, v_c, pel)
        return [
            1000 * push / p.inertance_cmh2o_s2_l,
            (value if by_flow else flow) - alveolar,
            alveolar / c_a,
            (alveolar - 1000 * pve / p.r_tissue_cmh2o_s_l) / p.c_tissue_ml_cmh2o,
        ]

    rest = brentq(lambda each: each + pleural(0.0, lung(each)[0] + airway(each)), 0.0, 20.0)
    rows = _integrate(slopes, [0.0, airway(rest), rest, 0.0], segments, method, rtol)
    volume_ml = np.array([lung(pel)[0] + v_c for _, v_c, pel, _ in rows])
    time_s, flow_ml_s = _DT_S * np.arange(len(rows)), np.diff(volume_ml) / _DT_S
    signals = {
        "volume_ml": volume_ml[1:] - volume_ml[0],
        "ppl_cmh2o": np.array(list(map(pleural, time_s[1:], volume_ml[1:]))),
    }
    if not by_flow:
        return {"flow_ml_s": flow_ml_s} | signals
    paw = np.array(list(map(needed, time_s[1:], flow_ml_s, rows[1:, 1], rows[1:, 2])))
    inertial = p.inertance_cmh2o_s2_l / 1000 * np.diff(flow_ml_s, prepend=0.0) / _DT_S
    return {"paw_cmh2o": paw + inertial} | signals


def solve_secretion(
    p: Any, by_flow: bool, segments: Segments, method: str = "Radau", rtol: float = 1e-7
) -> dict[str, Floats]:
    """Anand et al., Eqs. 2 to 7 and 9, with the four volumes above V0 as states."""

    def thorax(time_s: float, inside_ml: float) -> float:
        effort = p.effort
        since_s = max(time_s - _ONSET_S, 0.0) % (60 / effort.rate_per_min)
        rising = min(since_s / effort.rise_s, 1.0)
        releasing = min(max(since_s - effort.inspiration_s, 0.0) / effort.release_s, 1.0)
        share = (math.cos(math.pi * releasing) - math.cos(math.pi * rising)) / 2
        muscles = share * effort.peak_cmh2o / _CMH2O_PER_MMHG
        return float((inside_ml + 2070 - 3500) / p.c_thorax_ml_mmhg - muscles)

    def rohrer(drop: float, k1: float, k2: float) -> float:
        return 2000 * drop / (k1 + math.sqrt(k1 * k1 + 4 * k2 * abs(drop)))

    def slopes(time_s: float, state: Floats, value: float) -> list[float]:
        tube, trachea = state[0] / p.c_tube_ml_mmhg, state[1] / p.c_trachea_ml_mmhg
        outside = thorax(time_s, state[2] + state[3])
        bronchi = alveoli = state[2] / p.c_bronchi_ml_mmhg + outside
        for _ in range(6):
            loss = p.alpha * math.exp(-p.beta_per_mmhg * alveoli)
            alveoli = state[3] / (p.c_alveoli_ml_mmhg * (1 - loss)) + outside
        q0 = value if by_flow else 1000 * (value / _CMH2O_PER_MMHG - tube) / p.r_inlet_mmhg_s_l
        q1 = rohrer(tube - trachea, p.k1_tube_mmhg_s_l, p.k2_tube_mmhg_s2_l2)
        q2 = rohrer(trachea - bronchi, p.k1_trachea_mmhg_s_l, p.k2_trachea_mmhg_s2_l2)
        q3 = 1000 * (bronchi - alveoli) / p.r_bronchi_mmhg_s_l
        return [q0 - q1, q1 - q2, q2 - q3, q3]

    c_bronchi, c_alveoli = p.c_bronchi_ml_mmhg, p.c_alveoli_ml_mmhg * (1 - p.alpha)
    recoil = brentq(lambda each: each + thorax(0.0, each * (c_bronchi + c_alveoli)), 0.0, 20.0)
    rows = _integrate(
        slopes, [0, 0, recoil * c_bronchi, recoil * c_alveoli], segments, method, rtol
    )
    volume_ml, time_s = rows.sum(axis=1), _DT_S * np.arange(1, len(rows))
    flow_ml_s = np.diff(volume_ml) / _DT_S
    signals = {
        "volume_ml": volume_ml[1:] - volume_ml[0],
        "ppl_cmh2o": _CMH2O_PER_MMHG
        * np.array(list(map(thorax, time_s, rows[1:, 2:].sum(axis=1)))),
    }
    if not by_flow:
        return {"flow_ml_s": flow_ml_s} | signals
    paw_mmhg = rows[1:, 0] / p.c_tube_ml_mmhg + p.r_inlet_mmhg_s_l * flow_ml_s / 1000
    return {"paw_cmh2o": _CMH2O_PER_MMHG * paw_mmhg} | signals
