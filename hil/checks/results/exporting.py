"""Checks' results as a workbook, a table or a report, for one device or several."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.checks.results.stored import StoredResult, number
from hil.checks.results.study import (
    StudyTable,
    factor_quantity,
    level_of,
    study_page,
    study_table,
    summary_rows,
)
from hil.logs.exporting.files import TABLE_SUFFIXES, check_suffix, write_table
from hil.logs.exporting.workbook import write_rows
from hil.reports import page

SUFFIXES = (".xlsx", *TABLE_SUFFIXES, *page.SUFFIXES)
WORKBOOK_VERSION = 1
_Rows = list[list[Any]]


def export_results(results: Sequence[StoredResult], path: Path) -> StudyTable:
    """CSV and Parquet have a row for each case, in the units that result.json has."""
    suffix, table = check_suffix(path, SUFFIXES), study_table(results)
    for result in results:
        if path.stem == "report" and path.absolute().parent == result.folder.absolute():
            raise InputError(f"{path} is the check's own report.", "Choose another name.")
    if suffix == ".xlsx":
        write_rows(dict(_sheets(table)), path)
    elif suffix in TABLE_SUFFIXES:
        write_table(_case_table(table), path, simulated=any(each.simulated for each in results))
    else:
        study_page(results).write(path)
    return table


def _each_case(table: StudyTable) -> Iterator[tuple[str, StoredResult, dict[str, Any]]]:
    for device, result in zip(table.devices, table.results, strict=True):
        yield from ((device, result, case) for case in result.cases)


def _status(case: dict[str, Any]) -> str:
    return str(case.get("status", "pass" if case["passed"] else "fail"))


def _case_table(table: StudyTable) -> pa.Table:
    factors = [key for key in table.factors if key != "case"]
    rows = [
        {"device": device, "case": case["name"], "status": _status(case)}
        | {"simulated": int(result.simulated), "repeat": case["settings"].get("repeat", 1)}
        | {key: case["settings"][key] for key in factors}
        | {key: number(case.get(key)) for key in table.measures}
        for device, result, case in _each_case(table)
    ]
    return pa.Table.from_pylist(rows)


def _sheets(table: StudyTable) -> Iterator[tuple[str, _Rows]]:
    data = {
        device: "SIMULATED" if result.simulated else "Recorded"
        for device, result in zip(table.devices, table.results, strict=True)
    }
    about: _Rows = [["Device", "Data", "Check", "Started", "Operator", "Verdict", "Folder"]]
    about += [
        [device, data[device], each.title, f"{each.started:%Y-%m-%d %H:%M}",
         each.details.get("operator"), each.content.get("verdict"), str(each.folder.absolute())]
        for device, each in zip(table.devices, table.results, strict=True)
    ]  # fmt: skip
    about += [[], *(["Warning", each] for each in table.warnings)]
    yield "About", [*about, ["Empty cells", "Not known"], ["Workbook version", WORKBOOK_VERSION]]
    header, rows = summary_rows(table)
    labels = list(data.values()) * len(table.conditions)
    yield (
        "Table",
        [[*header, "Data"], *([*r, label] for r, label in zip(rows, labels, strict=True))],
    )
    yield "Statistics", _statistics(table, data)
    yield "Cases", _cases(table, data)
    yield "Requirements", _requirements(table, data)
    yield "Attempts", _attempts(table, data)


def _statistics(table: StudyTable, data: dict[str, str]) -> _Rows:
    header = ["Device", *(factor_quantity(key).heading for key in table.factors)]
    header += [f"{describe(k).heading}, {p}" for k in table.measures for p in ("mean", "SD", "n")]
    return [[*header, "Data"]] + [
        [device, *map(level_of, table.factors, condition)]
        + [part for key in table.measures for part in table.cells[device, condition, key]]
        + [data[device]]
        for condition in table.conditions
        for device in table.devices
    ]


def _cases(table: StudyTable, data: dict[str, str]) -> _Rows:
    factors = [key for key in table.factors if key != "case"]
    header = ["Device", "Case", *(factor_quantity(key).heading for key in factors), "Repeat"]
    header += ["Status", *(describe(key).heading for key in table.measures), "Data"]
    return [header] + [
        [device, case["name"], *(level_of(key, case["settings"][key]) for key in factors)]
        + [case["settings"].get("repeat", 1), _status(case).replace("_", " ")]
        + [number(case.get(key)) * describe(key).scale for key in table.measures]
        + [data[device]]
        for device, _, case in _each_case(table)
    ]


def _requirements(table: StudyTable, data: dict[str, str]) -> _Rows:
    header = ["Device", "Case", "ID", "Requirement", "How", "Status", "Found", "Lowest allowed"]
    return [[*header, "Highest allowed", "Unit", "Margin", "Reason", "Data"]] + [
        [device, case["name"], each["id"], each["name"], each.get("source")]
        + [each["status"].replace("_", " ")]
        + [number(each[key]) * each.get("scale", 1.0) for key in ("value", "low", "high")]
        + [each.get("unit"), each["margin"], each["reason"], data[device]]
        for device, _, case in _each_case(table)
        for each in case.get("requirements", ())
    ]


def _attempts(table: StudyTable, data: dict[str, str]) -> _Rows:
    header = ["Device", "Case", "Attempt", "Ended (UTC)", "Status", "Counts", "Remarks"]
    return [[*header, "Recording", "Data"]] + [
        [
            device,
            case["name"],
            count,
            each["ended_utc"],
            each["status"].replace("_", " "),
            each["counts"],
            " ".join([*each["failures"], each["note"]]).strip(),
            each["recording"],
            data[device],
        ]
        for device, _, case in _each_case(table)
        for count, each in enumerate(case.get("attempts", ()), 1)
    ]
