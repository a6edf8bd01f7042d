"""`hil doctor`."""

from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, SetOption, print_json
from hil.base.errors import BenchFault


def doctor(
    rig: Annotated[
        str | None, typer.Argument(metavar="[RIG]", help="Also check this rig's devices.")
    ] = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
    zero: Annotated[
        bool,
        typer.Option("--zero", help="Zero the CO2 analyser, whose adapter must hold room air."),
    ] = False,
) -> None:
    """Test the serial ports, the timer and a rig's devices, and say what to fix. Nothing moves."""
    from hil.app.doctor.examining import examine
    from hil.base.settings import parse_assignments
    from hil.rigs.rig import load_rig

    loaded = load_rig(rig, changes=parse_assignments(assignments or [])) if rig else None
    measured, findings = examine(loaded, zero)
    problems = [finding for finding in findings if finding.level == "problem"]
    if as_json:
        listed = [each._asdict() for each in findings]
        print_json({"passed": not problems, **measured, "findings": listed})
    else:
        for subject, level, message in findings:
            print(f"{level:<8} {subject:<15} {message}")
        if not loaded:
            print("To check devices too, name a rig: hil doctor RIG")
    if problems:
        raise BenchFault(f"{problems[0].subject}: {problems[0].message}")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(doctor)
