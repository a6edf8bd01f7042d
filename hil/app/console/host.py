"""Runs the runs and tasks that the window asks for, one after another."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any, assert_never

from hil.app.console.link import LoopEnd
from hil.app.console.listener import CommandListener
from hil.app.console.messages import (
    Calibrate,
    Calibrated,
    Check,
    Ended,
    Examine,
    Examined,
    Job,
    Play,
    Problem,
    Start,
)
from hil.app.console.relay import Relay, picklable
from hil.app.console.window_operator import WindowOperator
from hil.app.console.words import ROLE_TITLES
from hil.app.doctor.examining import examine
from hil.base.errors import HilError
from hil.checks.scenarios import Player
from hil.loop import calibrating
from hil.loop.conducting import RunPlan, on_signals
from hil.loop.session import Session
from hil.rigs.rig import Rig

POLL_S = 0.05


class Host:
    """It runs on the loop's thread, with commands from `CommandListener` and reports by `Relay`."""

    def __init__(self, link: LoopEnd, plan: RunPlan | None, begin: bool = True) -> None:
        """Later runs are made like `plan`, which is itself run first if `begin` is set."""
        self._first = plan if begin else None
        self._link, self._plan, self._relay = link, plan, Relay(link)
        self._listener = CommandListener(self._relay.post)
        self._operator = WindowOperator(self._listener, self._relay)
        self._summary: dict[str, Any] | None = None
        self._failure: HilError | None = None

    @property
    def _timed(self) -> bool:
        return (
            bool(self._first and self._first.duration_s is not None)
            and not self._listener.job_requested
        )

    def serve(self) -> dict[str, Any] | None:
        """Return the last run's summary. If no run could even connect, raise the reason."""
        listener = self._listener
        job: RunPlan | Job | None = self._first
        threading.Thread(
            target=listener.listen, args=[self._link], name="listener", daemon=True
        ).start()
        try:
            with on_signals(listener.end):
                while job or not listener.quit_reason:
                    if job:
                        self._do(job)
                    else:
                        time.sleep(POLL_S)
                    job = listener.take_next()
        finally:
            self._relay.finish()
        if self._failure and self._first and (self._timed or self._summary is None):
            raise self._failure
        return self._summary

    def _do(self, job: RunPlan | Job) -> None:
        self._failure = None
        announced = Start(job.rig) if isinstance(job, RunPlan) else job
        self._relay.post(replace(announced, rig=picklable(announced.rig)))
        try:
            match job:
                case RunPlan():
                    self._run(job)
                case Start(rig):
                    plan = self._plan_for(rig)
                    # On a virtual clock, a run with no end would only fill the disk.
                    self._run(plan if plan.fast else replace(plan, duration_s=None))
                case Check():
                    self._check(job)
                case Play():
                    self._play(job)
                case Examine(rig, zero):
                    self._relay.post(Examined(examine(rig, zero=zero)[1]))
                case Calibrate(rig):
                    self._calibrate(rig)
                case _:
                    assert_never(job)
        except HilError as error:
            self._failure = error
            self._relay.post(Problem(str(error)))
            if self._timed:
                self._listener.end("refused")
        self._relay.post(Ended.JOB)

    def _plan_for(self, rig: Rig) -> RunPlan:
        """The script was given for the first run alone."""
        return replace(self._plan or RunPlan(rig), rig=rig, script=Session.wait)

    def _conduct(
        self, plan: RunPlan, session: Session, operate: Callable[[], Awaitable[None]]
    ) -> None:
        async def main() -> None:
            async with AsyncExitStack() as beside, session:
                for companion in (self._attend, *plan.companions):
                    await beside.enter_async_context(companion(session))
                await operate()

        session.clock.run(main())

    def _run(self, plan: RunPlan, once: bool = False) -> None:
        session = plan.session()
        try:
            self._conduct(plan, session, lambda: self._operate(session, plan, once))
        finally:
            if session.state == "closed":
                self._summary = session.summary()
        if self._timed and not self._listener.job_stop_reason:
            self._listener.end("duration")

    def _play(self, play: Play) -> None:
        player, duration_s = Player(play.scenario, play.rig), play.scenario.duration_s
        plan = self._plan_for(play.rig)
        plan = replace(plan, fast=play.fast, duration_s=duration_s, script=player.script)
        self._run(replace(plan, companions=(player.companion, *plan.companions)), once=True)
        self._relay.progress(1.0, "Judging the recording")
        self._relay.post(player.result())

    def _calibrate(self, rig: Rig) -> None:
        plan = self._plan_for(rig.changed(calibrating.CLEARED_CALIBRATION))
        plan = replace(plan, duration_s=None, record=False, controller=None)
        session = plan.session()

        async def ask(request: str) -> None:
            if not await asyncio.to_thread(self._operator.confirm, request):
                await self._stop_session(session)

        async def operate() -> None:
            if await self._confirm_real_actuators(session, "Calibrating"):
                await calibrating.calibrate(session, ask)

        self._conduct(plan, session, operate)
        if not self._listener.stopping:
            self._relay.post(Calibrated(calibrating.calibration_of(session), session.simulated))

    async def _confirm_real_actuators(
        self, session: Session, task: str, agreed: bool = False
    ) -> bool:
        """Ask before a real actuator is armed. If the answer is no, the session is ended."""
        real = [d.role for d in session.devices.values() if d.actuator and not d.simulated]
        if real and not agreed:
            moving = " and ".join(ROLE_TITLES[role] for role in real).replace("Piston", "piston")
            question = f"{task} will now arm and drive the real {moving}."
            agreed = await asyncio.to_thread(self._operator.confirm, question)
        if self._listener.stopping or (real and not agreed):
            await self._stop_session(session)
        return not session.ended

    async def _stop_session(self, session: Session) -> None:
        session.stop(self._listener.stopping or "stopped")
        while not session.ended:
            await session.clock.sleep(POLL_S)

    @asynccontextmanager
    async def _attend(self, session: Session) -> AsyncIterator[None]:
        self._listener.session = session
        self._relay.follow(session)
        try:
            yield
        finally:
            self._listener.session = None
            self._relay.release()
            # While a check's session is open, Ctrl-C goes to that session alone.
            if session.ended in ("interrupt", "terminated", "hangup"):
                self._listener.end(session.ended)

    async def _operate(self, session: Session, plan: RunPlan, once: bool) -> None:
        """Arm when asked, and run the script from the first arming, until the run is over.

        With `once`, it is over when the script has ended, even by a fault or by disarming.
        """
        devices = session.devices.values()
        simulated = all(each.simulated for each in devices if each.actuator)
        self._listener.arm = simulated and not session.fault
        script = plan.script
        while not session.ended:
            if reason := self._listener.stopping:
                session.stop(reason)
            elif (self._timed and session.fault) or (once and script is not plan.script):
                return
            elif self._listener.arm:
                self._listener.arm = False
                try:
                    await session.arm()
                    if session.state == "running":
                        first, script = script, Session.wait
                        await first(session)
                    if session.state == "running":
                        return
                except HilError as error:
                    if error is not session.fault:
                        if self._timed or once or session.state == "running":
                            raise
                        self._relay.post(Problem(str(error)))
                self._listener.arm = False
            await session.clock.sleep(POLL_S)

    def _check(self, check: Check) -> None:
        from hil.checks.procedures import run_check
        from hil.checks.procedures.operator import Stopped

        agreed = False

        def progress(share: float, text: str) -> None:
            """A check that opens no session has no other place at which to be stopped."""
            if share < 1 and self._listener.stopping and self._listener.session is None:
                raise Stopped("The check was stopped.")
            self._operator.case = text.partition(": ")[0]
            self._relay.progress(share, text)

        @asynccontextmanager
        async def attend(session: Session) -> AsyncIterator[None]:
            nonlocal agreed
            async with self._attend(session):
                agreed = await self._confirm_real_actuators(session, "This check", agreed)
                yield

        result = run_check(
            check.name, check.rig, fast=check.fast, cases=check.cases, changes=check.changes,
            mask=check.mask, controller=check.controller, workers=1,
            out=self._plan.out if self._plan else None,
            progress=progress, operator=self._operator, on_session=attend, resume=check.resume,
        )  # fmt: skip
        self._relay.post(result)
