"""Changes to a running rig. Each is checked whole before any of it is applied, and is recorded."""

from collections.abc import Mapping
from typing import Any, get_args

from hil.base.errors import InputError
from hil.base.settings import checked, flatten
from hil.loop.coupling.coupling import Setup
from hil.loop.direct import DirectEngine, DirectSetup
from hil.loop.engine import Engine
from hil.patients import PatientSpec
from hil.rigs.rig import Rig
from hil.rigs.roles import unreachable_pressure_reason
from hil.rigs.schema import SIMULATED_PORT, Fault
from hil.simulation.bench.equipment import HoldKind
from hil.simulation.bench.virtual import VirtualBench
from hil.simulation.direct.bench import DirectBench
from hil_drivers.clock import Clock

LONGEST_HOLD_S = 30.0


def refuse_ventilator_faults(rig: Rig) -> None:
    """A fault that did nothing to a user's controller would let it pass a test of that fault."""
    for name in ("volume_error", "trigger_delay_s"):
        if getattr(rig.settings.bench.ventilator, name):
            raise InputError(
                f"bench.ventilator.{name} is a fault of the simulated ventilator, and cannot be "
                "given to a controller that takes its place."
            )


class LiveChanges:
    """The one way in for scripts, scenarios, the console and remote commands."""

    def __init__(
        self,
        setup: Setup | DirectSetup,
        bench: VirtualBench | DirectBench | None,
        engine: Engine | DirectEngine,
        clock: Clock,
    ) -> None:
        self._setup, self._bench, self._engine, self._clock = setup, bench, engine, clock

    def apply(self, changes: Mapping[str, Any], origin: str) -> None:
        """Raise `InputError`, changing nothing, unless all of it can be done."""
        old, dotted = self._setup.rig, flatten(changes)
        rig = old.adjusted(dotted)
        for key in dotted:
            if key.startswith("bench.ventilator."):
                self._require_simulated("ventilator", key)
            elif key.startswith("bench.") and self._bench is None:
                raise InputError(f"{key} cannot be changed, as no device is simulated in this run.")
        if self._bench and self._bench.controlled:
            refuse_ventilator_faults(rig)
        if "cpap.pressure_cmh2o" in dotted and (
            beyond := unreachable_pressure_reason(rig.settings, rig.settings.cpap.pressure_cmh2o)
        ):
            raise InputError(f"Change refused: {beyond}")
        if rig.patient is not old.patient:
            self._change_patient(rig.patient)
        if self._bench and rig.settings.bench != old.settings.bench:
            self._bench.advance(self._clock.now())
            self._bench.state_now()
            self._bench.configure(rig.settings.bench)
        self._setup.rig = rig
        self._engine.outlet.event("change", changes=dotted, origin=origin)

    def _change_patient(self, spec: PatientSpec) -> None:
        patient, coupling = self._setup.patient, self._engine.coupling
        spec.apply(patient)
        if coupling and (refusal_reason := coupling.refusal()):
            self._setup.rig.patient.apply(patient)
            raise InputError(f"Change refused: {refusal_reason}")

    def suction(self, origin: str) -> None:
        """Raise `InputError` for a patient that has no secretions."""
        suction = getattr(self._setup.patient, "suction", None)
        if suction is None:
            raise InputError(f"{self._setup.rig.patient.name} has no secretions to suction.")
        suction()
        self._engine.outlet.event("suction", origin=origin)

    def hold(self, kind: HoldKind, seconds: float, origin: str) -> None:
        """Raise `InputError` unless the simulated ventilator is giving breaths."""
        settings = self._setup.rig.settings
        if kind not in get_args(HoldKind):
            raise InputError(f'A hold is "inspiratory" or "expiratory", not {kind!r}.')
        if not 0 < seconds <= LONGEST_HOLD_S:
            raise InputError(f"A hold lasts up to {LONGEST_HOLD_S:g} s, not {seconds}.")
        bench, ventilator = (
            self._require_simulated("ventilator", "A hold"),
            settings.bench.ventilator,
        )
        has_ventilator = self._setup.rig.kind.has_ventilator
        if not has_ventilator or settings.bench.ventilator_log or bench.controlled:
            raise InputError("A hold needs the simulated ventilator, which this rig does not use.")
        if ventilator.mode in ("cpap", "external"):
            raise InputError(f"The ventilator has no holds in mode {ventilator.mode}.")
        if ventilator.standby or not bench.ventilating:
            raise InputError("A hold needs an armed rig, with the ventilator out of standby.")
        bench.advance(self._clock.now())
        bench.hold(kind, seconds)
        self._engine.outlet.event("hold", hold=kind, seconds=seconds, origin=origin)

    def inject(self, table: Mapping[str, Any]) -> None:
        """Start a fault, whose `at_s` counts from now."""
        fault = checked(Fault, table, "Fault refused")
        if fault.device not in self._setup.devices:
            raise InputError(f"Fault refused: this rig has no {fault.device}.")
        bench = self._require_simulated(fault.device, "A fault")
        assert isinstance(bench, VirtualBench)
        bench.inject(fault, self._clock.now())
        self._engine.outlet.event("fault_injected", fault=fault.model_dump(exclude_none=True))

    def _require_simulated(self, role: str, what: str) -> VirtualBench | DirectBench:
        outside = [r for r, each in self._setup.devices.items() if each.port != SIMULATED_PORT]
        if self._bench is None or role in outside:
            raise InputError(f'{what} needs the {role} to be simulated (`port = "sim"`).')
        return self._bench
