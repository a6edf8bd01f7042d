"""Takes stray cells out of a workbook, since a sheet is read as one rectangle of every cell."""

import io
import re
import zipfile
from pathlib import Path

from hil.base.errors import InputError
from hil.logs.scanning.rows import MOST_COLUMNS

_WIDEST_GAP_ROWS, _HARMLESS_CELLS = 1000, 200_000
_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]+)(\d+)"[^>]*?(?:/>|>.*?</(?:\w+:)?c>)', re.S)
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d')
_REPEATED = re.compile(rb'number-(?:rows|columns)-repeated="\d{4,}"')


def without_strays(path: Path, archive: zipfile.ZipFile, warnings: list[str]) -> bytes | None:
    """The workbook less any cells that lie far from their sheet's table, or None if none does."""
    mended = {}
    for name in archive.namelist():
        if name == "content.xml":
            _check_open_document(path, archive.read(name))
        elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", name) and _is_sparse(
            xml := archive.read(name)
        ):
            mended[name] = _mended(xml, warnings)
    if not mended:
        return None
    with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, mended.get(name) or archive.read(name))
    return content.getvalue()


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _is_sparse(xml: bytes) -> bool:
    last = re.search(rb'r="(\d+)"', xml[max(xml.rfind(b"<row "), xml.rfind(b":row "), 0) :][:300])
    width = max(map(_column_number, set(_FAR_COLUMN.findall(xml))), default=26)
    filled = xml.count(b"</c>") + xml.count(b":c>")
    return bool(last) and int(last[1] if last else 0) * width > max(_HARMLESS_CELLS, 30 * filled)


def _mended(xml: bytes, warnings: list[str]) -> bytes:
    strays: list[str] = []
    last_row = 0

    def kept(cell: re.Match[bytes]) -> bytes:
        nonlocal last_row
        if cell[0].endswith(b"/>"):  # It has a style and no value.
            return b""
        row = int(cell[2])
        if _column_number(cell[1]) > MOST_COLUMNS or 0 < last_row < row - _WIDEST_GAP_ROWS:
            strays.append((cell[1] + cell[2]).decode())
            return b""
        last_row = row
        return cell[0]

    xml = _CELL.sub(kept, xml)
    if strays:
        more = f" and {len(strays) - 3} more" * (len(strays) > 3)
        warnings.append(f"Cells far from the table, left out: {', '.join(strays[:3])}{more}.")
    return xml


def _check_open_document(path: Path, xml: bytes) -> None:
    """A long run of empty rows or cells is harmless only at the end of a sheet or a row."""
    for run in _REPEATED.finditer(xml):
        end = xml.find(b"</table:table>" if b"rows" in run[0] else b"</table:table-row>", run.end())
        if xml.find(b"office:value-type", run.end(), end) >= 0:
            raise InputError(
                f"{path} has a cell that lies thousands of rows or columns from its table.",
                "Delete that cell, or save the table as CSV.",
            )
