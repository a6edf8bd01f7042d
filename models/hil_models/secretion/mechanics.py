"""Eqs. 2 to 7, stepped implicitly. Volumes are above their unstressed values, pressures in mmHg."""

import math

from hil_models.compiled import TICK_S, Boxed, Rows, keep_row
from hil_models.effort.muscles import advance_muscles, pmus_after, ripple_after
from hil_models.gases import exchange
from hil_models.kernel import Floats, Record, kernel, lean_kernel, tick_kernel
from hil_models.records import layout
from hil_models.secretion import CMH2O_PER_MMHG
from hil_models.secretion.buildup import gather, present_k1
from hil_models.secretion.index import track
from hil_models.source import demand
from hil_models.stiff import CARRY, GAMMA, PROBE_CMH2O, substeps, tangent_through

THORAX_OFFSET_ML = 2000.0 + 70.0 - 3500.0
"""Table 2: unstressed alveoli and bronchi, less the unstressed thorax."""

# Eq. 7 falls to zero at very low pressures, far below any that the paper meets.
_LOWEST_ALVEOLAR_MMHG = -15.0
_SUBSTEP_S = 0.005

AIRWAYS = layout(
    *("tube_ml", "trachea_ml", "bronchi_ml", "alveoli_ml"),
    *("alveolar_mmhg", "tube_flow", "trachea_flow", "k1_tube", "k1_trachea"),
)


@kernel
def thorax_pressure(body: Record, inside_ml: float, pmus: float) -> float:
    """Eq. 5."""
    return float((inside_ml + THORAX_OFFSET_ML) / body.c_thorax_ml_mmhg + pmus)


@kernel
def alveolar_compliance(body: Record, alveolar_mmhg: float) -> float:
    """Eq. 7."""
    loss = body.alpha * math.exp(-body.beta_per_mmhg * max(alveolar_mmhg, _LOWEST_ALVEOLAR_MMHG))
    return float(body.c_alveoli_ml_mmhg * (1.0 - loss))


@kernel
def _rohrer(k1: float, k2: float, flow: float) -> tuple[float, float]:
    """Eq. 6 as a line through this flow: the drop is slope × flow + offset."""
    turbulent = k2 / 1e6 * abs(flow)
    return k1 / 1e3 + 2.0 * turbulent, -turbulent * flow


@kernel
def _backward_euler(body: Record, by_flow: bool, value: float, pmus: float, h: float) -> None:
    """Fold the ladder from the alveoli outwards into `p + z × inflow`, then unfold the flows."""
    air = body.airways
    tube, trachea = air.tube_ml / body.c_tube_ml_mmhg, air.trachea_ml / body.c_trachea_ml_mmhg
    bronchi = air.bronchi_ml / body.c_bronchi_ml_mmhg
    z_tube, z_trachea = h / body.c_tube_ml_mmhg, h / body.c_trachea_ml_mmhg
    z_bronchi = h / body.c_bronchi_ml_mmhg
    thorax = thorax_pressure(body, air.bronchi_ml + air.alveoli_ml, pmus)
    q0 = q1 = q2 = q3 = 0.0
    for _ in range(50):
        c_alveoli = alveolar_compliance(body, air.alveolar_mmhg)
        r1, offset1 = _rohrer(air.k1_tube, body.k2_tube_mmhg_s2_l2, air.tube_flow)
        r2, offset2 = _rohrer(air.k1_trachea, body.k2_trachea_mmhg_s2_l2, air.trachea_flow)
        p3, z3 = air.alveoli_ml / c_alveoli, h / c_alveoli + body.r_bronchi_mmhg_s_l / 1e3
        share3 = z_bronchi / (z_bronchi + z3)
        p2 = bronchi + share3 * (p3 - bronchi) + thorax + offset2
        z2 = share3 * z3 + h / body.c_thorax_ml_mmhg + r2
        share2 = z_trachea / (z_trachea + z2)
        p1, z1 = trachea + share2 * (p2 - trachea) + offset1, share2 * z2 + r1
        share1 = z_tube / (z_tube + z1)
        p0, z0 = tube + share1 * (p1 - tube), share1 * z1 + body.r_inlet_mmhg_s_l / 1e3

        q0 = value if by_flow else (value - p0) / z0
        q1 = share1 * (q0 + (tube - p1) / z_tube)
        q2 = share2 * (q1 + (trachea - p2) / z_trachea)
        q3 = share3 * (q2 + (bronchi - p3) / z_bronchi)
        alveolar = p3 + h * q3 / c_alveoli + thorax + h * q2 / body.c_thorax_ml_mmhg
        # Rohrer's line errs by K2 × (the change in flow)², which this keeps under 1e-6 mmHg.
        flows_moved = abs(q1 - air.tube_flow) + abs(q2 - air.trachea_flow)
        settled = flows_moved < 0.1 and abs(alveolar - air.alveolar_mmhg) < 1e-4
        air.tube_flow, air.trachea_flow, air.alveolar_mmhg = q1, q2, alveolar
        if settled:
            break
    air.tube_ml += h * (q0 - q1)
    air.trachea_ml += h * (q1 - q2)
    air.bronchi_ml += h * (q2 - q3)
    air.alveoli_ml += h * q3


@kernel
def _advance(
    body: Record, by_flow: bool, value: float, start: float, end: float, dt_s: float
) -> float:
    """Step while Pmus moves from `start` to `end`, and return the mean flow. Takes cmH2O."""
    air, count = body.airways, substeps(dt_s, _SUBSTEP_S)
    value = value if by_flow else value / CMH2O_PER_MMHG
    before_ml = air.tube_ml + air.trachea_ml + air.bronchi_ml + air.alveoli_ml
    for part in range(count):
        tube, trachea, bronchi, alveoli = (
            air.tube_ml,
            air.trachea_ml,
            air.bronchi_ml,
            air.alveoli_ml,
        )
        for stage_end in (GAMMA, 1.0):
            pmus = (start + (end - start) * (part + stage_end) / count) / CMH2O_PER_MMHG
            _backward_euler(body, by_flow, value, pmus, GAMMA * dt_s / count)
            if stage_end < 1.0:
                air.tube_ml += CARRY * (air.tube_ml - tube)
                air.trachea_ml += CARRY * (air.trachea_ml - trachea)
                air.bronchi_ml += CARRY * (air.bronchi_ml - bronchi)
                air.alveoli_ml += CARRY * (air.alveoli_ml - alveoli)
    return float(
        (air.tube_ml + air.trachea_ml + air.bronchi_ml + air.alveoli_ml - before_ml) / dt_s
    )


@lean_kernel
def step(boxed: Boxed, table: Floats, by_flow: bool, value: float, dt_s: float) -> None:
    """One step at a held pressure or flow."""
    body = boxed[0]
    now, air, secretions = body.now, body.airways, body.secretions
    before = pmus_after(body.muscles, table, 0.0)
    now.pmus_cmh2o = pmus = advance_muscles(body.muscles, table, now.paw_cmh2o, dt_s)
    gather(secretions, body.muscles, dt_s)
    air.k1_tube = present_k1(secretions, body.k1_tube_mmhg_s_l, secretions.tube_shift)
    air.k1_trachea = present_k1(secretions, body.k1_trachea_mmhg_s_l, secretions.trachea_shift)
    flow = _advance(body, by_flow, value, before, pmus, dt_s)
    now.flow_ml_s = flow = value if by_flow else flow
    now.tube_cmh2o = CMH2O_PER_MMHG * air.tube_ml / body.c_tube_ml_mmhg
    inlet_drop = CMH2O_PER_MMHG * body.r_inlet_mmhg_s_l / 1e3 * flow
    now.paw_cmh2o = now.tube_cmh2o + inlet_drop if by_flow else value
    now.ppl_cmh2o = (
        CMH2O_PER_MMHG * thorax_pressure(body, air.bronchi_ml + air.alveoli_ml, 0.0) + pmus
    )
    now.volume_ml += flow * dt_s
    now.k1_mmhg_s_l = 0.5 * (air.k1_tube + air.k1_trachea)
    now.secretion_index = track(
        body.tracker, now.volume_ml, flow, secretions.index_baseline_ml_s, dt_s
    )
    exchange(body, now.volume_ml, flow * dt_s, by_flow, dt_s)


@kernel
def run(
    boxed: Boxed, table: Floats, source: Record, given: Floats, dt_s: float, rows: Rows
) -> None:
    """A step for each row."""
    now = boxed[0].now
    for row in range(len(given)):
        effort = now.pmus_cmh2o - ripple_after(boxed[0].muscles, 0.0)
        by_flow, value = demand(source, given[row], now.paw_cmh2o, now.flow_ml_s, effort, dt_s)
        step(boxed, table, by_flow, value, dt_s)
        keep_row(rows, row)


@tick_kernel
def tangent(boxed: Boxed, table: Floats) -> tuple[float, float, float]:
    """Try the next tick at two pressures, so that the tube's quick filling is counted."""
    body = boxed[0]
    air, paw = body.airways, body.now.paw_cmh2o
    start, end = pmus_after(body.muscles, table, 0.0), pmus_after(body.muscles, table, TICK_S)
    volumes = air.tube_ml, air.trachea_ml, air.bronchi_ml, air.alveoli_ml
    guesses = air.alveolar_mmhg, air.tube_flow, air.trachea_flow
    flow = probed = 0.0
    for probe in (0.0, PROBE_CMH2O):
        flow, probed = probed, _advance(body, probe < 0.0, paw + probe, start, end, TICK_S)
        air.tube_ml, air.trachea_ml, air.bronchi_ml, air.alveoli_ml = volumes
        air.alveolar_mmhg, air.tube_flow, air.trachea_flow = guesses
    return tangent_through(paw, flow, probed, compliance(body))


@kernel
def compliance(body: Record) -> float:
    """That of the whole system at the present volume, in mL/cmH2O."""
    inside = alveolar_compliance(body, body.airways.alveolar_mmhg) + body.c_bronchi_ml_mmhg
    outside = body.c_tube_ml_mmhg + body.c_trachea_ml_mmhg
    return float(outside + 1.0 / (1.0 / inside + 1.0 / body.c_thorax_ml_mmhg)) / CMH2O_PER_MMHG


@tick_kernel
def resistances(boxed: Boxed) -> tuple[float, float]:
    """Rohrer's K1 and K2 of the whole airway, in cmH2O."""
    body = boxed[0]
    air = body.airways
    k1 = body.r_inlet_mmhg_s_l + air.k1_tube + air.k1_trachea + body.r_bronchi_mmhg_s_l
    k2 = body.k2_tube_mmhg_s2_l2 + body.k2_trachea_mmhg_s2_l2
    return CMH2O_PER_MMHG * k1, CMH2O_PER_MMHG * k2
