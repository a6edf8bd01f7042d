"""`hil fit`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.app.cli import log_options
from hil.app.cli.output import JsonFlag, SeedOption, SetOption, print_json, progress_bar
from hil.base.errors import InputError
from hil.base.quantities import describe

WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers", metavar="N", help="How many processes to use. By default, one for each core."
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]
RangeOption = Annotated[
    list[str] | None,
    typer.Option("--range", metavar="KEY=LOW:HIGH", help="A parameter's range. May be repeated."),
]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(fit)


def fit(
    source: log_options.SourceArgument,
    model: Annotated[str, typer.Option(metavar="M", help="linear, psv, secretion or preterm.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATIENT.toml", help="The patient file. By default, one in runs."),
    ] = None,
    patient: Annotated[
        str | None,
        typer.Option(metavar="P", help="Gives what is not fitted; for psv, that is R and C."),
    ] = None,
    assignments: SetOption = None,
    ranges: RangeOption = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="Skip the breaths before this time.")
    ] = None,
    breaths: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many to fit: 400, or 10 for secretion."),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="xNES runs a breath, for secretion: 10.")
    ] = None,
    after: Annotated[
        Path | None,
        typer.Option(metavar="LOG", help="For secretion: a log from after suction, to compare."),
    ] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    format_name: log_options.FormatOption = None,
    columns: log_options.ColumnOption = None,
    units: log_options.UnitOption = None,
    rate_hz: log_options.RateOption = None,
    channels: log_options.ChannelsOption = None,
    invert: log_options.InvertOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a patient model to a log, and write a patient file that can breathe on the bench.

    --set patient.KEY=VALUE holds a parameter at a known value.
    """
    from hil.research.fitting.fitting import check_model
    from hil.research.fitting.fitting import fit as fit_model
    from hil.research.fitting.result import output_paths

    check_model(model)
    changes, bounds = log_options.patient_changes(assignments), parse_ranges(ranges)
    logs = [source, after] if after else [source]
    for path in output_paths(out).values() if out else ():
        for log in logs:
            log_options.refuse_to_overwrite(log, path)
        if patient and path.resolve() == Path(patient).resolve():
            raise InputError(f"{path} is the patient being read. Choose another --out.")
    recording, *later = (
        log_options.read_source(log, format_name, columns, units, rate_hz, channels, invert)
        for log in logs
    )
    with progress_bar("Fitting") as progress:
        result = fit_model(
            recording,
            model,
            patient=patient,
            changes=changes,
            ranges=bounds,
            start_s=start,
            breaths=breaths,
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            after=later[0] if later else None,
        )
    summary = result.summary | result.save(out)
    if as_json:
        print_json(summary)
    else:
        _print(summary)


def parse_ranges(assignments: list[str] | None) -> dict[str, tuple[float, float]]:
    """`KEY=LOW:HIGH` options as a table."""
    example, ranges = "patient.tlc_ml=50:80", {}
    for key, text in log_options.pairs("--range", assignments, example).items():
        try:
            low, high = map(float, text.split(":"))
        except ValueError:
            raise InputError(f"--range {key}={text} needs a form such as {example}.") from None
        ranges[key] = low, high
    return ranges


def _print(summary: dict[str, Any]) -> None:
    from hil.reports.wording import describe_parameter

    values = summary["parameters"] | summary["derived"]
    keys = [*values, *(row["parameter"] for row in summary.get("comparison", ()))]
    titles = {key: describe_parameter(summary["model"], key).heading for key in keys}
    width = max(28, *map(len, titles.values()))
    print("SIMULATED data\n" * summary["simulated"], end="")
    print(f"Model: {summary['model']}. Breaths fitted: {summary['breaths']}.")
    for key, each in values.items():
        doubt = each["uncertainty_percent"]
        margin = "" if doubt is None else f"±{math.ceil(doubt)} %" if doubt < 100 else "±>100 %"
        print(
            f"  {titles[key]:<{width}}{each['value']:10.4g} {margin:>8}  {each['status']}".rstrip()
        )
    _print_errors("Median error", summary["errors"])
    if count := summary["unseen"]["breaths"]:
        _print_errors(f"On {count} unseen breath{'s' * (count > 1)}", summary["unseen"]["errors"])
    if volumes := summary.get("vt_ml"):
        print("Tidal volume: {modelled:.0f} mL, against {recorded:.0f} recorded.".format(**volumes))
    if "breaths_reaching_r2" in summary:
        print(f"Breaths with R² of 0.7 or more in all three: {summary['breaths_reaching_r2']}")
    if "comparison" in summary:
        print(f"  {'Suction':<{width}}{'Before':>10}{'After':>9}{'p':>9}")
        for row in summary["comparison"]:
            p = "-" if row["p"] is None else f"{row['p']:.2g}"
            cells = f"{row['before']:10.4g}{row['after']:9.4g}{p:>9}"
            print(f"  {titles[row['parameter']]:<{width}}{cells}  {row['verdict']}")
        print(f"Patient after suction: {summary['after_patient_file']}")
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Patient: {summary['patient_file']}\nReport: {summary['report']}")


def _print_errors(title: str, errors: dict[str, Any]) -> None:
    print(f"  {title:<28}{'RMSE':>10}{'R²':>9}{'IAE %':>9}")
    for signal, each in errors.items():
        cells = (
            "-".rjust(width) if each[key] is None else f"{each[key]:{width}.{digits}f}"
            for key, width, digits in (("rmse", 10, 2), ("r2", 9, 3), ("iae_percent", 9, 1))
        )
        print(f"  {describe(signal).as_stored.heading:<28}{''.join(cells)}")
