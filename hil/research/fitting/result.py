"""A finished fit, and its files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from hil.base.errors import InputError
from hil.logs.exporting.files import write_table
from hil.patients import PatientSpec
from hil.records.run_folder import new_folder
from hil.reports.page import Page

_TABLES = ("breaths", "runs", "comparison")


def output_paths(out: Path) -> dict[str, Path]:
    """The patient file, and what may go beside it: the report, the tables and a second patient."""
    if out.suffix.lower() != ".toml":
        raise InputError(f"A patient file ends in .toml, and {out} does not. Rename it.")
    ends = {"report": ".fit.html", "after": ".after.toml"} | {n: f".{n}.csv" for n in _TABLES}
    return {"patient": out} | {name: out.with_suffix(end) for name, end in ends.items()}


@dataclass(frozen=True)
class Fit:
    """`patient` goes wherever a patient does. `summary` is what `--json` prints."""

    patient: PatientSpec
    summary: dict[str, Any]
    tables: dict[str, pa.Table]
    """`breaths`, and for the secretion model `runs` and any `comparison`."""
    page: Callable[[], Page] = field(repr=False, compare=False)
    """Builds the report."""
    after: "Fit | None" = None
    """The fit of the log from after suction, if one was given."""

    def save(self, path: str | Path | None = None) -> dict[str, str]:
        """Write the patient file with its report and tables beside it, and say where they are."""
        if path is None:
            path = new_folder(None, f"fit-{self.summary['model']}") / "patient.toml"
        paths = output_paths(Path(path))
        self.patient.save(paths["patient"])
        self.page().write(paths["report"])
        places = {"patient_file": str(paths["patient"]), "report": str(paths["report"])}
        for name, table in self.tables.items():
            write_table(table, paths[name], simulated=self.summary["simulated"])
            places[f"{name}_file"] = str(paths[name])
        if self.after:
            places["after_patient_file"] = self.after.save(paths["after"])["patient_file"]
        return places
