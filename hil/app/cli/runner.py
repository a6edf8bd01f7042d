"""Carries out a run for `hil run` and `hil demo`, in the console or the terminal."""

import os
import sys
from typing import Any

from numba.core import event

from hil.app.cli.output import print_summary
from hil.app.cli.terminal import terminal_view
from hil.base.errors import BenchFault, InputError
from hil.base.quantities import describe
from hil.loop.conducting import RunPlan, conduct
from hil.rigs.schema import SIMULATED_PORT


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait on a first run, to someone who is watching."""

    said = False

    def on_start(self, _: object) -> None:
        if sys.stderr.isatty() and not self.said:
            self.said = True
            print(
                "Compiling the models. This takes under a minute, and happens once.",
                file=sys.stderr,
            )

    def on_end(self, _: object) -> None:
        """Nothing more needs saying."""


def has_display() -> bool:
    """Whether a window can be opened."""
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return named or sys.platform in ("win32", "darwin")


def carry_out(plan: RunPlan, gui: bool, as_json: bool) -> dict[str, Any]:
    """Run, and return the summary. A fault that ended the run is in it, and is not raised."""
    with event.install_listener("numba:compile", _CompileNotice()):
        return _carry_out(plan, gui, as_json)


def _carry_out(plan: RunPlan, gui: bool, as_json: bool) -> dict[str, Any]:
    if gui and has_display():
        from hil.app.console import NoWindow, run_with_console

        try:
            return run_with_console(plan)
        except NoWindow as error:
            _do_without_window(plan, str(error))
    elif gui:
        _do_without_window(plan, "There is no display.")
    session = plan.session()
    quiet = plan.fast or (as_json and not sys.stderr.isatty())
    companions = plan.companions if quiet else (*plan.companions, terminal_view)
    try:
        conduct(session, plan.arm_and_follow, companions)
    except BenchFault as error:
        if error is not session.fault:
            raise
    return session.summary()


def _do_without_window(plan: RunPlan, why: str) -> None:
    """The terminal arms at once, which is not what someone who expected an Arm button asked for."""
    devices = plan.rig.settings.devices.values()
    if not all(each.port == SIMULATED_PORT or each.simulated for each in devices):
        raise InputError(f"{why} Leave --gui out to arm this rig from the terminal.")
    print(f"{why} The numbers are shown here instead.", file=sys.stderr)


def report(summary: dict[str, Any], as_json: bool) -> None:
    """Print a run's result, then raise the fault that ended it, if one did."""
    print_summary(summary, as_json)
    if not as_json:
        timing = summary["timing"]
        for title, by_role in (("Devices", summary["devices"]), ("Gas conditions", summary["gas"])):
            if named := [f"{describe(role).in_sentence} {each}" for role, each in by_role.items()]:
                print(f"{title}: {', '.join(named)}")
        if timing["late_p99_ms"] is not None:
            late = f"99 % within {timing['late_p99_ms']:.2f} ms of their deadline"
            print(f"Timing: {timing['ticks']} ticks, {timing['missed']} missed, {late}")
        print(f"Recorded in {summary['folder']}")
    if summary["fault"]:
        raise BenchFault(summary["fault"])
