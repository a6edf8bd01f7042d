"""What an operator would do at a served bench, knowing only who is talking to which device."""

import math

from hil.rigs.rig import Rig
from hil.simulation.bench.virtual import VirtualBench
from hil_drivers.driver import SETPOINTS

CALIBRATION_S = 1.3
"""The ventilator starts once the piston has been armed for this long. Until then the airway is
capped, as an operator would have it for the calibration strokes."""
ALONE_S = 1.0
"""A host that speaks to a sensor this long after any spoke to an actuator only listens."""


class Operator:
    """Starts the ventilator on an armed rig, or on the test lung for a host that only listens."""

    def __init__(self, bench: VirtualBench, rig: Rig) -> None:
        self._bench, self._kind = bench, rig.kind
        roles = rig.settings.devices
        self._actuators = [each for each in roles if each in (*SETPOINTS, "lung_simulator")]
        self._sensors = [each for each in roles if each not in self._actuators]
        self._listening = False
        self._volume_ml = self._stepped_s = 0.0

    def attend(self, now_s: float) -> None:
        """Call this every few milliseconds."""
        bench, armed = self._bench, self._bench.armed_since_s
        piston_s = now_s - armed.get("flow_generator", now_s)
        running = "paw_output" in armed or piston_s > CALIBRATION_S or bench.simulator_running
        if self._kind.has_ventilator and not self._kind.has_test_lung:
            driven_s, read_s = (
                max(map(bench.heard_s, roles), default=-math.inf)
                for roles in (self._actuators, self._sensors)
            )
            self._listen(not (armed or running) and read_s > driven_s + ALONE_S, now_s)
        running = running or self._listening or self._kind.has_test_lung
        if running != bench.ventilating:
            bench.ventilate(running, now_s)
            if running:
                bench.begin(now_s)

    def _listen(self, listening: bool, now_s: float) -> None:
        bench, began = self._bench, listening != self._listening
        self._listening = listening
        if self._kind.has_gas:
            bench.fit_test_lung(listening)
        elif listening:
            # With no gas, the test lung is only the pressure that the ventilator is shown.
            state, lung = bench.state_now(), bench.settings.test_lung
            flow_ml_s = float(state["patient_ml_s"])
            if began:
                self._volume_ml = lung.c_ml_cmh2o * bench.settings.ventilator.peep_cmh2o
            else:
                self._volume_ml += flow_ml_s * (now_s - self._stepped_s)
            self._stepped_s = now_s
            recoil_cmh2o = self._volume_ml / lung.c_ml_cmh2o
            state["output_command_cmh2o"] = recoil_cmh2o + lung.r_cmh2o_s_l * flow_ml_s / 1000
        elif began:
            bench.state_now()["output_command_cmh2o"] = 0.0
