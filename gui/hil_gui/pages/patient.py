"""Choosing a patient from the library, altering it, and saving it under a name."""

from functools import cached_property
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from hil import HilError, Rig, load_patient
from hil.app.console.library import Library
from hil.app.console.live_settings import patient_controls
from hil.app.console.messages import Start
from hil.app.console.setups import with_patient
from hil.app.console.words import choice, patient_title
from hil.patients import PatientSpec, headline
from hil_gui.frame.services import Services
from hil_gui.pages.setup import SetupPage
from hil_gui.parts import theme, wording
from hil_gui.parts.form import Form
from hil_gui.parts.table import Cell, Listing
from hil_gui.parts.widgets import Choice, Label, Panel, ShortLabel, button, column, row
from hil_gui.state.bench import Bench

_PRESENT, _UNLISTED = "present", "guest"


class PatientPage(QWidget):
    """What is altered here is a copy, until it is saved or put in the set-up."""

    wants = Signal(str)
    """A page to show."""

    def __init__(self, bench: Bench, services: Services, setup: SetupPage, folder: Path) -> None:
        super().__init__()
        self._bench, self._services, self._setup, self._folder = bench, services, setup, folder
        self._listed: dict[str, PatientSpec] = {}
        self._unlisted: tuple[PatientSpec, str] | None = None
        self._key = _PRESENT
        self.chosen: PatientSpec | None = None
        self.table = Listing(["Patient", "R\ncmH₂O/(L/s)", "C\nmL/cmH₂O", "About"])
        self.table.pressed.connect(lambda at: self._choose(list(self._listed)[at.row()]))
        self.search = QLineEdit(placeholderText="Search, such as ARDS or infant")
        self.search.textChanged.connect(self._list)
        top = row(Label("Patients", "heading"), self.search, gap=14, grow=self.search)
        top.addWidget(button("Open a patient file…", self._ask_for_file))
        self.title, self.about = ShortLabel(role="heading"), Label(role="dim", wrap=True)
        self.form = Form()
        self.form.edited.connect(self._edit)
        self.form.refused.connect(services.notice.error)
        self.name = QLineEdit(placeholderText="A name of your own", maxLength=60)
        self.name.returnPressed.connect(self._save)
        self.save = button("Save patient as", self._save)
        saving = row(self.save, self.name, grow=self.name)
        side = column(self.title, self.about, self.form, saving, margin=14, grow=self.form)
        panels = row(Panel(column(top, self.table, margin=14)), Panel(side), shares=(3, 2))
        self.ventilator = Choice()
        self.ventilator.addItem("The simulated ventilator keeps its settings", False)
        self.ventilator.addItem("Set the simulated ventilator to suit this patient", True)
        self.ventilator.setFixedWidth(360)
        self._hint = ShortLabel(role="dim")
        self.use = button("Use in the set-up", lambda: self._put(start=False))
        self.start = button("Put on the bench", lambda: self._put(start=True), "primary")
        parts = (self.ventilator, self._hint, self.use, self.start)
        actions = Panel(row(*parts, margin=10, gap=10, grow=self._hint))
        self.setLayout(column(panels, actions, grow=panels))
        bench.changed.connect(self._explain)
        setup.drafted.connect(lambda: self.enter() if self.isVisible() else None)
        self._explain()

    @cached_property
    def library(self) -> Library:
        """Read when first needed, which keeps the window's start quick."""
        library = Library(self._folder)
        if library.unreadable:
            self._services.notice.warning(library.unreadable[0])
        return library

    def enter(self) -> None:
        """The set-up's patient is shown as it is now, with any live changes."""
        self._setup.enter()
        self._list()
        if self._key == _PRESENT:
            self._choose(_PRESENT if _PRESENT in self._listed else next(iter(self._listed), ""))

    def offer(self, patient: PatientSpec, remarks: str = "") -> None:
        """Show a patient from outside the library, such as one that has just been fitted."""
        self._unlisted = (patient, remarks)
        self.search.clear()
        self._list()
        self._choose(_UNLISTED)
        self.wants.emit("patient")

    def open(self, path: Path) -> None:
        """Show a patient file."""
        self._services.background.run(
            f"Opening {path.name}", lambda _: load_patient(path), self.offer
        )

    def _ask_for_file(self) -> None:
        self._services.dialogs.open("Open a patient file", "Patient files (*.toml)", self.open)

    def _list(self) -> None:
        draft, wanted = self._setup.draft, self.search.text().casefold().split()
        patients = {_UNLISTED: self._unlisted[0]} if self._unlisted else {}
        patients |= ({_PRESENT: draft.base.patient} if draft else {}) | self.library.patients
        self._listed = {
            key: each
            for key, each in patients.items()
            if all(w in f"{each.name} {each.title} {each.description}".casefold() for w in wanted)
        }
        self.table.show_rows([self._row(key, each) for key, each in self._listed.items()])
        self._select()

    def _row(self, key: str, patient: PatientSpec) -> list[Cell]:
        notes = {
            _PRESENT: "This patient is in the set-up. ",
            _UNLISTED: "This patient is not in the library. ",
        }
        note = notes.get(key, "Yours. " * (key in self.library.saved))
        figures = headline(patient)
        return [
            (wording.typeset(patient_title(patient)), theme.VOLUME if note else theme.TEXT),
            wording.number(figures.r_cmh2o_s_l),
            wording.number(figures.c_ml_cmh2o),
            (wording.typeset(note + patient.description), theme.DIM),
        ]

    def _select(self) -> None:
        if self._key in self._listed:
            self.table.selectRow(list(self._listed).index(self._key))

    def _choose(self, key: str) -> None:
        if patient := self._listed.get(key):
            self._key = key
            self._select()
            remarks = self._unlisted[1] if self._unlisted and key == _UNLISTED else ""
            source = patient.source and f"Source: {patient.source}."
            lines = (patient.description, source, remarks)
            self.about.setText(wording.typeset("\n".join(filter(None, lines))))
            self._show(patient)

    def _show(self, patient: PatientSpec) -> None:
        self.chosen = patient
        self.title.setText(wording.typeset(patient_title(patient, figures=True)))
        self.form.show_controls(patient_controls(patient))

    def _edit(self, key: str, value: object) -> None:
        assert self.chosen
        try:
            self._show(self.chosen.changed({key.removeprefix("patient."): value}))
        except HilError as error:
            self._show(self.chosen)
            self._services.notice.error(str(error))

    def _save(self) -> None:
        patient, name, notice = self.chosen, self.name.text(), self._services.notice

        def write() -> None:
            try:
                assert patient
                path = self.library.save(patient, name)
            except (HilError, OSError) as error:
                notice.error(str(error))
                return
            self.search.clear()
            self._list()
            self._choose(str(path))
            notice.info(f"Saved {name.strip()} in the library, as {path}")

        if self.library.has(name):
            question = f"You have a patient called {name.strip()}. Replace it?"
            self._services.dialogs.confirm("Save patient as", question, write)
        else:
            write()

    def _put(self, start: bool) -> None:
        patient, suit, draft = self.chosen, self.ventilator.currentData(), self._setup.draft

        def take(rig: Rig) -> None:
            assert draft
            self._key = _PRESENT
            self._setup.show_rig(rig)
            if start:
                self._bench.send(Start(rig))
            else:
                self.wants.emit("setup")
            if rig.kind.has_ventilator and draft.simulated:
                self._report_ventilator_settings(draft.base, rig, suit)

        if patient:
            self._setup.prepare(take, lambda rig: with_patient(rig, patient, suit))

    def _report_ventilator_settings(self, before: Rig, after: Rig, suit: bool) -> None:
        mode = choice(after.settings.bench.ventilator.mode)
        if suit or before.patient.size != after.patient.size:
            why = "" if suit else ", as an adult and an infant cannot share settings"
            said = f"The ventilator now has this patient's settings{why}. Its mode is {mode}."
        else:
            said = f"The ventilator keeps its settings. Its mode is {mode}."
        self._services.notice.info(said)

    def _explain(self) -> None:
        ends = "The present run ends, and a new one starts."
        self._hint.setText(ends if self._bench.is_open else "")
        self.start.setEnabled(not self._bench.task)
