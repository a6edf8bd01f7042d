"""`hil check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.commands.fit import SchedulerOption, WorkersOption
from hil.app.cli.output import ControllerOption, JsonFlag, SeedOption, SetOption, print_json
from hil.base.errors import BenchFault, InputError
from hil.checks.procedures import CHECKS


def _file(flag: str, text: str) -> object:
    return typer.Option(flag, metavar="FILE", help=text)


def check(
    name: Annotated[
        str,
        typer.Argument(
            metavar="CHECK", help=f"One of {', '.join(CHECKS)}, or your own check file."
        ),
    ],
    rig: Annotated[
        str | None, typer.Option("--rig", help="A rig file or built-in rig. Default: simulated.")
    ] = None,
    controller: ControllerOption = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Run faster than real time. Only for a simulated rig.")
    ] = False,
    cases: Annotated[
        list[str] | None,
        typer.Option("--cases", help="Only these, by name, group or wildcard: vc-1,pc-*."),
    ] = None,
    list_cases: Annotated[bool, typer.Option("--list", help="List the cases, and stop.")] = False,
    profile: Annotated[Path | None, _file("--profile", "Your own limits and cases.")] = None,
    mask: Annotated[Path | None, _file("--mask", "Rebreathing: the mask to test.")] = None,
    subjects: Annotated[
        bool, typer.Option("--subjects", help="Rebreathing: add the six virtual subjects.")
    ] = False,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Rebreathing: sweep mask volume against vent size.")
    ] = False,
    write_profile: Annotated[
        Path | None, _file("--write-profile", "Copy out the profile for editing, and stop.")
    ] = None,
    write_check: Annotated[
        Path | None, _file("--write-check", "Copy out the whole check for editing, and stop.")
    ] = None,
    write_mask: Annotated[
        Path | None, _file("--write-mask", "Copy out a mask file for editing, and stop.")
    ] = None,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first case that does not pass.")
    ] = False,
    resume: Annotated[
        Path | None,
        typer.Option("--resume", metavar="FOLDER", help="Go on with a check that did not finish."),
    ] = None,
    assignments: SetOption = None,
    seed: SeedOption = 0,
    out: Annotated[
        Path | None, typer.Option("--out", help="The folder for the report and recordings.")
    ] = None,
    junit: Annotated[Path | None, _file("--junit", "Write JUnit XML here too.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a bench procedure, and give a verdict and a report."""
    if name != "rebreathing" and (subjects or sweep or write_mask):
        raise InputError("--subjects, --sweep and --write-mask belong to hil check rebreathing.")
    if write_profile or write_mask or write_check:
        _copy_out(name, write_profile, write_mask, write_check, as_json)
        return

    from hil.app.cli.terminal_operator import TerminalOperator
    from hil.base.settings import parse_assignments
    from hil.checks.procedures.planning import prepare
    from hil.checks.procedures.whole_check import run_check
    from hil.checks.results.stored import StoredResult
    from hil.checks.results.study import study_table, summary_rows
    from hil.checks.verdicts.junit import write_junit
    from hil.checks.verdicts.terminal import print_cases, print_result

    changes = parse_assignments(assignments or [])
    extras = {"profile.subjects.enabled": subjects, "profile.sweep.enabled": sweep}
    changes |= {key: True for key, asked in extras.items() if asked}
    if list_cases:
        print_cases(
            prepare(name, rig, changes, profile, mask, seed, controller is not None).cases, as_json
        )
        return
    with TerminalOperator() as operator:
        result = run_check(
            name,
            rig,
            fast=fast,
            out=out,
            seed=seed,
            changes=changes,
            cases=[each for given in cases or [] for each in given.split(",")],
            profile=profile,
            mask=mask,
            controller=controller,
            workers=workers,
            scheduler=scheduler,
            progress=operator.progress,
            operator=operator,
            resume=resume,
            fail_fast=fail_fast,
            isolate=True,
        )
    if as_json:
        print_json(result.to_json())
    else:
        stored = StoredResult(Path(result.report or "").parent, result.to_json())
        is_study = "factors" in result.profile
        print_result(result, summary_rows(study_table([stored])) if is_study else ())
        if result.report and result.headline in ("NOT FINISHED", "INCOMPLETE"):
            command = f'hil check {name} --resume "{result.report.parent}"'
            print(f"To go on with it: {command}", file=sys.stderr)
    if junit:
        write_junit(result, junit)
    if result.fault:
        raise BenchFault(result.fault)
    raise typer.Exit(result.exit_status)


def _copy_out(
    name: str, profile: Path | None, mask: Path | None, whole: Path | None, as_json: bool
) -> None:
    from hil.checks.procedures.definition import load_definition
    from hil.checks.procedures.profiles import DATA, profile_text, write_new

    written = []
    definition = load_definition(name)
    for use, target, text in (
        (f"add --profile {profile} to the check", profile, profile_text(definition)),
        (f"add --mask {mask} to the check", mask, (DATA / "mask.toml").read_text(encoding="utf-8")),
        (f"run hil check {whole}", whole, definition.source.read_text(encoding="utf-8")),
    ):
        if target:
            write_new(target, text)
            written.append(str(target))
            if not as_json:
                print(f"Wrote {target}. Edit it, then {use}.")
    if as_json:
        print_json({"files": written})


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(check)
