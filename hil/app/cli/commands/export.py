"""`hil export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli import log_options
from hil.app.cli.commands.table import tabulate
from hil.app.cli.output import JsonFlag, print_json, progress_bar
from hil.base.errors import InputError


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(export)


def export(
    source: log_options.SourceArgument,
    out: Annotated[Path, typer.Argument(help="A .csv, .parquet, .edf or .xlsx file to write.")],
    breaths: Annotated[
        bool, typer.Option("--breaths", help="Write a row for each breath.")
    ] = False,
    events: Annotated[
        bool, typer.Option("--events", help="Write events, settings and the device's own values.")
    ] = False,
    format_name: log_options.FormatOption = None,
    columns: log_options.ColumnOption = None,
    units: log_options.UnitOption = None,
    rate_hz: log_options.RateOption = None,
    channels: log_options.ChannelsOption = None,
    invert: log_options.InvertOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a run or a log as CSV, Parquet or EDF+, in s, mL and cmH2O.

    An .xlsx workbook has breaths, signals and events, in a ventilator's units.
    A check's folder gives its table of results.
    """
    from hil.checks.results.stored import is_check_folder

    if is_check_folder(source):
        if breaths or events:
            raise InputError(f"{source} is a check.", "Give the folder of one of its cases.")
        tabulate([source], out, as_json)
        return

    from hil.logs.exporting.files import (
        SUFFIXES,
        TABLE_SUFFIXES,
        check_suffix,
        write_recording,
        write_table,
    )
    from hil.logs.exporting.tables import event_table, is_value_table, readable_events

    if breaths and events:
        raise InputError("Give --breaths or --events, not both.")
    allowed = (*(TABLE_SUFFIXES if breaths or events else SUFFIXES), ".xlsx")
    is_workbook = check_suffix(out, allowed) == ".xlsx"
    log_options.refuse_to_overwrite(source, out)
    recording = log_options.read_source(
        source, format_name, columns, units, rate_hz, channels, invert
    )
    rows, warnings = len(recording), list(recording.warnings)
    with progress_bar("Writing") as progress:
        if events:
            table = readable_events(recording) if is_workbook else event_table(recording)
            tables, rows = {"Events": table}, len(table)
        elif breaths or is_workbook:
            from hil.analysis import find_breaths
            from hil.research.replay.tables import breath_table, workbook_sheets

            found = find_breaths(recording, progress)
            if breaths or not is_value_table(recording):
                warnings += found.summary["warnings"]
            tables = workbook_sheets(recording, found, warnings) if is_workbook else {}
            if breaths:
                table, rows = breath_table(recording, found, warnings), len(found)
                tables = {"Breaths": tables.get("Breaths", table)}
        if is_workbook:
            from hil.logs.exporting.workbook import write_workbook

            write_workbook(recording, tables, out, warnings, progress)
        elif breaths or events:
            write_table(table, out, simulated=recording.simulated)
        else:
            write_recording(recording, out, progress)
    if as_json:
        about = {"format": recording.format, "simulated": recording.simulated}
        print_json({"path": str(out), "rows": rows, **about, "warnings": warnings})
        return
    print(f"Wrote {rows} rows{' of SIMULATED data' * recording.simulated} to {out}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
