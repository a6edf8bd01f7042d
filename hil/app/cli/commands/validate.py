"""`hil validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from hil.app.cli.output import JsonFlag, print_json, progress_bar
from hil.base.errors import InputError

if TYPE_CHECKING:
    from hil.research.validation import Validation


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(validate)


def validate(
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            help="Validate only linear, psv, preterm, secretion, cardiopulmonary or physiology.",
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="PRESET.KEY=VALUE", help="Change a preset's parameter first."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The HTML report.")] = Path("validation.html"),
    as_json: JsonFlag = False,
) -> None:
    """Compare the patient models with exact solutions and published values."""
    from hil.base.settings import parse_assignments
    from hil.research import validation

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is HTML, so --out {out} should end in .html.")
    with progress_bar("Validating") as progress:
        result = validation.validate(models, parse_assignments(assignments or ()), progress)
        result.write_report(out)
    if as_json:
        print_json(result.to_json() | {"report": str(out)})
    else:
        _print_cases(result)
        print(f"Report: {out}")
    if not result.passed:
        raise typer.Exit(1)


def _print_cases(result: "Validation") -> None:
    from hil.research.validation.findings import Section

    width = max(len(case.name) for case in result.cases)
    print("SIMULATED data. Only an independent case shows that a model predicts a value.")
    for section in get_args(Section):
        cases = [case for case in result.cases if case.section == section]
        source = {"paper": "paper", "physiology": "range"}.get(section, "reference")
        if cases:
            heading = f"{source:>12} {'ours':>9} {'deviation':>10}  verdict {'kind':<11} unit"
            print(f"\n{section.capitalize():<{width}} {heading}")
        for case in cases:
            ours = f"{case.ours:.4g}" if case.reference else f"{case.ours:.2g}"
            deviation = f"{case.deviation:+.1f} %" if case.relative else f"{case.deviation:+.2g}"
            reference = f"{case.reference:.4g}"
            if case.source:
                reference, deviation = case.span, ""
            numbers = f"{reference:>12} {ours:>9} {deviation:>10}"
            verdict = f"{'pass' if case.passed else 'FAIL':<7} {case.kind:<11}"
            print(f"{case.name:<{width}} {numbers}  {verdict} {case.unit}".rstrip())
    failed = sum(not case.passed for case in result.cases)
    count, kinds = len(result.cases), result.kinds
    print(f"\nFAILED: {failed} of {count} cases." if failed else f"\nPassed all {count} cases.")
    print(
        f"{kinds['numerical']} are numerical checks, {kinds['tuned']} are values that we tuned on, "
        f"and {kinds['independent']} are independent published values."
    )
