"""The `asl5000` rig: the simulator is told the patient's R, C and effort between breaths."""

import math

from hil.loop.coupling.coupling import Setpoints, Setup
from hil.loop.coupling.following import MonitorCoupling
from hil.loop.coupling.rendering import (
    dialled_lung,
    disable_unsupported_features,
    out_of_range,
    unsupported_features,
)
from hil_drivers.lung_simulator import DialledLung, LungSimulator
from hil_models.patient import PatientState

LOOK_EVERY_S = 0.25
LONGEST_WAIT_S = 6.0
"""If no breath ends for this long, as under CPAP with no effort, a change waits no longer."""
RESEND_SHARE = 0.02
"""A nonlinear lung's R and C wander, and are sent again only once they have moved by this share."""
_COUGH = "The lung simulator cannot simulate a cough, so none reached the ventilator."
_OUT_OF_RANGE = "The patient left the simulator's ranges for a time, so it kept its last values."


class DialledSimulator(MonitorCoupling):
    """The model follows the simulator's waveform, and shows the simulator's effort as its own."""

    def __init__(self, setup: Setup) -> None:
        disable_unsupported_features(setup.rig.patient, setup.patient)
        super().__init__(setup)
        self._device = setup.devices["lung_simulator"]
        driver = self._device.driver
        assert isinstance(driver, LungSimulator)
        self._simulator, self._spec = driver, setup.rig.patient
        self._lung = dialled_lung(self._spec, setup.patient)
        self._looked_s, self._changed = math.nan, False
        self._delay_told = False
        driver.dial(self._lung)

    def step(self, now_s: float) -> Setpoints:
        setup, waited_s = self.setup, now_s - self._looked_s
        if setup.rig.patient is not self._spec:
            self._spec, self._changed = setup.rig.patient, True
            disable_unsupported_features(self._spec, setup.patient)
        super().step(now_s)
        if not self._delay_told and (delay_s := self._device.driver.delay_s):
            self._delay_told = True
            self._caution(
                f"The lung simulator's waveform arrives {delay_s:.1f} s late. Pressure, flow and "
                "volume are recorded that long after steps and alarms, and a stop at a pressure "
                "limit is as late. A script at 512 Hz has the shortest delay."
            )
        if getattr(setup.patient, "extra_pmus_cmh2o", 0.0):
            self._caution(_COUGH)
        if not waited_s < (LOOK_EVERY_S if self.between_breaths else LONGEST_WAIT_S):
            self._looked_s, lung = now_s, dialled_lung(self._spec, setup.patient)
            if out_of_range(lung):
                self._caution(_OUT_OF_RANGE)
            elif self._changed or _differ(lung, self._lung):
                self._changed, self._lung = False, lung
                self._simulator.dial(lung)
        return {}

    def refusal(self) -> str | None:
        lung = dialled_lung(self.setup.rig.patient, self.setup.patient)
        # A running model's values wander, so only the patient at rest is refused.
        return (out_of_range(lung) or None) if math.isnan(self._looked_s) else None

    def _caution(self, words: str) -> None:
        if words not in self.setup.cautions:
            self.setup.cautions.append(words)

    def _shown(self, state: PatientState) -> PatientState:
        pmus_cmh2o = self._device.value("pmus_cmh2o")
        if math.isnan(pmus_cmh2o) and not self._lung.peak_cmh2o:
            pmus_cmh2o = 0.0
        change = pmus_cmh2o - (0.0 if math.isnan(state.pmus_cmh2o) else state.pmus_cmh2o)
        return state._replace(
            paw_cmh2o=state.paw_cmh2o + change,
            pmus_cmh2o=pmus_cmh2o,
            ppl_cmh2o=state.ppl_cmh2o + change,
        )

    def caveat(self) -> str | None:
        spec = self.setup.rig.patient
        if not (lacking := unsupported_features(spec)):
            return None
        return (
            "The lung simulator is one linear compartment with a regular effort. "
            f"Of {spec.name} it cannot render: {'; '.join(lacking)}."
        )


def _differ(one: DialledLung, other: DialledLung) -> bool:
    return any(abs(a - b) > RESEND_SHARE * abs(b) for a, b in zip(one, other, strict=True))
