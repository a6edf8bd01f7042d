"""Logs that Servo Tracker writes on a PC: `.sta` in both dialects, and a Servo-i's `.nta`."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hil.base.errors import InputError
from hil.logs import units
from hil.logs.columns.timeline import build_timeline
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import ROLES, Options
from hil.logs.remedies import in_reading_options
from hil.logs.scanning import tokens
from hil.logs.scanning.packing import plain_name
from hil.logs.scanning.rows import Aside, Layout, RowReader
from hil.logs.scanning.text import TextFile, bare, decode, find_decimal, find_delimiter, split
from hil.records.recording import Recording
from hil_models.kernel import Floats

STA, NTA = "servo-sta", "servo-nta"
STA_NO_VALUE, NTA_NO_CO2 = 32511, 9999
_COLUMN_LINES = {
    STA: re.compile(r"%%\s*time(\s*\(ms\)|stamp)", re.I),
    NTA: re.compile("%timestamp", re.I),
}
# SCI channel numbers, with the unit to assume in a part that has no legend.
_CURVES = {0: ("flow", "mL/s"), 1: ("pressure", "cmH2O"), 2: ("volume", "mL")}
_CURVES |= {4: ("co2", "%"), 5: ("co2", "mmHg"), 6: ("co2", "kPa")}
_OTHER_CURVES = {3: "edi_uv", 7: "pes_cmh2o"}
_COMPANIONS = {1: "breath_values", 4: "settings", 6: "alarm_settings", 8: "alarms", 9: "alarms"}
# The columns after timestamp, date, time and phase: a word in the header, and the usual scale.
_NTA_SIGNALS = (
    ("paw_cmh2o", "pressure", 0.01, 1.0),
    ("flow_ml_s", "flow", 0.0001, 1000.0),
    ("edi_uv", "edi", 0.01, 1.0),
    ("co2_mmhg", "co2", 0.01, units.FACTORS["co2"]["%"]),
)


def find_column_line(lines: Sequence[str]) -> tuple[str, int] | None:
    """The format, and the index of the line that names the columns."""
    for i, line in enumerate(lines):
        for name, pattern in _COLUMN_LINES.items():
            if "%" in line and pattern.match(bare(line)):
                return name, i
    return None


def series_of(path: Path) -> tuple[str, int]:
    """What the parts of one log share in their names, and this part's number."""
    found = re.fullmatch(r"(.*?)(\d*)\.[sn]ta", plain_name(path).name)
    return (found[1], int(found[2] or 0)) if found else (path.name.lower(), 0)


def read_tracker(paths: Sequence[Path], options: Options) -> Recording:
    """Read the consecutive parts of one curve log."""
    warnings: list[str] = []
    paths = _present_parts(paths, warnings)
    first = TextFile(paths[0])
    format_name, top, layout = _layout(first)
    if format_name == STA and min(_channel_numbers(layout).values(), default=0) >= 100:
        raise InputError(
            f"{first.path} holds values or settings, not curves. Give its folder, and it will be "
            "read with the Curves files."
        )
    columns = _read_parts(paths, top, layout, options, warnings)
    head = [bare(line) for line in first.head[:top]]
    if format_name == STA:
        signals = _sta_signals(first, head, layout, columns, options)
        columns[0] /= 1000
    else:
        if len(broken := columns[0][columns[0] % 1 > 0]):
            raise InputError(
                f"{first.path} has the time stamp {broken[0]:.3f}, but Servo Tracker writes whole "
                "numbers. If the points mark thousands, save it without them, or copy it again."
            )
        signals = _nta_signals(head, columns, warnings)
        columns[0] = (columns[0] - columns[0][0]) / 10_000
    metadata = _details(head, float(columns[0][0]))
    line = build_timeline(columns[0], first.path)
    return Recording(
        {"time_s": line.time_s} | signals,
        line.rate_hz,
        source=str(paths[0] if len(paths) == 1 else paths[0].parent),
        format=format_name,
        metadata=metadata | {"files": len(paths)},
        events=line.events,
        warnings=warnings + line.warnings,
    )


def read_companion(paths: Sequence[Path], warnings: list[str]) -> list[dict[str, Any]]:
    """The rows of a breath, settings or alarm file, as events on the curves' time axis."""
    paths = _present_parts(paths, warnings)
    first = TextFile(paths[0])
    _, top, layout = _layout(first)
    columns = _read_parts(paths, top, layout, Options(), warnings, fewest_rows=0)
    legend, numbers = _legend(first.head[:top]), _channel_numbers(layout)
    kind = _COMPANIONS.get(min(numbers.values(), default=0) // 100, "values")
    labels = {}
    for i, number in numbers.items():
        unit, name = legend.get(number, ("", ""))
        labels[i] = f"{number} {name}".strip() + (f" ({unit})" if unit else "")
    return [
        {
            "time_s": time_ms / 1000,
            "kind": kind,
            "values": {
                label: float(columns[i][row])
                for i, label in labels.items()
                if columns[i][row] != STA_NO_VALUE and np.isfinite(columns[i][row])
            },
        }
        for row, time_ms in enumerate(columns[0].tolist())
    ]


def _present_parts(paths: Sequence[Path], warnings: list[str]) -> list[Path]:
    parts = sorted(
        (path for path in paths if path.stat().st_size), key=lambda path: series_of(path)[1]
    )
    if not parts:
        raise InputError(f"{paths[0]} is empty.")
    numbers = {series_of(path)[1] for path in parts}
    span = max(series_of(path)[1] for path in paths) + 1
    if len(paths) > 1 and span > len(numbers):
        missing = [str(n) for n in range(min(span, len(numbers) + 8)) if n not in numbers][:8]
        warnings.append(
            f"Parts of {paths[0].name}'s log that are missing or empty: {span - len(numbers)} "
            f"(number {', '.join(missing)})."
        )
    return parts


def _layout(file: TextFile) -> tuple[str, int, Layout]:
    found = find_column_line(file.head)
    if found is None:
        raise file.error(1, "no line names the columns as Servo Tracker does. Copy it again.")
    format_name, top = found
    rows = file.head[top + 1 : top + 50]
    delimiter = find_delimiter(rows or file.head[top:])
    decimal = "." if format_name == NTA else find_decimal(file, top + 1, delimiter, ".")
    if format_name == NTA:  # Its column line is unreliable, so go by position.
        names = ["timestamp", "date", "time", "phase", *(each[1] for each in _NTA_SIGNALS)]
        kinds = [tokens.NUMBER, tokens.SKIP, tokens.SKIP] + [tokens.NUMBER] * 5
    else:
        names = [name for name in split(file.head[top].replace("%% ", "", 1), delimiter) if name]
        wanted = [i == 0 or re.match("ch_|phase", name, re.I) for i, name in enumerate(names)]
        kinds = [tokens.NUMBER if each else tokens.SKIP for each in wanted]
    return format_name, top, Layout(delimiter, decimal, names, kinds, len(names), 0)


def _read_parts(
    paths: Sequence[Path],
    top: int,
    layout: Layout,
    options: Options,
    warnings: list[str],
    fewest_rows: int = 2,
) -> dict[int, Floats]:
    reader, first = RowReader(layout, warnings, _is_header), TextFile(paths[0])
    reader.add(first, top + 1, options.progress if len(paths) == 1 else None)
    channels = re.findall(r"ch_\d+", " ".join(layout.names).lower())
    for done, path in enumerate(paths[1:], start=2):
        part = TextFile(path)
        start = part.first_block[:16_384].lower()
        named = re.search(rb"%%\s*time[^\r\n]*[\r\n]", start)
        if named and re.findall(r"ch_\d+", decode(named[0])) != channels:
            raise InputError(f"{path} has other channels than {paths[0].name}. Move it elsewhere.")
        reader.add(part, 0)
        if options.progress:
            options.progress(done / len(paths))
    return reader.finish(first, fewest_rows)


def _is_header(aside: Aside) -> bool:
    """Every part repeats the line that names the columns."""
    return bare(aside.text).startswith("%")


def _channel_numbers(layout: Layout) -> dict[int, int]:
    found = {i: re.fullmatch(r"ch_(\d+)", name, re.I) for i, name in enumerate(layout.names)}
    return {i: int(each[1]) for i, each in found.items() if each}


def _legend(head: Sequence[str]) -> dict[int, tuple[str, str]]:
    found = (re.match(r"%\s*ch_(\d+)\s*(?:\((.*?)\))?\s*:(.*)", bare(line), re.I) for line in head)
    return {int(each[1]): ((each[2] or "").strip(), each[3].strip()) for each in found if each}


def _sta_signals(
    file: TextFile, head: list[str], layout: Layout, columns: dict[int, Floats], options: Options
) -> dict[str, Floats]:
    legend, signals = _legend(head), dict[str, Floats]()
    # Of CO2 in several units, mmHg needs no assumption about the weather.
    for i, number in sorted(_channel_numbers(layout).items(), key=lambda each: each[1] != 5):
        values = columns[i]
        values[values == STA_NO_VALUE] = np.nan
        role, usual_unit = _CURVES.get(number, ("", ""))
        if role and ROLES[role] not in signals:
            unit = options.units.get(role) or legend.get(number, ("",))[0] or usual_unit
            if (size := units.factor(role, unit)) is None:
                remedy = in_reading_options(f"Give --unit {role}=UNIT.", "Choose the unit")
                raise InputError(f"{file.path}: {unit!r} is not known.", remedy)
            values *= size
            signals[ROLES[role]] = values
        else:
            signals[_OTHER_CURVES.get(number, f"channel_{number}")] = values
    if layout.names[-1].lower() == "phase":
        codes = signals["phase"] = columns[len(layout.names) - 1]
        masks = {phase: codes == code for phase, code in enumerate((48, 16, 32))}
        codes[:] = np.nan
        for phase, mask in masks.items():
            codes[mask] = phase
    return signals


def _nta_signals(
    head: list[str], columns: dict[int, Floats], warnings: list[str]
) -> dict[str, Floats]:
    columns[7][columns[7] == NTA_NO_CO2] = np.nan
    signals = {"phase": columns[3]}
    for i, (name, word, scale, size) in enumerate(_NTA_SIGNALS, start=4):
        stated = re.search(
            rf"(?im)^%.*?\b{word}\b.*?(\d+[.,]\d+)\s*(?:cm|l/s|\S?V|%)", "\n".join(head)
        )
        columns[i] *= size * (float(stated[1].replace(",", ".")) if stated else scale)
        signals[name] = columns[i]
    if np.isfinite(signals["co2_mmhg"]).any():
        warnings.append("CO2 in % was converted to mmHg at sea-level pressure.")
    return signals


def _details(head: list[str], first_s: float) -> dict[str, Any]:
    pairs = (re.match(r"%%\s*([^:]+):\s*(.+)", line) for line in head)
    info = {each[1].strip().lower(): each[2].strip() for each in pairs if each}
    details = {
        "serial_number": info.get("serial number") or info.get("servo serial number"),
        "software": info.get("sw version") or info.get("device system sw version"),
    }
    parts = [int(part) for part in re.findall(r"\d+", info.get("log start", ""))]
    try:
        year, month, day, hour, minute, second, ms = parts  # ".13" is 13 ms: it is not padded.
        start = datetime(year, month, day, hour, minute, second, 1000 * ms)
        details["start"] = (start + timedelta(seconds=first_s)).isoformat(timespec="milliseconds")
    except (ValueError, OverflowError):
        pass
    return {key: value for key, value in details.items() if value}


def _read_part(file: LogFile, options: Options) -> Recording:
    recording, series = read_tracker([file.path], options), series_of(file.path)[0]
    parts = sum(series_of(path)[0] == series for path in file.path.parent.iterdir())
    if parts > 1:
        recording.warnings.append(f"This is one of {parts} parts. Give the folder to read all.")
    return options.unused_by(recording, takes_units=True)


SERVO_STA = LogFormat(
    (".sta",), lambda file: STA in (find_column_line(file.text.head) or ()), _read_part
)
SERVO_NTA = LogFormat(
    (".nta",), lambda file: NTA in (find_column_line(file.text.head) or ()), _read_part
)
