"""A study's folder, which keeps each finished task so that the study can resume."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa

from hil.base import strict_json
from hil.base.batch import Task, run_batch
from hil.base.errors import InputError
from hil.base.settings import Table
from hil.base.workers import Progress, Workers
from hil.base.writing import replacing
from hil.logs.exporting.files import write_table
from hil.patients import PatientSpec, load_patient
from hil.patients.loading import PatientLike
from hil.records.run_folder import new_folder
from hil.reports.page import Page

VERSION = 1
MANIFEST = "study.json"
SUMMARY = "summary.json"
REPORT = "report.html"
PARTS = "parts"


@dataclass(frozen=True)
class Study:
    """A finished study. Each of `tables` is also a Parquet file in `folder`."""

    summary: dict[str, Any]
    """What `--json` prints."""
    tables: dict[str, pa.Table]
    folder: Path

    @property
    def report(self) -> Path:
        """The HTML file with the plots."""
        return self.folder / REPORT


def load_patients(
    patients: PatientLike | Sequence[PatientLike], changes: Mapping[str, Any] | None = None
) -> list[PatientSpec]:
    """One patient or several, each with a name of its own."""
    many = isinstance(patients, Sequence) and not isinstance(patients, str)
    given: Any = patients if many else [patients]
    specs = [load_patient(each, changes) for each in given]
    if not specs:
        raise InputError("Give at least one patient.")
    names = [spec.name for spec in specs]
    return [
        spec if names.count(spec.name) == 1 else replace(spec, name=f"{spec.name} ({number})")
        for number, spec in enumerate(specs, 1)
    ]


def portable(spec: PatientSpec) -> Table:
    """A patient as plain data that any worker can rebuild."""
    if spec.instance is not None:
        raise InputError(f"{spec.name} is Python code. A study needs a preset or a patient file.")
    return spec.to_table()


class Workspace:
    """Runs a study's tasks, apart from those that its folder already holds."""

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Any],
        out: str | Path | None,
        workers: Workers,
        progress: Progress | None,
    ) -> None:
        self._name, self._workers, self._progress = name, workers, progress or (lambda _: None)
        self._counts = {"run": 0, "resumed": 0}
        software = metadata.version("vent-hil")
        manifest = {"version": VERSION, "study": name, "vent_hil": software, "settings": settings}
        text = strict_json.dumps(manifest, indent=2)
        self.folder = _earlier_folder(out, text) or new_folder(out, f"study-{name}")
        _write(self.folder / MANIFEST, text)

    def gather(self, tasks: Sequence[Task], start: float = 0.0, stop: float = 1.0) -> list[Any]:
        """Each task's result, in order, while progress goes from `start` to `stop`."""
        outcomes = run_batch(
            tasks,
            self._workers,
            progress=lambda share: self._progress(start + (stop - start) * share),
            save_in=self.folder / PARTS,
        )
        results = []
        try:
            with closing(outcomes):
                for outcome in outcomes:
                    results.append(outcome.result())
                    self._counts["resumed" if outcome.resumed else "run"] += 1
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"Finished work is kept in {self.folder}. Run this again to resume.")
            raise
        return results

    def finish(self, summary: Table, tables: dict[str, pa.Table], page: Page) -> Study:
        """Write the results. The summary goes last, and marks the study as finished."""
        for name, table in tables.items():
            write_table(table, self.folder / f"{name}.parquet", simulated=summary["simulated"])
        page.write(self.folder / REPORT)
        places = {"folder": str(self.folder), "report": str(self.folder / REPORT)}
        head = {"version": VERSION, "study": self._name}
        summary = strict_json.plain(head | summary | places | {"tasks": self._counts})
        _write(self.folder / SUMMARY, strict_json.dumps(summary, indent=2))
        self._progress(1.0)
        return Study(summary, tables, self.folder)


def _earlier_folder(out: str | Path | None, manifest: str) -> Path | None:
    """`out` if it holds this same study, or else an unfinished one in a dated folder."""
    parent = Path("runs") if out is None else Path(out).absolute()
    dated = sorted(parent.glob("*-study-*"), reverse=True)
    for folder in [parent, *(each for each in dated if not (each / SUMMARY).exists())]:
        with suppress(OSError, UnicodeError):
            if (folder / MANIFEST).read_text(encoding="utf-8") == manifest:
                return folder
    return None


def _write(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
