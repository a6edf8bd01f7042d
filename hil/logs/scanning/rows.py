"""Reading the data rows of one or more text files into columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.base.errors import InputError
from hil.logs.remedies import in_reading_options
from hil.logs.scanning import tokens
from hil.logs.scanning.cells import word_code
from hil.logs.scanning.dates import day_numbers
from hil.logs.scanning.text import LONGEST_LINE, TextFile, bare, decode, split
from hil_models.kernel import Floats

MOST_VALUES = 250_000_000
"""2 GB as floats: four days of six columns at 100 Hz."""
MOST_COLUMNS = 256
NO_VALUE = frozenset(
    (
        *("-", "--", "---", "–", "—", "*", "***", "?", ".", "nan", "-nan", "na", "n/a", "n.a."),
        *("null", "none", "\\n", "inf", "-inf", "+inf"),
        # A spreadsheet's errors, in the commoner languages.
        *("#n/a", "#na", "#nv", "#n/b", "#n/d", "#Н/Д", "#saknas!", "#i/t", "#div/0!", "#¡div/0!"),
        *("#value!", "#wert!", "#valeur!", "#valor!", "#¡valor!", "#valore!", "#waarde!"),
        *("#ref!", "#bezug!", "#¡ref!", "#num!", "#zahl!", "#nombre!", "#name?", "#null!"),
        *("#spill!", "#calc!", "#error!"),
    )
)
_LONGEST_FOOTER = 50
_ROW = re.compile(r"\W{0,3}\d")
_UNTIMED = "Rows with no time, placed between their neighbours"
_NO_VALUE_CODES = np.array([word_code(word) for word in NO_VALUE])


def is_comment(line: str) -> bool:
    """Whether a line starts with `#` or `%`, other than in a spreadsheet's `#N/A` and its like."""
    first = re.split(r'[\s,;|"]', bare(line), maxsplit=1)[0]
    return first.startswith(("#", "%")) and word_code(first) not in _NO_VALUE_CODES


class Aside(NamedTuple):
    """A line among the rows that is not a plain row."""

    text: str
    line: int
    row: int
    """How many rows came before it."""
    problem: int
    column: int


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    names: list[str]
    kinds: list[int]
    fewest: int
    """Cells that every row must have."""
    time_column: int | None


class RowReader:
    """Gathers rows block by block, so that memory holds the numbers but never the whole text.

    `take` is offered each line that is not a plain row, and says whether it has dealt with it.
    Any other such line is an error, or is counted in a warning.
    """

    def __init__(
        self, layout: Layout, warnings: list[str], take: Callable[[Aside], bool] = lambda _: False
    ) -> None:
        self._layout, self._warnings, self._take = layout, warnings, take
        self._read = [i for i, kind in enumerate(layout.kinds) if kind != tokens.SKIP]
        self._columns = {i: np.empty(0) for i in self._read}
        self._dates: list[tuple[int, float]] = []
        self._block, self._asides = np.empty((0, 0)), np.empty((0, 6), np.int32)
        self._noted: dict[str, list[int]] = {}
        self._empty: list[tuple[int, int]] = []
        self._blank: list[NDArray[np.int64]] = []
        self._footer: Aside | None = None
        self.count = 0

    def add(
        self, file: TextFile, skip_lines: int, progress: Callable[[float], None] | None = None
    ) -> None:
        if len(self._layout.kinds) > MOST_COLUMNS:
            raise InputError(f"{file.path} has over {MOST_COLUMNS} columns. Remove some.")
        line, before = 0, b""
        for block in file.blocks(progress):
            unfinished = not block.endswith((b"\n", b"\r")) and line > skip_lines
            values, lines, asides = self._scan(block, max(0, skip_lines - line), line)
            asides = [each for each in asides if not self._take(each)]
            broken = any(each.problem < tokens.COMMENT for each in asides)
            if unfinished and (broken or (values.size and self._is_shorter(block, before))):
                self._warnings.append(
                    f"{file.path.name}, line {line + 1}, is cut off and was left out."
                )
                break
            for aside in asides:
                self._set_aside(file, aside)
            if self._footer and self.count + values.shape[1] > self._footer.row:
                raise self._explain(file, self._footer)
            if not self.count:  # Room that is never written to costs nothing; growing is slow.
                room = min(
                    int(1.2 * lines * file.size / len(block)), MOST_VALUES // len(self._read)
                )
                self._columns = {i: np.empty(room) for i in self._read}
            self._keep(file, values, line)
            line, before = line + lines, block
        if file.nul_bytes:
            self._warnings.append(
                f"{file.path.name} holds {file.nul_bytes:,} NUL bytes, which were passed over. "
                "Rows may have been lost there."
            )

    def note(self, what: str, line: int, count: int = 1) -> None:
        """Count lines towards one warning for their kind."""
        self._noted.setdefault(what, [0, line])[0] += count

    def _set_aside(self, file: TextFile, aside: Aside) -> None:
        if aside.problem == tokens.EMPTY:
            if self._layout.time_column is None:  # Only its place says when a row was taken.
                self._empty.append((aside.row, aside.line))
        elif aside.problem == tokens.COMMENT:
            self.note("Comment lines among the rows, left out", aside.line)
        elif aside.problem == tokens.REMARK:
            self.note("Remarks after a row's last cell, left out", aside.line)
        elif self._footer or (aside.problem != tokens.TOO_LONG and not _ROW.match(aside.text)):
            self._footer = self._footer or aside
            if aside.line - self._footer.line > _LONGEST_FOOTER:
                raise self._explain(file, self._footer)
            self.note("Lines below the table, left out", aside.line)
        else:
            raise self._explain(file, aside)

    def finish(self, file: TextFile, fewest_rows: int = 2) -> dict[int, Floats]:
        """The columns by position. A clock with dates runs on across its days."""
        if self.count < fewest_rows:
            if self._footer:
                raise self._explain(file, self._footer)
            raise InputError(f"{file.path} has too few rows of data ({self.count}) to use.")
        for values in self._columns.values():
            values.resize(self.count, refcheck=False)
        if len(self._dates) > 1 and self._layout.time_column is not None:
            starts = [start for start, _ in self._dates]
            days = day_numbers([date for _, date in self._dates])
            for start, stop, day in zip(starts, [*starts[1:], self.count], days, strict=False):
                self._columns[self._layout.time_column][start:stop] += 86_400 * (day - days[0])
        if _UNTIMED in self._noted and self._layout.time_column is not None:
            _fill_times(self._columns[self._layout.time_column], file)
        self._settle_blanks()
        if empty := [each for each in self._empty if 0 < each[0] < self.count]:
            self.note("Rows of empty cells, now gaps", empty[0][1], len(empty))
            places = [row for row, _ in empty]
            self._columns = {i: np.insert(v, places, np.nan) for i, v in self._columns.items()}
        self._warnings += [
            f"{what}: {count}, from line {line}." for what, (count, line) in self._noted.items()
        ]
        return self._columns

    def _scan(self, block: bytes, skip_lines: int, line: int) -> tuple[Floats, int, list[Aside]]:
        layout, data = self._layout, np.frombuffer(block, np.uint8)
        most_rows = len(block) // max(1, layout.fewest) + 2
        if most_rows > self._block.shape[1]:
            self._block = np.empty((len(self._read) + 2, most_rows + most_rows // 8))
        if len(block) // 2 + 2 > len(self._asides):
            self._asides = np.empty((len(block) * 9 // 16 + 2, 6), np.int32)
        rows, lines, found = tokens.scan_rows(
            data,
            skip_lines,
            ord(layout.delimiter),
            ord(layout.decimal),
            np.array(layout.kinds, np.int64),
            layout.fewest,
            LONGEST_LINE,
            _NO_VALUE_CODES,
            self._block,
            self._asides,
        )
        asides = [
            Aside(decode(block[start:stop]), line + number + 1, self.count + row, problem, column)
            for start, stop, number, row, problem, column in self._asides[:found].tolist()
        ]
        if layout.time_column is None and lines - skip_lines > rows:
            self._find_blanks(range(skip_lines, lines), rows, found, line)
        return self._block[:, :rows], lines, asides

    def _find_blanks(self, lines: range, rows: int, found: int, first_line: int) -> None:
        """The lines of a block that gave neither a row nor an aside."""
        row_lines = self._block[-1, :rows].astype(np.int64)
        is_blank = np.arange(lines.stop) >= lines.start
        is_blank[row_lines] = is_blank[self._asides[:found, 2]] = False
        blank = np.flatnonzero(is_blank)
        places = self.count + np.searchsorted(row_lines, blank)
        self._blank.append(np.c_[places, first_line + blank + 1])

    def _settle_blanks(self) -> None:
        """In a table of one column, a blank line is how a spreadsheet saves an empty cell."""
        blank = np.concatenate(self._blank) if self._blank else np.empty((0, 2), np.int64)
        blank = blank[(blank[:, 0] > 0) & (blank[:, 0] < self.count)]
        is_double_spaced = len(np.unique(blank[:, 0])) >= 0.9 * (self.count - 1)
        if is_double_spaced or not len(blank):
            return
        if len(self._layout.kinds) == 1:
            self._empty = sorted([*self._empty, *map(tuple, blank.tolist())])
        else:
            self.note("Blank lines among the rows, left out", int(blank[0, 1]), len(blank))

    def _keep(self, file: TextFile, values: Floats, line: int) -> None:
        start, stop, time_column = (
            self.count,
            self.count + values.shape[1],
            self._layout.time_column,
        )
        if stop * len(self._read) > MOST_VALUES:
            raise InputError(f"{file.path} holds over {MOST_VALUES:,} values. Split it.")
        if time_column is not None and stop > start:
            untimed = np.isnan(values[self._read.index(time_column)])
            if untimed.any():
                number = line + int(values[-1, untimed.argmax()]) + 1
                self.note(_UNTIMED, number, int(untimed.sum()))
            if self._layout.kinds[time_column] == tokens.CLOCK:
                dates, last = values[-2], self._dates[-1][1] if self._dates else -1.0
                timed = np.flatnonzero(~untimed)
                changes = timed[np.flatnonzero(np.diff(dates[timed], prepend=last))]
                self._dates += [(start + int(i), float(dates[i])) for i in changes]
        for slot, column in enumerate(self._columns.values()):
            if stop > len(column):
                column.resize(stop + stop // 8, refcheck=False)
            column[start:stop] = values[slot]
        self.count = stop

    def _is_shorter(self, last: bytes, before: bytes) -> bool:
        """Whether a last line with no line end has lost characters that all before it have."""
        delimiter = self._layout.delimiter
        cells = split(decode(last), delimiter)
        rows = [split(decode(line), delimiter) for line in before[-4000:].splitlines()[1:]]
        others = [row[len(cells) - 1] for row in rows if len(row) >= len(cells) > 0]
        if len(others) < 2 or not any(cells):
            return False
        if self._layout.kinds[min(len(cells), len(self._layout.kinds)) - 1] == tokens.WORD:
            return False

        def tail(cell: str) -> int:
            return len(re.split(r"[.,]", cell)[-1])

        def is_decimal(cell: str) -> bool:
            return self._layout.decimal in cell

        if all(map(is_decimal, others)):
            fixed = len(set(map(tail, others))) == 1
            return fixed and (not is_decimal(cells[-1]) or tail(cells[-1]) < tail(others[0]))
        return not any(map(is_decimal, others)) and (
            others[-1].startswith(cells[-1]) and len(cells[-1]) < min(map(len, others))
        )

    def _explain(self, file: TextFile, aside: Aside) -> InputError:
        layout, (text, line, _, problem, column) = self._layout, aside
        if problem == tokens.TOO_LONG or len(text) > LONGEST_LINE:
            return file.too_long(line)
        cells = split(text, layout.delimiter)
        if problem == tokens.BAD_CELL:
            is_clock = layout.kinds[column] == tokens.CLOCK
            wanted = "a time of day" if is_clock else f"a number like 1{layout.decimal}5"
            cell = cells[column] if column < len(cells) else text
            return file.error(
                line,
                f"{cell[:40]!r} under {layout.names[column]!r} is not {wanted}. "
                "Correct it, or delete the row.",
            )
        commas = problem == tokens.TOO_MANY and layout.delimiter == ","
        return file.error(
            line,
            f"{len(cells)} cells where the header has {len(layout.names)}. "
            + ("Decimal commas need semicolons between cells." if commas else "Mend the row."),
        )


def _fill_times(stamps: Floats, file: TextFile) -> None:
    """Count on from the last stamp, in steps that cannot pass the next one or span a jump."""
    known, missing = np.flatnonzero(~np.isnan(stamps)), np.flatnonzero(np.isnan(stamps))
    if len(known) < 2:
        raise InputError(
            f"{file.path}: the time column is empty.",
            in_reading_options(
                "Give --column time=none --rate HZ.", "Set it to none, and give the sample rate,"
            ),
        )
    steps = np.diff(stamps[known]) / np.diff(known)
    usual = np.median(steps)
    steps = np.where((steps * usual >= 0) & (abs(steps) <= 1.1 * abs(usual)), steps, usual)
    before = np.maximum(np.searchsorted(known, missing) - 1, 0)
    stamps[missing] = (
        stamps[known[before]] + (missing - known[before]) * np.r_[steps, usual][before]
    )
