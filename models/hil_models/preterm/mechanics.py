"""Eq. 1, stepped implicitly. Volumes are the state, so gas is conserved whatever changes."""

from hil_models.compiled import TICK_S, Boxed, Rows, keep_row
from hil_models.effort.muscles import advance_muscles, pmus_after, ripple_after
from hil_models.gases import exchange
from hil_models.kernel import Floats, Record, kernel, tick_kernel
from hil_models.preterm.relations import (
    airway_volume,
    lung_volume,
    small_airway_resistance,
    upper_airway_drop,
    wall_pressure,
)
from hil_models.records import layout
from hil_models.source import demand
from hil_models.stiff import CARRY, GAMMA, PROBE_CMH2O, substeps, tangent_through

LUNG = layout("flow_ml_s", "airway_ml", "lung_ml", "pve", "ptm", "pel")
# A third of the inertance's time constant keeps flow within 0.4 % after a step in pressure.
_SUBSTEP_S = 0.0034
_TOLERANCE_CMH2O = 1e-6
_MOST_ITERATIONS = 200


@kernel
def _newton_step(
    body: Record, by_flow: bool, drive: float, h: float, ptm: float, pel: float
) -> tuple[float, float]:
    """Corrections to P_tm and P_el from the inner loop and the outer loop (or the given flow)."""
    lung = body.lung
    airway_ml, c_airway = airway_volume(body, ptm)
    lung_ml, c_lung = lung_volume(body, pel)
    alveolar_flow = (lung_ml - lung.lung_ml) / h
    flow = alveolar_flow + (airway_ml - lung.airway_ml) / h
    r_small, r_slope = small_airway_resistance(body, lung_ml)
    relax = 1.0 / (body.c_tissue_ml_cmh2o + 1e3 * h / body.r_tissue_cmh2o_s_l)
    pve = relax * (lung.pve * body.c_tissue_ml_cmh2o + h * alveolar_flow)
    inner = pel + pve + r_small * alveolar_flow - ptm
    inner_pel = 1.0 + c_lung * (relax + max(r_small / h + r_slope * alveolar_flow, 0.0))
    if by_flow:
        outer, outer_ptm, outer_pel = (flow - drive) * h, c_airway, c_lung
    else:
        pcw, e_wall = wall_pressure(body, airway_ml + lung_ml)
        drop, r_upper, drop_slope = upper_airway_drop(body, flow, airway_ml)
        inertia = body.inertance_cmh2o_s2_l / 1e3 / h
        outer = drop + inertia * (flow - lung.flow_ml_s) + ptm + pcw - drive
        per_ml = (r_upper + inertia) / h + e_wall
        outer_ptm, outer_pel = 1.0 + c_airway * max(per_ml + drop_slope, 0.0), per_ml * c_lung
    d_pel = -(outer + outer_ptm * inner) / (outer_pel + outer_ptm * inner_pel)
    return inner + inner_pel * d_pel, d_pel


@kernel
def _backward_euler(body: Record, by_flow: bool, drive: float, h: float) -> None:
    """`drive` is the flow, or else Paw less Pmus."""
    lung = body.lung
    ptm, pel, reach, last = lung.ptm, lung.pel, 1.0, 0.0
    for _ in range(_MOST_ITERATIONS):
        d_ptm, d_pel = _newton_step(body, by_flow, drive, h, ptm, pel)
        size = max(abs(d_ptm), abs(d_pel))
        # Newton's method can leap to and fro across a sigmoid, so its reach shrinks when it turns.
        heading = d_ptm + d_pel
        reach *= 0.5 if heading * last < 0.0 else 1.5
        share = min(reach / size, 1.0) if size > 0.0 else 1.0
        ptm, pel, last = ptm + share * d_ptm, pel + share * d_pel, heading
        if size < _TOLERANCE_CMH2O:
            break
    airway_ml, lung_ml = airway_volume(body, ptm)[0], lung_volume(body, pel)[0]
    filled_ml = lung_ml - lung.lung_ml
    lung.pve = (lung.pve * body.c_tissue_ml_cmh2o + filled_ml) / (
        body.c_tissue_ml_cmh2o + 1e3 * h / body.r_tissue_cmh2o_s_l
    )
    lung.flow_ml_s = (filled_ml + airway_ml - lung.airway_ml) / h
    lung.airway_ml, lung.lung_ml, lung.ptm, lung.pel = airway_ml, lung_ml, ptm, pel


@kernel
def _advance(body: Record, by_flow: bool, start: float, end: float, dt_s: float) -> float:
    """Step with a drive that moves steadily from `start` to `end`, and return the mean flow."""
    lung, count = body.lung, substeps(dt_s, _SUBSTEP_S)
    before_ml = lung.airway_ml + lung.lung_ml
    for part in range(count):
        flow, airway_ml, lung_ml, pve = lung.flow_ml_s, lung.airway_ml, lung.lung_ml, lung.pve
        for stage_end in (GAMMA, 1.0):
            drive = start + (end - start) * (part + stage_end) / count
            _backward_euler(body, by_flow, drive, GAMMA * dt_s / count)
            if stage_end < 1.0:
                lung.flow_ml_s += CARRY * (lung.flow_ml_s - flow)
                lung.airway_ml += CARRY * (lung.airway_ml - airway_ml)
                lung.lung_ml += CARRY * (lung.lung_ml - lung_ml)
                lung.pve += CARRY * (lung.pve - pve)
    return float((lung.airway_ml + lung.lung_ml - before_ml) / dt_s)


@tick_kernel
def step(boxed: Boxed, table: Floats, by_flow: bool, value: float, dt_s: float) -> None:
    """One step at a held pressure or flow."""
    body = boxed[0]
    now, lung = body.now, body.lung
    before, last_flow = pmus_after(body.muscles, table, 0.0), now.flow_ml_s
    now.pmus_cmh2o = pmus = advance_muscles(body.muscles, table, now.paw_cmh2o, dt_s)
    start, end = (value, value) if by_flow else (value - before, value - pmus)
    flow = _advance(body, by_flow, start, end, dt_s)
    now.flow_ml_s = flow = value if by_flow else flow
    now.ppl_cmh2o = wall_pressure(body, lung.airway_ml + lung.lung_ml)[0] + pmus
    now.paw_cmh2o = value
    if by_flow:
        inertial = body.inertance_cmh2o_s2_l / 1e3 * (flow - last_flow) / dt_s
        drop = upper_airway_drop(body, flow, lung.airway_ml)[0]
        now.paw_cmh2o = drop + inertial + lung.ptm + now.ppl_cmh2o
    now.volume_ml += flow * dt_s
    now.lung_volume_ml, now.pel_cmh2o = lung.lung_ml, lung.pel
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
    """Try the next tick at two pressures, so that inertance and the airway's give are counted."""
    body = boxed[0]
    lung, paw = body.lung, body.now.paw_cmh2o
    start, end = (
        paw - pmus_after(body.muscles, table, 0.0),
        paw - pmus_after(body.muscles, table, TICK_S),
    )
    saved = lung.flow_ml_s, lung.airway_ml, lung.lung_ml, lung.pve, lung.ptm, lung.pel
    flow = probed = 0.0
    for probe in (0.0, PROBE_CMH2O):
        flow, probed = probed, _advance(body, probe < 0.0, start + probe, end + probe, TICK_S)
        lung.flow_ml_s, lung.airway_ml, lung.lung_ml, lung.pve, lung.ptm, lung.pel = saved
    return tangent_through(paw, flow, probed, compliance(body))


@kernel
def compliance(body: Record) -> float:
    """That of the lung and the chest wall in series, at the present volume."""
    lung = body.lung
    inside = lung_volume(body, lung.pel)[1] + airway_volume(body, lung.ptm)[1]
    return 1.0 / (1.0 / inside + wall_pressure(body, lung.airway_ml + lung.lung_ml)[1])


@tick_kernel
def resistances(boxed: Boxed) -> tuple[float, float]:
    """Rohrer's K1 and K2 of the whole airway, as wide as it now is."""
    body = boxed[0]
    r = upper_airway_drop(body, 0.0, body.lung.airway_ml)[1]
    r += small_airway_resistance(body, body.lung.lung_ml)[0]
    return 1e3 * r, 0.0 if body.reduced else body.k_upper_cmh2o_s2_l2
