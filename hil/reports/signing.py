"""What a lab needs on a report that it is to sign."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from hil.base.quantities import describe
from hil.reports.page import Page
from hil.rigs.report_details import ReportDetails, ReportedInstrument

NOT_GIVEN = "not given"


def add_parties(page: Page, details: ReportDetails, names_asset: bool = False) -> None:
    """Who tested what. With `names_asset`, what is missing of the asset is a line to fill in."""
    asset = {
        "Asset number": details.asset,
        "Make and model": details.model,
        "Serial number": details.serial_number,
    }
    asset = {title: text for title, text in asset.items() if text or names_asset}
    if details.device_under_test or not asset:
        asset = {"Device under test": details.device_under_test} | asset
    page.form({"Lab": details.lab, "Operator": details.operator} | asset)


def add_signing(page: Page, details: ReportDetails, runs: Iterable[Mapping[str, Any]]) -> None:
    """The instruments with their calibration dates, and the lines to sign on.

    Each of `runs` has a manifest's `devices`, `identities` and `started_utc`, if it was ours.
    """
    given, rows, tested = {each.name: each for each in details.instruments}, {}, None
    for run in runs:
        tested = date.fromisoformat(run["started_utc"][:10]) if "started_utc" in run else None
        for role, identity in run.get("identities", {}).items():
            known = given.get(role, ReportedInstrument(name=role))
            name = f"{describe(role).label}: {identity['model']}"
            if run["devices"][role] == "simulated" and role in given:
                rows[role] = _row(f"{name}, simulated", known, "", tested)
            elif run["devices"][role] == "simulated":
                rows[role] = [name, None, "simulated", None]
            else:
                rows[role] = _row(name, known, identity["serial_number"], tested)
    rows |= {name: _row(name, each, "", tested) for name, each in given.items() if name not in rows}
    page.heading("Instruments")
    if rows:
        page.table(["Instrument", "Serial number", "Calibrated", "Due"], rows.values())
    else:
        page.paragraph("No instruments were named.")
    page.heading("Signatures").signatures({"Tested by": details.operator, "Approved by": ""})


def _row(name: str, known: ReportedInstrument, serial: str, tested: date | None) -> list[Any]:
    overdue = known.due and tested and known.due < tested
    due = f"{known.due}, OVERDUE at this test" if overdue else known.due
    return [name, known.serial_number or serial or None, known.calibrated or NOT_GIVEN, due]
