"""The files that a check or a scenario leaves."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.base import strict_json
from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.base.settings import flatten
from hil.base.writing import replacing
from hil.checks.verdicts.junit import write_junit
from hil.checks.verdicts.result import Case, CheckResult, Limit
from hil.reports.page import Page, cell_text
from hil.reports.signing import add_parties, add_signing
from hil.reports.wording import describe_values
from hil.rigs.rig import Rig
from hil_drivers.gas import MEANINGS

_RIG_TABLES = ("rate_hz", "limits.", "compensation.", "ambient.")


def save_result(
    result: CheckResult, report: Path, rig: Rig, method: str, illustrate: Callable[[Page], None]
) -> None:
    """Write the report as HTML and PDF, with result.json and junit.xml beside it.

    If the disk will not take them, that is the result's fault, and the caller can still tell it.
    """
    result.report = report
    result.warnings += [each for case in result.cases for each in case.cautions]
    try:
        page = _page(result, rig, method, illustrate)
        page.write(report)
        page.write(report.with_suffix(".pdf"))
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
    page.paragraph(result.verdict).warnings(result.warnings)
    page.paragraph(f"{method} This report makes no claim of conformance to any standard.")
    _cases(page.heading("Cases"), result, result.cases, judged=True)
    illustrate(page)
    if result.observations:
        _cases(page.heading("Outside the verdict"), result, result.observations, judged=False)
    _each_case(page, result)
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


def _cases(page: Page, result: CheckResult, cases: Sequence[Case], judged: bool) -> None:
    rows = ([case.name, *(case.values.get(key) for key in result.columns)] for case in cases)
    verdicts = [case.passed if case.ran else None for case in cases] if judged else None
    page.table(["Case", *result.columns.values()], rows, passed=verdicts)
    notes = ((case, case.failures if judged else [case.problem or ""]) for case in cases)
    page.warnings(f"{case.name}: {' '.join(lines)}" for case, lines in notes if any(lines))


def _each_case(page: Page, result: CheckResult) -> None:
    """What was set, and each limit beside its result."""
    if cases := [case for case in result.cases if case.limits]:
        page.heading("Each case")
    for case in cases:
        settings = describe_values({k: v for k, v in case.settings.items() if k != "name"})
        page.heading(case.name, 3)
        page.paragraph(" ".join(f"{name}: {value}." for name, value in settings.items()))
        found = [(limit, case.values.get(limit.key, math.nan)) for limit in case.limits]
        page.table(
            ["Measure", "Unit", "Allowed", "Found"],
            ([limit.label, limit.unit, _allowed(limit), value] for limit, value in found),
            passed=[limit.holds(value) for limit, value in found],
        )


def _allowed(limit: Limit) -> str:
    low, high = cell_text(float(limit.low)), cell_text(float(limit.high))
    if math.isinf(limit.low) or math.isinf(limit.high):
        return f"{high} or less" if math.isinf(limit.low) else f"{low} or more"
    return f"{low} to {high}"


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
