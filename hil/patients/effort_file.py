"""Reading a muscle pressure from a CSV file with the columns time_s and pmus_cmh2o."""

import codecs
import csv
import io
import math
from pathlib import Path

import numpy as np

from hil.base.errors import InputError
from hil.base.settings import Table
from hil_models.effort.shapes import MAX_SAMPLES

_COLUMNS = ("time_s", "pmus_cmh2o")
_MAX_BYTES = 50_000_000


def read_effort_file(path: Path) -> Table:
    """The parameters of a `file` effort. Uneven times are resampled at their median step."""
    time_s, pmus = _read_columns(path)
    if len(time_s) < 2:
        raise InputError(f"{path} needs at least two rows of {' and '.join(_COLUMNS)}.")
    peak = -float(pmus.min())
    if peak <= 0.0:
        raise InputError(f"{path}: pmus_cmh2o is never negative. Inspiration must be negative.")
    step_s = float(np.median(np.diff(time_s)))
    steps = float(time_s[-1] - time_s[0]) / step_s
    if not steps < MAX_SAMPLES - 0.5:
        raise InputError(f"{path} spans over {MAX_SAMPLES} samples. Keep fewer breaths.")
    samples = np.interp(time_s[0] + step_s * np.arange(round(steps) + 1), time_s, -pmus / peak)
    return {"peak_cmh2o": peak, "sample_s": round(step_s, 9), "samples": samples.round(5).tolist()}


def _read_columns(path: Path) -> np.ndarray:
    lines = _read_text(path).split("\n")
    # Titles and notes may come before the headings.
    first = next((at for at, line in enumerate(lines) if _COLUMNS[1] in line.lower()), 0)
    delimiter = max(",;\t", key=lines[first].count)
    reader = csv.reader(io.StringIO("\n" * first + "\n".join(lines[first:])), delimiter=delimiter)
    places: list[int] = []
    rows: list[list[float]] = []
    try:
        for cells in reader:
            where = f"{path}, line {reader.line_num}"
            if not "".join(cells).strip():
                continue
            if not places:
                places, width = _column_indices(cells, path), len(cells)
            elif len(cells) != width:
                raise InputError(f"{where}: {len(cells)} values under {width} headings.")
            else:
                rows.append([_number(cells[place], delimiter, where) for place in places])
                if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
                    raise InputError(f"{where}: time_s must increase from row to row.")
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}, is not CSV: {error}.") from error
    return np.array(rows).reshape(-1, 2).T


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the effort file {path}: {reason}.") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over 50 MB. Keep fewer breaths.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only two ASCII columns are read, so another encoding in the rest does no harm.
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _column_indices(headings: list[str], path: Path) -> list[int]:
    names = [heading.strip().lower() for heading in headings]
    for column in _COLUMNS:
        if names.count(column) != 1:
            raise InputError(f"{path} needs one column headed {column}, above the numbers.")
    return [names.index(column) for column in _COLUMNS]


def _number(cell: str, delimiter: str, where: str) -> float:
    cell = cell.replace("−", "-")
    try:
        value = float(cell if delimiter == "," else cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {cell[:30]!r} is not a number.")
    return value
