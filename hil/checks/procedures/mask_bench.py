"""Puts a mask through its conditions on a running rig, each until end-tidal CO2 is steady."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from hil.base.errors import InputError
from hil.checks.procedures.capnometry import drift_mmhg_min, extremes, joined
from hil.checks.procedures.check_in_progress import Attendant, has_hands
from hil.checks.procedures.profiles import Positive
from hil.checks.verdicts.result import Case
from hil.loop.session import Session
from hil.records.recording import Recording
from hil_models.parameters import Parameters

CEILING_SHARE = 0.8
"""Of `limits.max_co2_mmhg`. A condition ends here, so that a bad mask fails and trips nothing."""
WASH_OUT_BREATHS = 60


class Steady(Parameters):
    """When to stop waiting."""

    breaths: Annotated[int, Field(ge=3, le=1000, strict=True)]
    drift_mmhg_min: Positive
    longest_s: Positive


@dataclass
class Dwell:
    """What was seen of one condition."""

    start_s: float
    etco2_mmhg: list[float] = field(default_factory=list)
    """Of every breath."""
    last_breaths: deque[Recording] = field(default_factory=deque)
    ended: str = ""
    """`steady`, `ceiling` or `timeout`."""

    @property
    def recording(self) -> Recording:
        """The breaths from which the result is taken."""
        return joined(self.last_breaths)


class MaskBench:
    """Sets a simulated bench by itself, and asks the operator to set a real one."""

    def __init__(
        self, attendant: Attendant, session: Session, steady: Steady, period_s: float
    ) -> None:
        self._attendant, self._session = attendant, session
        self._steady, self._period_s = steady, period_s
        self._dose_ml_min = session.rig.settings.breathing.co2_ml_min
        self._fitted, self._pressure_cmh2o = False, 0.0
        self._wash_out_to_mmhg: float | None = None
        self._baseline_mmhg = math.nan

    async def start(self) -> None:
        """Arm, with no mask and the blower off."""
        session = self._session
        if not has_hands(session):
            text = (
                "Take the mask off and open the CO2 supply. The piston will then start to breathe."
            )
            await self._attendant.ask(session, text)
        elif "cpap" not in session.devices:
            raise InputError("A simulated rig needs a [devices.cpap] table for this check.")
        else:
            session.change({"bench.mask.fitted": False}, "check")
        session.change({"cpap.pressure_cmh2o": 0.0}, "check")
        await self._attendant.arm(session)

    async def run(self, case: Case) -> Dwell:
        """Set a condition up, and stay with it."""
        self._attendant.begin(self._session, case)
        if self._wash_out_to_mmhg is not None:
            await self._wash_out(self._wash_out_to_mmhg)
        await self._set(case.settings["mask"], case.settings["pressure_cmh2o"])
        if mask := {k: case.settings[k] for k in ("volume_ml", "vent_l_min") if k in case.settings}:
            self._session.change({"bench.mask": mask}, "check")
        dwell = await self._dwell()
        if not case.settings["mask"]:
            self._baseline_mmhg = dwell.etco2_mmhg[-1]
        self._wash_out_to_mmhg = 1.1 * self._baseline_mmhg if dwell.ended == "ceiling" else None
        return dwell

    async def _set(self, fitted: bool, pressure_cmh2o: float) -> None:
        session, steps = self._session, []
        is_ours = "cpap" in session.devices
        if is_ours and fitted != self._fitted:
            session.change({"cpap.pressure_cmh2o": 0.0}, "check")  # An open mask holds no pressure.
        if not is_ours and pressure_cmh2o != self._pressure_cmh2o:
            setting = (
                f"Set the CPAP device to {pressure_cmh2o:g} cmH2O, with no ramp, and start it."
            )
            steps.append(setting if pressure_cmh2o else "Switch the CPAP device off.")
        if has_hands(session):
            session.change({"bench.mask.fitted": fitted}, "check")
        elif fitted != self._fitted:
            steps.append("Fit the mask, and check its seal." if fitted else "Take the mask off.")
        self._fitted, self._pressure_cmh2o = fitted, pressure_cmh2o
        if steps:
            await self._attendant.ask(session, " ".join(steps))
        if is_ours:
            session.change({"cpap.pressure_cmh2o": pressure_cmh2o if fitted else 0.0}, "check")

    async def _wash_out(self, to_mmhg: float) -> None:
        """Clear what a bad mask left, so that the next condition is judged on its own."""
        self._attendant.tell("washing CO2 out")
        self._session.change({"breathing.co2_ml_min": 0.0}, "check")
        await self._set(False, self._pressure_cmh2o)
        for _ in range(WASH_OUT_BREATHS):
            if extremes(await self._attendant.collect(self._session, self._period_s))[1] <= to_mmhg:
                break
        self._session.change({"breathing.co2_ml_min": self._dose_ml_min}, "check")

    async def _dwell(self) -> Dwell:
        session, steady = self._session, self._steady
        ceiling_mmhg = CEILING_SHARE * session.rig.settings.limits.max_co2_mmhg
        dwell = Dwell(session.time_s, last_breaths=deque(maxlen=steady.breaths))
        while not dwell.ended:
            dwell.last_breaths.append(await self._attendant.collect(session, self._period_s))
            dwell.etco2_mmhg.append(etco2 := extremes(dwell.last_breaths[-1])[1])
            count = len(dwell.etco2_mmhg)
            self._attendant.tell(f"end-tidal CO2 {etco2:.1f} mmHg", count / (count + 15))
            # The first breaths still hold the gas of the condition before.
            drift = math.inf
            if count >= steady.breaths + 2:
                drift = drift_mmhg_min(dwell.etco2_mmhg[-steady.breaths :], self._period_s)
            if etco2 >= ceiling_mmhg:
                dwell.ended = "ceiling"
            elif abs(drift) <= steady.drift_mmhg_min:
                dwell.ended = "steady"
            elif session.time_s - dwell.start_s >= steady.longest_s:
                dwell.ended = "timeout"
        return dwell
