"""The compiled scanner that turns lines of cells into numbers.

CSV libraries refuse rows of uneven length, which every Servo-U file has, and have no parser for
its clock. They also lose the line number that a useful message needs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hil.analysis.compiling import inner
from hil_models.kernel import Floats, kernel

Bytes = NDArray[np.uint8]

SKIP, NUMBER, LOOSE, CLOCK, WORD = range(5)
"""Kinds of column. LOOSE is a number or else a gap; WORD gives each word a number of its own."""
FINE, BAD_CELL, TOO_FEW, TOO_MANY, TOO_LONG = range(5)

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT, _APOSTROPHE = b"\t\n\r \"#%'"
_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _COLON, _A, _E, _M, _P = b"+,-.09:aemp"
_LOWER = 0x20
_TENS = 10.0 ** np.arange(23)


def word_code(word: str) -> float:
    """The number that a WORD column gives this word."""
    code = 0
    for byte in word.encode():
        code = (code * 131 + (byte | _LOWER)) & 0xFFFFFFFFFFFF
    return float(code)


@inner
def _word(data: Bytes, start: int, stop: int) -> float:
    code = 0
    for i in range(start, stop):
        code = (code * 131 + (int(data[i]) | _LOWER)) & 0xFFFFFFFFFFFF
    return float(code)


@inner
def _number(data: Bytes, i: int, stop: int, decimal: int) -> float:
    """NaN if the cell is not a number."""
    sign = 1.0
    if data[i] == _MINUS or data[i] == _PLUS:
        sign = -1.0 if data[i] == _MINUS else 1.0
        i += 1
    elif stop - i > 3 and data[i] == 0xE2 and data[i + 1] == 0x88 and data[i + 2] == 0x92:
        sign, i = -1.0, i + 3  # U+2212, the typesetter's minus.
    value, digits, places, run = 0.0, 0, 0, 0
    fraction = grouped = False
    while i < stop:
        byte = int(data[i])
        if _ZERO <= byte <= _NINE:
            value = value * 10 + (byte - _ZERO)
            digits, places, run = digits + 1, places + fraction, run + 1
        elif fraction or (byte | _LOWER) == _E:
            break
        elif byte == decimal:
            if grouped and run != 3:
                return math.nan
            fraction, grouped = True, False
        else:  # Only a separator of thousands is left.
            if byte == 0xC2 or byte == 0xE2:  # A no-break space in UTF-8 ends in 0xA0 or 0xAF.
                i += 1 if byte == 0xC2 else 2
                byte = _SPACE if i < stop and (data[i] == 0xA0 or data[i] == 0xAF) else 0
            separates = byte == _COMMA or byte == _POINT or byte == _APOSTROPHE
            if not (separates or byte == _SPACE or byte == 0xA0) or value == 0 or run > 3:
                return math.nan
            if grouped and run != 3:
                return math.nan
            grouped, run = True, 0
        i += 1
    if digits == 0 or (grouped and run != 3):
        return math.nan
    if i < stop:
        if (data[i] | _LOWER) != _E or i + 1 == stop or stop - i > 5:
            return math.nan
        down, power = data[i + 1] == _MINUS, 0
        for j in range(i + 1 + (down or data[i + 1] == _PLUS), stop):
            if not _ZERO <= data[j] <= _NINE:
                return math.nan
            power = power * 10 + (int(data[j]) - _ZERO)
        places += power if down else -power
    value = (
        value / float(_TENS[places]) if 0 <= places < len(_TENS) else value * 10.0 ** -float(places)
    )
    return sign * value if math.isfinite(value) else math.nan


@inner
def _clock(data: Bytes, start: int, stop: int) -> tuple[float, float]:
    """Seconds since midnight, and any date before them as three groups of four digits."""
    date = group = seconds = 0.0
    colons, unit, pending = 0, 0.0, False
    end = stop
    for i in range(start, stop):
        byte = int(data[i])
        if _ZERO <= byte <= _NINE:
            group, pending = group * 10 + (byte - _ZERO), True
            unit *= 10
        elif pending and not unit and byte == _COLON and colons < 2:
            if colons and group >= 60:
                return math.nan, 0.0
            seconds, group, colons, pending = (seconds + group) * 60, 0.0, colons + 1, False
        elif colons == 0:
            date, group, pending = date * 10_000 + group if pending else date, 0.0, False
        elif pending and not unit and (byte == _COLON or byte == _POINT or byte == _COMMA):
            seconds, group, unit, pending = seconds + group, 0.0, 1.0, False
        else:
            end = i
            break
    if colons == 0 or not pending or (not unit and group > 60):
        return math.nan, 0.0
    seconds += group / unit if unit else group
    if colons == 1 and date and not unit:
        seconds *= 60  # After a date, 10:05 is hours and minutes.
    if stop - end >= 2 and (data[stop - 1] | _LOWER) == _M:
        if (data[stop - 2] | _LOWER) == _P:
            seconds = seconds % 43_200 + 43_200
        elif (data[stop - 2] | _LOWER) == _A:
            seconds %= 43_200
    return seconds, date


@inner
def _cell(data: Bytes, i: int, size: int, delimiter: int) -> tuple[int, int, int]:
    """Where a cell's content starts and stops, and where the delimiter or line end after it is."""
    while i < size and (data[i] == _SPACE or (data[i] == _TAB and delimiter != _TAB)):
        i += 1
    start, quoted = i, False
    while i < size:
        byte = int(data[i])
        if byte <= _QUOTE or byte == delimiter:
            if byte == _LF or byte == _CR:
                break
            if byte == _QUOTE and data[start] == _QUOTE:
                quoted = not quoted
            elif not quoted and (byte == delimiter or (byte == _TAB and delimiter == _SPACE)):
                break
        i += 1
    stop = i
    while start < stop:
        first, last = data[start], data[stop - 1]
        if last <= _SPACE or last == _QUOTE:
            stop -= 1
        elif last == 0xA0 and (stop - start < 2 or data[stop - 2] == 0xC2 or data[stop - 2] < 0x80):
            stop -= 2 if stop - start >= 2 and data[stop - 2] == 0xC2 else 1
        elif first == _SPACE or first == _QUOTE or first == 0xA0:
            start += 1
        elif first == 0xC2 and stop - start >= 2 and data[start + 1] == 0xA0:
            start += 2
        else:
            break
    return start, stop, i


@kernel
def scan_rows(
    data: Bytes,
    skip_lines: int,
    delimiter: int,
    decimal: int,
    kinds: NDArray[np.int64],
    fewest: int,
    longest: int,
    no_value: Floats,
    out: Floats,
) -> tuple[int, int, int, int]:
    """Fill `out`: a row for each column that is not skipped, then dates, then line numbers.

    Gives the rows and whole lines read, then what is wrong with the next line and in which column.
    """
    size, date_row, line_row = len(data), out.shape[0] - 2, out.shape[0] - 1
    i = rows = lines = 0
    while i < size:
        line_start = i
        column = slot = filled = 0
        ignored = lines < skip_lines
        while True:
            start, stop, i = _cell(data, i, size, delimiter)
            empty = start == stop
            if column == 0 and not empty and (data[start] == _HASH or data[start] == _PERCENT):
                ignored = True
            if not ignored:
                filled += not empty
                if column >= len(kinds):
                    if not empty:
                        return rows, lines, TOO_MANY, column
                elif kinds[column] != SKIP:
                    kind, value = kinds[column], math.nan
                    if not empty:
                        if kind == CLOCK:
                            value, out[date_row, rows] = _clock(data, start, stop)
                        elif kind != WORD:
                            value = _number(data, start, stop, decimal)
                        if math.isnan(value) and kind != LOOSE:
                            code, is_gap = _word(data, start, stop), False
                            for each in no_value:
                                is_gap = is_gap or code == each
                            if not is_gap and kind != WORD:
                                return rows, lines, BAD_CELL, column
                            value = math.nan if is_gap else code
                    out[slot, rows] = value
                    slot += 1
            column += not (empty and delimiter == _SPACE)
            if i == size or data[i] == _LF or data[i] == _CR:
                break
            i += 1
        if i - line_start > longest:
            return rows, lines, TOO_LONG, 0
        if filled:
            if column < fewest:
                return rows, lines, TOO_FEW, column
            for rest in range(slot, date_row):
                out[rest, rows] = math.nan
            out[line_row, rows] = lines
            rows += 1
        i += 2 if i + 1 < size and data[i] == _CR and data[i + 1] == _LF else 1
        lines += 1
    return rows, lines, FINE, 0
