"""What we added to the papers' models, against closed forms whose numbers are written out here."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from hil.patients import PatientSpec, drive, simulate
from hil.research.validation.findings import Case, Findings, Loader, error_case
from hil_models.kernel import Floats

_DT_S = 0.01


def check(load: Loader) -> Findings:
    """Each addition by itself, on the plainest lung that takes it."""
    yield from _two_compartments(load("asthma"))
    yield from _at_the_airway(load("linear"))
    yield from _in_the_blood(load("subject-1"))
    yield from _regulated_modes(load("linear"))


def _stepped(
    spec: PatientSpec, changes: dict[str, Any], start_cmh2o: float, **given: Floats
) -> dict[str, Floats]:
    patient = spec.changed(changes).build()
    patient.settle(start_cmh2o)
    return drive(patient, _DT_S, **given)


def _exact(name: str, unit: str, reference: float, ours: float, percent: float = 1.0) -> Case:
    return Case("closed form", name, unit, reference, float(ours), percent)


def _two_compartments(spec: PatientSpec) -> Findings:
    """A breath into the asthmatic lung, as a network of its resistances and compliances."""
    fast_c, slow_c, k2 = 0.75 * 55.0, 0.25 * 55.0, 10e-6

    def slopes(time_s: float, held_ml: Floats) -> list[float]:
        drop = (20.0 if time_s < 1.0 else 0.0) - held_ml[0] / fast_c
        r = 0.024 if drop > 0 else 0.045
        flow = np.sign(drop) * (np.sqrt(r * r + 4 * k2 * abs(drop)) - r) / (2 * k2)
        inwards = (held_ml[0] / fast_c - held_ml[1] / slow_c) * slow_c / 2.0
        return [flow - inwards, inwards]

    time_s = _DT_S * np.arange(1, 501)
    exact = solve_ivp(slopes, (0, 5), [0.0, 0.0], t_eval=time_s, rtol=1e-7, max_step=0.02).y.sum(0)
    ours = _stepped(spec, {}, 0.0, paw_cmh2o=np.repeat([20.0, 0.0], [100, 400]))["volume_ml"]
    name = f"{spec.name}: two compartments, with parabolic and expiratory resistance"
    yield error_case("stiff solver", name, ours, exact, 0.5)


def _at_the_airway(spec: PatientSpec) -> Findings:
    """This lung has R = 10 and C = 50."""
    limit = {"flow_limit": {"time_constant_s": 2.0, "trapped_ml": 300.0}}
    for peep_cmh2o in (0.0, 5.0):
        run = _stepped(spec, limit, 20.0, paw_cmh2o=np.full(300, peep_cmh2o))
        most_ml_s = (run["volume_ml"][100] - 300.0) / 2.0
        name = f"linear: limited flow at PEEP {peep_cmh2o:g}"
        yield _exact(name, "mL/s", most_ml_s, -run["flow_ml_s"][100], 3.0)
    run = _stepped(spec, {"leak_l_min": 30.0}, 20.0, paw_cmh2o=np.full(100, 20.0))
    yield _exact("linear: leak at 20 cmH2O", "mL/s", 500.0 * 2**0.5, run["flow_ml_s"][-1])
    heart = {"heart": {"ripple_cmh2o": 0.5, "rate_per_min": 60.0}}
    flow = _stepped(spec, heart, 0.0, paw_cmh2o=np.zeros(500))["flow_ml_s"][-100:]
    impedance = abs(0.010 + 1 / (2j * np.pi * 50.0))
    yield _exact("linear: flow of the heartbeat", "mL/s", 0.5 / impedance, flow.max())
    entrained = {"effort": {"peak_cmh2o": 5.0, "reverse_every": 1.0, "reverse_delay_s": 0.4}}
    run = _stepped(spec, entrained, 5.0, paw_cmh2o=np.repeat([5.0, 15.0], 200))
    delay_s = _DT_S * (np.argmax(run["pmus_cmh2o"] < 0.0) - 200)
    name = "linear: delay of a reverse-triggered effort"
    yield Case("closed form", name, "s", 0.4, float(delay_s), 0.02, relative=False)


def _in_the_blood(spec: PatientSpec) -> Findings:
    """The subject has C = 100, Hb 14.5 g/dL and a cardiac output of 5.9 L/min."""
    changes = {"blood.shunt_share": 0.1, "vo2_ml_min": 250.0}
    run = simulate(spec, changes, duration_s=10.0, ventilator={"o2_percent": 100.0}, dt_s=0.04)
    # Berggren's equation. Above 300 mmHg, all of the missing oxygen is dissolved oxygen.
    lost_mmhg = 250.0 / 5900.0 * 0.1 / 0.9 / 3.1e-5
    exact = 713.0 - run["paco2_mmhg"].mean() - lost_mmhg
    yield _exact(
        f"{spec.name}: PaO2 on oxygen with a shunt", "mmHg", exact, run["pao2_mmhg"].mean(), 3.0
    )

    passive = {"effort.kind": "none"}
    stiff = passive | {"compartments.stiffness": [4.0, 1.0]}
    volume_ml = _stepped(spec, stiff, 0.0, paw_cmh2o=np.full(400, 0.1))["volume_ml"][-1]
    name = f"{spec.name}: compliance with half the lung 4 times as stiff"
    yield _exact(name, "mL/cmH2O", 50.0 + 50.0 / 4**0.5, volume_ml / 0.1)

    still = _stepped(spec, passive | {"oximeter.averaging_s": 0.0}, 0.0, flow_ml_s=np.zeros(6000))
    late_s = _DT_S * (np.argmax(still["spo2_percent"] < 96) - np.argmax(still["sao2_percent"] < 96))
    name = f"{spec.name}: oximeter's delay"
    yield Case("closed form", name, "s", 10.0, float(late_s), 0.3, relative=False)

    blocked = passive | {"unperfused_share": 0.5, "blood.vasoconstriction": 1.0}
    pvr = _stepped(spec, blocked, 0.0, paw_cmh2o=np.zeros(1))["pvr_dyn_s_cm5"][0]
    yield _exact(f"{spec.name}: vascular resistance, half perfused", "dyn·s/cm⁵", 2 * 160.0, pvr)


def _regulated_modes(spec: PatientSpec) -> Findings:
    """PRVC must find the pressure that a step of 1 s needs, and volume support its volume."""
    settings = {"mode": "prvc", "vt_ml": 500.0, "rate_per_min": 10.0, "rise_s": 0.001}
    run = simulate(spec, duration_s=60.0, ventilator=settings | {"peep_cmh2o": 0.0})
    exact = 500.0 / 50.0 / (1.0 - np.exp(-1.0 / 0.5))
    yield _exact(
        "linear: pressure that PRVC settles at", "cmH2O", exact, run["paw_cmh2o"][-600:].max()
    )
    settings = {"mode": "vs", "vt_ml": 800.0}
    run = simulate(spec, {"effort.peak_cmh2o": 5.0}, duration_s=60.0, ventilator=settings)
    yield _exact(
        "linear: volume under volume support", "mL", 800.0, np.ptp(run["volume_ml"][-600:]), 2.0
    )
