"""One patient's hour under a controller of oxygen or CO2. It runs in a worker's process."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from hil.base.errors import BenchFault, InputError
from hil.base.settings import checked
from hil.loop.conducting import RunPlan, conduct
from hil.loop.session import Session
from hil.rigs.rig import Rig
from hil.rigs.schema import BenchSettings
from hil.simulation.controllers.harness import Harness
from hil.simulation.controllers.interface import Source
from hil.simulation.controllers.sensors import EndTidal, Truth
from hil_models.compiled import TICK_S, CompiledPatient
from hil_models.equipment.settings import VentilatorSettings
from hil_models.kernel import Floats, Record
from hil_models.source import IdealVentilator, redial, ventilator_source

Timeline: TypeAlias = Sequence[tuple[Mapping[str, Any], float]]
"""Dotted changes to the rig, each with how long to run after it."""
COLUMNS = ("time_s", "spo2_percent", "etco2_mmhg", "fio2_percent", "inspired_l_min")
_ROW_S = 1.0
_IDEAL = IdealVentilator()
_SHARED_DIALS = IdealVentilator.model_fields.keys() - {"gain_ml_s_cmh2o", "lag_s"}


@dataclass
class Trace:
    """The patient's own values, with no sensor's noise, about once a second."""

    rows: list[tuple[float, ...]] = field(default_factory=list)
    fault: str | None = None
    end_tidal: EndTidal = field(default_factory=EndTidal)
    _inspired_ml: float = 0.0

    def add(self, time_s: float, signals: Mapping[str, Floats], dt_s: float) -> None:
        """Take the samples that lead up to this time."""
        self.end_tidal.feed(time_s, signals["co2_mmhg"].tolist())
        self._inspired_ml += float(np.maximum(signals["flow_ml_s"], 0.0).sum()) * dt_s
        since_s = time_s - (self.rows[-1][0] if self.rows else 0.0)
        if since_s > 0.999 * _ROW_S:
            spo2, fio2 = (float(signals[name][-1]) for name in ("spo2_percent", "fio2_percent"))
            inspired_l_min, self._inspired_ml = 0.06 * self._inspired_ml / since_s, 0.0
            self.rows.append((round(time_s, 6), spo2, self.end_tidal.mmhg, fio2, inspired_l_min))

    def __getitem__(self, name: str) -> Floats:
        place = COLUMNS.index(name)
        return np.array([row[place] for row in self.rows])


def run_trial(source: Source, rig: Rig, timeline: Timeline, seed: int, supervises: bool) -> Trace:
    """A fault is in the trace, which then ends early."""
    trace = Trace()
    try:
        (_with_ideal_ventilator if supervises else _on_bench)(source, rig, timeline, seed, trace)
    except BenchFault as fault:
        trace.fault = str(fault)
    return trace


def _on_bench(source: Source, rig: Rig, timeline: Timeline, seed: int, trace: Trace) -> None:
    async def script(session: Session) -> None:
        await session.arm()
        for changes, lasts_s in timeline:
            session.change(changes, "check")
            for _ in range(round(lasts_s / _ROW_S)):
                recording = await session.collect(_ROW_S)
                if session.ended:
                    raise KeyboardInterrupt
                signals = recording.signals | {"co2_mmhg": recording["co2_model_mmhg"]}
                trace.add(session.time_s, signals, 1 / recording.rate_hz)

    conduct(RunPlan(rig, True, seed, record=False, controller=source).session(), script)


def _with_ideal_ventilator(
    source: Source, rig: Rig, timeline: Timeline, seed: int, trace: Trace
) -> None:
    """Dials need no piston or lines between them and the patient, which would cost minutes."""
    settings, spec, patient = rig.settings.bench, rig.patient, rig.patient.build(seed)
    assert isinstance(patient, CompiledPatient)
    patient.supplied_o2_percent = settings.ventilator.o2_percent
    patient.settle(settings.ventilator.peep_cmh2o)
    machine = ventilator_source(_ideal(settings.ventilator), patient.tangent().r_cmh2o_s_l)
    with closing(Harness(source, rig, seed)) as harness:
        parts = math.ceil(harness.period_s / _ROW_S - 1e-9)
        part_s = harness.period_s / parts
        samples = np.zeros(math.ceil(part_s / TICK_S - 1e-9))
        count, until_s, dt_s = 0, 0.0, part_s / len(samples)
        for changes, lasts_s in timeline:
            rig = rig.adjusted(changes)
            if rig.patient is not spec:
                (spec := rig.patient).apply(patient)
            settings = settings.model_copy(update={"controller": rig.settings.bench.controller})
            _dial(machine, patient, settings.ventilator)
            until_s += lasts_s
            while count * part_s < until_s - 1e-6:
                signals, count = patient.run(machine, samples, dt_s), count + 1
                trace.add(time_s := count * part_s, signals, dt_s)
                if count % parts == 0:
                    truth = _truth(signals, trace.end_tidal.mmhg, machine["vent"])
                    if turned := harness.step(time_s, truth, settings):
                        settings = _turned(settings, turned, harness, time_s)
                        _dial(machine, patient, settings.ventilator)


def _ideal(dials: VentilatorSettings) -> IdealVentilator:
    given = {name: value for name, value in dials if name in _SHARED_DIALS}
    return _IDEAL.model_copy(update=given | {"rise_s": max(dials.rise_s, 0.001)})


def _dial(machine: Record, patient: CompiledPatient[Any], dials: VentilatorSettings) -> None:
    redial(machine, _ideal(dials))
    vent, patient.supplied_o2_percent = machine["vent"], dials.o2_percent
    vent["apnoea_s"], vent["max_pressure_cmh2o"] = dials.apnoea_s, dials.max_pressure_cmh2o


def _turned(
    settings: BenchSettings, turned: Mapping[str, Any], harness: Harness, time_s: float
) -> BenchSettings:
    dials = {key.rpartition(".")[2]: value for key, value in harness.turned(turned).items()}
    try:
        new = checked(VentilatorSettings, dict(settings.ventilator) | dials, "Change refused")
    except InputError as error:
        raise harness.refused(time_s, error) from None
    return settings.model_copy(update={"ventilator": new})


def _truth(signals: Mapping[str, Floats], etco2_mmhg: float, vent: Record) -> Truth:
    names = ("paw_cmh2o", "flow_ml_s", "fio2_percent", "spo2_percent", "co2_mmhg")
    paw, flow, *gases = (float(signals[name][-1]) for name in names)
    last = ("last_vte_ml", "last_rate_per_min", "last_pip_cmh2o")
    breath = (float(vent[name]) if vent["breaths"] else math.nan for name in last)
    return Truth._make((paw, max(flow, 0.0), max(-flow, 0.0), flow, *gases, etco2_mmhg, *breath))
