"""Opening a log or a run for the window, and exporting it."""

import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias

from hil.analysis import BreathTable, find_breaths, summarise
from hil.app.console.words import choice
from hil.base.errors import InputError
from hil.checks.results.stored import RESULT, is_check_folder, read_result
from hil.logs import read
from hil.patients.loading import PatientLike
from hil.records import run_folder
from hil.records.recording import Recording
from hil.reports.wording import describe_errors, describe_model
from hil.research.replay.whole_replay import Replay, can_replay, replay_log
from hil.rigs.report_details import ReportDetails
from hil.rigs.schema import SIMULATED_PORT

Reviewable: TypeAlias = str | Path | Recording | Replay
Export: TypeAlias = Literal["signals", "breaths", "workbook", "report"]
Progress: TypeAlias = Callable[[float], None]

MOST_RECENT = 40


@dataclass(frozen=True)
class Review:
    """A recording with its breaths and, where one can be driven, a model's answer."""

    original: Recording
    recording: Recording
    breaths: BreathTable
    summary: dict[str, Any]

    @property
    def is_run(self) -> bool:
        """Whether it is one of our own runs, which holds its own patient's answer."""
        return self.original.format == run_folder.FORMAT

    @property
    def model(self) -> str:
        """Which model is drawn over the recording, and how well it agrees."""
        if "model" not in self.summary:
            return (
                "The model is the patient that was used in this run."
                if self.is_run
                else "No model can be compared."
            )
        errors = describe_errors(self.summary["errors"])
        figures = ", ".join(f"{name} {value:.3g} {unit}".strip() for name, value, unit in errors)
        return f"{describe_model(self.summary['model'])}.\n{figures}"


def review(
    source: Reviewable,
    patient: PatientLike | None = None,
    fit: bool = False,
    progress: Progress | None = None,
    options: Mapping[str, Any] | None = None,
) -> Review:
    """With no `patient`, a log gets a fitted lung, and a run keeps its own unless `fit` is set."""
    if isinstance(source, Replay):
        return Review(source.recording, source.recording, source.breaths, source.summary)
    recording = (
        source
        if isinstance(source, Recording)
        else read(source, progress=progress, **(options or {}))
    )
    if not len(recording):
        raise InputError(f"{recording.source} holds no samples, as its rig was never armed.")
    if patient is None and not fit and recording.format == run_folder.FORMAT:
        breaths = find_breaths(recording, progress)
        return Review(recording, recording, breaths, summarise(recording, breaths))
    result = replay_log(recording, patient, progress=progress)
    if not can_replay(recording):
        result.summary.pop("model")
    return Review(recording, result.recording, result.breaths, result.summary)


def refuse_to_overwrite(source: Path, path: Path) -> None:
    """Stop if `path` is what was read, or one of a run's or a folder's own files."""
    if not (path.is_file() and source.exists()):
        return
    within = source.resolve() in path.resolve().parents
    # Nothing that the window writes is a part of a run, and no log is a picture or a page.
    tables = (".csv", ".xlsx") if run_folder.is_run_folder(source) else ()
    made_here = (".png", ".html", ".pdf", *tables)
    if path.samefile(source) or (within and path.suffix.lower() not in made_here):
        raise InputError(f"{path} is part of the recording that is open. Choose another name.")


def recent_runs(folder: Path = Path("runs")) -> dict[Path, str]:
    """The folders of the latest runs and checks, the newest first, each with what it holds."""
    found = (
        each.absolute()
        for each in sorted(folder.glob("*"), reverse=True)
        if run_folder.is_run_folder(each) or (each / RESULT).is_file()
    )
    return {each: _title_of(each) for each in itertools.islice(found, MOST_RECENT)}


def _title_of(folder: Path) -> str:
    """Such as `2025-03-31 14:05, COPD, volume control, 2 min, SIMULATED`."""
    try:
        if is_check_folder(folder):
            result = read_result(folder)
            started, simulated = result.started, result.simulated
            parts = [result.title, result.device, result.headline]
        else:
            about = json.loads((folder / run_folder.MANIFEST).read_bytes())
            started, simulated = datetime.fromisoformat(about["started_utc"]), about["simulated"]
            parts = list(_run_words(folder, about))
    except (InputError, OSError, ValueError, LookupError, TypeError, AttributeError):
        return folder.name
    when = f"{started.astimezone():%Y-%m-%d %H:%M:%S}"
    return ", ".join(filter(None, [when, *parts, "SIMULATED" * simulated]))


def _run_words(folder: Path, manifest: Mapping[str, Any]) -> Iterator[str]:
    rig, details = manifest["rig"], manifest["rig"].get("report", {})
    yield details.get("model") or details.get("device_under_test") or rig["name"]
    yield rig["patient"].get("title") or rig["patient"]["name"]
    if controller := manifest.get("controller", {}).get("name"):
        yield Path(controller).name
    if rig["devices"].get("ventilator", {}).get("port") == SIMULATED_PORT:
        yield choice(rig["bench"]["ventilator"]["mode"]).lower()
    if (summary := folder / run_folder.SUMMARY).is_file():
        length_s = json.loads(summary.read_bytes())["duration_s"]
        yield f"{length_s:.0f} s" if length_s < 120 else f"{length_s / 60:.0f} min"


def export(
    what: Export, shown: Review | Path, path: Path, progress: Progress, details: ReportDetails
) -> None:
    """Write from a review, or from the folder of a run that may still be going.

    An earlier run that says who made it keeps its own details in place of `details`.
    """
    from hil.logs.exporting.files import write_recording, write_table
    from hil.logs.exporting.workbook import write_workbook
    from hil.reports.recording_report import recording_page
    from hil.research.replay.tables import breath_table, workbook_sheets

    if isinstance(shown, Path):
        shown = review(shown, progress=progress)
    elif any((own := shown.recording.metadata.get("rig", {}).get("report", {})).values()):
        details = ReportDetails(**own)
    recording = shown.recording
    refuse_to_overwrite(Path(recording.source), path)
    warnings = list(shown.summary["warnings"])
    if what == "signals":
        write_recording(recording, path, progress)
    elif what == "breaths":
        write_table(
            breath_table(recording, shown.breaths, warnings), path, simulated=recording.simulated
        )
    elif what == "workbook":
        tables = workbook_sheets(recording, shown.breaths, warnings)
        write_workbook(recording, tables, path, warnings, progress)
    else:
        recording_page(recording, shown.breaths, shown.summary, details).write(path)
