"""`hil hunt`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.commands.fit import SchedulerOption, WorkersOption
from hil.app.cli.output import ControllerOption, JsonFlag, SetOption, print_json


def hunt(
    controller: ControllerOption = None,
    runs: Annotated[int, typer.Option("--runs", help="How many cases to try.")] = 1000,
    seed: Annotated[int, typer.Option("--seed", help="The same seed draws the same cases.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option("--out", help="The folder for the results. Give it again to resume."),
    ] = None,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first finding.")
    ] = False,
    rig: Annotated[str, typer.Option("--rig", help="A direct or simulated lung rig.")] = "direct",
    profile: Annotated[
        Path | None,
        typer.Option("--profile", metavar="FILE", help="Your claims, limits and kinds of event."),
    ] = None,
    write_profile: Annotated[
        Path | None,
        typer.Option("--write-profile", metavar="FILE", help="Copy out the profile, and stop."),
    ] = None,
    assignments: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Search for a case that breaks a controller, and save it as a scenario."""
    from hil.app.cli.terminal_operator import TerminalOperator
    from hil.base.settings import parse_assignments
    from hil.checks.hunting import hunt as hunting
    from hil.checks.procedures.definition import load_definition
    from hil.checks.procedures.profiles import profile_text, write_new

    if write_profile:
        write_new(write_profile, profile_text(load_definition(hunting.DEFINITION)))
        text = f"Wrote {write_profile}. Edit it, then add --profile {write_profile} to the hunt."
        print_json({"files": [str(write_profile)]}) if as_json else print(text)
        return
    with TerminalOperator() as terminal:
        result = hunting.hunt(
            controller,
            runs=runs,
            seed=seed,
            out=out,
            rig=rig,
            profile=profile,
            changes=parse_assignments(assignments or []),
            fail_fast=fail_fast,
            workers=workers,
            scheduler=scheduler,
            progress=terminal.progress,
            isolate=True,
        )
    if as_json:
        print_json(result.to_json())
    else:
        print(f"Hunt of {result.controller or 'the simulated ventilator'} (SIMULATED data)")
        for number, each in enumerate(result.findings, 1):
            replayed = (
                "It fails on the lung rig too."
                if each.confirmed
                else "The lung rig did not confirm it."
            )
            print(f"\nFinding {number}, {each.requirement}: {each.reason}\n{replayed}")
            print(f"Scenario: {each.scenario}")
        print(f"\nReport: {result.report}\n{result.verdict}")
    raise typer.Exit(result.exit_status)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(hunt)
