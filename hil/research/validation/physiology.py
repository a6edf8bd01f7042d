"""The named patients, measured as at a bedside, against the published ranges in ranges.toml."""

from typing import Any

import numpy as np

from hil.patients import PatientSpec, drive, simulate
from hil.records.recording import Recording
from hil.research.validation import additions, responses
from hil.research.validation.findings import Findings, Loader, Panel, Plot, ranged_case

_DT_S = 0.02
_ARDS = ("ards-mild", "ards-moderate", "ards-severe")


def check(load: Loader) -> Findings:
    """Mechanics and gases, then the responses to treatment, then the additions' closed forms."""
    yield from _mechanics(load)
    yield from _ards(load)
    yield from _capnograms(load)
    yield from responses.check(load)
    yield from additions.check(load)


def _mechanics(load: Loader) -> Findings:
    """After half a minute of ventilation: a held breath, and the flow that follows it."""
    loops = Panel("Volume (mL)", "Flow (mL/s)", {}, "A relaxed expiration")
    for name, key in (("normal", "normal"), ("copd", "copd"), ("ards-moderate", "ards")):
        spec = load(name)
        peep_cmh2o, patient = spec.ventilator["peep_cmh2o"], spec.build()
        patient.settle(peep_cmh2o)
        for _ in range(8):
            drive(patient, _DT_S, flow_ml_s=np.full(50, 450.0))
            drive(patient, _DT_S, paw_cmh2o=np.full(150, peep_cmh2o))
        held = drive(patient, _DT_S, flow_ml_s=np.repeat([0.0, 450.0, 0.0], [150, 50, 150]))
        total_peep, peak, paused, plateau = held["paw_cmh2o"][[149, 199, 200, -1]]
        out = drive(patient, _DT_S, paw_cmh2o=np.full(150, peep_cmh2o))
        left_ml = out["volume_ml"] - held["volume_ml"][0]
        at = np.argmax(left_ml < 0.75 * 450.0)
        yield ranged_case(f"{key}-r", f"{name}: resistance", (peak - paused) / 0.45)
        yield ranged_case(f"{key}-c", f"{name}: static compliance", 450.0 / (plateau - total_peep))
        tau_s = -left_ml[at] / out["flow_ml_s"][at]
        yield ranged_case(f"{key}-tau", f"{name}: expiratory time constant", tau_s)
        loops.lines[name] = left_ml, out["flow_ml_s"]
    yield Plot("physiology", "Flow limitation scoops out the curve of COPD.", [loops], columns=1)


def _ventilated(spec: PatientSpec, **settings: Any) -> Recording:
    return simulate(spec, duration_s=150.0, ventilator=settings, dt_s=0.04)


def _ards(load: Loader) -> Findings:
    for name in _ARDS:
        run = _ventilated(load(name))
        ratio = run["pao2_mmhg"][-250:].mean() / (run["fio2_percent"][-1] / 100)
        yield ranged_case(name, f"{name}: PaO2 over FiO2", ratio)
    high, low = (
        _ventilated(load(_ARDS[1]), peep_cmh2o=peep)["cardiac_output_l_min"][-250:].mean()
        for peep in (12.0, 5.0)
    )
    name = f"{_ARDS[1]}: cardiac output gained from PEEP 12 to 5"
    yield ranged_case("output-gain", name, 100 * (low / high - 1))


def _capnograms(load: Loader) -> Findings:
    """The slope of the last 0.36 s, in spontaneous breaths of about 410 mL."""
    panel = Panel("Time (s)", "CO2 (mmHg)", {})
    for name, effort_cmh2o in (("normal", 12.0), ("asthma", 25.0)):
        effort = {"effort": {"peak_cmh2o": effort_cmh2o, "rate_per_min": 15.0}}
        run = simulate(load(name), effort, duration_s=60.0, cpap_cmh2o=0.0)
        flow, co2 = run["flow_ml_s"], run["co2_mmhg"]
        end = np.flatnonzero((flow[1:] > 0) & (flow[:-1] <= 0))[-1]
        slope = 100 * (co2[end] - co2[end - 36]) / 760.0 / 0.36
        yield ranged_case(f"{name}-slope", f"{name}: end-tidal slope", slope)
        panel.lines[name] = run["time_s"][:800], co2[-800:]
    yield Plot("physiology", "Obstruction slopes the capnogram.", [panel], columns=1)
