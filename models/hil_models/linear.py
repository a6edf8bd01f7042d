"""One resistance and one compliance, Paw = R·flow + volume/C + Pmus, and what disease adds."""

import math
from typing import ClassVar, Self

from pydantic import Field, model_validator

from hil_models.capnogram import CarbonDioxide
from hil_models.compiled import (
    TICK_S,
    Boxed,
    CompiledPatient,
    PatientParameters,
    Rows,
    Size,
    body_layout,
    keep_row,
)
from hil_models.compiling import inner
from hil_models.effort.muscles import advance_muscles, pmus_after, ripple_after
from hil_models.gases import GASES, configure_gases, exchange, settle_gases
from hil_models.kernel import Floats, Record, kernel, lean_kernel, tick_kernel
from hil_models.leak import advance_leak
from hil_models.narrowing import (
    FLOW_LIMIT,
    UPPER_AIRWAY,
    FlowLimit,
    UpperAirway,
    limit_expiration,
    limit_inspiration,
)
from hil_models.oxygen import Oxygen
from hil_models.parameters import Parameters, quantity
from hil_models.patient import LocalLaw
from hil_models.records import fill, layout, numbers_of, place
from hil_models.source import demand

_STEEPEST_CAPNOGRAM = 0.8
_BLOCKED_NARROWING = 0.9


class SlowCompartment(Parameters):
    """Part of the compliance, behind a resistance of its own (Mead's two-compartment lung)."""

    share: float = quantity(0.0, "", 0.0, 0.9, "Slow compartment's share of C")
    time_constant_s: float = quantity(2.0, "s", 0.05, 20.0, "Slow compartment's time constant")


class LinearParameters(PatientParameters):
    """A single-compartment lung, unless more is asked for."""

    r_cmh2o_s_l: float = quantity(10.0, "cmH2O/(L/s)", 0.5, 500.0, "Resistance")
    c_ml_cmh2o: float = quantity(50.0, "mL/cmH2O", 0.1, 300.0, "Compliance")
    r_exp_cmh2o_s_l: float = quantity(
        0.0, "cmH2O/(L/s)", 0.0, 500.0, "Expiratory resistance (0 is the same)"
    )
    k2_cmh2o_s2_l2: float = quantity(0.0, "cmH2O/(L/s)²", 0.0, 2000.0, "Parabolic resistance")
    leak_l_min: float = quantity(0.0, "L/min", 0.0, 120.0, "Leak at the patient, at 10 cmH2O")
    co2_slope_per_s: float = quantity(
        0.0, "/s", 0.0, 1.0, "Capnogram's rise per expiratory time constant"
    )
    slow: SlowCompartment = Field(SlowCompartment(), title="Slow compartment")
    flow_limit: FlowLimit = Field(FlowLimit(), title="Expiratory flow limitation")
    upper_airway: UpperAirway = Field(UpperAirway(), title="Upper airway")
    co2: CarbonDioxide = Field(default_factory=CarbonDioxide, title="Carbon dioxide")
    o2: Oxygen = Field(Oxygen(), title="Oxygen")

    @model_validator(mode="after")
    def _can_exhale(self) -> Self:
        if 0.0 < self.r_exp_cmh2o_s_l < 0.5:
            raise ValueError("r_exp_cmh2o_s_l must be 0.5 or more, or 0 for the same as inwards")
        return self


class InfantParameters(LinearParameters):
    """The same lung, on a neonatal bench."""

    size: ClassVar[Size] = "neonatal"


@inner
def _resistance(body: Record, inwards: bool) -> float:
    """In cmH2O/(mL/s), as narrowed at this instant, without the parabolic term."""
    if inwards:
        return float(body.r_cmh2o_s_l / 1000.0 / (1.0 - body.upper_airway.narrowing))
    return float(body.r_out_cmh2o_s_l / 1000.0 / (1.0 - body.flow_limit.narrowing))


@inner
def _fast_part(body: Record) -> tuple[float, float]:
    """The volume and compliance that the airway meets directly."""
    return body.lung_ml - body.slow.held_ml, body.c_ml_cmh2o * (1.0 - body.slow.share)


@inner
def _redistribute(body: Record, dt_s: float) -> None:
    slow = body.slow
    if slow.share > 0.0:
        approach = -math.expm1(-dt_s / (slow.time_constant_s * (1.0 - slow.share)))
        slow.held_ml += approach * (slow.share * body.lung_ml - slow.held_ml)


@inner
def _narrow(body: Record, paw: float, pmus: float, dt_s: float) -> None:
    fast_ml, c = _fast_part(body)
    push, r = paw - fast_ml / c - pmus, body.r_cmh2o_s_l / 1000.0
    if body.flow_limit.time_constant_s > 0.0:
        limit_expiration(body.flow_limit, body.lung_ml, -1000.0 * push / body.r_out_cmh2o_s_l, dt_s)
    if body.upper_airway.collapsible and not body.held_open:
        limit_inspiration(body.upper_airway, body.senses, paw, push / r, r, dt_s)


@inner
def _drawn_ml(body: Record, paw: float, before: float, pmus: float, dt_s: float) -> float:
    """Exact for a held pressure and a constant resistance, with the effort as a straight line."""
    fast_ml, c = _fast_part(body)
    push = paw - fast_ml / c - 0.5 * (before + pmus)
    r = _resistance(body, push > 0.0)
    if body.k2_cmh2o_s2_l2 > 0.0:
        k2, impedance = 1e-6 * body.k2_cmh2o_s2_l2, r + 0.5 * dt_s / c
        r += 0.5 * (math.sqrt(impedance**2 + 4.0 * k2 * abs(push)) - impedance)
    lags = dt_s / (r * c)
    approach = -math.expm1(-lags)
    return approach * (c * (paw - before) - fast_ml) - c * (pmus - before) * (1.0 - approach / lags)


@lean_kernel
def step(boxed: Boxed, table: Floats, by_flow: bool, value: float, dt_s: float) -> None:
    """One step at a held pressure or flow."""
    body = boxed[0]
    now, sensed = body.now, by_flow and not math.isnan(body.sensed_paw_cmh2o)
    paw = body.sensed_paw_cmh2o if sensed else now.paw_cmh2o if by_flow else value
    before = 0.0 if by_flow else pmus_after(body.muscles, table, 0.0)
    _narrow(body, paw, now.pmus_cmh2o, dt_s)
    now.pmus_cmh2o = pmus = advance_muscles(body.muscles, table, now.paw_cmh2o, dt_s)
    load = _resistance(body, now.flow_ml_s > body.leak.flow_ml_s) * (by_flow and not sensed)
    leak_ml_s = advance_leak(body.leak, body.leak_l_min, paw, load, dt_s)
    _redistribute(body, 0.5 * dt_s)
    moved_ml = (value - leak_ml_s) * dt_s if by_flow else _drawn_ml(body, value, before, pmus, dt_s)
    body.lung_ml += moved_ml
    _redistribute(body, 0.5 * dt_s)
    if by_flow:
        flow, (fast_ml, c) = value - leak_ml_s, _fast_part(body)
        r = _resistance(body, flow > 0.0) + 1e-6 * body.k2_cmh2o_s2_l2 * abs(flow)
        now.paw_cmh2o, now.flow_ml_s = r * flow + fast_ml / c + pmus, value
    else:
        now.paw_cmh2o, now.flow_ml_s = value, moved_ml / dt_s + leak_ml_s
    now.volume_ml = body.lung_ml + body.leak.lost_ml
    sealed = by_flow or body.upper_airway.narrowing > _BLOCKED_NARROWING
    exchange(body, body.lung_ml, moved_ml, sealed, dt_s)


@kernel
def _run(
    boxed: Boxed, table: Floats, source: Record, given: Floats, dt_s: float, rows: Rows
) -> None:
    now = boxed[0].now
    for row in range(len(given)):
        effort = now.pmus_cmh2o - ripple_after(boxed[0].muscles, 0.0)
        by_flow, value = demand(source, given[row], now.paw_cmh2o, now.flow_ml_s, effort, dt_s)
        step(boxed, table, by_flow, value, dt_s)
        keep_row(rows, row)


@tick_kernel
def _tangent(boxed: Boxed, table: Floats) -> tuple[float, float, float]:
    body = boxed[0]
    (fast_ml, c), flow = _fast_part(body), body.now.flow_ml_s - body.leak.flow_ml_s
    turbulent = 1e-6 * body.k2_cmh2o_s2_l2 * abs(flow)
    r = _resistance(body, flow >= 0.0) + 2.0 * turbulent
    still_cmh2o = fast_ml / c + pmus_after(body.muscles, table, 0.5 * TICK_S)
    return 1000.0 * r, c, still_cmh2o - turbulent * flow - r * body.leak.flow_ml_s


@inner
def law_terms(body: Record) -> tuple[float, float, float, float]:
    """`LinearPatient.local_law`, for a kernel."""
    r_in, r_out = 1000.0 * _resistance(body, True), 1000.0 * _resistance(body, False)
    return r_in, r_out, body.k2_cmh2o_s2_l2, _fast_part(body)[1]


class LinearPatient(CompiledPatient[LinearParameters]):
    """The lung of `linear`, of the pressure-support patients and of most named ones."""

    _layout = body_layout(
        *numbers_of(LinearParameters),
        *("lung_ml", "r_out_cmh2o_s_l", "held_open"),
        slow=layout(*numbers_of(SlowCompartment), "held_ml"),
        flow_limit=FLOW_LIMIT,
        upper_airway=UPPER_AIRWAY,
        **GASES,
    )
    _step = staticmethod(step)
    _run = staticmethod(_run)
    _tangent = staticmethod(_tangent)
    _THROAT = place(_layout, "upper_airway", "narrowing")
    _FLOW_LIMIT = place(_layout, "flow_limit", "narrowing")
    _R_OUT = place(_layout, "r_out_cmh2o_s_l")

    def _derive(self) -> None:
        given, body = self.parameters, self._body
        if given.slow.share != body["slow"]["share"]:
            body["slow"]["held_ml"] = given.slow.share * body["lung_ml"]
        for name in ("slow", "flow_limit", "upper_airway"):
            fill(body[name], getattr(given, name))
        body["flow_limit"]["narrowing"] *= given.flow_limit.time_constant_s > 0.0
        body["upper_airway"]["narrowing"] *= given.upper_airway.collapsible
        body["r_out_cmh2o_s_l"] = r_out = given.r_exp_cmh2o_s_l or given.r_cmh2o_s_l
        configure_gases(body, given.co2, given.o2)
        emptying_s = max(r_out * given.c_ml_cmh2o / 1000.0, given.flow_limit.time_constant_s)
        body["co2"]["slope"] = min(given.co2_slope_per_s * emptying_s, _STEEPEST_CAPNOGRAM)

    def _rest(self, paw_cmh2o: float) -> None:
        given, body, throat = self.parameters, self._body, self._body["upper_airway"]
        self._now["volume_ml"] = body["lung_ml"] = paw_cmh2o * given.c_ml_cmh2o
        self._now["ppl_cmh2o"] = math.nan
        body["slow"]["held_ml"] = given.slow.share * body["lung_ml"]
        body["flow_limit"]["narrowing"] = throat["narrowing"] = 0.0
        throat["awake_s"] = given.upper_airway.arousal_s
        settle_gases(body, body["lung_ml"])

    def hold_airway_open(self) -> None:
        """For a rig that cannot render a shut airway. It lasts through any change of parameters."""
        self._body["held_open"], self._body["upper_airway"]["narrowing"] = True, 0.0

    def local_law(self) -> LocalLaw:
        """With the airways as narrow as they now are, and without the slow compartment."""
        given, body = self.parameters, self._cells
        terms = (
            given.r_cmh2o_s_l / (1.0 - body[self._THROAT]),
            body[self._R_OUT] / (1.0 - body[self._FLOW_LIMIT]),
            given.k2_cmh2o_s2_l2,
            given.c_ml_cmh2o * (1.0 - given.slow.share),
        )
        return tuple.__new__(LocalLaw, terms)
