"""`hil init`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, print_json
from hil.base.errors import InputError, suggest


def init(
    rig: Annotated[
        str, typer.Argument(metavar="RIG", help="A built-in rig, such as lung or monitor.")
    ],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The file to write. By default, RIG.toml."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a copy of a built-in rig file, to edit for your own bench."""
    from hil.rigs.rig import BUILTIN, builtin_rigs

    if rig not in builtin_rigs():
        raise InputError(f"There is no built-in rig called {rig}. {suggest(rig, builtin_rigs())}")
    target = file or Path(f"{rig}.toml")
    try:
        with target.open("x", encoding="utf-8") as written:
            written.write((BUILTIN / f"{rig}.toml").read_text(encoding="utf-8"))
    except FileExistsError:
        raise InputError(f"{target} exists already. Give another name, or delete it.") from None
    if as_json:
        print_json({"file": str(target)})
    else:
        print(f"Wrote {target}. Enter your ports, then check them with: hil doctor {target}")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(init)
