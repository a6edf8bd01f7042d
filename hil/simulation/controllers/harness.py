"""One started controller, and the port through which the circuit's kernels meet it."""

import math
import struct
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from hil.base.errors import InputError, suggest
from hil.rigs.rig import Rig
from hil.rigs.schema import BenchSettings
from hil.simulation.controllers.in_python import InPython
from hil.simulation.controllers.interface import (
    CLOCK_PLACE,
    DIAL,
    FLOW,
    MODE_CODES,
    MODE_PLACE,
    PNEUMATICS,
    SUPERVISOR_OUTPUTS,
    SUPERVISOR_PERIOD_S,
    VENTILATOR_OUTPUTS,
    VENTILATOR_PERIOD_S,
    ControllerFault,
    Failure,
    Inputs,
    Outputs,
    Source,
)
from hil.simulation.controllers.port import DELAYED, OUTPUT_COUNT, PORT, first_dice
from hil_models.equipment.signals import PANEL, SHOWN
from hil_models.records import blank, cells, place

_NEONATAL_FLOW_ML_S = 1000.0
_PLACES = {name: at for at, name in enumerate(VENTILATOR_OUTPUTS)}
_SETTINGS = [name for name in Inputs._fields if name.startswith("set_")]
_SENSOR_OF = {
    name: sensor
    for name in DELAYED
    for sensor, endings in {
        "paw": ("_cmh2o",),
        "flow": ("_ml_s", "_ml", "_per_min"),
        "oxygen": ("fio2_percent",),
        "spo2": ("spo2_percent",),
        "co2": ("co2_mmhg",),
    }.items()
    if name.endswith(endings)
}
"""The choice of `bench.controller.dropout` that takes each reading away."""
_STEPS, _EXACT_PAW = place(PORT, "steps"), place(PORT, "exact_paw_cmh2o")


class Harness:
    """Starting and stepping raise `ControllerFault`. Close it when done."""

    def __init__(self, source: Source, rig: Rig, seed: int) -> None:
        own, self.name = rig.settings.bench.controller, source.name
        try:
            self.running = source.start(own.timeout_s)
            try:
                self.supervises = self.running.supervises
            except BaseException:
                self.close()
                raise
        except Failure as failure:
            raise ControllerFault(f"The controller {self.name} {failure}") from failure.__cause__
        usual_s = SUPERVISOR_PERIOD_S if self.supervises else VENTILATOR_PERIOD_S
        self.period_s = own.period_s or usual_s
        self.dials: dict[str, Any] = {}
        """The keys of the rig that it has turned, until the loop takes them."""
        self.port = port = blank(PORT)
        self.past = np.full((1, len(DELAYED)), math.nan)
        self._cells = cells(port)
        self._inputs = self._part(len(Inputs._fields), "inputs")
        self._staged = self._part(OUTPUT_COUNT, "staged")
        self.panel_cells = self._part(len(PANEL), "outputs", PANEL[0])
        for name in ("outputs", "patient_fio2_percent", "spo2_percent", "co2_mmhg"):
            port[name] = math.nan
        port["origin_s"], port["end_tidal"]["mmhg"] = math.nan if source.fresh else 0.0, math.nan
        port["supervises"], port["reads_breaths"] = self.supervises, self._turns_dials
        port["dice"], port["inputs"]["period_s"] = first_dice(seed, 100), self.period_s
        for name, (least, most) in VENTILATOR_OUTPUTS.items():
            port["least"][name] = max(least, -sys.float_info.max)
            port["most"][name] = (
                math.nan if name.startswith(SHOWN) else min(most, sys.float_info.max)
            )
        self._neonatal = rig.settings.limits.max_flow_ml_s <= _NEONATAL_FLOW_ML_S
        self._names: tuple[str, ...] = ()
        self._pack = struct.Struct("").pack_into
        self._take(rig.settings.bench)

    def _part(self, count: int, *path: str) -> "memoryview[float]":
        return self._cells[place(PORT, *path) :][:count]

    @property
    def _turns_dials(self) -> bool:
        return self.supervises or self.running.turns_dials

    @property
    def steps(self) -> float:
        return self._cells[_STEPS]

    def configure(self, settings: BenchSettings) -> None:
        """Take the dials and the sensors' settings, if they are new."""
        if settings is not self._settings:
            self._take(settings)

    def _take(self, settings: BenchSettings) -> None:
        own, noise, port, self._settings = settings.controller, settings.noise, self.port, settings
        sizes = {
            "paw": noise.pressure_cmh2o,
            "flow": noise.flow_ml_s,
            "oxygen": own.o2_noise_percent,
            "spo2": own.spo2_noise_percent,
            "co2": noise.co2_mmhg,
        }
        port["noise"] = tuple(
            math.nan
            if sensor == own.dropout
            else 0
            if name.startswith("breath_")
            else sizes[sensor]
            for name, sensor in _SENSOR_OF.items()
        )
        self._mode = mode = settings.ventilator.mode
        known: dict[str, Any] = vars(settings.ventilator) | {
            "mode": MODE_CODES.index(mode) if mode in MODE_CODES else 0,
            "spo2_percent": own.target_spo2_percent,
            "etco2_mmhg": own.target_etco2_mmhg,
            "tubing_ml_cmh2o": settings.gas_ml_cmh2o,
            "neonatal": self._neonatal,
        }
        inputs, port["uptime_ms"] = port["inputs"], round(1000 * own.uptime_s)
        for name in _SETTINGS:
            inputs[name] = known[name.removeprefix("set_")]
        if (rows := round(own.delay_s / self.period_s) + 1) != len(self.past):
            steps, old = int(self.steps), self.past
            wanted = np.arange(steps - rows, steps)
            self.past = np.empty((rows, len(DELAYED)))
            self.past[wanted % rows] = old[np.maximum(wanted, max(steps - len(old), 0)) % len(old)]

    def _read_inputs(self) -> Inputs:
        row: list[Any] = self._inputs.tolist()
        row[MODE_PLACE], row[CLOCK_PLACE] = self._mode, int(row[CLOCK_PLACE])
        return tuple.__new__(Inputs, row)

    def answer(self) -> None:
        """Step the controller on the port's inputs, and stage its outputs for `port.obey`."""
        timeout_s = self._settings.controller.timeout_s
        try:
            given = self.running.step(self._read_inputs(), self._cells[_EXACT_PAW], timeout_s)
            self._stage(self._without_dials(given) if self._turns_dials else given)
        except Failure as failure:
            raise self.fault(str(failure)) from failure.__cause__

    def answer_while(self, advance: Callable[[], int], step_is_due: int) -> None:
        """`answer`, again each time that `advance` has run the circuit on to the next step."""
        running = self.running
        if not (isinstance(running, InPython) and (step := running.plain_step)):
            self.answer()
            while not self.dials and advance() == step_is_due:
                self.answer()
            return

        def answer_all() -> None:
            read, stage = self._read_inputs, self._stage
            stage(step(read()))
            while advance() == step_is_due:
                stage(step(read()))

        try:  # Guarding each step by itself would take as long as the step.
            running.call(self._settings.controller.timeout_s, answer_all, lambda: self.steps)
        except Failure as failure:
            raise self.fault(str(failure)) from failure.__cause__

    def _stage(self, given: Any) -> None:
        try:
            if tuple(given) != self._names:
                self._expect(tuple(given.keys()))
            self._pack(self._staged, 0, *given.values())
        except (struct.error, TypeError, AttributeError, OverflowError):
            if given is not None and not hasattr(given, "items"):
                raise Failure(
                    f"returned {given!r:.60}, where a dict of outputs is needed."
                ) from None
            self._stage({name: _checked(name, value) for name, value in (given or {}).items()})

    def _expect(self, names: tuple[str, ...]) -> None:
        for name in names:
            if name in SUPERVISOR_OUTPUTS:
                raise Failure(f"gave {name}, but only a supervisor turns the dials.")
            if self.supervises or name not in _PLACES:
                known = SUPERVISOR_OUTPUTS if self.supervises else _PLACES
                raise Failure(f"gave an unknown output {name!r}. {suggest(str(name), known)}")
        packing = struct.Struct(f"{len(names)}d")
        self._names, self._pack, self.port["staged_count"] = names, packing.pack_into, len(names)
        self._pack(self._part(OUTPUT_COUNT, "staged_places"), 0, *(_PLACES[n] for n in names))

    def _without_dials(self, given: Outputs) -> Outputs:
        self.port["reads_breaths"] = True
        for name in filter(SUPERVISOR_OUTPUTS.__contains__, given):
            dial = name.removeprefix(DIAL)
            value = _mode(given[name]) if dial == "mode" else _checked(name, given[name])
            if value != getattr(self._settings.ventilator, dial):
                self.dials[f"bench.ventilator.{dial}"] = value
        return {name: value for name, value in given.items() if name not in SUPERVISOR_OUTPUTS}

    def refusal(self) -> ControllerFault:
        """Why `port.obey` could not use the outputs."""
        names, places = list(_PLACES), self._part(int(self.port["staged_count"]), "staged_places")
        try:
            for at, value in zip(places, self._staged, strict=False):
                _checked(names[int(at)], value)
        except Failure as failure:
            return self.fault(str(failure))
        given = {name for name in names if not math.isnan(self.port["outputs"][name])}
        pneumatic = not given.isdisjoint(PNEUMATICS)
        if pneumatic != (FLOW in given):
            return self.fault(
                "commands a blower or valves, and a psv rig has no gas. Use the lung rig."
            )
        which = "both flow_ml_s and" if pneumatic else "neither flow_ml_s nor"
        return self.fault(f"gave {which} a blower or valve command. Give one or the other.")

    def fault(self, what: str) -> ControllerFault:
        """`what` ends a sentence that starts with the controller's name."""
        return ControllerFault(f"At {self.port['time_s']:.2f} s the controller {self.name} {what}")

    def dial_refused(self, error: InputError) -> ControllerFault:
        """For a setting that the ventilator would not take."""
        return self.fault(f"turned a dial too far: {str(error).removeprefix('Change refused: ')}")

    def close(self) -> None:
        self.running.close()


def _checked(name: str, value: Any) -> float:
    try:
        finite = math.isfinite(value)
    except (TypeError, ValueError, OverflowError):
        finite = False
    if not finite:
        if str(name).startswith(SHOWN) and (value is None or isinstance(value, float)):
            return math.nan  # A blank on its screen.
        raise Failure(f"gave {name} = {value!r:.60}, which is not a finite number.")
    number, (low, high) = float(value), VENTILATOR_OUTPUTS.get(name, (-math.inf, math.inf))
    if not low <= number <= high:
        raise Failure(f"gave {name} = {number:g}, which is outside {low:g} to {high:g}.")
    return number


def _mode(value: Any) -> str:
    names = MODE_CODES[1:]
    if value in names:
        return str(value)
    if value in range(1, len(MODE_CODES)):
        return MODE_CODES[int(value)]
    raise Failure(f"gave dial_mode = {value!r}. Choose from: {', '.join(names)}.")
