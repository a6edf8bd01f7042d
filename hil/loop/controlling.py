"""A user's controller through one session: a fresh one at each arming."""

import math
from typing import Any

from hil.base.errors import InputError
from hil.loop.changes import LiveChanges, refuse_ventilator_faults
from hil.loop.outlet import Outlet
from hil.loop.safety.alarms import Hazard
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.bench.controlled import ControlledVentilator
from hil.simulation.bench.virtual import VirtualBench
from hil.simulation.controllers.harness import Harness
from hil.simulation.controllers.interface import Controller, ControllerFault
from hil.simulation.controllers.port import sense_gases_boxed
from hil.simulation.controllers.sources import source_of
from hil.simulation.direct.bench import DirectBench

_GASES = ("fio2_percent", "spo2_percent", "co2_mmhg")


def check_rig_suits_controller(rig: Rig) -> None:
    """Raise `InputError` for a rig on which a controller would have nothing to control."""
    settings = rig.settings
    if any(each.port != SIMULATED_PORT for each in settings.devices.values()):
        raise InputError(
            'A controller needs a rig whose devices are all simulated (`port = "sim"`).'
        )
    if not rig.kind.has_ventilator:
        raise InputError("A cpap rig has no ventilator for a controller. Use the lung rig.")
    if settings.bench.ventilator_log:
        raise InputError("bench.ventilator_log and a controller cannot both be the ventilator.")


class Controlling:
    """Use as `start`, `attach`, then `renew` before each arming and `attend` before each tick."""

    def __init__(self, controller: Controller, rig: Rig, seed: int, fast: bool) -> None:
        check_rig_suits_controller(rig)
        self._source, self._seed, self._fast = source_of(controller), seed, fast
        self._harness: Harness | None = None
        self._on_bench: ControlledVentilator | DirectBench | None = None
        self._told = False

    def start(self, rig: Rig) -> Rig:
        """Start the controller, and give the rig as it must be run with it."""
        harness = self._harness = Harness(self._source, rig, self._seed)
        self.supervises = harness.supervises
        if harness.supervises and rig.settings.bench.ventilator.mode == "external":
            raise InputError(f"{harness.name} only turns dials, and mode external has none.")
        if not harness.supervises:
            refuse_ventilator_faults(rig)
        if harness.supervises or rig.kind.has_gas:
            return rig
        # Someone else's controller is given only the patient's pressure, never a test step.
        given = rig.settings.compensation
        known = given.delay_s is not None and given.ventilator_gain
        return rig if known else rig.changed({"compensation.ventilator_gain": 0.0})

    def describe(self) -> dict[str, Any]:
        """For the run's manifest."""
        form = "supervisor" if self.supervises else "ventilator"
        return {"controller": {"name": self._source.name, "form": form}}

    def attach(
        self, bench: VirtualBench | DirectBench, changes: LiveChanges, outlet: Outlet
    ) -> None:
        self._bench, self._changes, self._outlet = bench, changes, outlet
        columns = outlet.columns
        self._places = [columns.index(name) if name in columns else None for name in _GASES]
        self._mount()

    def _mount(self) -> None:
        assert self._harness is not None
        if isinstance(self._bench, DirectBench):
            self._on_bench = self._bench.mount(self._harness)
        else:
            self._on_bench = ControlledVentilator(self._bench, self._harness, not self._fast)
        self._told = False
        self._sense_gases(None)

    def renew(self, rig: Rig) -> None:
        """Each case of a check, and each arming after a fault, then starts alike."""
        if self._on_bench and (self._on_bench.harness.steps or self._on_bench.fault):
            self.close()
            self._harness = Harness(self._source, rig, self._seed)
            self._mount()

    def attend(self) -> None:
        """Pass on the gases and the dials. Raises `Hazard`, once, if the controller has failed."""
        on_bench = self._on_bench
        if on_bench is None or self._told:
            return
        self._sense_gases(self._outlet.last_frame)
        if (harness := on_bench.harness).dials:
            dials, harness.dials = harness.dials, {}
            try:
                self._changes.apply(dials, "controller")
            except InputError as error:
                on_bench.fail(harness.dial_refused(error))
        if on_bench.fault:
            self._told = True
            raise Hazard("controller_fault", str(on_bench.fault)) from on_bench.fault.__cause__

    def _sense_gases(self, frame: list[float] | None) -> None:
        """From the loop, since the virtual bench does not see the patient."""
        if isinstance(self._bench, DirectBench):
            return
        assert self._harness is not None
        fio2, spo2, co2 = (frame[at] if frame and at else math.nan for at in self._places)
        sense_gases_boxed(self._harness.port.base, self._bench.running_s, fio2, spo2, co2)

    def close(self) -> None:
        if self._on_bench:
            self._on_bench.fail(ControllerFault("The controller was closed."))
            self._told = True
        if self._harness:
            self._harness.close()
            self._harness = None
