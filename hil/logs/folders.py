"""A folder of logs as one recording: a USB stick, a Tracker log or a night on an SD card."""

import dataclasses
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hil.base.errors import InputError, Remedy
from hil.logs.exporting.tables import events_of, is_value_table
from hil.logs.formats import tracker_logs
from hil.logs.formats.catalogue import FORMATS
from hil.logs.options import Options
from hil.logs.scanning.packing import plain_name
from hil.logs.scanning.rows import MOST_VALUES
from hil.records.recording import Recording

MOST_FILES = 50_000
TRACKER_SUFFIXES = (".sta", ".nta")
_SUFFIXES = {suffix for each in FORMATS.values() for suffix in each.suffixes} | {".xlsx", ".xls"}
_RESMED = ("_brp", "_eve", "_csl")


def read_folder(
    folder: Path, options: Options, read_file: Callable[[Path, Options], Recording]
) -> Recording:
    paths = _log_files(folder)
    if tracker := [path for path in paths if _suffix(path) in TRACKER_SUFFIXES]:
        return _join(folder, _read_tracker_logs(tracker, options), [], [])
    waveforms: list[Recording] = []
    tables: list[Recording] = []
    problems: list[str] = []
    if any(plain_name(path).stem.endswith("_brp") for path in paths):
        wanted = [path for path in paths if plain_name(path).stem.endswith(_RESMED)]
        if others := sorted(set(paths) - set(wanted)):
            more = f" and {len(others) - 1} more" * (len(others) > 1)
            problems.append(f"{others[0].name}{more}, as only BRP, EVE and CSL files are read.")
        paths = wanted
    values = 0
    for done, path in enumerate(paths, start=1):
        try:
            recording = read_file(path, dataclasses.replace(options, progress=None))
        except InputError as error:
            problems.append(str(error))
            continue
        (tables if is_value_table(recording) else waveforms).append(recording)
        values += len(recording) * len(recording.signals)
        if values > MOST_VALUES:
            raise InputError(f"{folder} holds over {MOST_VALUES:,} values. Give a part of it.")
        if options.progress:
            options.progress(done / len(paths))
    if not waveforms:
        hint = f"It has tables, such as {tables[0].source}; give one of those." if tables else ""
        raise InputError(
            f"{folder} holds no waveform log. {hint or next(iter(problems), '')}".strip()
        )
    # A device's own logs come before any notes or exports that were saved beside them.
    formats = {each.format for each in waveforms}
    if own := next(
        (name for name in ("servo-usb", "edf", "pb840", "labchart") if name in formats), None
    ):
        problems += [f"{each.source}, another format." for each in waveforms if each.format != own]
        waveforms = [each for each in waveforms if each.format == own]
    return _join(folder, waveforms, tables, [f"Left out: {each}" for each in problems])


def _suffix(path: Path) -> str:
    return plain_name(path).suffix


def _log_files(folder: Path) -> list[Path]:
    entries = list(itertools.islice(folder.rglob("*"), MOST_FILES + 1))
    if len(entries) > MOST_FILES:
        raise InputError(f"{folder} holds over {MOST_FILES:,} files. Give the log's own folder.")
    return sorted(
        path
        for path in entries
        if _suffix(path) in _SUFFIXES
        and not any(part.startswith((".", "~$")) for part in path.parts[len(folder.parts) :])
        and path.is_file()
    )


def _read_tracker_logs(paths: list[Path], options: Options) -> list[Recording]:
    series: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in paths:
        series[path.parent, tracker_logs.series_of(path)[0]].append(path)
    curves = {key: parts for key, parts in series.items() if "curve" in key[1]} or series
    logs = []
    for (parent, _), parts in curves.items():
        log = tracker_logs.read_tracker(parts, options)
        for key, others in series.items():
            if key[0] != parent or key in curves:
                continue
            if _suffix(others[0]) == ".nta":
                log.warnings.append(f"Left out: {others[0].name}, as only curves are read in .nta.")
                continue
            try:
                log.events += tracker_logs.read_companion(others, log.warnings)
            except InputError as error:
                log.warnings.append(f"Left out: {error}")
        log.events.sort(key=lambda event: event["time_s"])
        logs.append(log)
    return logs


def _patient_folder(recording: Recording) -> Path:
    """A ResMed card keeps one patient's days in folders of their own."""
    source = Path(recording.source)
    folder = source if source.is_dir() else source.parent
    return (
        folder.parent
        if recording.format == "edf" and re.fullmatch(r"\d{8}", folder.name)
        else folder
    )


def _check_joinable(folder: Path, first: Recording, other: Recording) -> None:
    one, another = _patient_folder(first), _patient_folder(other)
    if one != another:
        raise InputError(
            f"{folder} holds logs in separate folders, such as {one} and {another}, which may be "
            "different patients'.",
            Remedy(
                "Give one folder, or analyse them all with `hil batch`.",
                "Open one folder, or choose Replay, Analyse a folder.",
            ),
        )
    if "start" not in first.metadata or "start" not in other.metadata:
        reason = "they do not say when they began"
    elif first.metadata.get("serial_number") != other.metadata.get("serial_number"):
        reason = "they are from different devices"
    elif first.format != other.format or not math.isclose(
        first.rate_hz, other.rate_hz, rel_tol=1e-3
    ):
        reason = "their formats or rates differ"
    else:
        return
    names = " and ".join(Path(each.source).name for each in (first, other))
    raise InputError(f"{folder} holds logs, such as {names}, but {reason}. Give one of them.")


def _start(recording: Recording) -> datetime:
    return datetime.fromisoformat(recording.metadata["start"])


def _join(
    folder: Path, parts: list[Recording], tables: list[Recording], warnings: list[str]
) -> Recording:
    """Lay recordings along their own clock, with gaps between them and overlaps read once."""
    for other in parts[1:]:
        _check_joinable(folder, parts[0], other)
    joined = parts[0]
    if len(parts) > 1:
        parts.sort(key=_start)
        joined = _concatenate(parts)
    if "start" in joined.metadata:
        for table in filter(len, tables):
            offset_s = (_start(table) - _start(joined)).total_seconds()
            joined.events += [e | {"time_s": e["time_s"] + offset_s} for e in events_of(table)]
        joined.events.sort(key=lambda event: event["time_s"])
    else:
        warnings += [f"Left out: {t.source}, as the waveforms have no date." for t in tables]
    warnings += [f"{Path(t.source).name}: {line}" for t in tables for line in t.warnings]
    return dataclasses.replace(joined, source=str(folder), warnings=joined.warnings + warnings)


def _concatenate(parts: list[Recording]) -> Recording:
    first, period_s = parts[0], 1 / parts[0].rate_hz
    names = list(dict.fromkeys(name for part in parts for name in part.signals))
    pieces: dict[str, list[Any]] = {name: [] for name in names}
    events: list[dict[str, Any]] = []
    warnings: list[str] = []
    end_s, repeated = -math.inf, 0
    for part in parts:
        name = Path(part.source).name
        offset_s = (_start(part) - _start(first)).total_seconds() - float(part["time_s"][0])
        signals = part.signals | {"time_s": part["time_s"] + offset_s}
        skip = int(np.searchsorted(signals["time_s"], end_s + period_s / 2))
        for column in names:
            values = signals[column] if column in signals else np.full(len(part), np.nan)
            pieces[column].append(values[skip:])
        settings = part.metadata.get("settings", {})
        began_s = float(signals["time_s"][0])
        events.append({"time_s": began_s, "kind": "file", "name": name, "values": settings})
        events += [event | {"time_s": event["time_s"] + offset_s} for event in part.events]
        warnings += [f"{name}: {line}" for line in part.warnings]
        end_s, repeated = max(end_s, signals["time_s"][-1]), repeated + skip
    overlap = f" {repeated * period_s:.1f} s that overlapped were read once." if repeated else ""
    warnings.append(f"{len(parts)} recordings were joined by their clock, gaps included.{overlap}")
    return Recording(
        {name: np.concatenate(pieces[name]) for name in names},
        first.rate_hz,
        format=first.format,
        simulated=any(part.simulated for part in parts),
        metadata=first.metadata | {"files": len(parts)},
        events=events,
        warnings=warnings,
    )
