"""Seeded, simulated recordings whose lung, effort and asynchronies are known.

The bench's ventilator drives a Rohrer lung through a leaky circuit. The signals then pass through
unequal filters and gains, take on noise and are sampled at 25 to 100 Hz.
None of this shares code with the fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from hil.analysis.asynchrony import Effort, judge_timing
from hil.records.recording import Recording
from hil_models.equipment.circuit import STEP_S, Circuit
from hil_models.equipment.mode import STEADY
from hil_models.equipment.modes import MODES
from hil_models.equipment.settings import CircuitSettings
from hil_models.equipment.valves import ventilate
from hil_models.kernel import Floats, Record, kernel

DURATION_S = 90.0
PROPORTIONAL = "proportional"
"""Assist in proportion to flow and volume, which the bench's ventilator does not offer."""
CORPUS_MODES = (*(name for name in MODES if name != "external"), PROPORTIONAL)
PATIENTS = ("passive", "steady", "steady", "weak", "long", "short", "reverse", "leaking")


@dataclass
class Case:
    """A recording of pressure and flow alone, and the truth behind it."""

    recording: Recording
    label: str
    pmus: Floats
    edi: Floats
    lung_flow: Floats
    k1: float
    k2: float
    c: float
    breaths: list[tuple[float, float]]
    asynchronies: dict[str, list[float]]


@kernel
def _run(
    vent: Record, lung: Floats, pmus: Floats, heart: Floats, entrained: Floats, out: Floats
) -> None:
    k1, k2, c, leak, gas, assist = lung
    paw, volume, flow, sensed, phase = vent.peep_cmh2o, 0.0, 0.0, 0.0, 0.0
    for i in range(out.shape[1]):
        if assist:
            vent.above_peep_cmh2o = max(0.0, assist * (k1 * flow / 1000 + volume / c))
        waited_s, sensors = vent.phase_s, vent.sensed
        sensors.paw_cmh2o = sensors.inspiratory_cmh2o = sensors.expiratory_cmh2o = paw
        sensors.inspiratory_flow_ml_s = max(vent.flow_ml_s, 0.0)
        sensors.expiratory_flow_ml_s = max(-vent.flow_ml_s, 0.0)
        sensors.airway_flow_ml_s, sensors.fio2_percent = sensed, vent.o2_percent
        sensors.oxygen_supply_bar, sensors.mains, sensors.battery_min = 4.0, 1.0, 120.0
        supply = ventilate(vent, paw, sensed, STEP_S)
        if vent.phase == 1 and phase != 1 and vent.mandatory and pmus[i] == 0:
            pmus[i : i + len(entrained)] += entrained
        phase = vent.phase
        drive = paw - vent.peep_cmh2o - volume / c - pmus[i] - heart[i]
        flow = 2000 * drive / (k1 + math.sqrt(k1 * k1 + 4 * k2 * abs(drive)))
        sensed = flow + leak * math.sqrt(max(paw, 0.0))
        volume += flow * STEP_S
        paw += (supply - sensed) * STEP_S / gas
        out[0, i], out[1, i], out[2, i] = paw, sensed, flow
        out[3, i] = phase > 0 and vent.control != STEADY
        out[4, i] = not vent.mandatory or waited_s + 3 * STEP_S < vent.exhale_s


def _effort(shape: int, rise_s: float) -> Floats:
    """One effort of size 1: a bell, a lung simulator's quarter sines, or a rise and a decay."""
    x = np.arange(0, 2.2, STEP_S / rise_s)
    if shape == 0:
        fall = np.cos(np.pi / 2 * np.minimum((x - 1) / 0.7, 1)) ** 2
        curve = np.where(x < 1, np.sin(np.pi / 2 * x) ** 2, fall)
    elif shape == 1:
        fall = 1 - np.sin(np.pi / 2 * np.minimum((x - 1) / 0.6, 1))
        curve = np.where(x < 1, np.sin(np.pi / 2 * x), fall)
    else:
        curve = np.where(x < 1, x * (1.6 - 0.6 * x), np.exp(-(x - 1) / 0.25))
    return -curve[: np.flatnonzero(curve > 0.01)[-1]]


def _sense(values: Floats, lag_s: float, kind: int, rate_hz: int) -> Floats:
    """Through a first-order filter, a moving mean or a plain delay, each late by `lag_s`."""
    kept, steps = math.exp(-STEP_S / lag_s), round(lag_s / STEP_S)
    mean, delay = np.full(2 * steps + 1, 1 / (2 * steps + 1)), np.eye(steps + 1)[-1]
    filters = ([1 - kept], [1, -kept]), (mean, [1]), (delay, [1])
    filtered = lfilter(*filters[kind], values - values[0]) + values[0]
    return np.asarray(filtered[:: round(1 / rate_hz / STEP_S)])


def make_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    between = rng.uniform
    mode = CORPUS_MODES[seed % len(CORPUS_MODES)]
    patient = str(rng.choice(PATIENTS))
    unaided = mode in ("cpap", PROPORTIONAL)
    if unaided or (patient == "reverse" and mode in ("psv", "vs", "niv")):
        patient = "steady"
    k1, c = between(5, 20), between(20, 70)
    k2 = rng.choice([0, between(2, 10)])
    rise_s = between(*{"long": (1.0, 1.4), "short": (0.4, 0.6)}.get(patient, (0.6, 1.0)))
    peak = between(*{"weak": (3, 5), "long": (8, 15)}.get(patient, (4, 12)))
    period_s = between(2.8, 4.2) + (patient == "long")
    dials = {
        "mode": "psv" if mode == PROPORTIONAL else mode,
        "peep_cmh2o": between(4, 10),
        "above_peep_cmh2o": between(12, 18) if patient == "weak" else between(6, 15),
        "vt_ml": between(350, 600),
        "rate_per_min": between(10, 13) if patient != "passive" else between(12, 22),
        "ti_s": between(0.7, 1.1),
        "pause_s": rng.choice([0, 0.3]),
        "rise_s": between(0.05, 0.2),
        "cycle_fraction": between(0.15, 0.45),
        "trigger_cmh2o": between(1, 2),
        "trigger_flow_ml_s": rng.choice([0, 30]),
        "valve_cmh2o_s_l": between(2.5, 6),
        "fall_s": rng.choice([0, between(0.02, 0.12)]),
    }
    leak_l_min = between(10, 20) if patient == "leaking" else rng.choice([0, 0, between(0.3, 4)])
    if mode == "niv":
        leak_l_min = between(5, 25)
    if patient == "weak":  # A slow lung that traps gas, which some efforts fail to overcome.
        k1, c, period_s = between(15, 25), between(50, 80), between(2.0, 2.8)
    plain = {key: value if key == "mode" else float(value) for key, value in dials.items()}
    settings = CircuitSettings.model_validate({"ventilator": plain, "gas_ml_cmh2o": 2.0})

    steps = round(DURATION_S / STEP_S)
    pmus, shape, start_s = np.zeros(steps + 20_000), int(rng.integers(3)), 1.5
    while patient not in ("passive", "reverse", "leaking") and start_s < DURATION_S:
        effort = peak * between(0.75, 1.25) * _effort(shape, rise_s * between(0.9, 1.1))
        pmus[round(start_s / STEP_S) :][: len(effort)] += effort
        start_s += max(period_s * between(0.85, 1.15), len(effort) * STEP_S + 0.2)
    entrained = np.zeros(0)
    if patient == "reverse":
        entrained = np.r_[np.zeros(round(between(0.3, 0.7) / STEP_S)), peak * _effort(shape, 0.6)]
    varying = np.interp(np.arange(steps) * STEP_S, np.arange(100), rng.normal(1, 0.03, 100))
    beats = 2 * np.pi * between(1.0, 1.8) * np.cumsum(varying) * STEP_S
    heart = rng.choice([0, between(0.1, 0.5)]) * (np.sin(beats) + 0.3 * np.sin(2 * beats))
    assist = between(0.3, 0.6) * (mode == PROPORTIONAL)
    lung = np.array([k1, k2, c, leak_l_min / 0.06 / math.sqrt(10), 2.0, assist])
    out = np.empty((5, steps))
    _run(Circuit("ventilator", settings, False).ventilator, lung, pmus, heart, entrained, out)

    rate_hz = int(rng.choice([25, 50, 100]))
    extra_s = [(0, 0), (0, between(0.01, 0.04)), (between(0.01, 0.03), 0)][seed % 7 % 3]
    # A ventilator measures flow at its own end of the circuit, with a sensor for each direction.
    out[1] += rng.choice([0, between(0, 0.7)]) * np.gradient(out[0]) / STEP_S
    out[1, out[1] < 0] *= 1 + rng.choice([0, between(-0.04, 0.04)])
    kind = int(rng.integers(3))
    paw, flow = (_sense(out[row], 0.005 + extra_s[row], kind, rate_hz) for row in (0, 1))
    flow = flow * (1 + rng.normal(0, between(0, 0.02), len(flow)))
    signals = {
        "time_s": np.arange(len(paw)) / rate_hz,
        "paw_cmh2o": paw + rng.normal(0, between(0.02, 0.1), len(paw)),
        "flow_ml_s": flow + rng.normal(0, between(2, 8), len(paw)),
    }
    label = f"{mode}, {patient}, {rate_hz} Hz, shape {shape}, heart {heart.max():.1f}"
    starts, ends = _stretches(out[3] > 0)
    if assist:  # With no effort to follow, a trigger delivers nothing.
        given = [np.ptp(out[0, start:end]) > 1 for start, end in zip(starts, ends, strict=True)]
        starts, ends = starts[given], ends[given]
    breaths = list(zip(starts * STEP_S, ends * STEP_S, strict=True))
    efforts = []
    for start, end in zip(*_stretches(pmus[:steps] < 0), strict=True):
        strong = np.flatnonzero(pmus[start:end] < pmus[start:end].min() / 2)
        places = start, start + pmus[start:end].argmin(), start + strong[-1], end
        efforts.append(Effort(*(float(each * STEP_S) for each in places)))
    triggered = [bool(out[4, start]) for start in starts]
    found = judge_timing(efforts, breaths, triggered) if breaths else {}
    every = round(1 / rate_hz / STEP_S)
    recording = Recording(signals, float(rate_hz), source=label, simulated=True)
    # Edi comes a little before the pressure that it makes, over a tonic level and some ECG.
    edi = between(0.2, 1.5) - between(0.8, 2.5) * pmus[round(0.04 / STEP_S) :][:steps:every]
    edi *= rng.normal(1, 0.08, len(edi))
    edi += rng.normal(0, 0.12, len(edi)) + between(0, 1.2) * (np.sin(beats[::every]) > 0.95)
    truth = pmus[:steps:every], edi, out[2, ::every]
    return Case(recording, label, *truth, k1, k2, c, breaths, found)


def _stretches(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(np.r_[False, inside, False]))
    return edges[::2], edges[1::2]
