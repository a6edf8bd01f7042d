"""Writing tables as the sheets of an Excel workbook.

XlsxWriter makes the workbook and its headings. It takes a call for each cell, which is too slow for
an hour of signals, so Arrow turns the rows into XML a column at a time and they are spliced in.
"""

import io
import math
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from hil.base.quantities import describe
from hil.base.writing import replacing
from hil.logs.context import LogContext
from hil.records.recording import Recording

VERSION = 1
SHEET_ROWS = 1_048_576
_KEPT = {"etco2_mmhg": "etCO2 (mmHg)"}  # Users' spreadsheets find a column by its heading.
_CELL_CHARACTERS = 32_767
_BATCH_ROWS = 20_000
_DECIMALS = 6
_ESCAPES = (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\r", "&#13;"))
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"


@dataclass
class _Sheet:
    name: str
    headings: list[str]
    widths: list[int]
    rows: IO[bytes]
    count: int = 0
    columns: int = 0


class Workbook:
    """Sheets that grow a table at a time. Their rows wait on the disk, not in memory."""

    def __init__(self, folder: Path, files: ExitStack) -> None:
        self._folder, self._files = folder, files
        self._sheets: dict[str, list[_Sheet]] = {}
        self.about: list[tuple[str, Any]] = []
        """The rows of the first sheet."""

    def append(self, name: str, table: pa.Table) -> None:
        """Add rows in a ventilator's units. Those beyond Excel's limit go on in `name 2`."""
        parts, start = self._sheets.setdefault(name, []), 0
        while start < len(table) or not parts:
            if not parts or parts[-1].count == SHEET_ROWS - 1:
                headings = [_KEPT.get(key) or describe(key).heading for key in table.column_names]
                widths = [24 if pa.types.is_string(each) else 14 for each in table.schema.types]
                # Such a file has no name, so it goes however the program ends.
                # Windows lists an open temporary file, and a search for logs skips hidden names.
                draft = tempfile.TemporaryFile(prefix=".", dir=self._folder)  # noqa: SIM115
                rows = self._files.enter_context(draft)
                title = f"{name} {len(parts) + 1}" if parts else name
                parts.append(_Sheet(title, headings, widths, rows))
            sheet = parts[-1]
            batch = table.slice(start, min(_BATCH_ROWS, SHEET_ROWS - 1 - sheet.count))
            if len(batch):
                cells = _cells(batch)
                sheet.rows.write(_rows_xml(cells, sheet.count + 2))
                sheet.columns = max(sheet.columns, len(cells))
            sheet.count, start = sheet.count + len(batch), start + len(batch)

    def save(self, path: Path) -> None:
        sheets = [sheet for parts in self._sheets.values() for sheet in parts]
        spliced = {f"xl/worksheets/sheet{n}.xml": each for n, each in enumerate(sheets, start=2)}
        with (
            zipfile.ZipFile(self._skeleton(sheets)) as skeleton,
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        ):
            for name in skeleton.namelist():
                if name in spliced:
                    _splice(book, name, skeleton.read(name), spliced[name])
                else:
                    book.writestr(name, skeleton.read(name))

    def _skeleton(self, sheets: list[_Sheet]) -> io.BytesIO:
        with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
            bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
            about = book.add_worksheet("About")
            about.set_column(0, 0, 28, bold)
            about.set_column(1, 1, 24)
            for number, row in enumerate(self.about):
                _write_row(
                    about,
                    number,
                    [each if isinstance(each, int | float) else str(each) for each in row],
                )
            for each in sheets:
                sheet = book.add_worksheet(each.name)
                sheet.freeze_panes(1, 1)
                for column, width in enumerate(each.widths):
                    sheet.set_column(column, column, width)
                sheet.set_row(0, 48)
                _write_row(sheet, 0, each.headings, bold)
        return content


@contextmanager
def new_workbook(path: Path) -> Iterator[Workbook]:
    """A workbook that is written, whole or not at all, when the block ends."""
    with replacing(path) as draft, ExitStack() as files:
        book = Workbook(path.parent, files)
        yield book
        book.about += [("Empty cells", "The value is unknown."), ("Workbook version", VERSION)]
        book.save(draft)


def write_workbook(
    recording: Recording,
    tables: Mapping[str, pa.Table],
    path: Path,
    warnings: list[str],
    progress: Callable[[float], None] | None = None,
) -> None:
    """A sheet about the recording, then one for each table, and more where it is too long."""
    total, done = sum(map(len, tables.values())), 0
    first_s = recording["time_s"][:1] if len(recording) else np.zeros(1)
    context = LogContext(recording)
    settings = context.settings_at(float(first_s[0]))
    with new_workbook(path) as book:
        book.about += [
            ("Data", "SIMULATED" if recording.simulated else "Recorded"),
            ("Source", recording.source),
            ("Format", recording.format),
            ("Start", recording.metadata.get("start") or context.clock(first_s)[0] or "unknown"),
            ("Length (s)", round(recording.duration_s, 3)),
            ("Samples a second", recording.rate_hz),
            ("Mode", settings.mode or "unknown"),
            *settings.recorded.items(),
            *(("Warning", each) for each in warnings),
        ]
        for name, table in tables.items():
            if recording.simulated:
                table = table.append_column("SIMULATED", pa.array(np.ones(len(table), np.int8)))
            for start in range(0, max(len(table), 1), _BATCH_ROWS):
                book.append(name, batch := table.slice(start, _BATCH_ROWS))
                done += len(batch)
                if progress and total:
                    progress(done / total)


def write_rows(sheets: Mapping[str, list[list[Any]]], path: Path) -> None:
    """Small sheets, each with its headings in its first row."""
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(rows[0]), 18)
            for number, row in enumerate(rows):
                _write_row(sheet, number, row, None if number else bold)
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())


def _splice(book: zipfile.ZipFile, name: str, xml: bytes, sheet: _Sheet) -> None:
    last = xl_rowcol_to_cell(sheet.count, max(sheet.columns, len(sheet.headings)) - 1)
    xml = re.sub(rb'<dimension ref="[^"]*"', f'<dimension ref="A1:{last}"'.encode(), xml)
    head, closing, tail = xml.partition(b"</sheetData>")
    with book.open(name, "w", force_zip64=sheet.rows.tell() > 2e9) as member:
        member.write(head)
        sheet.rows.seek(0)
        shutil.copyfileobj(sheet.rows, member, 1 << 20)
        member.write(closing + tail)


def _cells(batch: pa.Table) -> list[pa.Array]:
    """Each column as XML. Text that one cell cannot hold goes on in columns after the last."""
    cells, overflow = [], []
    for key, chunks in zip(batch.column_names, batch.columns, strict=True):
        column = chunks.combine_chunks()
        if pa.types.is_boolean(column.type):
            column = pc.if_else(column, "yes", "no")
        if pa.types.is_string(column.type):
            longest = pc.max(pc.utf8_length(column)).as_py() or 1
            first, *rest = (
                _text_cells(pc.utf8_slice_codeunits(column, start, start + _CELL_CHARACTERS))
                for start in range(0, longest, _CELL_CHARACTERS)
            )
            cells.append(first)
            overflow += rest
        else:
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            with np.errstate(over="ignore"):
                values = np.round(values * describe(key).scale, _DECIMALS) + 0.0
            numbers = pa.array(values, mask=~np.isfinite(values)).cast(pa.string())
            cells.append(_enclosed("<c><v>", numbers, "</v></c>"))
    return cells + overflow


def _text_cells(texts: pa.Array) -> pa.Array:
    """An inline string is never a formula or a link."""
    texts = pc.if_else(pc.equal(texts, ""), None, texts)
    for character, escape in _ESCAPES:
        texts = pc.replace_substring(texts, character, escape)
    texts = pc.replace_substring_regex(texts, _NOT_IN_XML, "\ufffd")
    return _enclosed('<c t="inlineStr"><is><t xml:space="preserve">', texts, "</t></is></c>")


def _enclosed(opening: str, values: pa.Array, closing: str) -> pa.Array:
    return pc.binary_join_element_wise(opening, values, closing, "").fill_null("<c/>")


def _rows_xml(cells: list[pa.Array], first_row: int) -> memoryview:
    numbers = pa.array(np.arange(first_row, first_row + len(cells[0]))).cast(pa.string())
    rows = pc.binary_join_element_wise('<row r="', numbers, '">', *cells, "</row>", "")
    return memoryview(rows.buffers()[2])[: pc.sum(pc.binary_length(rows)).as_py()]


def _write_row(sheet: Any, number: int, cells: Sequence[Any], style: Any = None) -> None:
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
