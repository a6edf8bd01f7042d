"""One time slice, in the paper's order: mechanics, gas movement, blood, then the signals."""

import math

from hil_models.cardiopulmonary import ATMOSPHERE_MMHG, CO2, COMPARTMENTS, GAS_COUNT, H2O, O2
from hil_models.cardiopulmonary.airway import update_filling, vent_flow_ml_s, ventilate
from hil_models.cardiopulmonary.chemistry import saturation, tensions
from hil_models.cardiopulmonary.circulation import circulate, pump, renal_compensation
from hil_models.cardiopulmonary.mechanics import inflate, linearise
from hil_models.compiled import TICK_S, Boxed, Rows, keep_row
from hil_models.compiling import inner
from hil_models.effort.muscles import advance_muscles, pmus_after, ripple_after
from hil_models.kernel import Floats, Record, kernel, tick_kernel
from hil_models.leak import advance_leak
from hil_models.oxygen import is_shut
from hil_models.senses import sample_blood, sample_is_due
from hil_models.source import demand

SIGNALS = (
    *("pao2_mmhg", "paco2_mmhg", "ph", "sao2_percent", "shunt_percent", "etco2_mmhg"),
    *("base_excess_mmol_l", "open_percent", "lung_volume_ml"),
    *("cardiac_output_l_min", "pvr_dyn_s_cm5", "strain", "stress_cmh2o", "power_j_min"),
)
_RESTING_PPL_CMH2O = -5.0
_TURN_ML, _TURN_SHARE = 30.0, 0.0375
"""A change of direction counts after this volume, or in a small lung this share of the FRC."""
_J_PER_ML_CMH2O = 98.0665e-6


@kernel
def _mix_supply(body: Record) -> None:
    """Rebreathed CO2 dilutes the other dry gases in proportion."""
    supply, co2 = body.airway.supply, body.inspired_co2_mmhg / ATMOSPHERE_MMHG
    for gas in range(GAS_COUNT):
        supply[gas] = body.fresh[gas]
        if gas != H2O:
            supply[gas] *= 1.0 - co2 / (1.0 - body.fresh[H2O])
    supply[CO2] = co2


@inner
def _update_stress_and_strain(body: Record) -> None:
    """Table 1's measures of the last inspiration. Its power is the elastic work on the lung."""
    now, top_ml = body.now, body.turn_ml
    now.strain = top_ml / max(body.relaxed_ml, 1.0)
    now.stress_cmh2o = body.turn_cmh2o - body.bottom_cmh2o
    work_j = 0.5 * now.stress_cmh2o * (top_ml - body.bottom_ml) * _J_PER_ML_CMH2O
    now.power_j_min, body.breath_s = 60.0 * work_j / body.breath_s, 0.0


@kernel
def _detect_breath_ends(body: Record, volume_ml: float, dt_s: float) -> None:
    """Report each end of a breath, once the lung is well on its way back from it."""
    now, enough_ml = body.now, min(_TURN_ML, _TURN_SHARE * body.frc_ml)
    body.breath_s += dt_s
    further_ml = body.turn_ml - volume_ml if body.exhaling else volume_ml - body.turn_ml
    if further_ml > 0.0:
        body.turn_ml = volume_ml
        body.turn_cmh2o = body.alveoli.mean_recoil_cmh2o - volume_ml / body.c_wall_ml_cmh2o
        body.last_exhaled_mmhg = max(now.co2_mmhg, body.last_exhaled_mmhg)
    elif body.exhaling and volume_ml > body.turn_ml + enough_ml:
        body.exhaling, now.etco2_mmhg = 0.0, body.last_exhaled_mmhg
        body.bottom_ml, body.bottom_cmh2o = body.turn_ml, body.turn_cmh2o
    elif not body.exhaling and volume_ml < body.turn_ml - enough_ml:
        body.exhaling, body.last_exhaled_mmhg = 1.0, 0.0
        _update_stress_and_strain(body)


@inner
def _update_sensors(body: Record) -> None:
    """The receptors get the blood that leaves the lungs, as the pool's lag would hide a cycle."""
    now, blood = body.now, body.blood
    o2 = blood.venous[O2] - blood.unloaded_ml[O2] / body.pumped_ml
    co2 = blood.venous[CO2] - blood.unloaded_ml[CO2] / body.pumped_ml
    po2, pco2, _ = tensions(blood, o2, co2, now.pao2_mmhg, now.paco2_mmhg, now.ph)
    sample_blood(body.senses, body.muscles, now.sao2_percent, po2, pco2)
    now.spo2_percent = body.senses.spo2_percent


@kernel
def _read_out(body: Record, volume_ml: float) -> None:
    now, blood, alveoli = body.now, body.blood, body.alveoli
    arterial_o2 = blood.arterial[O2]
    now.pao2_mmhg, now.paco2_mmhg, now.ph = tensions(
        blood, arterial_o2, blood.arterial[CO2], now.pao2_mmhg, now.paco2_mmhg, now.ph
    )
    now.sao2_percent = 100.0 * saturation(blood, now.pao2_mmhg, now.ph)[0]
    now.base_excess_mmol_l = blood.base_excess
    now.cardiac_output_l_min, now.pvr_dyn_s_cm5 = blood.output_l_min, blood.pvr_dyn_s_cm5
    # Eq. 27, with the blood that is leaving the lungs now, since the arterial pool lags.
    gained = -blood.unloaded_ml[O2] / body.pumped_ml
    possible = blood.open_o2 - blood.venous[O2]
    shunt = 1.0 - gained / possible if abs(possible) > 1e-9 else 1.0
    now.shunt_percent = 100.0 * min(max(shunt, 0.0), 1.0)
    now.open_percent = now.lung_volume_ml = 0.0
    for index in range(COMPARTMENTS):
        now.open_percent += alveoli.is_open[index] * 100.0 / COMPARTMENTS
        now.lung_volume_ml += alveoli.size_ml[index] * alveoli.filled
    now.ppl_cmh2o = _RESTING_PPL_CMH2O + volume_ml / body.c_wall_ml_cmh2o + now.pmus_cmh2o


@tick_kernel
def step(boxed: Boxed, table: Floats, by_flow: bool, value: float, dt_s: float) -> None:
    """One step at a held pressure or flow."""
    body = boxed[0]
    now, alveoli = body.now, body.alveoli
    before = pmus_after(body.muscles, table, 0.0)
    now.pmus_cmh2o = advance_muscles(body.muscles, table, now.paw_cmh2o, dt_s)
    pmus = 0.5 * (before + now.pmus_cmh2o)
    load = 2.0 * alveoli.r_upper if by_flow else 0.0
    size_l_min = 0.0 if body.settling else body.leak_l_min
    leak_ml_s = advance_leak(body.leak, size_l_min, now.paw_cmh2o if by_flow else value, load, dt_s)
    given = value - leak_ml_s if by_flow else value
    flow, paw = inflate(alveoli, by_flow, given, pmus, body.opening_s, dt_s)
    now.paw_cmh2o, now.flow_ml_s = value, flow + leak_ml_s
    if by_flow:
        conductance, recoil, _ = linearise(alveoli, 0.0)
        r_upper = alveoli.r_upper if given >= 0.0 else alveoli.r_upper_out
        now.paw_cmh2o = recoil + now.pmus_cmh2o + given * (r_upper + 1.0 / conductance)
    now.volume_ml += now.flow_ml_s * dt_s
    volume_ml = now.volume_ml - body.leak.lost_ml

    _mix_supply(body)
    update_filling(
        alveoli, is_shut(body.stillness, by_flow, flow, body.frc_ml, dt_s), flow * dt_s, dt_s
    )
    mask_cmh2o = paw if math.isnan(body.cpap_cmh2o) else body.cpap_cmh2o
    vented_ml = vent_flow_ml_s(body.airway, mask_cmh2o) * dt_s
    ventilate(body.airway, alveoli, body.dead_space_ml, vented_ml)
    now.co2_mmhg = ATMOSPHERE_MMHG * body.airway.layers[CO2, 0]
    body.pumped_ml = pump(body.blood, mask_cmh2o, dt_s)
    circulate(body.blood, alveoli, body.vo2_ml_min, body.respiratory_quotient, dt_s)
    _read_out(body, volume_ml)
    _detect_breath_ends(body, volume_ml, dt_s)
    if not body.settling:
        renal_compensation(body.blood, now.ph, dt_s)
        if sample_is_due(body.senses, dt_s):
            _update_sensors(body)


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
    """Eqs. 8 and 9 are already a resistance and a pressure."""
    body = boxed[0]
    conductance, recoil, compliance = linearise(body.alveoli, 0.0)
    alveoli, leak_ml_s = body.alveoli, body.leak.flow_ml_s
    r = 1.0 / conductance + (
        alveoli.r_upper if body.now.flow_ml_s >= leak_ml_s else alveoli.r_upper_out
    )
    still_cmh2o = recoil + pmus_after(body.muscles, table, 0.5 * TICK_S) - r * leak_ml_s
    return 1000.0 * r, compliance, still_cmh2o


@tick_kernel
def law_terms(boxed: Boxed) -> tuple[float, float, float]:
    """The resistance inwards and outwards, and the compliance."""
    alveoli = boxed[0].alveoli
    conductance, _, compliance = linearise(alveoli, 0.0)
    r = 1.0 / conductance
    return 1000.0 * (r + alveoli.r_upper), 1000.0 * (r + alveoli.r_upper_out), compliance
