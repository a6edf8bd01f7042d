"""Earlier checks: resuming one, a device's history, and studies side by side."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QTableView, QWidget

from hil.checks.results.stored import StoredResult, find_results
from hil_gui.frame.services import Services
from hil_gui.parts import theme
from hil_gui.parts.table import Cell, Listing
from hil_gui.parts.widgets import Label, button, column, menu_button, row

_COLOURS = {"PASS": theme.GOOD, "FAIL": theme.FAILED}
_HINT = "Hold Ctrl and click to choose several results of one study, and export them side by side."


class ResultsPage(QWidget):
    """The checks in a folder, the newest first."""

    resuming = Signal(object)
    """Carries a `StoredResult`."""

    def __init__(self, services: Services) -> None:
        super().__init__()
        self._services, self._folder = services, Path("runs")
        self.results: list[StoredResult] = []
        self.table = Listing(["Started", "Check", "Verdict", "Device"])
        self.table.setSelectionMode(QTableView.SelectionMode.ExtendedSelection)
        self.table.selectionModel().selectionChanged.connect(self._enable)
        self.resume = button("Resume", lambda: self.resuming.emit(self.chosen[0]), "primary")
        self.open_report = button("Open the report", lambda: services.launch(self._report))
        self.history = button("History of this device…", self._save_history)
        self.export = menu_button(
            "Export…",
            {
                "Table and plot as PDF…": lambda: self._export(".pdf"),
                "Workbook for Excel…": lambda: self._export(".xlsx"),
                "Cases as CSV…": lambda: self._export(".csv"),
            },
        )
        title = "Choose the folder that holds the results"
        other = button("Folder…", lambda: services.dialogs.open_folder(title, self.refresh))
        top = row(self.resume, self.open_report, self.history, self.export, None, other)
        self.setLayout(
            column(top, self.table, Label(_HINT, "dim", True), margin=14, grow=self.table)
        )
        self._enable()

    @property
    def chosen(self) -> list[StoredResult]:
        """The oldest first."""
        rows = sorted(each.row() for each in self.table.selectionModel().selectedRows())
        return [self.results[place] for place in reversed(rows)]

    @property
    def _report(self) -> Path:
        return self.chosen[0].folder / "report.pdf"

    def refresh(self, folder: Path | None = None) -> None:
        """Read the folder afresh."""
        self._folder = searched = folder or self._folder
        self._services.background.run("", lambda _: find_results(searched), self._show)

    def _show(self, results: list[StoredResult]) -> None:
        self.results = results[::-1]
        self.table.show_rows([_cells(each) for each in self.results])
        self.table.selectRow(0)
        self._enable()

    def _enable(self) -> None:
        chosen = self.chosen
        one = chosen[0] if len(chosen) == 1 else None
        self.resume.setEnabled(bool(one and one.can_resume))
        self.open_report.setEnabled(bool(one and self._report.is_file()))
        self.history.setEnabled(bool(one and one.identifier))
        self.export.setEnabled(bool(chosen))

    def _save_history(self) -> None:
        result, folder = self.chosen[0], self._folder

        def write(path: Path, _: object) -> None:
            from hil.checks.results.history import history_page, required_history

            history_page(required_history(result.identifier, folder, result.check)).write(path)

        self._services.save("Save the history", "history.pdf", write)

    def _export(self, suffix: str) -> None:
        chosen = self.chosen

        def write(path: Path, _: object) -> None:
            from hil.checks.results.exporting import export_results

            export_results(chosen, path)

        name = chosen[0].folder.absolute().name if len(chosen) == 1 else "side-by-side"
        self._services.save("Export the results", name + suffix, write)


def _cells(result: StoredResult) -> list[Cell]:
    verdict = result.short_verdict
    colour = _COLOURS.get(result.headline, theme.CAUTION)
    return [f"{result.started:%Y-%m-%d %H:%M}", result.title, (verdict, colour), result.device]
