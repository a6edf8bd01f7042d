"""Opening a log or a run, choosing the model to draw over it, and fitting a patient to it."""

from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QSizePolicy

import hil
from hil import load_patient, preset_names
from hil.app.console.fitting import FITS, fit_patient
from hil.app.console.reviewing import Review, Reviewable, review
from hil.app.console.words import patient_title
from hil_gui.frame.services import Services
from hil_gui.parts import wording
from hil_gui.parts.widgets import Choice, Label, Panel, button, column, explain, menu_button, row
from hil_gui.screen.asynchronies import Asynchronies
from hil_gui.screen.reading_options import ReadingOptions
from hil_gui.state.history import ReplayHistory
from hil_gui.state.playhead import Playhead

_AS_OPENED, _FITTED, _FILE = "as opened", "fitted", "file"


class ReplayStrip(Panel):
    """Takes the place of the live settings while a recording is on show."""

    opened = Signal(object, bool)
    """A history, and whether it is the same recording under another model."""
    fitted = Signal(object, str)
    """A patient, and remarks on it."""
    left = Signal()

    def __init__(self, playhead: Playhead, services: Services) -> None:
        self._playhead, (self._background, self._dialogs, self._notice) = playhead, services
        self._first: Review | None = None
        self._path: Path | None = None
        self._chosen = _AS_OPENED
        self.options: ReadingOptions | None = None
        self.model = Choice()
        self.model.activated.connect(lambda: self._choose(self.model.currentData()))
        self.agreement, self.asynchronies = (
            Label(role="small", wrap=True),
            Asynchronies(playhead, self._notice),
        )
        self.agreement.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        fits = {title: partial(self._fit, model) for model, title in FITS.items()}
        self.fit = menu_button("Fit a patient…", fits)
        self.leave = button("Close replay", self._leave)
        chooser = row(Label("Model drawn over it", "dim"), self.model, grow=self.model)
        model = Panel(column(chooser, self.agreement, gap=2, grow=self.agreement), "")
        parts = (self.asynchronies, model, column(self.fit, self.leave))
        super().__init__(row(*parts, margin=8, gap=18, shares=(5, 4)))

    def open(
        self, source: Reviewable, patient: Any = None, options: dict[str, Any] | None = None
    ) -> None:
        """Read and analyse in the background, and then show it."""
        if options is None:
            self._path = Path(source) if isinstance(source, str | Path) else None
            if self.options:
                self.options.deleteLater()
            self.options = None
        self._background.run(
            f"Opening {self._path.name if self._path else 'the recording'}",
            lambda progress: review(source, patient, progress=progress, options=options),
            self._show_first,
        )

    def ask_for_options(self) -> None:
        """For the last log that was asked for, whether or not it could be read."""
        if self._path is None:
            self._notice.error("Open a log first. These options then say how to read it again.")
            return
        again = partial(self.open, self._path, None)
        self.options = self.options or ReadingOptions(self.window(), self._path.name, again)
        self.options.show()

    def ask_for_batch(self) -> None:
        """Analyse a folder of many patients' logs into one workbook."""

        def write(folder: Path, path: Path) -> None:
            self._background.run(
                f"Analysing the logs in {folder.name}",
                lambda progress: hil.replay_logs(folder, path, progress=progress),
                lambda counts: (self._notice.warning if counts.failed else self._notice.info)(
                    counts.in_words(path).replace("\n", " ")
                ),
            )

        def ask_where(folder: Path) -> None:
            self._dialogs.save("Save the workbook", f"{folder.name}.xlsx", partial(write, folder))

        self._dialogs.open_folder("Choose the folder that holds the patients' folders", ask_where)

    def _fit(self, model: str) -> None:
        assert self._first
        recording, start_s = self._first.original, min(self._playhead.anchors_s, default=None)
        self._background.run(
            "Fitting a patient",
            lambda progress: fit_patient(recording, model, start_s, progress),
            lambda found: self.fitted.emit(*found),
        )

    def _show_first(self, shown: Review) -> None:
        self._first, model = shown, shown.summary.get("model")
        self.model.clear()
        if model and model["fitted"]:
            self.model.addItem("Fitted R and C", _AS_OPENED)
        else:
            self.model.addItem(model["patient"] if model else "As recorded", _AS_OPENED)
            self.model.addItem("Fitted R and C", _FITTED)
        for name in preset_names():
            self.model.addItem(wording.typeset(patient_title(load_patient(name))), name)
        self.model.addItem("A patient file…", _FILE)
        self._show(shown, _AS_OPENED, again=False)

    def _show(self, shown: Review, chosen: str, again: bool = True) -> None:
        self._chosen = chosen
        self.model.select(chosen)
        self.agreement.setText(wording.plain(shown.model).replace("\n", " "))
        explain(self.agreement, self.agreement.text())
        history, warnings = ReplayHistory(shown), shown.summary["warnings"]
        history.warn(history.start_s, warnings)
        self.asynchronies.count(history)
        self.opened.emit(history, again)
        if warnings and not again:
            more = f" ({len(warnings) - 1} more under Events.)" if len(warnings) > 1 else ""
            self._notice.warning(warnings[0] + more)

    def _choose(self, chosen: str, path: Path | None = None) -> None:
        first = self._first
        assert first is not None
        if chosen == _AS_OPENED:
            self._show(first, chosen)
        elif chosen == _FILE and path is None:
            self.model.select(self._chosen)
            self._dialogs.open(
                "Choose a patient file", "Patient files (*.toml)", lambda p: self._choose(_FILE, p)
            )
        else:
            patient = None if chosen == _FITTED else path or chosen
            self._background.run(
                "Running the model",
                lambda progress: review(first.original, patient, True, progress),
                lambda shown: self._first is first and self._show(shown, chosen),  # type: ignore[func-returns-value]
                lambda _: self.model.select(self._chosen),
            )

    def _leave(self) -> None:
        self._first = None
        self.left.emit()
