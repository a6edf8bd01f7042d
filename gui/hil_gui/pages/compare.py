"""Two runs, logs or results of a check, overlaid and as a table."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

import hil
from hil.app.console.reviewing import recent_runs, refuse_to_overwrite
from hil_gui.charts.overlay import COLOURS, Overlay
from hil_gui.frame.services import Services
from hil_gui.parts import theme, wording
from hil_gui.parts.file_dialogs import FileDialogs
from hil_gui.parts.table import Listing
from hil_gui.parts.widgets import Choice, Label, Panel, ShortLabel, button, column, explain, row

if TYPE_CHECKING:
    from hil.reports.comparison import Comparison

_FILE, _FOLDER = "file", "folder"


class SourceChoice(Choice):
    """One of the latest runs, or anything on the disk."""

    picked = Signal()

    def __init__(self, dialogs: FileDialogs) -> None:
        super().__init__()
        self._dialogs, self._recent = dialogs, dict[Path, str]()
        self.path: Path | None = None
        self.activated.connect(lambda: self._on_activated(self.currentData()))

    def offer(self, recent: dict[Path, str]) -> None:
        """List these, and keep what is chosen."""
        self._recent = recent
        self.clear()
        self.addItem(recent.get(self.path, self.path.name) if self.path else "Choose…", "")
        self.addItem("A log file…", _FILE)
        self.addItem("The folder of a run or a check…", _FOLDER)
        for path, title in recent.items():
            self.addItem(title, str(path))

    def _on_activated(self, data: str) -> None:
        self.setCurrentIndex(0)
        if data == _FILE:
            self._dialogs.open("Choose a log", "All files (*)", self.take)
        elif data == _FOLDER:
            self._dialogs.open_folder("Choose a run or a check", self.take)
        elif data:
            self.take(Path(data))

    def take(self, path: Path) -> None:
        """Choose this."""
        self.path = path
        self.offer(self._recent)
        self.picked.emit()


class ComparePage(QWidget):
    """It compares as soon as both are chosen."""

    def __init__(self, services: Services) -> None:
        super().__init__()
        self._services = services
        self.found: Comparison | None = None
        self.sources = {letter: SourceChoice(services.dialogs) for letter in COLOURS}
        top = row(margin=10, gap=10)
        for letter, source in self.sources.items():
            source.picked.connect(self._compare)
            top.addWidget(name := Label(letter, "heading"))
            name.setStyleSheet(f"color: {COLOURS[letter]}")
            top.addWidget(source, 1)
        self.save = button("Save as PDF…", self._save)
        top.addWidget(self.save)
        self.table = Listing(["Measure", "A", "B", "B − A", "Unit"])
        self.remarks, self._plot = ShortLabel(role="dim"), Panel(column(), "")
        panels = row(self._plot, Panel(column(self.table, margin=8)), shares=(1, 1))
        self.setLayout(column(Panel(top), self.remarks, panels, grow=panels))

    @cached_property
    def overlay(self) -> Overlay:
        """Made when first shown, which keeps the window's start quick."""
        layout = self._plot.layout()
        assert layout
        layout.addWidget(made := Overlay())
        return made

    def enter(self) -> None:
        """Offer the runs that there are now."""
        recent = recent_runs()
        for source in self.sources.values():
            source.offer(recent)
        self._show(self.found)

    def _compare(self) -> None:
        a, b = (source.path for source in self.sources.values())
        if a and b:
            self._show(None)
            self._services.background.run("Comparing", lambda _: hil.compare(a, b), self._show)

    def _show(self, found: "Comparison | None") -> None:
        self.found = found
        self.save.setEnabled(found is not None)
        self._plot.setVisible(not (found and found.a.check))
        self.overlay.show_comparison(found)
        self.table.show_rows(
            [
                [
                    each.label,
                    (_text(each.a), COLOURS["A"]),
                    (_text(each.b), COLOURS["B"]),
                    _text(each.difference),
                    (each.unit, theme.DIM),
                ]
                for each in (found.rows if found else ())
            ]
        )
        said = ["Choose two runs or logs, or two results of one check."]
        if found:
            sides = {"A": found.a, "B": found.b}.items()
            said = [f"{letter} is SIMULATED." for letter, side in sides if side.simulated]
            if not found.a.check:
                said.append(
                    "The waveforms are from the middle of each recording. The table has medians."
                )
            said += map(wording.plain, found.warnings)
        self.remarks.setText(" ".join(said))
        explain(self.remarks, "\n".join(said))

    def _save(self) -> None:
        found = self.found
        assert found

        def write(path: Path, _: object) -> None:
            for side in (found.a, found.b):
                refuse_to_overwrite(Path(side.source), path)
            found.page().write(path)

        self._services.save("Save the comparison", "comparison.pdf", write)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return wording.number(value)
    return wording.UNKNOWN if value is None else str(value).replace("-", "−", type(value) is int)
