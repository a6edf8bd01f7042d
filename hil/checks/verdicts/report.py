"""The files that a check or a scenario leaves."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from hil.base import strict_json
from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.base.settings import flatten
from hil.base.writing import replacing
from hil.checks.verdicts.junit import write_junit
from hil.checks.verdicts.requirement_tables import (
    add_each_case,
    add_failures,
    add_requirements,
    margin_text,
    verdict_of,
)
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil.reports.page import Page
from hil.reports.signing import add_parties, add_signing
from hil.reports.wording import describe_values
from hil.rigs.rig import Rig
from hil_drivers.gas import MEANINGS

MOST_CASES_IN_FULL = 60
"""With more, the PDF gives every requirement only of the cases that did not pass."""
_RIG_TABLES = ("rate_hz", "limits.", "compensation.", "ambient.")


def save_result(
    result: CheckResult, report: Path, rig: Rig, method: str, illustrate: Callable[[Page], None]
) -> None:
    """Write the usual report, with result.json and junit.xml beside it."""
    save_page(result, report, report_page(result, rig, method, illustrate))


def save_page(result: CheckResult, report: Path, page: Page) -> None:
    """Write a page as HTML and PDF, with result.json and junit.xml beside it.

    If the disk will not take them, that is the result's fault, and the caller can still tell it.
    """
    result.report = report
    try:
        page.write(report.with_suffix(".pdf"))
        if len(result.cases) > MOST_CASES_IN_FULL:
            add_each_case(page, result.cases)
        page.write(report)
    except InputError as error:
        result.report, result.fault = None, result.fault or str(error)
    try:
        with replacing(report.with_name("result.json")) as draft:
            draft.write_text(strict_json.dumps(result.to_json(), indent=2), encoding="utf-8")
        write_junit(result, report.with_name("junit.xml"))
    except InputError as error:
        result.fault = result.fault or str(error)


def start_page(result: CheckResult, rig: Rig, title: str, names_asset: bool = False) -> Page:
    """The heading, and who tested what. Only a pass or a failure gets its stamp."""
    started = ""
    if result.runs:
        moment = datetime.fromisoformat(result.runs[0]["started_utc"]).astimezone()
        started = f", started {moment:%Y-%m-%d %H:%M %z}"
    failed = result.headline == "FAIL" or any(case.status == "fail" for case in result.cases)
    page = Page(
        title,
        subtitle=f"On {rig.source}{started}",
        simulated=_simulated(result),
        passed=result.passed if result.passed or failed else None,
    )
    add_parties(page, rig.settings.report, names_asset)
    if result.controller:
        page.paragraph(f"The controller under test was {result.controller}.")
    return page


def add_attempts(page: Page, cases: Sequence[CaseResult]) -> None:
    """Every attempt at each case that was repeated or skipped."""
    rows = [
        [
            case.title,
            number,
            each.ended_utc
            and f"{datetime.fromisoformat(each.ended_utc).astimezone():%Y-%m-%d %H:%M}",
            each.status.replace("not_run", "not finished"),
            each.counts,
            " ".join([*each.failures, each.note]).strip() or None,
        ]
        for case in cases
        if len(case.attempts) > 1 or case.skipped_because
        for number, each in enumerate(case.attempts, 1)
    ]
    if rows:
        page.heading("Repeated and skipped cases")
        page.table(["Case", "Attempt", "Ended", "Result", "Counts", "Remarks"], rows)


def report_page(
    result: CheckResult, rig: Rig, method: str, illustrate: Callable[[Page], None]
) -> Page:
    """The verdict first, then the evidence, then all that is needed to repeat it."""
    page, is_study = start_page(result, rig, result.title), "factors" in result.profile
    add_failures(page.paragraph(result.verdict), result)
    page.warnings(result.warnings)
    page.paragraph(f"{method} This report makes no claim of conformance to any standard.")
    if is_study:
        illustrate(page)
    add_requirements(page, result.cases)
    _cases(page.heading("Cases"), result, result.cases, judged=True)
    if not is_study:
        illustrate(page)
    add_attempts(page, [*result.cases, *result.observations])
    if result.observations:
        _cases(page.heading("Outside the verdict"), result, result.observations, judged=False)
    few = len(result.cases) <= MOST_CASES_IN_FULL and not is_study
    add_each_case(page, [c for c in result.cases if few or not c.passed][:MOST_CASES_IN_FULL])
    if result.unconfirmed:
        page.heading("Unconfirmed values").paragraph(
            "These have not been checked against a standard's own text. Check them against your "
            "copy, correct the profile, and take them off its unconfirmed list."
        ).warnings(f"UNCONFIRMED: {line}" for line in result.unconfirmed)
    _devices(page, result)
    _settings(page, result, rig)
    add_signing(page, rig.settings.report, result.runs)
    return page


def _simulated(result: CheckResult) -> str:
    roles = {
        describe(role).label: None
        for run in result.runs
        for role, kind in run["devices"].items()
        if kind == "simulated"
    }
    return f"These devices were emulators: {', '.join(roles)}." if roles else ""


def _cases(page: Page, result: CheckResult, cases: Sequence[CaseResult], judged: bool) -> None:
    rows = ([case.title, *case.shown(result.columns), margin_text(case.closest)] for case in cases)
    verdicts = [verdict_of(case.status) for case in cases] if judged else None
    page.table(["Case", *result.columns.values(), "Least margin"], rows, passed=verdicts)
    if not judged:
        page.warnings(f"{case.title}: {case.problem}" for case in cases if case.problem)


def _gas(run: Mapping[str, Any], role: str) -> str | None:
    gas = run.get("gas", {}).get(role)
    return f"{gas} ({MEANINGS[gas]})" if gas else None


def _devices(page: Page, result: CheckResult) -> None:
    fields = ("model", "serial_number", "version", "driver", "port")
    devices = {
        (
            describe(role).label,
            *(str(identity[key]) for key in fields),
            run["devices"][role].upper(),
            _gas(run, role),
        ): None
        for run in result.runs
        for role, identity in run["identities"].items()
    }
    header = ["Role", "Model", "Serial number", "Version", "Driver", "Port", "Kind", "Gas"]
    page.heading("Devices").table(header, devices)
    page.table(
        ["Recording", "Length (s)", "Clock", "Seed", "Missed ticks", "Calibration"],
        (
            [
                run["name"],
                run["duration_s"],
                run["clock"],
                run["seed"],
                run["timing"]["missed"],
                "; ".join(map(" ".join, describe_values(run["calibration"]).items())) or None,
            ]
            for run in result.runs
        ),
        caption="Each recording is a folder beside this report, with the whole rig as it was run.",
    )


def _settings(page: Page, result: CheckResult, rig: Rig) -> None:
    profile = {
        key: value
        for key, value in flatten(result.profile).items()
        if key != "unconfirmed" and not (isinstance(value, list) and dict in map(type, value))
    }
    resolved = flatten(rig.settings.model_dump(mode="json", exclude_none=True))
    chosen = flatten(rig.table)
    shown = {
        key: value
        for key, value in resolved.items()
        if key.startswith(_RIG_TABLES)
        or (key in chosen and not key.startswith(("devices.", "report.")))
    }
    if profile:
        page.heading("Profile").key_values(describe_values(profile))
    page.heading("Rig").key_values(describe_values(shown))
