"""A check's cases and its result, as the command line prints them."""

import math
import sys
from collections.abc import Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hil.base import strict_json
from hil.base.quantities import describe
from hil.checks.cases.case import Case
from hil.checks.verdicts.result import CaseResult, CheckResult

_WIDE = 120


def print_cases(cases: Sequence[Case], as_json: bool) -> None:
    """List what a check would run."""
    if as_json:
        keys = ("name", "group", "judged", "settings")
        print(strict_json.dumps({"cases": [{k: getattr(c, k) for k in keys} for c in cases]}))
        return
    width = max(len(case.name) for case in cases)
    for case in cases:
        settings = " ".join(f"{key}={_cell(value)}" for key, value in case.settings.items())
        group = case.group if case.judged else f"{case.group} (not judged)"
        print(f"{case.name:<{width}}  {group}  {settings}")


def print_result(result: CheckResult, study: Sequence[Any] = ()) -> None:
    """The table, the reasons for any failure, and last the verdict.

    `study` is the header and the rows of a study's summary.
    """
    print(result.title + " (SIMULATED data)" * result.simulated)
    if result.controller:
        print(f"Controller: {result.controller}")
    if unmet := [case for case in result.cases if not (study and case.passed)]:
        _print_table(result, unmet, judged=True)
    if result.observations:
        print("\nOutside the verdict")
        _print_table(result, result.observations, judged=False)
        for case in result.observations:
            if case.ran and case.problem:
                _print_reasons(case, [case.problem])
    print()
    if study:
        print_rows(*study)
        print()
    for run in result.runs[:1]:
        found = ((describe(key), value) for key, value in run["calibration"].items())
        if text := ", ".join(f"{each.in_sentence} {each.text(value)}" for each, value in found):
            print(f"Calibration ({run['name']}): {text}")
    for line in result.unconfirmed:
        print(f"UNCONFIRMED: {line}")
    for case in result.cases:
        if case.ran:
            _print_reasons(case, case.failures)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Report: {result.report or 'not written'}\n{result.verdict}")


def _print_table(result: CheckResult, cases: Sequence[CaseResult], judged: bool) -> None:
    cases = [case for case in cases if case.ran]
    console = Console(highlight=False)
    console.width = max(console.width, 0 if console.is_terminal else _WIDE)
    # A scenario's rows are titled with sentences, which wrap. A narrow terminal leaves them room.
    columns, is_scenario = result.columns, "id" in result.columns
    if is_scenario and console.width < _WIDE:
        columns = {key: columns[key] for key in columns if key in ("expected", "value")}
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    table.add_column("Case", no_wrap=not is_scenario)
    for key, heading in columns.items():
        if key == "id":
            table.add_column(heading, no_wrap=True)
        else:
            widest = max(15 if is_scenario else 12, *map(len, heading.split()))
            table.add_column(heading, justify="right", max_width=widest)
    table.add_column("Margin", justify="right")
    table.add_column("")
    for case in cases:
        verdict = Text(case.status.upper(), "green" if case.passed else "bold red")
        margin = f"{case.closest.margin:+.2f}" if case.closest else "-"
        cells = (Text(_cell(value)) for value in case.shown(columns))
        table.add_row(Text(case.title), *cells, margin, verdict if judged else "")
    console.print(table)


def _print_reasons(case: CaseResult, reasons: Sequence[str]) -> None:
    for reason in reasons:
        ids = [each.id for each in case.requirements if each.reason == reason]
        print(", ".join([case.title, *ids[:1]]) + f": {reason}")


def print_rows(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """A plain table."""
    table = Table(box=None, pad_edge=False)
    for heading in header:
        table.add_column(Text(heading), justify="right")
    for row in rows:
        table.add_row(*(Text(_cell(each)) for each in row))
    console = Console(highlight=False)
    console.width = max(console.width, 0 if console.is_terminal else 200)
    console.print(table)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{2 if abs(value) < 10 else 1}f}"
    return "-" if value is None else str(value)
