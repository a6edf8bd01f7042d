"""`hil history`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, print_json


def history(
    device: Annotated[str, typer.Argument(help="Its asset number or serial number.")],
    folder: Annotated[
        Path, typer.Option("--in", metavar="FOLDER", help="Where its results are kept.")
    ] = Path("runs"),
    check: Annotated[str, typer.Option("--check", help="The check to list.")] = "service",
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="A .pdf or .html with plots.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List a device's service tests, and how each value has moved."""
    from hil.checks.results.history import history_page, required_history, trends_of
    from hil.logs.exporting.files import check_suffix
    from hil.reports.page import SUFFIXES

    results = required_history(device, folder, check)
    if out:
        check_suffix(out, SUFFIXES)
        history_page(results).write(out)
    trends = trends_of(results)
    if as_json:
        tests = [
            {"started": each.started.isoformat(), "verdict": each.headline}
            | {"simulated": each.simulated, "folder": str(each.folder)}
            for each in results
        ]
        values = [
            {"title": each.title, "unit": each.unit, "values": each.values}
            | {"dates": [date.isoformat() for date in each.dates]}
            for each in trends
        ]
        print_json({"results": tests, "trends": values, "report": out and str(out)})
        return
    for each in results:
        print(f"{each.started:%Y-%m-%d %H:%M}  {each.short_verdict}  {each.folder}")
    print()
    for trend in trends:
        print(f"{trend.title}: {', '.join(f'{value:.4g}' for value in trend.values)} {trend.unit}")
    if out:
        print(f"Wrote {out}")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(history)
