"""Joins any patient to the circuit, in the way that a perfect piston would.

The patient's model takes one step for each frame, with the flow that it was given. Within a frame
the circuit meets the model's local law, so that the two are solved together at 2 kHz.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from hil_models import linear
from hil_models.cardiopulmonary import stepping as cardiopulmonary
from hil_models.cardiopulmonary.patient import CardiopulmonaryPatient
from hil_models.compiled import Boxed, body_layout
from hil_models.compiling import inner
from hil_models.effort.muscles import pmus_after
from hil_models.equipment.tubing import STEP_S, Simulated, move_gas
from hil_models.kernel import Floats, Record
from hil_models.preterm import mechanics as preterm
from hil_models.preterm.patient import PretermPatient
from hil_models.records import layout
from hil_models.secretion import mechanics as secretion
from hil_models.secretion.patient import SecretionPatient

RECOIL_LAG_S = 0.02
"""What the law leaves out, such as inertance, is smoothed, since it is known a frame late."""
_LEAST_R_CMH2O_S_L, _STIFFEST_ML_CMH2O = 0.1, 0.02

LAW = layout("r_in_cmh2o_s_l", "r_out_cmh2o_s_l", "k2_cmh2o_s2_l2", "c_ml_cmh2o")
LUNG = layout(
    *("recoil_cmh2o", "still_cmh2o", "slope_cmh2o_s", "elastance_cmh2o_ml"),
    *("flow_ml_s", "volume_ml", "stepped_ml", "mean_ml_s", "dt_s"),
    law=LAW,
)
STAND_IN = body_layout()
"""In place of the record of a patient that is written in Python."""


@inner
def _drop_cmh2o(law: Record, flow_ml_s: float) -> float:
    r = law.r_in_cmh2o_s_l if flow_ml_s > 0.0 else law.r_out_cmh2o_s_l
    return float((r + 1e-3 * law.k2_cmh2o_s2_l2 * abs(flow_ml_s)) * 1e-3 * flow_ml_s)


@inner
def needed_cmh2o(lung: Record) -> float:
    """The airway pressure that the present flow takes."""
    return float(lung.still_cmh2o + _drop_cmh2o(lung.law, lung.flow_ml_s))


@inner
def breathe(lung: Record, state: Record, vent: Record, simulated: Simulated) -> None:
    """One step of the circuit, with the lung's law taken implicitly."""
    law, flow_ml_s = lung.law, lung.flow_ml_s
    lung.still_cmh2o += lung.slope_cmh2o_s * STEP_S
    r = law.r_in_cmh2o_s_l if state.paw_cmh2o > lung.still_cmh2o else law.r_out_cmh2o_s_l
    turbulent = 1e-6 * law.k2_cmh2o_s2_l2 * abs(flow_ml_s)
    filling = lung.elastance_cmh2o_ml * STEP_S
    conductance = 1.0 / (1e-3 * max(r, _LEAST_R_CMH2O_S_L) + 2.0 * turbulent + filling)
    state.steps += 1.0
    move_gas(
        state,
        vent,
        simulated,
        (turbulent * flow_ml_s - lung.still_cmh2o) * conductance,
        conductance,
    )
    lung.flow_ml_s = state.piston_ml_s = state.port_ml_s
    lung.volume_ml += state.port_ml_s * STEP_S
    lung.still_cmh2o += filling * state.port_ml_s


@inner
def renew_law(lung: Record, now: Record) -> None:
    """After the model's step, anchor its new law to the pressure that the step took."""
    lung.elastance_cmh2o_ml = 1.0 / max(lung.law.c_ml_cmh2o, _STIFFEST_ML_CMH2O)
    pmus = 0.0 if math.isnan(now.pmus_cmh2o) else now.pmus_cmh2o
    recoil_cmh2o = now.paw_cmh2o - _drop_cmh2o(lung.law, lung.mean_ml_s) - pmus
    lung.recoil_cmh2o += lung.elastance_cmh2o_ml * lung.mean_ml_s * lung.dt_s
    lung.recoil_cmh2o += (recoil_cmh2o - lung.recoil_cmh2o) * lung.dt_s / (lung.dt_s + RECOIL_LAG_S)
    lung.still_cmh2o = lung.recoil_cmh2o + pmus


@inner
def _set_law(law: Record, r_in: float, r_out: float, k2: float, c_ml_cmh2o: float) -> None:
    law.r_in_cmh2o_s_l, law.r_out_cmh2o_s_l = r_in, r_out
    law.k2_cmh2o_s2_l2, law.c_ml_cmh2o = k2, c_ml_cmh2o


@inner
def _look_ahead(body: Record, table: Floats, lung: Record) -> bool:
    ahead_cmh2o = pmus_after(body.muscles, table, lung.dt_s)
    lung.slope_cmh2o_s = (ahead_cmh2o - body.now.pmus_cmh2o) / lung.dt_s
    return True


def _step_linear(boxed: Boxed, table: Floats, lung: Record) -> bool:
    linear.step(boxed, table, True, lung.mean_ml_s, lung.dt_s)
    r_in, r_out, k2, c_ml_cmh2o = linear.law_terms(boxed[0])
    _set_law(lung.law, r_in, r_out, k2, c_ml_cmh2o)
    return _look_ahead(boxed[0], table, lung)


def _step_preterm(boxed: Boxed, table: Floats, lung: Record) -> bool:
    preterm.step(boxed, table, True, lung.mean_ml_s, lung.dt_s)
    r, k2 = preterm.resistances(boxed)
    _set_law(lung.law, r, r, k2, preterm.compliance(boxed[0]))
    return _look_ahead(boxed[0], table, lung)


def _step_secretion(boxed: Boxed, table: Floats, lung: Record) -> bool:
    secretion.step(boxed, table, True, lung.mean_ml_s, lung.dt_s)
    r, k2 = secretion.resistances(boxed)
    _set_law(lung.law, r, r, k2, secretion.compliance(boxed[0]))
    return _look_ahead(boxed[0], table, lung)


def _step_cardiopulmonary(boxed: Boxed, table: Floats, lung: Record) -> bool:
    cardiopulmonary.step(boxed, table, True, lung.mean_ml_s, lung.dt_s)
    r_in, r_out, c_ml_cmh2o = cardiopulmonary.law_terms(boxed)
    _set_law(lung.law, r_in, r_out, 0.0, c_ml_cmh2o)
    return _look_ahead(boxed[0], table, lung)


def _leave_to_python(boxed: Boxed, table: Floats, lung: Record) -> bool:
    return False


COMPILED: dict[Any, Callable[[Boxed, Floats, Record], bool]] = {
    linear.LinearPatient: _step_linear,
    PretermPatient: _step_preterm,
    SecretionPatient: _step_secretion,
    CardiopulmonaryPatient: _step_cardiopulmonary,
}


def step_model(boxed: Boxed, table: Floats, lung: Record) -> bool:
    """In a kernel, step the model that has this record and set its law, if it is compiled."""
    raise TypeError("Only a kernel can call this.")


@overload(step_model, jit_options={"_nrt": False, "error_model": "numpy"}, strict=False)  # type: ignore[untyped-decorator]
def _choose_step(boxed: Any, table: Any, lung: Any) -> Any:
    steps = {numba.from_dtype(kind._layout): step for kind, step in COMPILED.items()}
    return steps.get(boxed.dtype, _leave_to_python)
