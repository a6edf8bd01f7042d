"""A user's controller on the circuit: in the simulated ventilator's place, or at its dials."""

import math
import time
from typing import Any

from hil.simulation.bench.display import Display
from hil.simulation.bench.virtual import VirtualBench
from hil.simulation.controllers.harness import Harness
from hil.simulation.controllers.interface import FLOW, OXYGEN, PNEUMATICS, ControllerFault
from hil.simulation.controllers.sensors import EndTidal, Truth

NAN = math.nan
MOST_BEHIND_S = 0.2
"""In real time. Any more, and the loop would blame the computer for stalling."""
_COMMANDS = ("blower_command", "inspiratory_command", "expiratory_command")


class ControlledVentilator:
    """It never raises: the bench must go on, to be made safe. The loop looks at `fault`."""

    def __init__(self, bench: VirtualBench, harness: Harness, real_time: bool) -> None:
        self._bench, self.harness, self._real_time = bench, harness, real_time
        self._state, self._vent = bench.circuit.state, bench.circuit.ventilator
        self.fault: ControllerFault | None = None
        self.dials: dict[str, Any] = {}
        """What a supervisor has asked for, until the loop takes it."""
        self.steps = 0
        self._gases = (NAN, NAN, NAN)
        self._end_tidal, self._behind_s = EndTidal(), 0.0
        self._state["has_pneumatics"] = self._vent["external_flow_ml_s"] = 0.0
        bench.mount(self.step, None if harness.supervises else Display())

    def sense_gases(self, fio2_percent: float, spo2_percent: float, co2_mmhg: float) -> None:
        """From the loop, at each tick, since the bench does not see the patient."""
        self._gases = fio2_percent, spo2_percent, co2_mmhg
        self._end_tidal.feed(self._bench.running_s, (co2_mmhg,))

    def step(self) -> float:
        """Give the time until the next step."""
        if self.fault:
            return math.inf
        bench, harness, began_s = self._bench, self.harness, time.perf_counter()
        bench.state_now()
        self.steps += 1
        try:
            changed = harness.step(bench.running_s, self._truth(), bench.settings)
            if self._real_time:
                self._keep_time(time.perf_counter() - began_s)
            if bench.display:
                self._drive(changed, bench.display)
            if harness.turns_dials:
                self.dials |= harness.turned(changed)
        except ControllerFault as fault:
            self.fail(fault)
        return harness.period_s

    def _truth(self) -> Truth:
        state, vent = self._state, self._vent
        if state["has_pneumatics"]:
            limbs = float(state["inspiratory_ml_s"]), float(state["expiratory_ml_s"])
        else:
            net_ml_s = float(vent["flow_ml_s"])
            limbs = max(net_ml_s, 0.0), max(-net_ml_s, 0.0)
        breath = NAN, NAN, NAN
        if self.harness.turns_dials and vent["breaths"]:
            vte, rate, pip = vent["last_vte_ml"], vent["last_rate_per_min"], vent["last_pip_cmh2o"]
            breath = float(vte), float(rate), float(pip)
        paw_cmh2o, flow_ml_s = float(state["paw_cmh2o"]), float(state["patient_ml_s"])
        return Truth(paw_cmh2o, *limbs, flow_ml_s, *self._gases, self._end_tidal.mmhg, *breath)

    def _keep_time(self, took_s: float) -> None:
        period_s = self.harness.period_s
        self._behind_s = max(self._behind_s + took_s - min(period_s, MOST_BEHIND_S / 4), 0.0)
        if self._behind_s > MOST_BEHIND_S:
            what = f"fell behind real time: a step took {1000 * took_s:.0f} ms. Use --fast."
            raise self.harness.fault(self._bench.running_s, what)

    def _drive(self, changed: dict[str, Any], display: Display) -> None:
        state, vent, outputs = self._state, self._vent, self.harness.outputs
        if FLOW in outputs:
            vent["external_flow_ml_s"] = outputs[FLOW]
        elif state["has_gas"]:
            state["has_pneumatics"] = 1.0
            for name, field in zip(PNEUMATICS, _COMMANDS, strict=True):
                state[field] = outputs.get(name, 1.0)
        else:
            what = "commands a blower or valves, and a psv rig has no gas. Use the lung rig."
            raise self.harness.fault(self._bench.running_s, what)
        if OXYGEN in outputs:
            vent["o2_percent"] = outputs[OXYGEN]
        display.update(changed, int(vent["breaths"]), self.steps * self.harness.period_s)

    def fail(self, fault: ControllerFault) -> None:
        """Cut the supply and open the circuit to the room, as a ventilator's safety valve does."""
        self.fault = self.fault or fault
        if not self.harness.supervises:
            state, self._vent["external_flow_ml_s"] = self._state, 0.0
            state["has_pneumatics"] = state["has_gas"]
            for field, value in zip(_COMMANDS, (0.0, 0.0, 1.0), strict=True):
                state[field] = value
