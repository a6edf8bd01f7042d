"""The linear lung and its capnogram against closed forms."""

import numpy as np

from hil.patients import drive, simulate
from hil.research.validation.findings import Case, Findings, Loader, Panel, Plot, error_case
from hil.research.validation.numerics import convergence

_DT_S = 0.01
_R, _C = 0.010, 50.0
"""The preset's values, per mL. They are not read from it, so that a wrong one shows."""


def check(load: Loader) -> Findings:
    """Step and sine responses, both ways, and the CO2 balance."""
    spec, time_s = load("linear"), _DT_S * np.arange(1, 801)
    omega, tau_s = 2.0 * np.pi / 4.0, _R * _C
    lag = omega * tau_s
    swing = np.sin(omega * time_s) - lag * (np.cos(omega * time_s) - np.exp(-time_s / tau_s))
    middle_s = time_s - _DT_S / 2
    responses = (
        ("pressure step", "paw_cmh2o", 10.0 + 0 * time_s, 10.0 * _C * -np.expm1(-time_s / tau_s)),
        (
            "pressure sine",
            "paw_cmh2o",
            5.0 * np.sin(omega * middle_s),
            5.0 * _C * swing / (1 + lag**2),
        ),
        ("flow step", "flow_ml_s", 100.0 + 0 * time_s, 100.0 * (_R + time_s / _C)),
        (
            "flow sine",
            "flow_ml_s",
            500.0 * np.sin(omega * middle_s),
            500.0 * (_R * np.sin(omega * time_s) + (1 - np.cos(omega * time_s)) / (omega * _C)),
        ),
    )
    plot = Plot("closed form", "The linear lung at a 10 ms step, and the closed forms.", columns=4)
    for name, given, values, exact in responses:
        patient = spec.build()
        patient.settle(0.0)
        by_flow = given == "flow_ml_s"
        ours = drive(patient, _DT_S, **{given: values})["paw_cmh2o" if by_flow else "volume_ml"]
        yield error_case("closed form", f"linear: {name}", ours, exact, 0.5)
        lines = {"ours": (time_s, ours), "exact": (time_s, exact)}
        label = "Paw (cmH2O)" if by_flow else "Volume (mL)"
        plot.panels.append(Panel("Time (s)", label, lines, name.capitalize(), ("exact",)))
    yield plot

    run = simulate(spec, duration_s=400.0, ventilator={"mode": "sine", "ti_s": 2.0})
    last_minute = slice(-6000, None)
    exhaled = -np.sum(run["flow_ml_s"][last_minute] * run["co2_mmhg"][last_minute]) * _DT_S
    yield Case(
        "conservation", "linear: CO2 exhaled", "mL/min", 215.0, exhaled / (760.0 - 47.0), 2.0
    )
    yield from convergence(spec.changed({"effort": {"kind": "sinusoid"}}))
