"""The simulated circuit in time: its settings, and the commands on their way to it."""

import heapq
import itertools
from collections.abc import Mapping
from typing import Literal

from hil.rigs.rig import Rig
from hil.rigs.schema import BenchSettings
from hil.simulation.bench.faults import DeviceFaults
from hil.simulation.bench.panel import Panel
from hil.simulation.bench.ventilator import configure_circuit, simulated_panel
from hil_drivers.driver import Role
from hil_models.equipment.autocpap import AutoCpap
from hil_models.equipment.circuit import STEP_S, Circuit
from hil_models.equipment.modes import MODES
from hil_models.equipment.piston import CHANNELS
from hil_models.kernel import Record
from hil_models.records import cells, place

HoldKind = Literal["inspiratory", "expiratory"]

_COMMANDS = {
    "flow_generator": "piston_command_ml_s",
    "cpap": "blower_command_cmh2o",
    "co2_dosing": "dosing_command_ml_min",
    "paw_output": "output_command_cmh2o",
}


class Equipment:
    """What the emulators sense and drive. `faults` has an entry for each simulated device."""

    def __init__(
        self,
        rig: Rig,
        faults: Mapping[Role, DeviceFaults],
        seed: int,
        now_s: float,
        controlled: bool,
    ) -> None:
        self.circuit = Circuit(
            rig.kind.layout, rig.settings.bench, "co2_dosing" in faults, seed, controlled
        )
        self.panel: Panel = simulated_panel(self.circuit)
        self.controlled = controlled
        """Whether a user's controller has taken the simulated ventilator's place."""
        self.configure(rig.settings.bench)
        self._now_s = self._physics_s = now_s
        self._started_s: float | None = None
        self._commands: list[tuple[float, int, str, float]] = []
        self._order = itertools.count()
        self.ventilating = False
        self.armed_since_s: dict[Role, float] = {}
        """When each actuator was armed, as far as its output shows."""
        self._capped = self._spoilt = False
        self._faults, self._doing = faults, (False, False)
        self._ventilator_faults = faults.get("ventilator")
        self._piston_faults = faults.get("flow_generator")
        self._cells, fields = cells(self.circuit.state), self.circuit.state.dtype
        self._places = {name: place(fields, name) for name in _COMMANDS.values()}
        self._autocpap: AutoCpap | None = None
        self._blower_cmh2o: float | None = None
        """What the CPAP device was last told, once a link has started it."""

    def configure(self, settings: BenchSettings) -> None:
        """Change the equipment's settings, as an operator's hands would."""
        self.settings = settings
        configure_circuit(self.circuit, settings, self.controlled)
        self.circuit.board["flow_noise_ml_s"] = settings.noise.flow_ml_s
        self.circuit.board["paw_noise_cmh2o"] = settings.noise.pressure_cmh2o
        ventilator = settings.ventilator
        trigger = "trigger_flow_ml_s" if ventilator.trigger_flow_ml_s else "trigger_cmh2o"
        own = (name for name in MODES[ventilator.mode].dials if name != "trigger_cmh2o")
        shown = ("mode", "peep_cmh2o", "o2_percent", trigger, *own)
        self.ventilator_screen: Mapping[str, float | str] = (
            {}
            if self.controlled or ventilator.mode == "external"
            else {name: getattr(ventilator, name) for name in shown}
        )

    def hold(self, kind: HoldKind, seconds: float) -> None:
        """Have the ventilator shut both valves when that phase next ends."""
        self.state_now()
        self.circuit.ventilator[f"{kind}_hold_s"] = seconds

    @property
    def running_s(self) -> float:
        """The time since `begin`."""
        return 0.0 if self._started_s is None else max(self._now_s - self._started_s, 0.0)

    @property
    def state_age_s(self) -> float:
        """How old the circuit's state is, since its physics moves in whole steps."""
        return self._now_s - self._physics_s

    def state_now(self) -> Record:
        """The circuit's true state. Physics runs only when something asks for it."""
        commands = self._commands
        while commands and commands[0][0] <= self._now_s:
            due_s, _, name, value = heapq.heappop(commands)
            if due_s - self._physics_s > 0.4 * STEP_S:
                self._run_physics(due_s)
            if name == _COMMANDS["cpap"] and (value or self._blower_cmh2o):
                self._blower_cmh2o = value
            if name != _COMMANDS["cpap"] or not self._autocpap:
                self._cells[self._places[name]] = value
        if self._now_s - self._physics_s > 0.4 * STEP_S:
            self._run_physics(self._now_s)
        return self.circuit.state

    def _run_physics(self, until_s: float) -> None:
        steps = round((until_s - self._physics_s) / STEP_S)
        if steps > 0:
            ventilator, piston = self._ventilator_faults, self._piston_faults
            resting = bool(ventilator and ventilator.active and ventilator.has("standby"))
            if piston and (piston.active or self._spoilt):
                board, self._spoilt = self.circuit.board, bool(piston.active)
                board["stuck"], board["offset"] = zip(*map(piston.spoiling, CHANNELS), strict=True)
            if (doing := (self.ventilating and not resting, not self.ventilating)) != self._doing:
                self.circuit.state["ventilating"], self.circuit.state["waiting"] = doing
                self._doing = doing
            if self._autocpap or self.settings.autocpap.enabled:
                self._advance_blower(steps)
            else:
                self.circuit.advance(steps)
            self._physics_s += steps * STEP_S

    def _advance_blower(self, steps: int) -> None:
        """An auto-CPAP runs once the rig is armed, unless its link has switched it off."""
        circuit, settings = self.circuit, self.settings.autocpap
        if settings.enabled and self.ventilating and self._blower_cmh2o != 0.0:
            self._autocpap = self._autocpap or AutoCpap()
            self._autocpap.advance(circuit, settings, steps)
            return
        self._autocpap, circuit.state[_COMMANDS["cpap"]] = None, self._blower_cmh2o or 0.0
        circuit.advance(steps)

    def command(self, role: Role, setpoint: float | None) -> None:
        """Pass an emulator's output to the circuit, after that actuator's delay."""
        if setpoint is None:
            self.armed_since_s.pop(role, None)
        elif role != "flow_generator" or setpoint == 0.0:  # Homing starts on the move.
            self.armed_since_s.setdefault(role, self._now_s)
        if role == "flow_generator" and self._capped != (role in self.armed_since_s):
            self._capped = self.state_now()["capped"] = role in self.armed_since_s
        delay_s = 0.0
        if role == "flow_generator":
            delay_s = self.settings.piston.delay_s
        elif role == "paw_output":
            delay_s = self.settings.paw_output.delay_s
        entry = (self._now_s + delay_s, next(self._order), _COMMANDS[role], setpoint or 0.0)
        heapq.heappush(self._commands, entry)

    def forget_commands(self, role: Role) -> None:
        """Drop an actuator's commands that are still on their way."""
        self._commands = sorted(each for each in self._commands if each[2] != _COMMANDS[role])
