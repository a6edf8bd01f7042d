"""Opening a text log however it was saved: compressed, in any encoding, with any line ends."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path

from hil.base.errors import InputError, Remedy
from hil.logs.scanning import packing

LONGEST_LINE = 65_536
HEAD_LINES = 600
BLOCK_BYTES = 1 << 20
WHITESPACE = " "
"""As a delimiter: any run of spaces and tabs."""

_DECIMAL = re.compile(r"[-+−]?([\d.,' \xa0\u202f]*)([.,])\d+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_EXPORT = "Export it as CSV, EDF or MATLAB from the program that made it."
_MOST_NUL_BYTES, _LONGEST_CELL_LINES = 64_000_000, 50
_QUOTED = rb'(?<![^,;\t|\r\n])"(?:[^"]|"")*'
_OPEN_CELL, _WHOLE_CELL = re.compile(_QUOTED + rb"\Z"), re.compile(_QUOTED + rb'"(?![^,;\t|\r\n])')
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    """A log as blocks of whole lines. ASCII characters are single bytes in them."""

    def __init__(self, path: Path, without_unit: str = "") -> None:
        self.path = path
        self._unit = without_unit and re.compile(rb"(?<=\d) %s\b" % without_unit.encode())
        self.size = path.stat().st_size
        self.nul_bytes = 0
        """How many were passed over. A logger leaves them when it loses power."""
        if self.size > packing.MOST_BYTES:
            raise packing.too_large(self.path)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    @cached_property
    def first_block(self) -> bytes:
        return next(self.blocks(), b"")

    @cached_property
    def head(self) -> list[str]:
        """The first lines, from which a reader learns the layout."""
        start = self.first_block[: 2 * LONGEST_LINE]
        if start.count(b"\n") <= HEAD_LINES:
            start = self.first_block
        lines = start.splitlines()[:HEAD_LINES]
        for number, line in enumerate(lines, start=1):
            if len(line) > LONGEST_LINE:
                raise self.too_long(number)
        return [decode(line) for line in lines]

    def all_lines(self, most: int) -> list[str]:
        lines: list[str] = []
        for block in self.blocks():
            lines += [decode(line) for line in block.splitlines()]
            if len(lines) > most:
                raise InputError(f"{self.path} has over {most:,} lines, the limit for its kind.")
        return lines

    def blocks(self, progress: Callable[[float], None] | None = None) -> Iterator[bytes]:
        """Only the last block can lack a line end."""
        rest, total, self.nul_bytes = b"", 0, 0
        for data in self._pieces(progress):
            total += len(data)
            if total > packing.MOST_BYTES:
                raise packing.too_large(self.path)
            if b"\x00" in data:
                self.nul_bytes += data.count(0)
                data = data.replace(b"\x00", b"")
                if self.nul_bytes > _MOST_NUL_BYTES:
                    raise InputError(
                        f"{self.path} holds over {_MOST_NUL_BYTES // 10**6} MB of NUL bytes "
                        "where its text should be.",
                        "Copy it again from the device.",
                    )
            data = rest + data
            # A CR at the very end may be half of a CRLF.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            lines, unfinished = _with_cells_on_one_line(data[:end])
            rest = unfinished + data[end:]
            if lines:
                yield self._unit.sub(b"", lines) if self._unit else lines
            if len(rest) > LONGEST_LINE:
                raise self.too_long(self._lines_before(total - len(rest)) + 1)
        rest = rest.rstrip(b"\x1a")  # DOS marks a file's end so.
        rest = b"".join(_with_cells_on_one_line(rest))
        rest = self._unit.sub(b"", rest) if self._unit else rest
        yield from rest.splitlines(keepends=True)

    def too_long(self, line: int) -> InputError:
        return self.error(line, f"over {LONGEST_LINE:,} bytes long, so this is not a table.")

    def _lines_before(self, offset: int) -> int:
        count = 0
        for data in self._pieces(None):
            count += data.count(b"\n", 0, max(offset, 0))
            if (offset := offset - len(data)) <= 0:
                break
        return count

    def _pieces(self, progress: Callable[[float], None] | None) -> Iterator[bytes]:
        with packing.unpacked(self.path) as (file, used):
            data = file.read(BLOCK_BYTES)
            encoding = _wide_encoding(data)
            wide = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
            if not wide and len(_CONTROLS.findall(data.lstrip(b"\x00"), 0, 1024)) > 4:
                suffix = packing.plain_name(self.path).suffix
                raise InputError(
                    f"{self.path} is not text, and vent-hil does not know its binary format"
                    f"{f' ({suffix})' * bool(suffix)}.",
                    Remedy(
                        f"{_EXPORT} If it is a device's raw capture, name it with --format.",
                        _EXPORT,
                    ),
                )
            data = data.removeprefix(codecs.BOM_UTF8)
            while data:
                yield wide.decode(data).encode() if wide else data
                if progress:
                    progress(used() / self.size)
                data = file.read(BLOCK_BYTES)


def _with_cells_on_one_line(data: bytes) -> tuple[bytes, bytes]:
    """Lines with any line break in a quoted cell made a space, and last lines that may go on.

    Blank lines follow such a row, so that the later lines keep their numbers.
    """
    if b'"' not in data or all(line.count(b'"') % 2 == 0 for line in data.splitlines()):
        return data, b""
    lines = data.splitlines(keepends=True)
    for first, line in enumerate(lines):
        if line.count(b'"') % 2 == 0:
            continue
        for last in range(first + 1, first + _LONGEST_CELL_LINES):
            row = b"".join(lines[first:last])
            if not _OPEN_CELL.search(_WHOLE_CELL.sub(b"", row)):
                if last > first + 1 and b'"' not in _WHOLE_CELL.sub(b"", row):
                    joined = (
                        b" ".join(row.splitlines())
                        + lines[last - 1][len(lines[last - 1].rstrip(b"\r\n")) :]
                    )
                    lines[first:last] = [joined, *[b"\r\n"] * (last - first - 1)]
                break
            if last == len(lines):
                return b"".join(lines[:first]), row
    return b"".join(lines), b""


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return None


def decode(line: bytes) -> str:
    """Only names pass through here, so a wrong guess at a code page cannot change a number."""
    try:
        return line.decode().lstrip("\ufeff")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, unquoted and trimmed."""
    if delimiter == WHITESPACE:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line.replace("\x00", "")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def bare(line: str) -> str:
    """A line without the quotes and empty cells that a spreadsheet adds."""
    return line.strip(' \t,;|"\xa0')


def find_delimiter(rows: list[str]) -> str:
    """The delimiter of these data rows. A comma comes late, as it may be a decimal sign."""
    unquoted = [re.sub(r'"[^"]*"', "q", row).strip(" ") for row in rows if bare(row)]

    def in_most(pattern: str) -> bool:
        return sum(bool(re.search(pattern, row)) for row in unquoted) > len(unquoted) / 2

    for delimiter in ";|":
        if in_most(re.escape(delimiter)):
            return delimiter
    if in_most(r"[^,]\t+\S"):
        return "\t"
    cell = r"(?:[^\s,]+|[-+]?\d+,\d+)"
    if in_most(rf"^(?:{cell} +)+{cell}$"):
        return WHITESPACE
    return "," if in_most(",") else WHITESPACE


def find_decimal(file: TextFile, top: int, delimiter: str, declared: str | None = None) -> str:
    """The decimal sign of the rows from line index `top` on. `1,234` could have either."""
    votes, doubtful = {".": 0, ",": 0}, None
    rows = file.head[top : top + 20]
    # A log may open with whole numbers only, so look on if the first rows do not settle it.
    for i, row in enumerate(chain(rows, _later_lines(file, top + len(rows))), start=top + 1):
        for cell in split(row[:LONGEST_LINE], delimiter):
            if (number := _DECIMAL.fullmatch(cell)) and number[2] not in number[1]:
                if _GROUPED.fullmatch(cell):
                    doubtful = doubtful or (i, cell, number[2])
                else:
                    votes[number[2]] += 1
        if sum(votes.values()) >= 20:
            break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful and not declared and (doubtful[2] == "," or delimiter == ";"):
        raise file.error(
            doubtful[0],
            f"{doubtful[1]} could be a decimal or have a separator of thousands. "
            "Save the file without separators of thousands, or with more decimals.",
        )
    return declared or ("," if delimiter == ";" else ".")


def _later_lines(file: TextFile, top: int) -> Iterator[str]:
    yield from map(decode, file.first_block.splitlines()[top : top + 5000])
