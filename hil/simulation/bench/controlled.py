"""A user's controller on the bench: in the simulated ventilator's place, or at its dials."""

import math
import time
from typing import Any

from hil.simulation.bench.ventilator import hand_over, vent_to_room
from hil.simulation.bench.virtual import VirtualBench
from hil.simulation.controllers.harness import Harness
from hil.simulation.controllers.interface import ControllerFault
from hil.simulation.controllers.port import obey_boxed, sense_boxed

MOST_BEHIND_S = 0.2
"""In real time. Any more, and the loop would blame the computer for stalling."""


class ControlledVentilator:
    """It never raises: the bench must go on, to be made safe. The loop looks at `fault`."""

    def __init__(self, bench: VirtualBench, harness: Harness, real_time: bool) -> None:
        self._bench, self.harness, self._real_time = bench, harness, real_time
        self._boxes: tuple[Any, Any] = (bench.circuit.state.base, bench.circuit.ventilator.base)
        self.fault: ControllerFault | None = None
        self._behind_s = 0.0
        # Compiled now, while no watchdog is running.
        spares = (harness.port.base.copy(), self._boxes[0].copy(), self._boxes[1].copy())
        sense_boxed(*spares, harness.past.copy(), 0.0)
        obey_boxed(*spares)
        bench.mount(self.step, hand_over(bench.circuit, harness))

    def step(self) -> float:
        """Give the time until the next step."""
        if self.fault:
            return math.inf
        bench, harness, began_s = self._bench, self.harness, time.perf_counter()
        bench.state_now()
        harness.configure(bench.settings)
        port, time_s = harness.port.base, bench.running_s
        try:
            sense_boxed(port, *self._boxes, harness.past, time_s)
            harness.answer()
            if self._real_time:
                self._keep_time(time.perf_counter() - began_s)
            if not obey_boxed(port, *self._boxes):
                raise harness.refusal()
        except ControllerFault as fault:
            self.fail(fault)
        return harness.period_s

    def _keep_time(self, took_s: float) -> None:
        period_s = self.harness.period_s
        self._behind_s = max(self._behind_s + took_s - min(period_s, MOST_BEHIND_S / 4), 0.0)
        if self._behind_s > MOST_BEHIND_S:
            what = f"fell behind real time: a step took {1000 * took_s:.0f} ms. Use --fast."
            raise self.harness.fault(what)

    def fail(self, fault: ControllerFault) -> None:
        self.fault = self.fault or fault
        if not self.harness.supervises:
            vent_to_room(self._bench.circuit)
