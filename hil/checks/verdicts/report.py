"""The files that a check or a scenario leaves."""

from collections.abc import Callable, Mapping, Sequence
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
    """Write the report as HTML and PDF, with result.json and junit.xml beside it.

    If the disk will not take them, that is the result's fault, and the caller can still tell it.
    """
    result.report = report
    try:
        page = _page(result, rig, method, illustrate)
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


def _page(result: CheckResult, rig: Rig, method: str, illustrate: Callable[[Page], None]) -> Page:
    """The verdict first, then the evidence, then all that is needed to repeat it."""
    started = f", started {result.runs[0]['started_utc']}" if result.runs else ""
    page = Page(
        result.title,
        subtitle=f"On {rig.source}{started}",
        simulated=_simulated(result),
        passed=result.passed,
    )
    add_parties(page, rig.settings.report)
    if result.controller:
        page.paragraph(f"The controller under test was {result.controller}.")
    add_failures(page.paragraph(result.verdict), result)
    page.warnings(result.warnings)
    page.paragraph(f"{method} This report makes no claim of conformance to any standard.")
    add_requirements(page, result.cases)
    _cases(page.heading("Cases"), result, result.cases, judged=True)
    illustrate(page)
    if result.observations:
        _cases(page.heading("Outside the verdict"), result, result.observations, judged=False)
    few = len(result.cases) <= MOST_CASES_IN_FULL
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
    rows = (
        [case.name, *(case.values.get(key) for key in result.columns), margin_text(case.closest)]
        for case in cases
    )
    verdicts = [verdict_of(case.status) for case in cases] if judged else None
    page.table(["Case", *result.columns.values(), "Least margin"], rows, passed=verdicts)
    if not judged:
        page.warnings(f"{case.name}: {case.problem}" for case in cases if case.problem)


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
