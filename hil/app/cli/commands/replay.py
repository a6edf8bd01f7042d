"""`hil replay`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.app.cli import log_options
from hil.app.cli.output import JsonFlag, SetOption, print_summary, progress_bar

if TYPE_CHECKING:
    from hil.research.replay import Replay


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(replay)


def replay(
    source: log_options.SourceArgument,
    patient: log_options.PatientOption = None,
    drive: log_options.DriveOption = None,
    assignments: SetOption = None,
    gui: Annotated[bool, typer.Option("--gui", help="Play it in a window.")] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace it at X times real time.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save signals, breaths and a report.")
    ] = None,
    format_name: log_options.FormatOption = None,
    columns: log_options.ColumnOption = None,
    units: log_options.UnitOption = None,
    rate_hz: log_options.RateOption = None,
    channels: log_options.ChannelsOption = None,
    invert: log_options.InvertOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find a log's breaths, fit R and C, and compare a patient model with it."""
    from hil.research.replay import replay_log
    from hil.research.replay.pacing import check_speed

    if speed is not None:
        check_speed(speed)
    changes = log_options.patient_changes(assignments)
    recording = log_options.read_source(
        source, format_name, columns, units, rate_hz, channels, invert
    )
    with progress_bar("Replaying") as progress:
        result = replay_log(recording, patient, drive=drive, changes=changes, progress=progress)
    summary = result.summary
    if out:
        from hil.research.replay.saving import save_replay

        with progress_bar("Writing") as progress:
            summary = summary | {"folder": str(save_replay(result, out, progress))}
    if gui:
        from hil.app.console import open_replay

        open_replay(result, speed=speed or 1.0)
    elif speed is not None:
        _play(result, speed, quiet=as_json)
    print_summary(summary, as_json)
    if not as_json:
        _print_comparison(summary)


def _play(result: "Replay", speed: float, quiet: bool) -> None:
    from hil.analysis.table import describe_asynchronies
    from hil.research.replay import play

    if not quiet:
        print("SIMULATED data\n" * result.recording.simulated, end="")
        print("  onset s    Vt mL  rate/min      PIP     PEEP")
    breaths = iter(result.breaths)
    breath = next(breaths, None)
    for block in play(result.recording, speed):
        while breath and breath["onset_s"] + 60 / breath["rate_per_min"] <= block["time_s"][-1]:
            values = (
                breath[k] for k in ("onset_s", "vt_ml", "rate_per_min", "pip_cmh2o", "peep_cmh2o")
            )
            cells = "".join(f"{'-':>9}" if math.isnan(each) else f"{each:9.1f}" for each in values)
            if not quiet:
                print(f"{cells}  {describe_asynchronies(breath)}".rstrip(), flush=True)
            breath = next(breaths, None)


def _print_comparison(summary: dict[str, Any]) -> None:
    from hil.analysis.table import ASYNCHRONIES
    from hil.reports.wording import describe_errors, describe_model

    if summary["start"]:
        print(f"Began at {summary['start']}, by the device's clock")
    if summary["mode"]:
        print(f"Mode: {summary['mode']}")
    if settings := [
        f"{name} {text}" for name, text in summary["settings"].items() if text != summary["mode"]
    ]:
        print(f"Settings: {'; '.join(settings)}")
    counts = summary["asynchronies"]
    if found := [f"{ASYNCHRONIES[name]} {count}" for name, count in counts.items() if count]:
        print(f"Suspected asynchronies: {', '.join(found)}")
    if summary["flow_lag_s"]:
        print(f"Flow was {1000 * summary['flow_lag_s']:.0f} ms late, and has been corrected.")
    print(f"Model: {describe_model(summary['model'])}")
    for label, value, unit in describe_errors(summary["errors"]):
        print(f"  {label:<18}{value:8.{2 if unit else 3}f} {unit}".rstrip())
    if "folder" in summary:
        print(f"Saved in {summary['folder']}")
