"""Writing tables as the sheets of an Excel workbook."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from hil.base.quantities import describe
from hil.base.writing import replacing
from hil.records.recording import Recording

VERSION = 1
_KEPT = {"etco2_mmhg": "etCO2 (mmHg)"}  # Users' spreadsheets find a column by its heading.
SHEET_ROWS = 1_048_576
_CELL_CHARACTERS = 32_767
_BATCH_ROWS = 10_000
_DECIMALS = 6


def write_workbook(
    recording: Recording,
    tables: Mapping[str, pa.Table],
    path: Path,
    warnings: list[str],
    progress: Callable[[float], None] | None = None,
) -> None:
    """A sheet about the recording, then one for each table, and more where it is too long."""
    total, done = sum(map(len, tables.values())), 0
    with replacing(path) as draft:
        book = xlsxwriter.Workbook(draft, {"constant_memory": True, "use_zip64": True})
        bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        _write_about(book.add_worksheet("About"), bold, recording, warnings)
        for name, table in tables.items():
            titles = [
                _KEPT.get(column) or describe(column).heading for column in table.column_names
            ]
            label = [1] * recording.simulated
            for part, start in enumerate(range(0, max(len(table), 1), SHEET_ROWS - 1), start=1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                sheet.freeze_panes(1, 1)
                sheet.set_column(0, len(titles), 14)
                sheet.set_row(0, 48)
                _write_row(sheet, 0, titles + ["SIMULATED"] * recording.simulated, bold)
                for number, row in enumerate(_rows(table.slice(start, SHEET_ROWS - 1)), start=1):
                    _write_row(sheet, number, [*row, *label])
                    if (done := done + 1) % _BATCH_ROWS == 0 and progress:
                        progress(done / total)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from error


def write_rows(sheets: Mapping[str, list[list[Any]]], path: Path) -> None:
    """Small sheets, each with its headings in its first row."""
    with replacing(path) as draft:
        book = xlsxwriter.Workbook(draft, {"in_memory": True})
        bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(rows[0]), 18)
            for number, row in enumerate(rows):
                _write_row(sheet, number, row, None if number else bold)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from error


def _write_about(sheet: Any, bold: Any, recording: Recording, warnings: list[str]) -> None:
    facts = {
        "Data": "SIMULATED" if recording.simulated else "Recorded",
        "Source": recording.source,
        "Format": recording.format,
        "Start": recording.metadata.get("start", "unknown"),
        "Length (s)": round(recording.duration_s, 3),
        "Samples a second": recording.rate_hz,
        "Empty cells": "The value is unknown.",
        "Workbook version": VERSION,
    }
    settings = recording.metadata.get("settings", {})
    rows = [*facts.items(), *(("Warning", each) for each in warnings), *settings.items()]
    sheet.set_column(0, 0, 28, bold)
    sheet.set_column(1, 1, 24)
    for number, row in enumerate(rows):
        _write_row(
            sheet, number, [each if isinstance(each, int | float) else str(each) for each in row]
        )


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    sizes = [describe(name).scale for name in table.column_names]
    for batch in table.to_batches(_BATCH_ROWS):
        columns = (
            column if size == 1 or pa.types.is_string(column.type) else pc.multiply(column, size)
            for column, size in zip(batch.columns, sizes, strict=True)
        )
        yield from zip(*(column.to_pylist() for column in columns), strict=True)


def _write_row(sheet: Any, number: int, cells: list[Any], style: Any = None) -> None:
    """Text is never a formula or a link. What one cell cannot hold goes on after the last."""
    spare = len(cells)
    for column, cell in enumerate(cells):
        if isinstance(cell, str):
            for start in range(0, len(cell), _CELL_CHARACTERS):
                piece = cell[start : start + _CELL_CHARACTERS]
                _write_text(sheet, number, spare if start else column, piece, style)
                spare += bool(start)
        elif isinstance(cell, bool):
            sheet.write_string(number, column, "yes" if cell else "no")
        elif cell is not None and math.isfinite(cell):
            sheet.write_number(number, column, round(cell, _DECIMALS))


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter takes this for its own XML.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text, style)
