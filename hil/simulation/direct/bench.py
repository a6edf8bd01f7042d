"""The circuit, the patient and a user's controller of the `direct` rig."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hil.rigs.rig import Rig
from hil.rigs.schema import BenchSettings
from hil.simulation.bench.equipment import HoldKind
from hil.simulation.bench.ventilator import configure_circuit, hand_over, simulated_panel
from hil.simulation.controllers.harness import Harness
from hil.simulation.controllers.interface import VENTILATOR_OUTPUTS, ControllerFault, Failure
from hil.simulation.controllers.library import Library
from hil.simulation.controllers.port import DELAYED, PORT, first_dice
from hil.simulation.direct import stepping
from hil.simulation.direct.lung import COMPILED, STAND_IN
from hil.simulation.direct.stepping import DONE, LOOK, LOOP, STEP_CONTROLLER, STEP_PATIENT
from hil_models.compiled import OXYGEN_SIGNALS
from hil_models.equipment.circuit import VentilatorCircuit
from hil_models.equipment.signals import PANEL
from hil_models.equipment.tubing import STEP_S
from hil_models.kernel import Floats, Record
from hil_models.patient import Patient, PatientState, local_law
from hil_models.records import blank, cells, place

MOST_FRAMES = 1000
"""In one call of `run`."""
HEAD_START_S = 0.04
"""On the lung rig the patient starts this long before the ventilator, and efforts must coincide."""
_OTHER_COLUMNS = 14
_FIRST_EXTRA = 10
_REASON, _ROWS, _WANTED = (place(LOOP, name) for name in ("reason", "rows", "rows_wanted"))


class DirectBench:
    """It moves only in `run`. A controller's fault is left in `fault`, and stops it."""

    harness: Harness

    def __init__(self, rig: Rig, patient: Patient, seed: int) -> None:
        self._patient: Any = patient
        self._seed, self._rate_hz = seed, rig.settings.rate_hz
        self._compiled = type(patient) in COMPILED
        self.extras = tuple(dict.fromkeys([*patient.extra_signals(), *OXYGEN_SIGNALS]))
        self._frames = np.zeros((MOST_FRAMES + 1, _OTHER_COLUMNS + len(self.extras)))
        self._stand_in = (np.zeros(1, STAND_IN), np.zeros(1))
        self._no_controller = (np.zeros(1, PORT), np.zeros((1, len(DELAYED))))
        self._has_controller = self.controlled = self.ventilating = False
        self.fault: ControllerFault | None = None
        self.settings = rig.settings.bench
        self.circuit = VentilatorCircuit(self.settings)

    def mount(self, harness: Harness) -> "DirectBench":
        """Use this controller from the next `start`."""
        self.harness, self.fault = harness, None
        self._has_controller, self.controlled = True, not harness.supervises
        return self

    def configure(self, settings: BenchSettings) -> None:
        self.settings = settings
        configure_circuit(self.circuit, settings, self.controlled)

    def start(self, first_frame: int) -> None:
        """Begin afresh, with the patient at rest on an empty circuit."""
        self.circuit = circuit = VentilatorCircuit(self.settings)
        self.configure(self.settings)
        circuit.state["ventilating"] = self.ventilating = True
        own_panel = hand_over(circuit, self.harness) if self._has_controller else None
        self.panel = own_panel or simulated_panel(circuit)
        self._loop = loop = blank(LOOP)
        self._cells = cells(loop)
        loop["frame"], loop["rate_hz"] = first_frame, self._rate_hz
        loop["first_frame"], loop["dice"] = first_frame, first_dice(self._seed, 101)
        loop["panel_start"] = list(VENTILATOR_OUTPUTS).index(PANEL[0]) if own_panel else 0
        loop["panel_size"], loop["control_step"] = len(self.panel.cells), math.inf
        loop["extras"] = len(self.extras) if self._compiled else 0
        self._supply_oxygen()
        self._patient.settle(0.0)
        self._set_law(self._patient.step_pressure(0.0, HEAD_START_S))
        self._library = None
        if self._has_controller:
            loop["control_step"], loop["steps_per_control"] = 0, self.harness.period_s / STEP_S
            port, now = self.harness.port, self._stand_in[0][0]["now"]
            port["patient_fio2_percent"] = now["fio2_percent"]
            port["spo2_percent"], port["co2_mmhg"] = now["spo2_percent"], now["co2_mmhg"]
            running = self.harness.running
            if isinstance(running, Library) and self._compiled and not running.turns_dials:
                self._library, loop["call"]["address"] = running, running.step_address
        # This compiles the kernel, for which a controller's timeout must not be counted.
        self._kernel(math.inf)()

    def _kernel(self, timeout_s: float) -> Callable[[], int]:
        """The compiled loop on the present arrays, which a change of settings can replace."""
        controller = self._no_controller
        if self._has_controller:
            self.harness.configure(self.settings)
            controller = (self.harness.port.base, self.harness.past)
        model = self._patient.kernel_arguments() if self._compiled else self._stand_in
        boxes = (self._loop.base, self.circuit.state.base, self.circuit.ventilator.base)
        arrays: tuple[Any, ...] = (*boxes, *controller, *model, self._frames)
        kernel = stepping.run_controller if self.controlled else stepping.run_simulated
        if self._library:
            return partial(self._library.run_beside, kernel, arrays, timeout_s)
        return partial(kernel, *arrays)

    def run(self, count: int) -> Floats:
        """Up to this many frames. There are fewer if the panel changes, or a dial is turned."""
        loop, noise = self._loop, self.settings.noise
        loop["paw_noise_cmh2o"], loop["flow_noise_ml_s"] = noise.pressure_cmh2o, noise.flow_ml_s
        loop["screen_due_s"], self._cells[_WANTED] = self.panel.waiting_until_s, count
        try:
            self._follow(self._kernel(self.settings.controller.timeout_s))
        except Failure as failure:
            self.fail(self.harness.fault(str(failure)))
        except ControllerFault as fault:
            self.fail(fault)
        rows, self._cells[_ROWS] = int(self._cells[_ROWS]), 0.0
        done = self._frames[:rows].copy()
        self._frames[0] = self._frames[rows]  # A frame that has been begun.
        self._supply_oxygen()
        return done

    def _follow(self, advance: Callable[[], int]) -> None:
        reason = advance()
        while reason not in (DONE, LOOK):
            if reason == STEP_PATIENT:
                self._step_in_python()
                reason = advance()
            elif reason == STEP_CONTROLLER:
                self.harness.answer_while(advance, STEP_CONTROLLER)
                if self.harness.dials:
                    return
                reason = int(self._cells[_REASON])
            elif reason == stepping.OUTPUTS_REFUSED:
                raise self.harness.refusal()
            else:
                raise Failure(f"returned {self._loop['call']['status']:g} from its step.")

    def _step_in_python(self) -> None:
        patient, lung = self._patient, self._loop["lung"]
        dt_s, extras = float(lung["dt_s"]), patient.extra_signals()
        row = self._frames[int(self._cells[_ROWS]), _FIRST_EXTRA:]
        row[: len(self.extras)] = [extras.get(name, math.nan) for name in self.extras]
        before_cmh2o = float(self._stand_in[0][0]["now"]["pmus_cmh2o"])
        if sense_pressure := getattr(patient, "sense_pressure", None):
            sense_pressure(float(self.circuit.state["paw_cmh2o"]))
        self._set_law(state := patient.step_flow(float(lung["mean_ml_s"]), dt_s))
        slope = (state.pmus_cmh2o - before_cmh2o) / dt_s
        lung["slope_cmh2o_s"] = 0.0 if math.isnan(slope) else slope

    def _set_law(self, state: PatientState) -> None:
        self._loop["lung"]["law"] = law = tuple(local_law(self._patient))
        self._loop["lung"]["elastance_cmh2o_ml"] = 1 / law[-1]
        extras = self._patient.extra_signals()
        gases = (extras.get(name, math.nan) for name in OXYGEN_SIGNALS)
        self._stand_in[0]["now"] = (*state, *gases)

    def _supply_oxygen(self) -> None:
        percent = float(self.circuit.state["delivered_o2_percent"])
        if percent != self._loop["supplied_o2_percent"]:
            self._loop["supplied_o2_percent"] = percent
            if hasattr(self._patient, "supplied_o2_percent"):
                self._patient.supplied_o2_percent = percent

    def fail(self, fault: ControllerFault) -> None:
        self.fault = self.fault or fault

    def hold(self, kind: HoldKind, seconds: float) -> None:
        """Have the ventilator shut both valves when that phase next ends."""
        self.circuit.ventilator[f"{kind}_hold_s"] = seconds

    def advance(self, now_s: float) -> None:
        """It is always at the time of the next frame."""

    def state_now(self) -> Record:
        """The circuit's true state."""
        return self.circuit.state
