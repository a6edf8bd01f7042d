"""Any table of samples in text, with or without a title, a header and a row of units."""

import itertools
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.base.errors import InputError, Message
from hil.logs import units
from hil.logs.columns.channels import Channel, assign_roles, convert, names_a_waveform, unknown_unit
from hil.logs.columns.timeline import DAY_S, Timeline, build_timeline
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import REFERENCES, ROLES, Options
from hil.logs.remedies import give_unit, in_reading_options
from hil.logs.scanning import tokens
from hil.logs.scanning.dates import start_in
from hil.logs.scanning.rows import NO_VALUE, Aside, Layout, RowReader, is_comment
from hil.logs.scanning.text import (
    HEAD_LINES,
    LONGEST_LINE,
    WHITESPACE,
    TextFile,
    bare,
    decode,
    find_decimal,
    find_delimiter,
    split,
)
from hil.records.recording import Recording
from hil_models.kernel import Floats

FORMAT = "table"
_SAMPLE_ROWS = 100
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' \xa0\u202f]*(?:[eE][-+]?\d+)?")
_DURATIONS = {"sec": "s", "s": "s", "ms": "ms", "min": "min"}
_DURATION = re.compile(rf'(?:^|[,;\t])"?-?[\d.][\d.e+-]* ({"|".join(_DURATIONS)})"?(?:$|[,;\t])')
_CLOCK = re.compile(r"\d:\d\d")


def _read(log: LogFile, options: Options) -> Recording:
    file = log.text
    if unit := _unit_in_time_cells(file.head):
        file = TextFile(log.path, without_unit=unit)
        options = replace(options, units={"time": _DURATIONS[unit], **options.units})
    try:
        return _read_table(file, file.head, 0, options)
    except InputError:
        lines = [decode(line) for line in file.first_block.splitlines()]
        top = _lower_header(lines, options)
        if not top:
            raise
    recording = _read_table(file, lines[top : top + HEAD_LINES], top, options)
    recording.warnings.append(
        f"Left out: the {top} lines above the table, which hold other blocks."
    )
    return recording


def _unit_in_time_cells(head: list[str]) -> str:
    """MATLAB writes a duration with its unit, as in `0.02 sec`."""
    found = [_DURATION.search(line) for line in [each for each in head if bare(each)][-20:][1:]]
    words = Counter(each[1] for each in found if each).most_common(1)
    return words[0][0] if words and words[0][1] > 0.8 * len(found) else ""


def _lower_header(lines: list[str], options: Options) -> int:
    """Where the longest table that names a signal begins, if rows of numbers stand above it."""
    filled = [(i, line) for i, line in enumerate(lines) if bare(line) and len(line) < LONGEST_LINE]
    numbers = r"(?<![\w.,])\d[\d.,]*(?!\w)"
    headers: dict[str, int] = {}
    for k, (i, line) in enumerate(filled):
        if len(re.findall(r"[^\W\d]", line)) <= len(re.findall(r"\d", line)) or line in headers:
            continue
        below = [each for _, each in filled[k + 2 : k + 6]]
        is_unit_row = k and filled[k - 1][0] in headers.values()
        if is_unit_row or not all(re.search(numbers, each) for each in below):
            continue
        delimiter = find_delimiter(below)
        cells, rows = split(line, delimiter), [split(each, delimiter) for each in below]
        fits = all(is_data(row) and _width(row) <= len(cells) for row in rows)
        is_header = rows and fits and not is_data(cells)
        if is_header and names_a_waveform([Channel.parse(cell) for cell in cells], options):
            headers[line] = i
    tops = [*headers.values(), len(lines)]
    top = max(itertools.pairwise(tops), key=lambda pair: pair[1] - pair[0], default=(0, 0))[0]
    return top if any(re.search(r"\d", line) for line in lines[:top]) else 0


def _read_table(file: TextFile, head: list[str], top: int, options: Options) -> Recording:
    lines = [(i, line) for i, line in enumerate(head, start=top) if bare(line)]
    data = [(i, line) for i, line in lines if line[0].isdigit() or not is_comment(line)]
    delimiter = find_delimiter([line for _, line in data[len(data) // 2 :][-15:]])
    rows: list[tuple[int, list[str]]] = []
    numeric: list[tuple[int, list[str]]] = []
    for i, line in data:
        rows.append((i, split(line, _own_delimiter(line, delimiter))))
        if is_data(rows[-1][1]):
            numeric.append(rows[-1])
        if len(numeric) == _SAMPLE_ROWS:
            break
    if not numeric:
        raise InputError(
            f"{file.path} is not a log that vent-hil knows: it has no rows of numbers near its "
            "top. Save it as a table with one sample on each line."
        )
    width = Counter(_width(cells) for _, cells in numeric).most_common(1)[0][0]
    first = _first_data_line(rows, width)
    sample = [cells for i, cells in numeric if i >= first]
    channels = _read_header(file, [each for each in lines if each[0] < first], delimiter, width)
    by_column = [[row[i] for row in sample if i < len(row)] for i in range(len(channels))]
    kinds = [_kind(cells) for cells in by_column]

    clocks = [i for i, kind in enumerate(kinds) if kind == tokens.CLOCK]
    if len(clocks) == 1 and not any(c.unit and units.factor("time", c.unit) for c in channels):
        channels[clocks[0]] = Channel(channels[clocks[0]].heading, "time", "")
    roles = assign_roles(channels, options, file.path)
    for role, i in roles.items():
        fits = kinds[i] == {"time": tokens.CLOCK, "phase": tokens.WORD}.get(role)
        kinds[i] = kinds[i] if fits else tokens.LOOSE if role in REFERENCES else tokens.NUMBER
    for i, kind in enumerate(kinds):
        unnamed_blank = not channels[i].heading and not any(by_column[i])
        if i not in roles.values() and (kind != tokens.LOOSE or unnamed_blank):
            kinds[i] = tokens.SKIP

    decimal = find_decimal(file, first, delimiter)
    fewest = min(max(roles.values()) + 1, max(len(row) for row in sample))
    if all(len(row) >= len(channels) for row in sample[:-1]):
        fewest = max(fewest, max(i for i, each in enumerate(channels) if each.heading) + 1)
    layout = Layout(
        delimiter, decimal, [c.heading for c in channels], kinds, fewest, roles.get("time")
    )
    warnings: list[str] = []
    above = {bare(line) for i, line in lines if i < first}
    repeats: list[int] = []

    def is_header_again(aside: Aside) -> bool:
        if again := bare(aside.text) in above:
            repeats.append(aside.line)
        return again

    if stray := [i + 1 for i, cells in numeric if i < first and len(cells) >= width][1:]:
        warnings.append(f"Rows of numbers above the header, left out: up to line {stray[-1]}.")
    reader = RowReader(layout, warnings, is_header_again)
    reader.add(file, first, options.progress)
    if repeats:
        reader.note(
            "Header lines that come again among the rows, left out", repeats[0], len(repeats)
        )
    is_clock = "time" in roles and kinds[roles["time"]] == tokens.CLOCK
    columns = reader.finish(file)
    is_in_order = is_clock and bool(np.mean(np.diff(columns[roles["time"]][:1000]) < 0) < 0.5)
    recording = assemble(file.path, FORMAT, columns, channels, roles, options, warnings, is_clock)
    if is_in_order:
        recording.metadata |= start_in(by_column[roles["time"]][0])
    return recording


def assemble(
    path: Path,
    format_name: str,
    columns: dict[int, Floats],
    channels: list[Channel],
    roles: dict[str, int],
    options: Options,
    warnings: list[str],
    is_clock: bool = False,
) -> Recording:
    """A recording from numeric columns. Those with no role are kept under their own names."""
    if "time" in roles:
        stamps = columns[roles["time"]]
        if np.mean(np.diff(stamps[:1000]) < 0) > 0.9:
            columns = {i: values[::-1].copy() for i, values in columns.items()}
            stamps = columns[roles["time"]]
            warnings.append("The rows were newest first, and have been turned round.")
        if not is_clock:
            size = _time_factor(stamps, channels[roles["time"]], options, path, warnings)
            stamps *= size
            is_clock = size == DAY_S
        line = build_timeline(stamps, path, is_clock=is_clock)
    elif options.rate_hz:
        count = len(next(iter(columns.values())))
        line = Timeline(np.arange(count) / options.rate_hz, options.rate_hz)
    else:
        flags = "Give --column time=NAME, or --rate HZ."
        remedy = in_reading_options(flags, "Name one, or give the sample rate,")
        raise InputError(f"{path} has no time column.", remedy)
    measured = {role: columns[i] for role, i in roles.items() if role != "time"}
    named = {role: channels[i] for role, i in roles.items()}
    signals = {"time_s": line.time_s} | convert(
        measured, named, options, line.rate_hz, path, warnings
    )
    warnings += [
        f"{named[role].heading!r} has no values."
        for role in ("pressure", "flow")
        if role in named and np.isnan(np.fmax.reduce(measured[role]))
    ]
    taken = set(ROLES.values())
    for i, values in columns.items():
        if i not in roles.values():
            signals[units.column_name(channels[i].heading, taken)] = values
    simulated = "simulated" in signals and bool((signals.pop("simulated") != 0).any())
    if "flow" not in roles and "volume" in roles:
        signals["flow_ml_s"] = np.gradient(signals["volume_ml"], line.time_s)
        warnings.append("There is no flow column, so flow is the slope of volume.")
    return Recording(
        signals,
        line.rate_hz,
        source=str(path),
        format=format_name,
        simulated=simulated,
        metadata={"columns": {role: each.heading for role, each in named.items()}},
        events=line.events,
        warnings=warnings + line.warnings,
    )


def _time_factor(
    stamps: Floats, channel: Channel, options: Options, path: Path, warnings: list[str]
) -> float:
    unit = options.units.get("time", channel.unit)
    if not unit:
        some = stamps[:1000]
        lag = max(len(some) // 10, 1)  # Over several rows, as stamps may repeat.
        step = np.median(some[lag:] - some[:-lag]) / lag
        # A step of exactly 1 is as likely to be a row number.
        unit = "s" if 0.0005 <= step <= 0.2 else "ms" if 2 <= step <= 200 else ""
        if 0.0005 <= step * DAY_S <= 0.2 and 0 <= some[0] < 100_000:
            unit = "d"  # A share of the day, or a spreadsheet's date.
        cause = f"{channel.heading!r} has no unit and was read as {unit.replace('d', 'days')}"
        warnings.append(Message(f"{cause}, going by its steps.", give_unit("time")))
    if (size := units.factor("time", unit)) is None:
        raise unknown_unit(path, "time", channel)
    return size


def _own_delimiter(line: str, delimiter: str) -> str:
    """An ASL 5000 puts spaces between its numbers, but tabs between its headings."""
    return (
        "\t" if delimiter == WHITESPACE and re.search(r"[A-Za-z)]\t[A-Za-z]", line) else delimiter
    )


def _width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def is_data(cells: list[str]) -> bool:
    values = sum(bool(_NUMBER.fullmatch(cell) or _CLOCK.search(cell)) for cell in cells)
    words = sum(bool(cell) and cell.lower() not in NO_VALUE for cell in cells) - values
    only_gaps = not words and any(re.search(r"\w", cell) for cell in cells)
    return values >= 2 or values > words or only_gaps


def _is_row(cells: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells)) or (is_data(cells) and cells[0].lower() in NO_VALUE)


def _first_data_line(rows: list[tuple[int, list[str]]], width: int) -> int:
    """Rows begin after the last header-like line that comes before any run of data."""
    first = next(i for i, cells in rows if is_data(cells))
    run = 0
    for (_, cells), (following, after) in itertools.pairwise(rows):
        run = run + 1 if is_data(cells) and len(cells) >= width else 0
        if run == 3:
            break
        is_header = _width(cells) >= width and not any(_NUMBER.fullmatch(c) for c in cells)
        if is_header and not is_data(cells) and _is_row(after):
            return following
    return first


def _read_header(
    file: TextFile, above: list[tuple[int, str]], delimiter: str, width: int
) -> list[Channel]:
    def cells_of(line: str) -> list[str]:
        line = re.sub(r"^\s*[#%]+\s*", "", line)
        if _own_delimiter(line, delimiter) != delimiter:
            return split(line.strip(), "\t")
        if delimiter == WHITESPACE:  # Keep a unit with its name.
            line = re.sub(r"\s+(?=[(\[])", "", line) if re.match(r"\s*[^\s(\[]", line) else line
        return split(line, delimiter)

    rows = [(i, cells_of(line)) for i, line in above if re.search(r"\w", line)]
    wide = [
        (i, cells)
        for i, cells in rows
        if len(cells) >= width and sum(map(bool, cells)) >= min(width, 2)
    ]
    wide = [each for each in wide if not is_data(each[1])] or wide
    if not wide:
        if rows and len(rows[-1][1]) > 1 and delimiter == ",":
            raise file.error(
                rows[-1][0] + 1,
                f"the header has {len(rows[-1][1])} cells and the rows have {width}. "
                "Decimal commas need semicolons between cells.",
            )
        return [Channel(str(i + 1), "", "") for i in range(width)]
    names = wide[-1][1]
    unit_row = [cell.strip("()[]-") for cell in names]
    are_units = sum(any(units.factor(q, cell) for q in units.FACTORS) for cell in unit_row)
    if len(wide) > 1 and 2 * are_units >= sum(map(bool, unit_row)):
        names = wide[-2][1]
        unit_row += [""] * len(names)
        return [Channel.parse(name, unit) for name, unit in zip(names, unit_row, strict=False)]
    return [Channel.parse(name) for name in names]


def _kind(cells: list[str]) -> int:
    filled = [cell for cell in cells if cell and cell.lower() not in NO_VALUE]
    if 2 * sum(bool(_CLOCK.search(cell)) for cell in filled) > len(filled):
        return tokens.CLOCK
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return tokens.LOOSE if 2 * numbers >= len(filled) else tokens.WORD


TABLE = LogFormat((".txt", ".csv", ".tsv", ".dat", ".asc", ".rwa"), lambda file: True, _read)
