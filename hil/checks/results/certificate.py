"""The certificate of a service test: what was tested, with what, each result, and who signs."""

import math
from collections.abc import Sequence
from pathlib import Path

from hil.checks.results.history import add_history, history_of
from hil.checks.results.stored import StoredResult
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.report import add_attempts, start_page
from hil.checks.verdicts.requirement_tables import verdict_of
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil.reports.page import Page, cell_text
from hil.reports.signing import add_signing
from hil.rigs.rig import Rig

_SOURCES = {"measured": "Measured", "answered": "Answered", "typed": "Typed in"}
_GUARD_BAND = (
    "A value that is closer to a limit than the instrument's uncertainty decides nothing, and is "
    "given as unknown."
)


def certificate(result: CheckResult, rig: Rig, method: str, folder: Path) -> Page:
    """The device's earlier results are looked for beside `folder`."""
    title = "Part of a service test" if result.partial else "Service certificate"
    page = start_page(result, rig, title, names_asset=True)
    page.paragraph(result.verdict)
    reasons = [f"{case.name}: {why}" for case in result.cases for why in _reasons(case)]
    page.warnings([*reasons, *result.warnings])
    for group in dict.fromkeys(case.group for case in result.cases):
        _add_results(page.heading(group.capitalize() or "Other tests", 3), result, group)
    add_attempts(page, result.cases)
    guarded = any(each.uncertainty for case in result.cases for each in case.requirements)
    page.heading("Method").paragraph(
        " ".join([method, *_conditions(result), _GUARD_BAND * guarded])
    )
    page.paragraph("This certificate makes no claim of conformance to any standard.")
    if result.unconfirmed:
        page.warnings(["UNCONFIRMED: the limits have not been checked against the maker's manual."])
    add_signing(page, rig.settings.report, result.runs)
    if earlier := _earlier(result, rig, folder):
        this = StoredResult(folder, result.to_json())
        add_history(page.heading("This device's history"), [*earlier, this])
    return page


def _reasons(case: CaseResult) -> list[str]:
    """A case that the check never reached needs no line of its own."""
    return case.failures if case.ran or case.skipped_because else []


def _add_results(page: Page, result: CheckResult, group: str) -> None:
    """A column that says nothing in this group is left out."""
    pairs = [(c, each) for c in result.cases if c.group == group for each in c.requirements]
    ids = [each.id for _, each in pairs]
    rows = [
        {"Case": case.name if len(set(ids)) < len(ids) else None, "ID": each.id, "Test": each.title}
        | _cells(each)
        for case, each in pairs
    ]
    header = [title for title in rows[0] if any(row[title] for row in rows)]
    page.table(
        header,
        ([row[title] for title in header] for row in rows),
        passed=[verdict_of(each.status) for _, each in pairs],
    )


def _cells(outcome: Outcome) -> dict[str, str | None]:
    target, answered = outcome.requirement.target, outcome.source == "answered"
    found = "" if math.isnan(outcome.value) else cell_text(outcome.value * outcome.scale)
    if answered:
        found = {"pass": "yes", "fail": "no"}.get(outcome.status, "")
    elif found and outcome.uncertainty:
        found += f" ± {outcome.uncertainty * outcome.scale:.2g}"
    undecided = {"unknown": "unknown", "not_run": "not tested"}.get(outcome.status)
    return {
        "How": _SOURCES[outcome.source],
        "Unit": outcome.unit or None,
        "Set": f"{target * outcome.scale:g}" if isinstance(target, float) else None,
        "Allowed": None if answered else outcome.allowed or None,
        "Found": ", ".join(filter(None, [found, undecided])) or None,
    }


def _conditions(result: CheckResult) -> Sequence[str]:
    """The test lung as it was measured, and not only as it was asked for."""
    for case in result.cases:
        if case.passed and "lung_c_ml_cmh2o" in case.values:
            c, r = case.values["lung_c_ml_cmh2o"], case.values["lung_r_cmh2o_s_l"]
            return [
                f"The test lung was measured to have a compliance of {c:.3g} mL/cmH2O and a "
                f"resistance of {r:.3g} cmH2O/(L/s).",
                f"Volumes are at {case.values['gas']}.",
            ]
    return []


def _earlier(result: CheckResult, rig: Rig, folder: Path) -> list[StoredResult]:
    details = rig.settings.report
    found = history_of(
        details.asset or details.serial_number, folder.absolute().parent, result.check
    )
    others = (each for each in found if each.folder.absolute() != folder.absolute())
    return [each for each in others if each.simulated == result.simulated]
