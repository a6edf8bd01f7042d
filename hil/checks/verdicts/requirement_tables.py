"""The parts of a report that go requirement by requirement."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from hil.base.errors import InputError
from hil.checks.verdicts.failure_plot import plot_failure
from hil.checks.verdicts.outcome import Outcome, Status
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil.records.run_folder import read_run
from hil.reports.page import Page
from hil.reports.wording import describe_values

MOST_PLOTS = 6
MOST_REASONS = 4
_MARGIN = (
    "A margin is the distance to the nearest limit, as a share of what that limit allows. "
    "It is negative for a failure."
)
_Traced: TypeAlias = list[tuple[CaseResult, Outcome]]


def verdict_of(status: Status) -> bool | None:
    """As a page's table takes it."""
    return {"pass": True, "fail": False}.get(status)


def margin_text(outcome: Outcome | None) -> str | None:
    return f"{outcome.margin:+.2f}" if outcome and not math.isnan(outcome.margin) else None


def _by_id(cases: Sequence[CaseResult]) -> dict[str, _Traced]:
    """Each requirement's cases, with the smallest margin first."""
    traced: dict[str, _Traced] = {}
    for case in cases:
        for outcome in case.requirements:
            traced.setdefault(outcome.id, []).append((case, outcome))
    for pairs in traced.values():
        pairs.sort(key=lambda pair: math.inf if math.isnan(pair[1].margin) else pair[1].margin)
    return traced


def add_failures(page: Page, result: CheckResult) -> None:
    """Each requirement that was not met, with its worst case plotted."""
    unmet = {
        key: found
        for key, pairs in _by_id(result.cases).items()
        if (found := [pair for pair in pairs if pair[1].status in ("fail", "unknown")])
    }
    if unmet:
        page.heading("What did not pass")
    plots = 0
    for key, pairs in sorted(unmet.items(), key=lambda item: item[1][0][1].status != "fail"):
        (case, worst), more = pairs[0], len(pairs) - MOST_REASONS
        lines = [f"{each.name}: {outcome.reason}" for each, outcome in pairs[:MOST_REASONS]]
        page.heading(f"{key}: {worst.title}", 3)
        page.warnings([*lines, *[f"It was not met in {more} more cases."] * (more > 0)])
        if worst.status == "fail" and case.folder and plots < MOST_PLOTS:
            try:
                recording = read_run(case.folder)
            except InputError:  # A full disk may have left nothing to read.
                continue
            if len(recording):
                own = "" if result.check == "scenario" else case.name
                page.figure(plot_failure(worst, recording, own), f"{case.title}: {worst.reason}")
                plots += 1


def add_requirements(page: Page, cases: Sequence[CaseResult]) -> None:
    """Traces each ID to the cases that judged it."""
    rows, verdicts = [], []
    for key, pairs in _by_id(cases).items():
        closest, names = pairs[0][1], list(dict.fromkeys(each.name for each, _ in pairs))
        status = CaseResult(key, requirements=[outcome for _, outcome in pairs]).status
        met = f"{sum(outcome.passed for _, outcome in pairs)} of {len(pairs)}"
        listed = ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
        rows.append(
            [key, closest.title, status.replace("_", " "), met, margin_text(closest), listed]
        )
        verdicts.append(verdict_of(status))
    header = ["ID", "Requirement", "Status", "Met", "Least margin", "Cases, closest first"]
    page.heading("Requirements").table(header, rows, passed=verdicts, caption=_MARGIN)


def add_each_case(page: Page, cases: Sequence[CaseResult]) -> None:
    """What was set, and each limit beside its result."""
    if cases := [case for case in cases if case.ran]:
        page.heading("Each case")
    for case in cases:
        settings = describe_values({k: v for k, v in case.settings.items() if k != "name"})
        fitted = {k: v for k, v in case.values.items() if k.startswith("lung_")}
        settings |= {f"{name}, as measured": v for name, v in describe_values(fitted).items()}
        page.heading(case.title, 3)
        page.paragraph(" ".join(f"{name}: {value}." for name, value in settings.items()))
        page.table(
            ["ID", "Measure", "Unit", "Allowed", "Found", "Margin", "Status"],
            (
                [
                    *(each.id, each.label, each.unit, each.allowed, each.value * each.scale),
                    margin_text(each),
                    each.status.replace("_", " ")
                    + ", timed by a person" * each.timed_by_operator
                    + f", {each.source}" * (each.source != "measured"),
                ]
                for each in case.requirements
            ),
            passed=[verdict_of(each.status) for each in case.requirements],
        )
