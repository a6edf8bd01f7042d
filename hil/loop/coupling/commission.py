"""Chooses a rig's coupling, and measures first whatever the rig file leaves unset."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hil.base.errors import BenchFault, InputError
from hil.loop.coupling.calibration import (
    LONGEST_DELAY_S,
    PistonProbe,
    Probe,
    fit_piston,
    fit_ventilator,
    ventilator_probe,
)
from hil.loop.coupling.coupling import Coupling, Setup
from hil.loop.coupling.cylinder import cylinder_of
from hil.loop.coupling.dialled import DialledSimulator
from hil.loop.coupling.flow_predictor import VentilatorResponse
from hil.loop.coupling.following import MonitorCoupling
from hil.loop.coupling.law_lung import LawLung
from hil.loop.coupling.predicted_lung import PredictedLung
from hil.loop.coupling.predictor import PistonResponse
from hil.loop.coupling.prescribed import PrescribedCoupling, RecordedFlow, SinePattern
from hil.loop.coupling.pressure import PressureCoupling
from hil.loop.coupling.stability import law_settles, piston_settles
from hil_drivers.lung_law import Drive, LawFollower, Tuning

LEAST_TUBING_ML_CMH2O = 0.01
VENTILATOR_TRIES = 3
"""A breath can hide the ventilator's answer to one test step."""
_NO_RESPONSE = (
    f"The ventilator's flow did not answer a step in pressure within {1000 * LONGEST_DELAY_S:.0f} "
    "ms, so the Paw output either does not reach its pressure input or is too slow. A stock Servo "
    "has no such input: use the lung rig, in which it feels the model through the piston."
)


class Commissioner:
    """Does the slow work before anything is armed, and keeps a calibration for the next arming."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        settings, kind = setup.rig.settings, setup.rig.kind
        if piston := setup.devices.get("flow_generator"):
            setup.cylinder = cylinder_of(setup.rig, piston.simulated)
            if isinstance(piston.driver, LawFollower):
                piston.driver.cylinder = setup.cylinder
        self._cylinder_ml_cmh2o = setup.cylinder.compliance_ml_cmh2o(settings.limits.home_ml)
        """The piston feels this as well as the tubing, which is all that a rig file states."""
        given = settings.compensation
        self.piston: PistonResponse | None = None
        self.ventilator: VentilatorResponse | None = None
        self._recorded_flow: RecordedFlow | None = None
        self._flow_offset_ml_s = 0.0
        self.probes = settings.breathing.source == "patient" and not kind.has_external_lung
        """Whether the next arming will send calibration steps."""
        if settings.breathing.source == "log":
            self._recorded_flow = RecordedFlow(settings.breathing.log, settings.limits)
        elif not kind.has_gas:
            self._plan_psv()
        elif self.probes:
            # Compiled now, while no watchdog is running.
            if self._law_follower():
                law_settles(Tuning(0.01, 1.0), Drive(1, 1.0), 1.0, 1.0)
            else:
                piston_settles(PistonResponse(0.0, 0.0, 1.0), 0.1, 0.1, 0.1, True)
            gas = self._given_gas_ml_cmh2o()
            has_gas = gas is not None or not kind.has_sealed_piston
            if given.delay_s is not None and given.lag_s is not None and has_gas:
                late_s = given.pressure_delay_s or 0.0
                self.piston = PistonResponse(given.delay_s, given.lag_s, gas, 0.0, late_s)
                self.probes = False

    def _given_gas_ml_cmh2o(self) -> float | None:
        rig = self._setup.rig
        tubing = rig.settings.compensation.gas_ml_cmh2o if rig.kind.has_sealed_piston else None
        return tubing and tubing + self._cylinder_ml_cmh2o

    def _law_follower(self) -> LawFollower | None:
        """The piston's driver, if it is to run the lung law."""
        driver = self._setup.devices["flow_generator"].driver
        wanted = self._setup.rig.settings.compensation.enabled
        return driver if wanted and isinstance(driver, LawFollower) and driver.law_drive else None

    def _plan_psv(self) -> None:
        settings, flow = self._setup.rig.settings, self._setup.sources.flow
        given, bench = settings.compensation, settings.bench
        if given.delay_s is not None and given.ventilator_gain:
            self.ventilator = VentilatorResponse(given.delay_s, given.ventilator_gain)
        # Someone else's controller is given only the patient's pressure, never a test step.
        ours = flow.role == "ventilator" and bench.ventilator.mode != "external"
        self.probes = ours and given.ventilator_gain != 0 and not self.ventilator
        if bench.ventilator_log and flow.role == "ventilator" and flow.simulated:
            from hil.logs import read_as_it_comes

            # A recording cannot answer the model, so its leak would fill the lung without end.
            self._flow_offset_ml_s = float(
                np.nanmean(read_as_it_comes(bench.ventilator_log)["flow_ml_s"])
            )
            self.probes, self.ventilator = False, None

    def rest_cmh2o(self) -> float:
        """Where the patient starts: at PEEP with no gas, and otherwise empty, as the piston is."""
        settings, ventilator = self._setup.rig.settings, self._setup.devices.get("ventilator")
        if self._setup.rig.kind.has_gas:
            return 0.0
        shown = ventilator.reported.get("settings", {}).get("peep_cmh2o") if ventilator else None
        known = isinstance(shown, float) and np.isfinite(shown)
        return float(shown) if shown is not None and known else settings.bench.ventilator.peep_cmh2o

    def settle(self) -> None:
        """Start the patient afresh, and refuse it now if the rig's response is already known."""
        self._rest = self._setup.patient.settle(self.rest_cmh2o())
        if not self.probes:
            self.coupling()

    async def calibrate(self, play: Callable[[Probe], Awaitable[None]]) -> None:
        """Measure the rig's response, with its actuators armed."""
        setup, given = self._setup, self._setup.rig.settings.compensation
        if not self.probes:
            return
        if not setup.rig.kind.has_gas:
            for _ in range(VENTILATOR_TRIES):
                await play(probe := ventilator_probe(setup, self._rest.paw_cmh2o))
                if response := fit_ventilator(probe):
                    break
            else:
                raise BenchFault(_NO_RESPONSE)
            self.ventilator = response
        else:
            await play(probe := PistonProbe(setup))
            sealed = setup.rig.kind.has_sealed_piston
            found = fit_piston(probe, sealed=sealed and given.gas_ml_cmh2o is None)
            self.piston = PistonResponse(
                found.delay_s if given.delay_s is None else given.delay_s,
                found.lag_s if given.lag_s is None else given.lag_s,
                self._given_gas_ml_cmh2o() or found.gas_ml_cmh2o,
                pressure_delay_s=given.pressure_delay_s or found.pressure_delay_s,
            )
        self.probes = False

    def coupling(self) -> Coupling:
        """The coupling, starting from the readings of this moment."""
        setup = self._setup
        coupling: Coupling
        if not setup.rig.kind.has_gas:
            coupling = PressureCoupling(setup, self.ventilator, self._rest, self._flow_offset_ml_s)
        elif setup.rig.kind.has_external_lung:
            coupling = (DialledSimulator if "lung_simulator" in setup.devices else MonitorCoupling)(
                setup
            )
        elif self.piston:
            # A line can turn slow at any time, so its replies are timed afresh at each arming.
            given_s = setup.rig.settings.compensation.reply_s or 0.0
            reply_s = setup.devices["flow_generator"].reply_s(setup.rig.settings.rate_hz)
            self.piston = replace(self.piston, reply_s=max(reply_s, given_s))
            if follower := self._law_follower():
                coupling = LawLung(setup, follower, self.piston, self._rest)
            else:
                coupling = PredictedLung(setup, self.piston, self._rest)
        else:
            coupling = PrescribedCoupling(setup, self._recorded_flow or SinePattern(setup))
        if refusal_reason := coupling.refusal():
            raise InputError(f"The patient {setup.rig.patient.name} is refused: {refusal_reason}")
        return coupling

    def calibration(self) -> dict[str, Any]:
        """What is known, under the keys of a rig file's `[compensation]` table."""
        if self.ventilator:
            response = self.ventilator
            return {"delay_s": response.delay_s, "ventilator_gain": response.gain_ml_s2_cmh2o}
        values = dict(vars(self.piston)) if self.piston else {}
        if gas := values.get("gas_ml_cmh2o"):
            tubing = max(gas - self._cylinder_ml_cmh2o, LEAST_TUBING_ML_CMH2O)
            values["gas_ml_cmh2o"] = float(f"{tubing:.4g}")
        if self._setup.sources.pressure is self._setup.sources.flow:
            values = values | {"pressure_delay_s": None}
        return {key: value for key, value in values.items() if value is not None}

    def flow_error(self) -> tuple[float | None, list[str]]:
        """The run's flow error in per cent, and a warning if the piston only takes flows."""
        percent = self._setup.flow_error.percent(
            0.005 * self._setup.rig.settings.limits.max_flow_ml_s
        )
        if percent is None or self._law_follower():
            return percent, []
        return percent, [
            f"The piston did not run the lung law itself, and its flow was {percent:.0f} % from "
            "the patient's. A ventilator that measures mechanics or triggers may be misled."
        ]
