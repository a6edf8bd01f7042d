"""A check in progress: its sessions, its progress, and whoever sets the bench up."""

import threading
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from hil.base.errors import HilError, InputError
from hil.base.workers import Workers
from hil.checks.verdicts.result import Case, CheckResult
from hil.loop.conducting import Companion, RunPlan, conduct
from hil.loop.session import Session, describe_session
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil.simulation.controllers.interface import Source
from hil.simulation.controllers.sources import for_workers

Progress: TypeAlias = Callable[[float, str], None]
Prompt: TypeAlias = Callable[[str], bool]

_ANSWER_POLL_S = 0.05


class Stopped(HilError):
    """The operator ended the check, which is no fault of the rig's."""


def is_all_simulated(rig: Rig) -> bool:
    """Whether the rig file puts every device on this process's own bench."""
    return all(device.port == SIMULATED_PORT for device in rig.settings.devices.values())


@dataclass
class Attendant:
    """What a procedure works through. It may set a simulated bench up, but never reads it."""

    result: CheckResult
    folder: Path
    fast: bool = False
    seed: int = 0
    progress: Progress | None = None
    prompt: Prompt | None = None
    companions: Sequence[Companion] = ()
    controller: Source | None = None
    workers: Workers = field(default_factory=Workers)
    part: int = 1
    """The recordings of a group's later parts have this number after their label."""
    _begun: list[Case] = field(default_factory=list, init=False)

    def shared_out(self) -> tuple[Source | None, Workers]:
        """The controller as workers can take it, and the workers that it allows."""
        if self.controller is None:
            return None, self.workers
        if portable := for_workers(self.controller):
            return portable, self.workers
        if self.workers.scheduler:
            name = self.controller.name
            raise InputError(f"{name} cannot be sent to Dask. Name it as file.py:name.")
        return self.controller, Workers(1)

    def conduct(self, rig: Rig, label: str, script: Callable[[Session], Awaitable[None]]) -> None:
        """Run a script in a session of its own, which is recorded in a folder called `label`."""
        if self.part > 1 and not any(case.name == label for case in self.result.cases):
            label = f"{label}-{self.part}"
        out = self.folder / label
        session = RunPlan(rig, self.fast, self.seed, out=out, controller=self.controller).session()

        async def checked_script(session: Session) -> None:
            _refuse_mixture(session)
            await script(session)
            _require_live(session)

        try:
            conduct(session, checked_script, self.companions)
        finally:
            if session.state == "closed":
                self._note(session, label)

    def _note(self, session: Session, label: str) -> None:
        self.result.runs.append(run := describe_session(session, label))
        for warning in session.warnings:
            self.warn(warning)
        if missed := run["timing"]["missed"]:
            self.warn(f"{missed} deadlines were missed in the {label} recording.")

    def warn(self, warning: str) -> None:
        """Add a caution to the result, once."""
        if warning not in self.result.warnings:
            self.result.warnings.append(warning)

    def begin(self, session: Session, case: Case) -> None:
        """Mark the start of a case in the recording."""
        self._begun.append(case)
        session.mark(f"Case {case.name}", "check")
        self.tell("setting up")

    def tell(self, doing: str, share: float = 0.0) -> None:
        """Report progress, given the share of the present case that is done."""
        if self.progress:
            total = len(self.result.cases) + len(self.result.observations)
            done = (len(self._begun) - 1 + share) / total
            self.progress(min(done, 1.0), f"{self._begun[-1].name}: {doing}")

    async def arm(self, session: Session, once_homed: str = "") -> None:
        """Arm, unless the check has been stopped. `once_homed` is asked of the operator midway."""

        async def when_homed() -> None:
            try:
                await self.ask(session, once_homed)
            except Stopped:  # Raised inside the arming, it would be taken for a fault.
                session.disarm("cancelled")
                await session.clock.sleep(0)

        await session.arm(when_homed if once_homed else None)
        _require_running(session)

    async def collect(self, session: Session, seconds: float) -> Recording:
        """All of that time's frames. Being stopped or disarmed part-way ends the check."""
        recording = await session.collect(seconds)
        _require_running(session)
        return recording

    async def ask(self, session: Session, text: str) -> None:
        """Wait for the operator to do something, while the tick and its safety checks go on."""
        prompt, answer = self.prompt, Future[bool]()
        if prompt is None:
            raise InputError("This rig needs an operator. Give run_check a prompt function.")

        def work() -> None:
            try:
                answer.set_result(prompt(text))
            except BaseException as error:
                answer.set_exception(error)

        session.mark(f"Asked: {text}", "check")
        earlier_fault = session.fault
        # A daemon, so that a question nobody answers cannot hold the program open after a fault.
        threading.Thread(target=work, name="prompt", daemon=True).start()
        while not answer.done():
            await session.clock.sleep(_ANSWER_POLL_S)
            if session.fault and session.fault is not earlier_fault:
                raise session.fault
            _require_live(session)
        if not answer.result():
            raise Stopped("The operator cancelled the check.")


def has_hands(session: Session) -> bool:
    """Whether the procedure can set the bench up by itself."""
    return session.bench is not None


def _refuse_mixture(session: Session) -> None:
    for role, device in session.devices.items():
        if device.fell_back:
            raise InputError(
                f"The {role} was not found on {session.rig.settings.devices[role].port}, and a "
                "verdict on a simulated one would say nothing of it. Connect it, or use "
                'port = "sim".'
            )
    outside = [role for role, each in session.devices.items() if each.port != SIMULATED_PORT]
    if inside := outside and [role for role in session.devices if role not in outside]:
        raise InputError(
            f"The simulated {inside[0]} shares no gas with the {outside[0]}, so a verdict would "
            f"mean nothing. Connect the {inside[0]}, or remove it from the rig."
        )


def _require_live(session: Session) -> None:
    if session.ended:
        raise Stopped("The check was stopped.")


def _require_running(session: Session) -> None:
    _require_live(session)
    if session.state != "running":
        raise Stopped("The rig was disarmed.")
