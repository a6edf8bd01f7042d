"""The console's Qt-free side. The loop runs in this process, and the window in another.

They exchange the messages of `messages.py` over the window's standard input and output. One thread
takes commands (`listener.py`), and another sends frames from a bounded queue (`relay.py`), so the
tick never waits. A slow window loses frames, which it later reads from the disk.
"""

from typing import TYPE_CHECKING, Any

from hil.base.errors import InputError

if TYPE_CHECKING:
    from hil.app.console.messages import PageReport
    from hil.app.console.reviewing import Reviewable
    from hil.loop.conducting import RunPlan
    from hil.patients.loading import PatientLike

__all__ = ["NoWindow", "open_console", "open_replay", "run_with_console"]


class NoWindow(InputError):
    """The window could not be opened, and so nothing was connected."""


def run_with_console(plan: "RunPlan") -> dict[str, Any]:
    """Run until the window closes or the duration is up, and return the last run's summary."""
    from hil.app.console.host import Host
    from hil.app.console.process import open_window

    with open_window() as link:
        summary = Host(link, plan).serve()
    assert summary is not None
    return summary


def open_console(rig: str | None = None) -> None:
    """Show the set-up of this rig, or of the last one, and start nothing until asked."""
    from hil.app.console.messages import ShowSetup

    _serve(ShowSetup(rig))


def open_replay(
    source: "Reviewable", patient: "PatientLike | None" = None, speed: float = 1.0
) -> None:
    """Show a log, a run or a finished replay until the window closes."""
    from hil.app.console.messages import ShowReplay

    _serve(ShowReplay(source, patient, speed))


def _serve(first: "PageReport") -> None:
    from hil.app.console.host import Host
    from hil.app.console.process import open_window

    with open_window() as link:
        link.send(first)
        Host(link, None).serve()
