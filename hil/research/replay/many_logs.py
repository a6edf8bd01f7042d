"""Replaying many patients' logs into one workbook."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hil.analysis.table import ASYNCHRONIES
from hil.analysis.tally import MECHANICS, MEDIANS
from hil.base import strict_json
from hil.base.batch import Outcome, Task, run_batch
from hil.base.errors import HilError, InputError
from hil.base.workers import Progress, Workers
from hil.logs import read
from hil.logs.collection import FoundLog, find_logs
from hil.logs.context import SETTINGS
from hil.logs.exporting.files import check_suffix
from hil.logs.exporting.tables import is_value_table
from hil.logs.exporting.workbook import Workbook, new_workbook
from hil.logs.options import Options
from hil.logs.remedies import without_flags
from hil.research.replay.tables import LogTables
from hil.research.replay.whole_replay import replay_log

_TEXT, _NUMBER = pa.string(), pa.float64()
_RECORDINGS = pa.schema(
    dict.fromkeys(("patient", "file", "problem", "data", "clock_time", "mode"), _TEXT)
    | dict.fromkeys(("duration_s", "left_out_s", "breaths", *MEDIANS, *MECHANICS), _NUMBER)
    | dict.fromkeys(
        ("active_breaths", "passive_breaths", "unknown_breaths", *ASYNCHRONIES), _NUMBER
    )
    | dict.fromkeys((f"set_{key}" for key in SETTINGS), _NUMBER)
    | dict.fromkeys(("all_settings", "format", "warnings"), _TEXT)
)


class BatchCounts(NamedTuple):
    """What a batch found."""

    recordings: int
    failed: int
    """The recordings that could not be read, each of which has a row with the cause."""
    breaths: int
    simulated: int
    tables: int
    """A ventilator's trend and event files, which have no waveforms and so no row."""

    def in_words(self, out: Path) -> str:
        """What to tell whoever asked for the batch."""
        lines = [f"Wrote {out}. Recordings: {self.recordings}. Breaths: {self.breaths}."]
        counted = {
            "Recordings of SIMULATED data": self.simulated,
            "Files that could not be read, each with its cause in the workbook": self.failed,
            "Trend and event files, which hold no waveforms and were passed over": self.tables,
        }
        return "\n".join(lines + [f"{what}: {count}." for what, count in counted.items() if count])


class _Replayed(NamedTuple):
    summary: dict[str, Any]
    row: dict[str, Any]
    sheets: dict[str, pa.Table]


def replay_logs(
    sources: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    on_recording: Callable[[dict[str, Any]], None] | None = None,
) -> BatchCounts:
    """Replay every log in these files and folders, each by itself, and write one workbook.

    `options` are those of `read`, for every log. `on_recording` is given each recording's `patient`
    and `source`, with either its summary or its `error`. A log that fails stops nothing.
    """
    paths = [Path(sources)] if isinstance(sources, str | os.PathLike) else list(map(Path, sources))
    path, reading, team = Path(out), dict(options or {}), Workers(workers, scheduler)
    check_suffix(path, (".xlsx",))
    Options(reading.get("columns", {}), reading.get("units", {}), reading.get("rate_hz"))
    total = sum(1 for _ in find_logs(paths, path))
    if not total:
        raise InputError(f"There is no log in {', '.join(map(str, paths))}.")
    tasks = (
        Task(str(log.path), _replay_one, {"log": log, "options": reading})
        for log in find_logs(paths, path)
    )
    counts = dict.fromkeys(BatchCounts._fields, 0)
    # A reader that crashes on a damaged file then takes only that file with it.
    outcomes = run_batch(tasks, team, progress=progress, total=total, isolate=True)
    with new_workbook(path) as book, closing(outcomes):
        book.append("Recordings", _RECORDINGS.empty_table())
        for outcome in outcomes:
            if outcome.error is None and outcome.value is None:
                counts["tables"] += 1
                continue
            result = _add(book, outcome)
            counts["recordings"] += 1
            counts["failed"] += "error" in result
            counts["breaths"] += result.get("breaths", {}).get("count", 0)
            counts["simulated"] += result.get("simulated", False)
            if on_recording:
                on_recording(result)
        book.about += [
            *(("Source", str(each)) for each in paths),
            ("Recordings", counts["recordings"]),
            ("Could not be read", counts["failed"]),
            ("SIMULATED recordings", counts["simulated"]),
            ("Breaths", counts["breaths"]),
            ("Figures", "Those of a recording are the medians of its breaths."),
            ("Asynchronies", "They are suspected from the signals, and are no diagnosis."),
        ]
    return BatchCounts(**counts)


def _add(book: Workbook, outcome: Outcome) -> dict[str, Any]:
    log: FoundLog = outcome.task.arguments["log"]
    labels, head = (
        {"patient": log.patient, "file": log.name},
        {"patient": log.patient, "source": str(log.path)},
    )
    if outcome.error is not None:
        is_known = isinstance(outcome.error, HilError)
        cause = _as_text(
            str(outcome.error) if is_known else f"It could not be analysed: {outcome.error!r}"
        )
        book.append("Recordings", pa.Table.from_pylist([labels | {"problem": cause}], _RECORDINGS))
        return head | {"error": cause}
    summary, row, sheets = outcome.value
    book.append("Recordings", pa.Table.from_pylist([labels | row], _RECORDINGS))
    for name, table in sheets.items():
        for place, (key, text) in enumerate((labels | {"data": row["data"]}).items()):
            table = table.add_column(place, key, pa.repeat(text, len(table)))
        book.append(name, table)
    return {**summary, **head}


def _as_text(text: str) -> str:
    """A file's name may hold bytes that are not characters."""
    return text.encode(errors="replace").decode()


def _replay_one(log: FoundLog, options: Mapping[str, Any]) -> _Replayed | None:
    recording = read(log.path, **options)
    if is_value_table(recording):
        return None
    replay = replay_log(recording)
    summary, breaths, tables = replay.summary, replay.breaths, LogTables(recording, replay.breaths)
    warnings = [without_flags(each, ("--patient",)) for each in summary["warnings"]]
    summary["warnings"] = [_as_text(each) for each in warnings + tables.warnings]
    at_start = {
        name: each[0].as_py() for name, each in tables.context(recording["time_s"][:1]).items()
    }
    left_out = [each.stop_s - each.start_s for each in breaths.signal_faults if each.is_left_out]
    row = summary["breaths"] | summary["mechanics"] | summary["effort"] | summary["asynchronies"]
    row |= at_start | {
        "data": "SIMULATED" if recording.simulated else "Recorded",
        "duration_s": summary["duration_s"],
        "left_out_s": float(np.sum(left_out)),
        "breaths": len(breaths),
        "format": recording.format,
        "warnings": " ".join(summary["warnings"]),
    }
    table = tables.breaths(always_with_review=True)
    for place, (name, column) in enumerate(tables.context(breaths["onset_s"]).items()):
        table = table.add_column(place if place < 2 else table.num_columns, name, column)
    sheets = {"Breaths": table, "Asynchronies": tables.asynchronies()}
    return _Replayed(strict_json.plain(summary), row, sheets)
