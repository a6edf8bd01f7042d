"""Editing a scenario, running it, and reading its verdict."""

import contextlib
import json
import re
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QWidget

from hil import HilError, Rig, builtin_rigs
from hil.app.console import scenario_words as words
from hil.app.console.controls import Control
from hil.app.console.messages import Job, PageReport, Play
from hil.app.console.scenario_draft import Place, ScenarioDraft
from hil.app.console.scenario_forms import changeable
from hil.app.console.words import describe, patient_title
from hil.checks.cases.steps import STEPS
from hil.checks.scenarios import Player, Scenario
from hil.checks.verdicts.result import CheckResult
from hil_gui.frame.services import Services
from hil_gui.pages.patient import PatientPage
from hil_gui.pages.rig_choice import RigChoice
from hil_gui.pages.setup import SetupPage
from hil_gui.pages.verdict import Verdict
from hil_gui.parts import theme
from hil_gui.parts.form import Form
from hil_gui.parts.table import Cell, Listing
from hil_gui.parts.widgets import (
    Label,
    Panel,
    ShortLabel,
    Tabs,
    button,
    column,
    menu_button,
    row,
    stacked,
)
from hil_gui.state.bench import Bench

EDIT, RESULT = "Edit", "Result"
_HEAD = Place("head")
_FOR_AN_OPERATOR = ("ask", "question")
"""Steps that are not offered, as a scenario is played with no operator."""


class ScenarioPage(QWidget):
    """A draft that has not been saved is found again at the next start."""

    def __init__(
        self,
        bench: Bench,
        services: Services,
        setup: SetupPage,
        patients: PatientPage,
        memory: QSettings,
    ) -> None:
        super().__init__()
        self._bench, self._services, self._memory = bench, services, memory
        self._setup, self._patients = setup, patients
        self.draft, self._place = ScenarioDraft(), _HEAD
        with contextlib.suppress(ValueError, TypeError):
            self.draft = ScenarioDraft(json.loads(str(memory.value("scenario", "{}"))))
        self._live: dict[str, Control] = {}
        self.tabs, self.outcome = Tabs((EDIT, RESULT), self.show_tab), Verdict(services, "Not run.")
        self._sides = stacked(self._make_editor(), self.outcome)
        self.new = button("New", lambda: self._replace(ScenarioDraft()))
        ask = partial(services.dialogs.open, "Open a scenario", "Scenarios (*.toml)", self.open)
        self.open_file, self.save = button("Open…", ask), button("Save…", self._ask_to_save)
        self.rig = RigChoice(setup, present=False)
        self.rig.activated.connect(self._find_changeable_settings)
        for each in (self.rig, self.rig.pace):
            each.setFixedWidth(250)
        self.start = button("Run the scenario", self._start, "primary")
        files = (self.new, self.open_file, self.save)
        parts = (self.tabs, None, *files, None, self.rig, self.rig.pace, self.start)
        self.setLayout(column(self._sides, Panel(row(*parts, margin=10)), grow=self._sides))
        self.show_tab(EDIT)
        bench.changed.connect(lambda: self.start.setEnabled(not bench.task))
        bench.began.connect(self._on_began)
        bench.relayed.connect(self._on_relayed)

    def _make_editor(self) -> QWidget:
        self.table = Listing(["Part", "When", "What"], wrap=True)
        self.table.pressed.connect(lambda at: self._show(self.draft.places()[at.row()]))
        steps = {
            words.step_title(name): partial(self._add_step, name)
            for name in STEPS
            if name not in _FOR_AN_OPERATOR
        }
        subjects = {
            title: partial(self._add_expectation, name) for name, title in words.SUBJECTS.items()
        }
        self.add_step = menu_button("Add a step…", steps)
        self.add_expectation = menu_button("Add an expectation…", subjects)
        self.remove = button("Remove", self._remove)
        top = row(Label("Scenario", "heading"), None, self.add_step, self.add_expectation)
        self._title, self.form = ShortLabel(role="heading"), Form()
        self.form.edited.connect(self._edit)
        self.form.refused.connect(self._services.notice.error)
        side = column(row(self._title, self.remove, grow=self._title), self.form, margin=14)
        listing = column(top, self.table, margin=14)
        return Panel(row(Panel(listing), Panel(side), shares=(4, 3)), "")

    def show_tab(self, name: str) -> None:
        """The editor or the last verdict."""
        self.tabs.select(name)
        self._sides.setCurrentIndex(int(name == RESULT))

    def enter(self) -> None:
        """The set-up or the library may have changed."""
        self._find_changeable_settings()
        self._show(self._place)

    def _find_changeable_settings(self) -> None:
        """Find out what its steps can change. A fault in the draft is told when it is run."""
        own = self.draft.table["rig"]
        built_in = own in builtin_rigs()
        title = "Its own rig (simulated)" if built_in else f"Its own rig: {Path(own).name}"
        self.rig.offer(title, simulated=built_in)
        draft, setup = self.draft.copy(), self._setup.draft if self.rig.present else None

        def look(_: object) -> dict[str, Control] | None:
            with contextlib.suppress(HilError):
                return changeable(
                    draft.scenario(bare=True).load_rig(setup.make() if setup else None)
                )
            return None

        def take(live: dict[str, Control] | None) -> None:
            self._live = self._live if live is None else live
            self._show(self._place)

        self._services.background.run("", look, take)

    def _show(self, place: Place) -> None:
        self._place, places, entry = place, self.draft.places(), self.draft.entry(place)
        self.table.show_rows([self._row(each) for each in places])
        self.table.selectRow(places.index(place))
        titles = {"head": "The scenario as a whole", "expect": "Expectation"}
        self._title.setText(titles.get(place.part) or words.step_title(entry["do"]))
        self.remove.setEnabled(place != _HEAD)
        listed = self._patients.library.patients.items() if place == _HEAD else ()
        patients = {key: patient_title(each, figures=True) for key, each in listed}
        self.form.show_controls(self.draft.controls(place, self._live, patients))

    def _row(self, place: Place) -> list[Cell]:
        entry = self.draft.entry(place)
        if place == _HEAD:
            start = describe(entry["setup"])
            what = entry.get("name", "") + f". Starts with {start}." * bool(start)
            return ["Whole", f"0 to {entry['duration_s']:g} s", what]
        if place.part == "steps":
            title = f"Step {place.number + 1}" + (
                "" if place.inner is None else f".{place.inner + 1}"
            )
            return [(title, theme.MARKER), words.step_time_words(entry), words.step_words(entry)]
        what = ". ".join(
            filter(None, [*map(entry.get, ("id", "name")), words.expectation_words(entry)])
        )
        return [(f"Expectation {place.number + 1}", theme.VOLUME), words.window_words(entry), what]

    def _changed(self, place: Place) -> None:
        self._memory.setValue("scenario", json.dumps(self.draft.table))
        self._show(place)

    def _add_step(self, action: str) -> None:
        self._changed(self.draft.add_step(action, self._place))

    def _add_expectation(self, subject: str) -> None:
        self._changed(self.draft.add_expectation(subject))

    def _remove(self) -> None:
        self.draft.remove(self._place)
        self._changed(_HEAD)

    def _edit(self, key: str, value: object) -> None:
        self.draft.edit(self._place, key, value, self._live)
        self._changed(self._place)
        if self._place == _HEAD and key not in ("name", "duration_s"):
            self._find_changeable_settings()

    def _replace(self, draft: ScenarioDraft) -> None:
        def take() -> None:
            self.draft, self._place = draft, _HEAD
            self._memory.remove("scenario")
            self.outcome.clear("Not run.")
            self.show_tab(EDIT)
            self.enter()

        if self._memory.contains("scenario"):
            question = "This scenario has changes that are not saved. Discard them?"
            self._services.dialogs.confirm("Scenario", question, take)
        else:
            take()

    def open(self, path: Path) -> None:
        """Edit a scenario file."""
        self._services.background.run(
            f"Opening {path.name}", lambda _: ScenarioDraft.read(path), self._replace
        )

    def _checked(self) -> Scenario | None:
        try:
            return self.draft.scenario()
        except HilError as error:
            self._services.notice.error(str(error))
            self._show_fault(error)
            return None

    def _show_fault(self, error: BaseException) -> None:
        """Select the step or the expectation that was refused."""
        if isinstance(error, HilError) and (place := self.draft.place_of(error.key)):
            self.show_tab(EDIT)
            self._show(place)

    def _ask_to_save(self) -> None:
        draft = self.draft.copy()

        def saved(_: Path) -> None:
            if draft.table == self.draft.table:
                self._memory.remove("scenario")

        if scenario := self._checked():
            name = re.sub(r"\W+", "-", scenario.name.lower()).strip("-")[:50] or "scenario"
            self._services.save(
                "Save the scenario", f"{name}.toml", lambda path, _: draft.save(path), saved
            )

    def _start(self) -> None:
        scenario, fast = self._checked(), self.rig.fast
        if scenario is None:
            return

        def rehearsed(rig: Rig | None) -> Rig:
            """So that a scenario that cannot be played does not end the present run."""
            Player(scenario, loaded := scenario.load_rig(rig))
            return loaded

        def send(rig: Rig) -> None:
            self._bench.send(Play(scenario, rig, fast))

        if self.rig.present:
            self._setup.prepare(send, rehearsed)
        else:
            self._services.background.run(
                "Checking the scenario", lambda _: rehearsed(None), send, self._show_fault
            )

    def _on_began(self, job: Job) -> None:
        if isinstance(job, Play):
            self.outcome.clear("There is no verdict yet.")

    def _on_relayed(self, report: PageReport) -> None:
        if isinstance(report, CheckResult) and isinstance(self._bench.task, Play):
            self.outcome.show_scenario(report)
            self.show_tab(RESULT)
