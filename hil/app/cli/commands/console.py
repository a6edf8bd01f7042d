"""`hil console`."""

from pathlib import Path
from typing import Annotated

import typer


def console(
    rig: Annotated[
        str | None,
        typer.Argument(metavar="[RIG]", help="The set-up to offer, in place of the last one."),
    ] = None,
    shortcut: Annotated[
        bool,
        typer.Option("--shortcut", help="Put an icon on the desktop that opens it in this folder."),
    ] = False,
) -> None:
    """Open the window, with no rig started."""
    from hil.app.cli.runner import has_display
    from hil.app.console import open_console
    from hil.app.console.shortcut import make_shortcut
    from hil.base.errors import InputError

    if shortcut:
        print(f"Made {make_shortcut(Path.cwd())}. Its runs are recorded in {Path.cwd() / 'runs'}.")
    elif has_display():
        open_console(rig)
    else:
        raise InputError("There is no display to open the console on.")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(console)
