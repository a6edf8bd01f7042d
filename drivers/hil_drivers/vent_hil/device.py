"""How a lab-built device behaves. `firmware_stubs/src/device.c` is the same thing in C."""

import math

from hil_drivers.actuation import (
    HOMING_S,
    HOMING_SLIP_STROKES,
    ZERO_BAND_CMH2O,
    homing_flow,
    overruns_stroke,
    setpoint_range,
)
from hil_drivers.driver import ActuatorLimits, Role
from hil_drivers.emulator import Plant
from hil_drivers.lung_law import NO_CYLINDER, LawPlant, LungLaw, Tuning
from hil_drivers.vent_hil.registers import WATCHDOG_MS, Command, Fault, Flag, State

_ZEROING_S = 0.1
_OVERSHOOT_CMH2O = 2.0
_BUSY_STEP_S = 0.005
# Longer than a tick at 100 Hz, so that a running loop's commands do all the stepping.
_ARMED_STEP_S = 0.0125
_WATCHDOG_S = WATCHDOG_MS / 1000
# A member of an enumeration is slow to look up, and these are needed in every tick.
_ZEROING, _HOMING, _ARMED = State.ZEROING, State.HOMING, State.ARMED
_RUN, _LIMITED, _TUNED = int(Command.RUN), int(Flag.LIMITED), int(Flag.TUNED)


class Device:
    """The state machine, limits and watchdog, on a plant."""

    def __init__(self, role: Role, plant: Plant) -> None:
        self._role, self._plant = role, plant
        self.state, self.fault, self.flags = State.IDLE, Fault.NONE, 0
        self.limits = ActuatorLimits(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.readings: dict[str, float] = {}
        self.due_s = math.inf
        self.law_plant = plant if isinstance(plant, LawPlant) and plant.law_drive else None
        self.tuning, self.cylinder = Tuning(0.0, 0.0), NO_CYLINDER
        self._following: LawPlant | None = None
        self._output: float | None = None
        self._range = (0.0, 0.0)
        self._zero_cmh2o = self._expected_ml = 0.0
        self._zero_samples: list[float] = []
        self._sensed_s = self._fed_s = self._began_s = -math.inf

    def step(self, now_s: float) -> None:
        """Read the sensors and enforce the limits."""
        if now_s == self._sensed_s:
            return
        elapsed_s, self._sensed_s = now_s - self._sensed_s, now_s
        self.readings = readings = {**self._plant.measure()}
        if self._zero_cmh2o:
            readings["paw_cmh2o"] -= self._zero_cmh2o
        if self.state is _ZEROING:
            self._zero(now_s)
        elif self.state is _ARMED or self.state is _HOMING:
            if now_s - self._fed_s >= _WATCHDOG_S - 1e-9:
                self._trip(Fault.WATCHDOG)
            elif not math.isfinite(sum(readings.values())):
                self._trip(Fault.SENSOR)
            elif self.state is _HOMING:
                self._home(now_s, elapsed_s)
            elif following := self._following:
                self._set_limited(abs(following.law_flow_ml_s) >= self.limits.max_flow_ml_s)
                if following.law_stop:
                    self._trip(Fault[following.law_stop.upper()])
            elif fault := self._danger(self._output):
                self._trip(fault)
        self._schedule(now_s)

    def obey(self, command: int, setpoint: float, now_s: float) -> None:
        """Act on a write to the command register."""
        self.step(now_s)
        if self._role == "flow_sensor":
            return
        if command == _RUN:
            if self.state is _ARMED:
                self._run(setpoint, now_s)
        elif command == Command.SAFE:
            self._rest(State.FAULT if self.fault else State.IDLE)
        elif command == Command.CLEAR:
            self.fault, self.flags = Fault.NONE, self.flags & Flag.LIMITS_SET
            self.cylinder = NO_CYLINDER
            self._rest(State.IDLE)
        elif self.state is State.IDLE:
            self._begin(command, now_s)
        elif (command, self.state) in ((Command.HOME, _HOMING), (Command.ARM, _ARMED)):
            self._fed_s = now_s
        self._schedule(now_s)

    def follow(self, law: LungLaw, now_s: float) -> None:
        """Act on a write of the law block, which is to a law what `run` is to a setpoint."""
        self.step(now_s)
        if self.state is not _ARMED or self.law_plant is None:
            return
        self._fed_s = now_s
        if not (law.is_sound and self.flags & _TUNED):
            self._trip(Fault.SETPOINT)
        else:
            if not self._following:
                self._following, self._output = self.law_plant, None
                self.law_plant.begin_law(self.tuning, self.cylinder, self.limits, self._zero_cmh2o)
            self.law_plant.follow(law)
        self._schedule(now_s)

    def _set_limited(self, limited: bool) -> None:
        self.flags = self.flags & ~_LIMITED | limited * _LIMITED

    def _begin(self, command: int, now_s: float) -> None:
        self._fed_s = self._began_s = now_s
        if command == Command.ZERO and not self.flags & Flag.ZEROED:
            if self._role in ("flow_generator", "cpap"):
                self.state, self._zero_samples = _ZEROING, []
            else:
                self.flags |= Flag.ZEROED
        elif not self.flags & Flag.LIMITS_SET:
            return
        elif command == Command.HOME and not self.flags & Flag.HOMED:
            if self._role == "flow_generator":
                self.state, self._expected_ml = _HOMING, self.readings["position_ml"]
            else:
                self.flags |= Flag.HOMED
        elif command == Command.ARM and self.flags & Flag.HOMED:
            self.state, self._range = _ARMED, setpoint_range(self._role, self.limits)

    def _run(self, setpoint: float, now_s: float) -> None:
        self._fed_s = now_s
        if not math.isfinite(setpoint):
            self._trip(Fault.SETPOINT)
            return
        least, most = self._range
        output = least if setpoint < least else most if setpoint > most else setpoint
        self._set_limited(output != setpoint)
        if fault := self._danger(output):
            self._trip(fault)
        else:
            self._drive(output)

    def _zero(self, now_s: float) -> None:
        raw_cmh2o = self.readings["paw_cmh2o"] + self._zero_cmh2o
        self._zero_samples.append(raw_cmh2o)
        if not abs(raw_cmh2o) <= ZERO_BAND_CMH2O:
            self.state, self.flags = State.IDLE, self.flags | Flag.ZEROED | Flag.ZERO_SKIPPED
        elif now_s - self._began_s >= _ZEROING_S:
            self._zero_cmh2o = sum(self._zero_samples) / len(self._zero_samples)
            self.state, self.flags = State.IDLE, self.flags | Flag.ZEROED

    def _home(self, now_s: float, elapsed_s: float) -> None:
        position_ml = self.readings["position_ml"]
        self._expected_ml += (self._output or 0.0) * elapsed_s
        slipped = abs(self._expected_ml - position_ml) > HOMING_SLIP_STROKES * self.limits.stroke_ml
        flow_ml_s = homing_flow(position_ml, self.limits)
        if slipped or now_s - self._began_s > HOMING_S:
            self._trip(Fault.HOMING)
        elif not flow_ml_s:
            self.flags |= Flag.HOMED
            self._rest(State.IDLE)
        elif fault := self._danger(flow_ml_s):
            self._trip(fault)
        else:
            self._drive(flow_ml_s)

    def _danger(self, output: float | None) -> Fault | None:
        if output is None or self._role == "co2_dosing":
            return None
        paw_cmh2o, limits = self.readings["paw_cmh2o"], self.limits
        if self._role != "flow_generator":
            high = paw_cmh2o > limits.max_pressure_cmh2o + _OVERSHOOT_CMH2O
            return Fault.PRESSURE_HIGH if high else None
        # A piston may still move the way that relieves the pressure.
        if output < 0 and paw_cmh2o > limits.max_pressure_cmh2o:
            return Fault.PRESSURE_HIGH
        if output > 0 and paw_cmh2o < limits.min_pressure_cmh2o:
            return Fault.PRESSURE_LOW
        if overruns_stroke(self.readings["position_ml"], output, limits):
            return Fault.END_OF_STROKE
        return None

    def _trip(self, fault: Fault) -> None:
        self.fault = fault
        self._rest(State.FAULT)

    def _rest(self, state: State) -> None:
        self.state = state
        self._drive(None)

    def _drive(self, output: float | None) -> None:
        if output != self._output or self._following:
            self._output, self._following = output, None
            self._plant.drive(output)

    def _schedule(self, now_s: float) -> None:
        if self.state is _ARMED:
            step_s, starved_s = now_s + _ARMED_STEP_S, self._fed_s + _WATCHDOG_S
            self.due_s = step_s if step_s < starved_s else starved_s
        elif self.state is _ZEROING or self.state is _HOMING:
            self.due_s = now_s + _BUSY_STEP_S
        else:
            self.due_s = math.inf
