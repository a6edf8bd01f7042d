"""One whole run, from connecting to the summary, for callers that have no event loop."""

import asyncio
import signal
import threading
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from hil.base.errors import InputError
from hil.loop.session import Session
from hil.patients import PatientSpec
from hil.rigs.rig import Rig, load_rig
from hil.simulation.controllers import Controller
from hil_models.patient import Patient

Companion: TypeAlias = Callable[[Session], AbstractAsyncContextManager[object]]
"""Something that accompanies a run, such as a view or a broker link. It is entered once the
devices are connected, and left after the rig is safe."""

_Result = TypeVar("_Result")
_SIGNALS = {
    "SIGINT": "interrupt",
    "SIGTERM": "terminated",
    "SIGHUP": "hangup",
    "SIGBREAK": "interrupt",
}


@contextmanager
def on_signals(stop: Callable[[str], None]) -> Iterator[None]:
    """Turn Ctrl-C and its kin into a call, so that they never land in the middle of a tick."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name, reason in _SIGNALS.items():
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                previous[number] = signal.signal(number, lambda *_, why=reason: stop(why))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def conduct(
    session: Session,
    script: Callable[[Session], Awaitable[_Result]],
    companions: Sequence[Companion] = (),
) -> _Result:
    """Open a session, run a script in it, and close it whatever happens."""

    async def main() -> _Result:
        async with AsyncExitStack() as beside, session:
            for companion in companions:
                await beside.enter_async_context(companion(session))
            return await script(session)

    def stop(reason: str) -> None:
        session.stop(reason)
        if session.state == "new" and reason == "interrupt":
            raise KeyboardInterrupt  # Nothing is armed yet, and compiling can take a while.

    with on_signals(stop):
        if not _loop_is_running():
            return session.clock.run(main())
        # A notebook has an event loop of its own, and ours cannot share its thread.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(session.clock.run, main()).result()


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


@dataclass(frozen=True)
class RunPlan:
    """All that a run was asked for. The console keeps one, to start further runs like it."""

    rig: Rig
    fast: bool = False
    seed: int = 0
    duration_s: float | None = None
    out: str | Path | None = None
    capture: bool = False
    script: Callable[[Session], Awaitable[None]] = Session.wait
    """What to do once the rig is armed."""
    companions: tuple[Companion, ...] = ()
    record: bool = True
    controller: Controller | None = None

    def session(self) -> Session:
        """A session that has not been opened. Every run of ours is built here."""
        return Session(
            self.rig,
            fast=self.fast,
            seed=self.seed,
            duration_s=self.duration_s,
            out=self.out,
            capture=self.capture,
            record=self.record,
            controller=self.controller,
        )

    async def arm_and_follow(self, session: Session) -> None:
        """The script for `conduct`."""
        await session.arm()
        await self.script(session)


def run(
    rig: Rig | str | Path,
    *,
    patient: str | Path | PatientSpec | Patient | None = None,
    changes: Mapping[str, Any] | None = None,
    duration_s: float | None = None,
    fast: bool = False,
    seed: int = 0,
    out: str | Path | None = None,
    record: bool = True,
    controller: Controller | None = None,
) -> dict[str, Any]:
    """Arm a rig, run it, and return what `hil run --json` prints. A fault raises `BenchFault`."""
    if fast and duration_s is None:
        raise InputError("A fast run needs duration_s, or it would never end.")
    chosen = chosen_rig(rig, patient, changes)
    plan = RunPlan(chosen, fast, seed, duration_s, out, record=record, controller=controller)
    conduct(session := plan.session(), plan.arm_and_follow)
    return session.summary()


def chosen_rig(
    rig: Rig | str | Path, patient: Any = None, changes: Mapping[str, Any] | None = None
) -> Rig:
    """A loaded rig or one by name, with the caller's patient and changes."""
    if isinstance(rig, Rig):
        return rig.changed(changes, patient)
    return load_rig(rig, patient, changes)
