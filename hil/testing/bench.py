"""What the `hil_bench` fixture gives."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.analysis import BreathTable, find_breaths
from hil.base.errors import InputError
from hil.checks.procedures import CHECKS
from hil.checks.verdicts.result import CheckResult
from hil.loop.conducting import RunPlan, chosen_rig, conduct
from hil.loop.session import Session
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.controllers import Controller
from hil.testing.outside import outside_controller

if TYPE_CHECKING:
    from hil.checks.hunting.findings import HuntResult
    from hil.checks.scenarios import Scenario


@dataclass(frozen=True)
class BenchRun:
    """What was measured after the settling time."""

    recording: Recording
    breaths: BreathTable
    folder: Path | None
    """The whole run, for `hil report`."""

    @property
    def alarms(self) -> set[str]:
        """The names of those that sounded without stopping the rig, such as `pressure_limited`."""
        return {event["name"] for event in self.recording.events if event["kind"] == "alarm"}


class SimulatedBench:
    """Every device is simulated whatever the rig file says, so no test can move a real piston."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def run(
        self,
        rig: Rig | str | Path = "lung",
        *,
        patient: Any = None,
        controller: Controller | None = None,
        changes: Mapping[str, Any] | None = None,
        duration_s: float = 20.0,
        settle_s: float = 0.0,
        seed: int = 0,
    ) -> BenchRun:
        """Run for `settle_s`, then measure for `duration_s`. A safety stop raises `BenchFault`."""
        if not (duration_s > 0 and settle_s >= 0):
            raise InputError("duration_s must be above 0, and settle_s 0 or more.")
        chosen, out = _simulated(chosen_rig(rig, patient, changes)), self._folder / "run"
        plan = RunPlan(chosen, True, seed, settle_s + duration_s, out, controller=controller)
        session = plan.session()

        async def script(session: Session) -> Recording:
            await session.arm()
            await session.wait(settle_s)
            return await session.collect(duration_s)

        recording = conduct(session, script)
        if session.ended == "interrupt":
            raise KeyboardInterrupt
        return BenchRun(recording, find_breaths(recording, check_signals=False), session.folder)

    def scenario(
        self,
        scenario: "Scenario | str | Path",
        rig: Rig | str | Path | None = None,
        *,
        patient: Any = None,
        controller: Controller | None = None,
        changes: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> CheckResult:
        """Play a scenario. Assert that the result `passed`."""
        from hil.checks.scenarios import Scenario, load_scenario, run_scenario

        loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        chosen = _simulated(loaded.load_rig(rig, patient, changes))
        ready = loaded.model_copy(update={"setup": {}, "patient": None})
        out = self._folder / "run"
        return run_scenario(ready, chosen, fast=True, seed=seed, out=out, controller=controller)

    def check(self, name: str, rig: Rig | str | Path | None = None, **options: Any) -> CheckResult:
        """Run a check, with options of `run_check` such as `controller`. Assert it `passed`."""
        from hil.checks.procedures import run_check

        rig = rig or (CHECKS[name].rig if name in CHECKS else None)
        chosen = _simulated(chosen_rig(rig)) if rig else None
        return run_check(name, chosen, fast=True, out=self._folder / Path(name).stem, **options)

    def hunt(self, controller: Controller | None = None, **options: Any) -> "HuntResult":
        """Search for a fault, with options of `hil.hunt` such as `runs`. Assert it `passed`."""
        from hil.checks.hunting.hunt import hunt

        options.setdefault("out", self._folder / "hunt")
        return hunt(controller, **options)

    def outside(
        self, command: Sequence[str | Path], timeout_s: float = 30.0
    ) -> AbstractContextManager[Controller]:
        """Start a program, with a Modbus TCP port as its last argument, and give a controller."""
        return outside_controller(command, timeout_s)


def _simulated(rig: Rig) -> Rig:
    return rig.changed({f"devices.{role}.port": SIMULATED_PORT for role in rig.settings.devices})
