"""`hil compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, print_json
from hil.base.errors import InputError

_SOURCE = "A run's folder, a log, or a check's folder."


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help=_SOURCE)],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another of the same kind.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write an HTML or PDF report, with waveforms overlaid."),
    ] = None,
    gate: Annotated[
        bool, typer.Option("--gate", help="Exit with status 1 if B does not pass what A passed.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Put two runs, logs or check results side by side."""
    from hil.logs.exporting.files import check_suffix
    from hil.reports import comparison
    from hil.reports.page import SUFFIXES, cell_text

    if out:
        check_suffix(out, SUFFIXES)
    if gate:  # A scenario's folder is a recording too, but here its verdict is meant.
        a, b = (each / comparison.RESULT if each.is_dir() else each for each in (a, b))
        if missing := [each for each in (a, b) if each.suffix != ".json" or not each.is_file()]:
            remedy = "Give the folders of two checks or two scenarios."
            raise InputError(f"--gate compares verdicts, and {missing[0]} is none.", remedy)
    found = comparison.compare(a, b)
    status = int(gate and bool(found.regressions))
    if out:
        found.page().write(out)
    if as_json:
        print_json(found.to_json() | {"path": out and str(out)})
        raise typer.Exit(status)
    for letter, side in (("A", found.a), ("B", found.b)):
        print(f"{letter}: {side.source}{' (SIMULATED data)' * side.simulated}")
    header, rows = found.table()
    lines = [[cell_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, "<<>>>", widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells))
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    for sentence in found.regressions or ["B passed all that A passed."] * gate:
        print(sentence)
    if out:
        print(f"Wrote {out}")
    raise typer.Exit(status)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(compare)
