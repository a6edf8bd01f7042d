"""`hil calibrate`."""

import sys
from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, RigArgument, SetOption, print_json


def calibrate(
    rig: RigArgument,
    assignments: SetOption = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Run faster than real time. Only for a simulated rig.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure a rig's delay, lag, reply time and gas compliance. The piston moves."""
    import tomli_w

    from hil.app.cli.terminal import wait_for_enter
    from hil.base.settings import parse_assignments
    from hil.loop import calibrating
    from hil.loop.conducting import RunPlan, conduct
    from hil.rigs.rig import load_rig

    loaded = load_rig(
        rig, changes=parse_assignments(assignments or []) | calibrating.CLEARED_CALIBRATION
    )
    session = RunPlan(loaded, fast, record=False).session()

    async def ask(request: str) -> None:
        print(f"{request} Then press Enter.", file=sys.stderr)
        await wait_for_enter(session)

    conduct(session, lambda session: calibrating.calibrate(session, ask))
    found = calibrating.calibration_of(session)
    if as_json:
        print_json({"simulated": session.simulated, "compensation": found})
        return
    print(f"# Measured on a{' SIMULATED' * session.simulated} rig.")
    print("# Paste this at the end of the rig file, in place of any earlier [compensation].")
    kept = loaded.settings.compensation.model_dump(exclude_defaults=True)
    print(tomli_w.dumps({"compensation": kept | found}), end="")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(calibrate)
