"""The folder that `hil replay --out` leaves."""

import json
from collections.abc import Callable
from pathlib import Path

from hil.base.writing import replacing
from hil.logs.exporting.files import write_recording, write_table
from hil.records.run_folder import new_folder
from hil.reports.recording_report import recording_page
from hil.research.replay.tables import breath_table
from hil.research.replay.whole_replay import Replay

VERSION = 1


def save_replay(result: Replay, out: Path, progress: Callable[[float], None] | None = None) -> Path:
    """Write signals, breaths, summary and report into a folder that nothing else uses."""
    recording = result.recording
    folder = new_folder(out, f"replay-{Path(recording.source).stem}")
    write_recording(recording, folder / "signals.csv", progress)
    write_table(
        breath_table(recording, result.breaths, result.summary["warnings"]),
        folder / "breaths.csv",
        simulated=recording.simulated,
    )
    with replacing(folder / "summary.json") as draft:
        text = json.dumps({"version": VERSION} | result.summary, indent=2, default=str)
        draft.write_text(text + "\n", encoding="utf-8")
    recording_page(recording, result.breaths, result.summary).write(folder / "report.html")
    return folder
