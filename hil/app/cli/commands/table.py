"""`hil table`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, print_json


def table(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="Results of the same check or study.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="A .xlsx, .pdf, .html, .csv or .parquet file."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Put bench studies side by side, with the mean, SD and n of each condition."""
    tabulate(folders, out, as_json)


def tabulate(folders: list[Path], out: Path | None, as_json: bool) -> None:
    """Write the table to a file, or else print it."""
    from hil.checks.results.exporting import export_results
    from hil.checks.results.stored import read_result
    from hil.checks.results.study import study_table, summary_rows
    from hil.checks.verdicts.terminal import print_rows

    results = [read_result(each) for each in folders]
    found = export_results(results, out) if out else study_table(results)
    simulated, rows = any(each.simulated for each in results), sum(len(r.cases) for r in results)
    if as_json:
        conditions = [
            {"device": device, "factors": dict(zip(found.factors, condition, strict=True))}
            | {key: found.cells[device, condition, key].to_json(key) for key in found.measures}
            for condition in found.conditions
            for device in found.devices
        ]
        about = {"path": out and str(out), "rows": rows, "format": "check", "simulated": simulated}
        print_json(about | {"conditions": conditions, "warnings": found.warnings})
        return
    if out:
        print(f"Wrote {rows} cases{' of SIMULATED data' * simulated} to {out}")
    else:
        print(results[0].title + " (SIMULATED data)" * simulated)
        print_rows(*summary_rows(found))
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(table)
