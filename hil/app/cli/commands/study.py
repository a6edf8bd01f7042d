"""`hil study`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.app.cli import log_options
from hil.app.cli.commands.fit import RangeOption, SchedulerOption, WorkersOption, parse_ranges
from hil.app.cli.output import JsonFlag, SeedOption, SetOption, print_json, progress_bar
from hil.base.errors import InputError

if TYPE_CHECKING:
    from hil.research.studies import Study

PatientsOption = Annotated[
    list[str] | None,
    typer.Option("--patient", metavar="P", help="A preset or a patient file. May be repeated."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The study's folder. By default, one in runs.")
]
_INTERRUPTED = 130


def register(app: typer.Typer) -> None:
    """Add the command and its studies."""
    group = typer.Typer(
        help="Run a study of the models. After an interruption, run it again to resume.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    for command in (identifiability, secretions, cohort):
        group.command()(command)
    app.add_typer(group, name="study")


def identifiability(
    patients: PatientsOption = None,
    assignments: SetOption = None,
    runs: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="How many Morris trajectories to run. For the infant, 1000."
        ),
    ] = None,
    cpap: Annotated[
        str, typer.Option(metavar="A,B,C", help="CPAP or PEEP levels, in cmH2O.")
    ] = "0,2,4,6,8",
    ranges: RangeOption = None,
    scale: Annotated[
        str | None,
        typer.Option(metavar="own|nominal", help="The peak that each waveform is divided by."),
    ] = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find which of a model's parameters can be estimated from its waveforms.

    By default, it studies the preterm infant.
    """
    from hil.research.studies.identifiability import PAPER_PATIENTS, study_identifiability

    try:
        levels = [float(level) for level in cpap.split(",")]
    except ValueError:
        raise InputError(f"--cpap {cpap} needs numbers, such as --cpap 0,4,8.") from None
    _conduct(
        lambda progress: study_identifiability(
            patients or PAPER_PATIENTS,
            log_options.patient_changes(assignments),
            runs=runs,
            cpap_cmh2o=levels,
            ranges=parse_ranges(ranges),
            scale=scale,
            seed=seed,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        ),
        _print_identifiability,
        as_json,
    )


def secretions(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[BEFORE AFTER]...", help="Logs from before and after suction, in pairs."
        ),
    ] = None,
    umap: Annotated[bool, typer.Option(help="Draw the clusters by UMAP, or else by PCA.")] = True,
    format_name: log_options.FormatOption = None,
    columns: log_options.ColumnOption = None,
    units: log_options.UnitOption = None,
    rate_hz: log_options.RateOption = None,
    channels: log_options.ChannelsOption = None,
    invert: log_options.InvertOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare breaths before and after suction.

    If you give no logs, it studies 30 simulated patients.
    """
    from hil.research.studies.secretions import study_secretions

    if len(logs or ()) % 2:
        raise InputError("Give the logs in pairs: one from before suction, then one from after.")
    read = [
        log_options.read_source(log, format_name, columns, units, rate_hz, channels, invert)
        for log in logs or ()
    ]
    _conduct(
        lambda progress: study_secretions(
            list(zip(read[::2], read[1::2], strict=True)),
            umap=umap,
            seed=seed,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        ),
        _print_secretions,
        as_json,
    )


def cohort(
    patients: PatientsOption = None,
    assignments: SetOption = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES", help="Try each value: A,B,C or LOW:HIGH:COUNT. May be repeated."
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=DRAW",
            help="Draw values at random: LOW:HIGH, normal:MEAN:SD or 20%. May be repeated.",
        ),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Random cases for each patient. By default, 50 with --vary."
        ),
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="S", help="Seconds to simulate for each case.")
    ] = 40.0,
    seed: SeedOption = 0,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run patient models over a range of patient and ventilator settings.

    By default, it varies the effort of the patients psv-1 to psv-10.
    """
    from hil.base.settings import parse_assignments
    from hil.research.studies.cohort import PAPER_PATIENTS, study_cohort

    _conduct(
        lambda progress: study_cohort(
            patients or PAPER_PATIENTS,
            parse_assignments(assignments or ()),
            sweep=log_options.pairs("--sweep", sweep, "ventilator.peep_cmh2o=5,10"),
            vary=log_options.pairs("--vary", vary, "patient.r_cmh2o_s_l=5:20"),
            samples=samples,
            duration_s=duration,
            seed=seed,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        ),
        _print_cohort,
        as_json,
    )


def _conduct(
    work: Callable[[Callable[[float], None]], "Study"],
    show: Callable[[dict[str, Any]], None],
    as_json: bool,
) -> None:
    try:
        with progress_bar("Studying") as progress:
            summary = work(progress).summary
    except KeyboardInterrupt as interrupt:
        print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    if as_json:
        print_json(summary)
        return
    print("SIMULATED data\n" * summary["simulated"], end="")
    if resumed := summary["tasks"]["resumed"]:
        print(f"Resumed: {resumed} of {resumed + summary['tasks']['run']} tasks were already done.")
    show(summary)
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Report: {summary['report']}")


def _print_identifiability(summary: dict[str, Any]) -> None:
    from hil.reports.wording import describe_parameter

    def named(keys: list[str]) -> str:
        return ", ".join(describe_parameter(summary["model"], key).label for key in keys) or "none"

    print(f"Morris screening, {summary['runs']} trajectories")
    for tier, keys in summary["tiers"].items():
        print(f"  Tier {tier}: {named(keys)}")
    if (shared := summary["paper_top_tier_shared"]) is not None:
        print(f"  Tier 1 has {shared} of the paper's 9.")
    print(f"Identifiable at {summary['cpap_cmh2o'][0]:g} cmH2O")
    for each in summary["local"]:
        paper = f" (paper {len(each['paper']['subset'])})" if each["paper"] else ""
        signals = {"both": "flow and Ppl", "ppl": "Ppl"}.get(each["signals"], each["signals"])
        print(f"  {each['patient']}, from {signals}: {len(each['subset'])}{paper}")
        print(f"    {named(each['subset'])}")


def _print_secretions(summary: dict[str, Any]) -> None:
    rows = summary["patients"]
    if summary["in_true_level"] is not None:
        print(f"{summary['in_true_level']} of {len(rows)} patients clustered in their true level.")
        print("Secretion index in the last five minutes of an hour")
        for each in summary["buildup"]:
            print(f"  {each['profile']:<12}{each['index_median'][-1]:6.2f}")
        return
    from hil.research.studies.secretions_report import HEADINGS

    for row in rows:
        print(f"Patient {row['patient']}" + f", cluster {row['cluster']}" * bool(row["cluster"]))
        for name, label in HEADINGS.items():
            print(f"  {label:<16} distance {row[f'wsd_{name}']:9.3f}   p {row[f'p_{name}']:.2g}")
        print(f"  Secretion index before suction: {row['secretion_index']:.2f}")


def _print_cohort(summary: dict[str, Any]) -> None:
    print(f"{summary['cases']} cases, in {Path(summary['folder'], 'cases.parquet')}")
    print(f"  {'Patient':<20}{'Vt mL':>8}{'Flow Index/cmH2O':>18}{'Spearman':>10}")
    columns = (("vt_ml", 8, 1), ("flow_index_per_cmh2o", 18, 2), ("flow_index_spearman", 10, 2))
    for each in summary["patients"]:
        cells = (
            "-".rjust(width) if each[key] is None else f"{each[key]:{width}.{digits}f}"
            for key, width, digits in columns
        )
        print(f"  {each['patient']:<20}{''.join(cells)}")
