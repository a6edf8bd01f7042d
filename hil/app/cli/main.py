"""Gathers the commands, and turns errors into a plain line and an exit status."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.commands import (
    batch,
    calibrate,
    check,
    compare,
    console,
    doctor,
    emulate,
    export,
    fit,
    history,
    hunt,
    init,
    patients,
    replay,
    report,
    run,
    simulate,
    study,
    table,
    validate,
)
from hil.base.errors import HilError

app = typer.Typer(
    help="A hardware-in-the-loop ventilator and CPAP bench. Never for use on a patient.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"max_content_width": 110},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"vent-hil {version('vent-hil')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


# In the order of `hil --help`.
for _command in (
    console, run, init, doctor, calibrate, emulate, check, hunt, history, table,
    patients, simulate, validate,
    replay, batch, report, compare, export, fit, study,
):  # fmt: skip
    _command.register(app)


def _replace_earlier_junit(arguments: list[str]) -> None:
    """This comes before the options are read, since a mistyped one must not leave a pass either."""
    words = [word for each in arguments for word in each.split("=", each.startswith("--junit="))]
    if "--junit" in words[:-1] and not {"--help", "--list"} & set(words):
        from hil.checks.verdicts.junit import write_unfinished

        path = Path(words[words.index("--junit") + 1])
        write_unfinished(path, "The run was refused, or did not finish. See its output.")


def main() -> None:
    """The console script."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows pipe cannot carry every character.
    try:
        _replace_earlier_junit(sys.argv[1:])
        app(prog_name="hil")
    except HilError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}.", file=sys.stderr)
        sys.exit(2)
