"""Options and printing that the commands share."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from hil.base import strict_json
from hil.base.quantities import describe

ControllerOption = Annotated[
    str | None,
    typer.Option(
        "--controller",
        metavar="C",
        help='Your own controller: file.py:name, module:name, file.so, file.fmu or "exec:COMMAND".',
    ),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated."),
]
RigArgument = Annotated[
    str, typer.Argument(metavar="RIG", help="A rig file, or a built-in rig such as lung.")
]
PatientOption = Annotated[
    str | None, typer.Option("--patient", help="A preset from `hil patients`, or a patient file.")
]
SeedOption = Annotated[
    int,
    typer.Option("--seed", min=0, help="The same seed gives the same random noise and variation."),
]

BREATH_MEASURES = (
    *("vt_ml", "rate_per_min", "pip_cmh2o", "peep_cmh2o", "auto_peep_cmh2o", "peak_flow_ml_s"),
    *("etco2_mmhg", "fitted_r_cmh2o_s_l", "fitted_c_ml_cmh2o"),
    *("margin_percent", "pmus_peak_cmh2o"),
)
_EFFORT_KINDS = ("active", "passive", "unknown")


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON, in which NaN is null."""
    print(strict_json.dumps(result))


def print_quantity(key: str, stored: float, decimals: int = 1) -> None:
    """Print one line of a summary."""
    label, unit, scale, _ = describe(key)
    print(f"  {label:<18}{stored * scale:z8.{decimals}f} {unit}".rstrip())


def print_summary(summary: Mapping[str, Any], as_json: bool) -> None:
    """Print the result of `run`, `simulate` or `replay`."""
    if as_json:
        print_json(summary)
        return
    if summary.get("simulated"):
        print("SIMULATED data")
    count = summary["breaths"]["count"]
    print(f"{summary['duration_s']:.1f} s, {summary['samples']} samples, {count} complete breaths")
    values = strict_json.plain({**summary["breaths"], **(summary["mechanics"] or {})})
    for key in BREATH_MEASURES:
        if (value := values.get(key.removeprefix("fitted_"))) is not None:
            print_quantity(key, value)
    if (effort := summary.get("effort")) and count:
        active, passive, unknown = (effort[f"{each}_breaths"] for each in _EFFORT_KINDS)
        print(f"Breaths with an effort: {active}, with none: {passive}, unknown: {unknown}")
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the share done, from 0 to 1. Shown only on a terminal."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(escape(title), total=1.0)
        yield lambda share: progress.update(task, completed=share)
