"""One started controller, with its sensors before it and the checks on its outputs after it."""

import math
from typing import Any

from hil.base.errors import InputError, suggest
from hil.rigs.rig import Rig
from hil.rigs.schema import BenchSettings
from hil.simulation.controllers.interface import (
    DIAL,
    FLOW,
    MODE_CODES,
    PNEUMATICS,
    SHOWN,
    SUPERVISOR_OUTPUTS,
    SUPERVISOR_PERIOD_S,
    VENTILATOR_OUTPUTS,
    VENTILATOR_PERIOD_S,
    ControllerFault,
    Failure,
    Outputs,
    Source,
)
from hil.simulation.controllers.sensors import Sensors, Truth

_NEONATAL_FLOW_ML_S = 1000.0


class Harness:
    """Starting and stepping raise `ControllerFault`. Close it when done."""

    def __init__(self, source: Source, rig: Rig, seed: int) -> None:
        own, self.name = rig.settings.bench.controller, source.name
        try:
            self._running = source.start(own.timeout_s)
            try:
                self.supervises = self._running.supervises
            except BaseException:
                self.close()
                raise
        except Failure as failure:
            raise ControllerFault(f"The controller {self.name} {failure}") from failure.__cause__
        usual_s = SUPERVISOR_PERIOD_S if self.supervises else VENTILATOR_PERIOD_S
        self.period_s = own.period_s or usual_s
        self.outputs: dict[str, Any] = {}
        """Each holds until it is given again."""
        self._origin_s = None if source.fresh else 0.0
        self._ranges = SUPERVISOR_OUTPUTS if self.supervises else VENTILATOR_OUTPUTS
        self._sensors = Sensors(seed, rig.settings.limits.max_flow_ml_s <= _NEONATAL_FLOW_ML_S)

    def step(self, time_s: float, truth: Truth, settings: BenchSettings) -> dict[str, Any]:
        """Give the outputs that have changed, or the dials that differ from the settings."""
        if self._origin_s is None:
            self._origin_s = time_s
        inputs = self._sensors.read(time_s - self._origin_s, self.period_s, truth, settings)
        try:
            given = self._running.step(inputs, truth.paw_cmh2o, settings.controller.timeout_s)
            if not self.turns_dials:
                return self._take(given)
            dials = {
                k: self._checked_dial(k, v) for k, v in given.items() if k in SUPERVISOR_OUTPUTS
            }
            now = settings.ventilator
            turned = {k: v for k, v in dials.items() if v != getattr(now, k.removeprefix(DIAL))}
            return self._take({k: v for k, v in given.items() if k not in dials}) | turned
        except Failure as failure:
            raise self.fault(time_s, str(failure)) from failure.__cause__

    @property
    def turns_dials(self) -> bool:
        return self.supervises or self._running.turns_dials

    def fault(self, time_s: float, what: str) -> ControllerFault:
        """`what` ends a sentence that starts with the controller's name."""
        return ControllerFault(f"At {time_s:.2f} s the controller {self.name} {what}")

    def _take(self, given: Outputs) -> dict[str, Any]:
        outputs, known = self.outputs, len(self.outputs)
        checked = ((name, self._checked(name, value)) for name, value in given.items())
        changed = {name: value for name, value in checked if outputs.get(name) != value}
        outputs |= changed
        if not self.supervises and (len(outputs) != known or not known):
            pneumatic = not outputs.keys().isdisjoint(PNEUMATICS)
            if pneumatic == (FLOW in outputs):
                which = "both flow_ml_s and" if pneumatic else "neither flow_ml_s nor"
                raise Failure(f"gave {which} a blower or valve command. Give one or the other.")
        return changed

    def _checked(self, name: str, value: Any) -> Any:
        if name not in self._ranges:
            raise Failure(self._unknown(str(name)))
        return self._number(name, value, *self._ranges[name])

    def _checked_dial(self, name: str, value: Any) -> Any:
        if name == "dial_mode":
            return _mode(value)
        return self._number(name, value, *SUPERVISOR_OUTPUTS[name])

    def _number(self, name: str, value: Any, low: float, high: float) -> float | None:
        try:
            finite = math.isfinite(value)
        except (TypeError, ValueError, OverflowError):
            finite = False
        if not finite:
            if name.startswith(SHOWN) and (value is None or isinstance(value, float)):
                return None  # A blank on its screen.
            raise Failure(f"gave {name} = {value!r:.60}, which is not a finite number.")
        number = float(value)
        if not low <= number <= high:
            raise Failure(f"gave {name} = {number:g}, which is outside {low:g} to {high:g}.")
        return number

    def _unknown(self, name: str) -> str:
        if name in SUPERVISOR_OUTPUTS:
            return f"gave {name}, but only a supervisor turns the dials."
        return f"gave an unknown output {name!r}. {suggest(name, self._ranges)}"

    def turned(self, changed: Outputs) -> dict[str, Any]:
        """The dials among its outputs, as keys of the rig."""
        dials = (name for name in changed if name in SUPERVISOR_OUTPUTS)
        return {f"bench.ventilator.{name.removeprefix(DIAL)}": changed[name] for name in dials}

    def refused(self, time_s: float, error: InputError) -> ControllerFault:
        """For a setting that the ventilator would not take."""
        reason = str(error).removeprefix("Change refused: ")
        return self.fault(time_s, f"turned a dial too far: {reason}")

    def close(self) -> None:
        self._running.close()


def _mode(value: Any) -> str:
    names = MODE_CODES[1:]
    if value in names:
        return str(value)
    if value in range(1, len(MODE_CODES)):
        return MODE_CODES[int(value)]
    raise Failure(f"gave dial_mode = {value!r}. Choose from: {', '.join(names)}.")
