"""`hil report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli import log_options
from hil.app.cli.output import JsonFlag, SetOption, print_json, progress_bar
from hil.base.errors import InputError
from hil.base.writing import replacing


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(report)


def report(
    source: log_options.SourceArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="An .html or .pdf file. By default report.html in a run's folder, or else "
            "NAME-report.html here.",
        ),
    ] = None,
    patient: log_options.PatientOption = None,
    drive: log_options.DriveOption = None,
    assignments: SetOption = None,
    format_name: log_options.FormatOption = None,
    columns: log_options.ColumnOption = None,
    units: log_options.UnitOption = None,
    rate_hz: log_options.RateOption = None,
    channels: log_options.ChannelsOption = None,
    invert: log_options.InvertOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Describe a run or a log in one HTML or PDF file, with plots and every breath."""
    from hil.analysis import find_breaths, summarise
    from hil.base.settings import checked, merge, nest, parse_assignments
    from hil.logs.exporting.files import check_suffix
    from hil.records.run_folder import is_run_folder
    from hil.reports.page import SUFFIXES
    from hil.reports.recording_report import recording_page
    from hil.research.replay.whole_replay import can_replay, replay_log
    from hil.rigs.report_details import ReportDetails

    is_run = is_run_folder(source)
    if out is None:
        out = source / "report.html" if is_run else Path(f"{source.resolve().stem}-report.html")
    check_suffix(out, SUFFIXES)
    log_options.refuse_to_overwrite(source, out)
    if (source / "result.json").is_file() and not is_run:
        _copy_check_report(source, out, as_json)
        return
    own = [each for each in assignments or () if each.startswith("report.")]
    changes = log_options.patient_changes([each for each in assignments or () if each not in own])
    recording = log_options.read_source(
        source, format_name, columns, units, rate_hz, channels, invert
    )
    given = merge(recording.metadata.get("rig", {}), nest(parse_assignments(own)))
    details = checked(ReportDetails, given.get("report", {}), "--set", "report.")
    with progress_bar("Analysing") as progress:
        # A run already holds its own patient's answer.
        has_model = "paw_model_cmh2o" in recording.signals
        if patient or drive or changes or (can_replay(recording) and not has_model):
            result = replay_log(recording, patient, drive=drive, changes=changes, progress=progress)
            recording, breaths, summary = result.recording, result.breaths, result.summary
        else:
            breaths = find_breaths(recording, progress)
            summary = summarise(recording, breaths)
        recording_page(recording, breaths, summary, details).write(out)
    if as_json:
        print_json(summary | {"path": str(out)})
        return
    print(f"Wrote {out}{' (SIMULATED data)' * recording.simulated}")
    for warning in recording.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _copy_check_report(folder: Path, out: Path, as_json: bool) -> None:
    """A check writes its report in both forms as it ends, with all that it knew then."""
    written = folder / ("report.pdf" if out.suffix.lower() == ".pdf" else "report.html")
    if not written.is_file():
        raise InputError(f"{folder} has no {written.name}. Run the check again to get one.")
    content = written.read_bytes()
    with replacing(out) as draft:
        draft.write_bytes(content)
    if as_json:
        print_json({"path": str(out)})
    else:
        print(f"Wrote {out}")
