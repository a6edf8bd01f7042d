"""`hil run` and `hil demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.output import JsonFlag, PatientOption, RigArgument, SeedOption, SetOption

FAST_DURATION_S = 60.0
"""With no deadline to hold it back, an endless run would only fill the disk."""
UNATTENDED_DEMO_S = 20.0
"""With no window and no terminal, nobody is there to end the demo."""

Duration = Annotated[
    float | None, typer.Option("--duration", help="End after this many seconds, and not at Ctrl-C.")
]
Out = Annotated[Path | None, typer.Option("--out", help="Where to record, instead of under runs.")]


def run(
    rig: RigArgument,
    patient: PatientOption = None,
    assignments: SetOption = None,
    duration: Duration = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Use a virtual clock. Simulated only.")
    ] = False,
    gui: Annotated[bool, typer.Option("--gui", help="Open the console.")] = False,
    seed: SeedOption = 0,
    out: Out = None,
    capture: Annotated[
        bool, typer.Option("--capture", help="Keep each device's raw bytes.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Arm a rig, run it and record it."""
    from hil.cli.runner import carry_out, report
    from hil.loop.running import RunPlan
    from hil.rigs.rig import load_rig
    from hil.settings import parse_assignments

    loaded = load_rig(rig, patient, parse_assignments(assignments or []))
    if fast and duration is None:
        duration = FAST_DURATION_S
    report(carry_out(RunPlan(loaded, fast, seed, duration, out, capture), gui, as_json), as_json)


def demo(
    headless: Annotated[bool, typer.Option("--headless", help="Stay in the terminal.")] = False,
    duration: Duration = None,
    out: Out = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a simulated patient breathing against a simulated ventilator."""
    from hil.cli.runner import carry_out, has_display, report
    from hil.loop.running import RunPlan
    from hil.rigs.rig import load_rig

    gui = not headless and has_display()
    if duration is None and not gui and not sys.stderr.isatty():
        duration = UNATTENDED_DEMO_S
    plan = RunPlan(load_rig("psv"), duration_s=duration, out=out)
    report(carry_out(plan, gui, as_json), as_json)


def register(app: typer.Typer) -> None:
    """Add the commands."""
    app.command()(demo)
    app.command()(run)
