"""`hil batch`."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.app.cli import log_options
from hil.app.cli.output import JsonFlag, progress_bar
from hil.base import strict_json


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(batch)


def batch(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE...", help="Logs, or folders with a folder for each patient."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .xlsx workbook to write.")] = Path(
        "batch.xlsx"
    ),
    format_name: log_options.FormatOption = None,
    columns: log_options.ColumnOption = None,
    units: log_options.UnitOption = None,
    rate_hz: log_options.RateOption = None,
    invert: log_options.InvertOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers see the same files."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Analyse many patients' logs into one workbook, with a row for each recording and breath.

    A file that cannot be read keeps its row, with the cause.
    """
    from hil.research.replay import replay_logs

    options = log_options.reading_options(format_name, columns, units, rate_hz, None, invert)
    # The summaries wait on the disk, so that memory does not grow with their number.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as listed:

        def note(recording: dict[str, Any]) -> None:
            if as_json:
                listed.write(", " * bool(listed.tell()) + strict_json.dumps(recording))
            elif "error" in recording:
                listed.write(f"warning: {recording['error']}\n")

        with progress_bar("Analysing") as progress:
            counts = replay_logs(
                sources,
                out,
                options=options,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                on_recording=note,
            )
        listed.seek(0)
        if as_json:
            head = {"path": str(out), "failed": counts.failed, "simulated": bool(counts.simulated)}
            print(strict_json.dumps(head).removesuffix("}") + ', "recordings": [', end="")
            shutil.copyfileobj(listed, sys.stdout)
            print("]}")
        else:
            shutil.copyfileobj(listed, sys.stderr)
            print(counts.in_words(out))
