"""Preparing a check, starting or resuming it, and reading its verdict."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QLineEdit, QWidget

from hil import HilError, load_rig
from hil.app.console.messages import Check, Job, PageReport
from hil.checks.procedures import CHECKS
from hil.checks.procedures.request import Request, read_request
from hil.checks.results.stored import StoredResult
from hil.checks.verdicts.result import CheckResult
from hil_gui.frame.services import Services
from hil_gui.pages.profile import ProfileEditor
from hil_gui.pages.report_form import ReportForm
from hil_gui.pages.results import ResultsPage
from hil_gui.pages.rig_choice import RigChoice
from hil_gui.pages.setup import SetupPage
from hil_gui.pages.verdict import Verdict
from hil_gui.parts import wording
from hil_gui.parts.file_dialogs import FileDialogs
from hil_gui.parts.widgets import (
    Choice,
    Label,
    Panel,
    ShortLabel,
    Tabs,
    button,
    column,
    explain,
    row,
    scrolling,
    stacked,
)
from hil_gui.state.bench import Bench

DETAILS, LIMITS, FACTORS, RESULT, EARLIER = (
    "Details",
    "Limits",
    "Factors",
    "Result",
    "Earlier results",
)
_FILE = "a file"


class FileChoice(Choice):
    """Either what is built in, or one file."""

    def __init__(self, usual: str, dialogs: FileDialogs) -> None:
        super().__init__()
        self._dialogs = dialogs
        self.addItem(usual)
        self.addItem("A file…")
        self.activated.connect(self._ask)

    def _ask(self, index: int) -> None:
        if index == 1:
            self.setCurrentIndex(0)
            self._dialogs.open("Choose a file", "TOML files (*.toml)", self._take)

    def _take(self, path: Path) -> None:
        self.addItem(path.name, str(path))
        self.setCurrentIndex(self.count() - 1)


class ChecksPage(QWidget):
    """A check takes the rig over: the present run ends, and each of the check's is recorded."""

    def __init__(
        self, bench: Bench, services: Services, setup: SetupPage, memory: QSettings
    ) -> None:
        super().__init__()
        self._bench, self._services, self._setup, self._memory = bench, services, setup, memory
        last = str(memory.value("check"))
        self.name = last if last in CHECKS else "accuracy"
        self.outcome = Verdict(services, "No check has been run yet.")
        self.resume = button("Resume", self._resume_last, "primary")
        self.outcome.top.insertWidget(1, self.resume)
        self.resume.hide()
        self.details, self.profile = ReportForm(bench, memory), ProfileEditor(bench, services)
        self.details.refused.connect(services.notice.error)
        self.details.edited.connect(lambda: self.profile.follow(self.name))
        self.earlier = ResultsPage(services)
        self.earlier.resuming.connect(self._resume_stored)
        self._pages: dict[str, QWidget] = {
            DETAILS: Panel(column(self.details, margin=14), ""),
            LIMITS: self.profile.limits_page,
            FACTORS: self.profile.factors_page,
            RESULT: self.outcome,
            EARLIER: self.earlier,
        }
        self.tabs, self._sides = Tabs(self._pages, self.show_tab), stacked(*self._pages.values())
        tabs = row(self.tabs, margin=(14, 10, 14, 0))
        self.setLayout(row(self._make_choices(), Panel(column(tabs, self._sides, gap=0))))
        self.show_tab(DETAILS)
        bench.changed.connect(self._explain)
        bench.began.connect(self._on_began)
        bench.finished.connect(self._on_finished)
        bench.relayed.connect(self._on_relayed)

    def _make_choices(self) -> Panel:
        self.check = Choice()
        for name, check in CHECKS.items():
            self.check.addItem(wording.typeset(check.title), name)
        self.check.addItem("Your own check file…", _FILE)
        self.check.activated.connect(lambda: self._choose(self.check.currentData()))
        self.rig = RigChoice(self._setup)
        self.mask_file = FileChoice("The rig's own", self._services.dialogs)
        self.cases = QLineEdit(placeholderText="All, or names such as vc-1, pc-*")
        self.controller = QLineEdit(placeholderText="file.py:name, file.so, file.fmu or exec:…")
        explain(self.controller, "Your own controller, to test in the simulated ventilator's place")
        self.start = button("Start the check", self._start, "primary")
        self._hint, self._method = ShortLabel(role="small"), Label(role="dim", wrap=True)
        form = column(self.check, gap=5)
        fields = {
            "Rig": self.rig, "Pace": self.rig.pace, "Cases": self.cases, "Mask": self.mask_file,
            "Controller": self.controller,
        }  # fmt: skip
        for title, field in fields.items():
            label = Label(title, "dim")
            label.setFixedWidth(68)
            form.addLayout(row(label, field, grow=field))
        form.addSpacing(8)
        form.addWidget(self._method)
        form.addStretch(1)
        foot = (self.profile.origin, self._hint, self.start)
        left = Panel(column(Label("Check", "heading"), scrolling(form), *foot, margin=14))
        left.setFixedWidth(350)
        return left

    def enter(self) -> None:
        """Offer the present set-up wherever it suits the check."""
        self._choose(self.name)

    def show_tab(self, name: str) -> None:
        """One of the pages on the right."""
        self.tabs.select(name)
        self._sides.setCurrentWidget(self._pages[name])
        if name == EARLIER:
            self.earlier.refresh()

    def open(self, path: Path) -> None:
        """Choose a lab's own check file."""
        self.check.insertItem(self.check.count() - 1, path.name, str(path.absolute()))
        self._choose(str(path.absolute()))

    def _choose(self, name: str) -> None:
        if name == _FILE:
            self.check.select(self.name)
            self._services.dialogs.open("Choose a check file", "TOML files (*.toml)", self.open)
            return
        self.name = name
        self.check.select(name)
        self._memory.setValue("check", name)
        self.profile.follow(name)
        if self.profile.draft:
            definition = self.profile.draft.definition
            self.rig.offer("A simulated rig", definition.rigs)
            self._method.setText(wording.plain(definition.method))
            self.mask_file.setEnabled(definition.check == "rebreathing")
            self.controller.setEnabled(definition.controller != "no")

    def _start(self) -> None:
        self.profile.follow(self.name)
        if (profile := self.profile.draft) is None:
            self._services.notice.error("Open a profile under Limits, or take the built-in values.")
            return
        controller = self.controller.text().strip() if self.controller.isEnabled() else ""
        check = partial(
            Check,
            self.name,
            fast=self.rig.fast,
            changes={f"profile.{key}": value for key, value in profile.changes().items()},
            mask=self.mask_file.currentData() if self.mask_file.isEnabled() else None,
            cases=[name.strip() for name in self.cases.text().split(",") if name.strip()],
            controller=controller or None,
        )
        own, send = next(iter(profile.definition.rigs), "lung"), self._bench.send
        if self.rig.present:
            self._setup.prepare(lambda rig: send(check(rig)))
        else:
            self._services.background.run("Preparing the rig", lambda _: check(load_rig(own)), send)

    def _resume_last(self) -> None:
        assert self.outcome.result and self.outcome.result.report
        self._resume(self.outcome.result.report.parent)

    def _resume_stored(self, result: StoredResult) -> None:
        if self._bench.task:
            self._services.notice.error("Stop the present task first.")
        else:
            self._resume(result.folder)

    def _resume(self, folder: Path) -> None:
        """The ports are the present set-up's, if it has the same devices."""
        draft = self._setup.draft

        def prepare(_: object) -> Check:
            name = read_request(folder)["check"]
            request = Request(name).resuming(folder)
            with suppress(HilError):
                request = Request(name, draft.make() if draft else None).resuming(folder)
            return Check(name, request.loaded_rig, request.fast, resume=folder)

        self._services.background.run("Reading the check", prepare, self._bench.send)

    def _explain(self) -> None:
        for each in (self.start, self.resume):
            each.setEnabled(not self._bench.task)
        ends = self._bench.adjustable
        self._hint.setText("Starting a check ends the present run." if ends else "")

    def _on_began(self, job: Job) -> None:
        if isinstance(job, Check):
            self.outcome.clear("The check is running.")
            self.resume.hide()
            self.show_tab(RESULT)

    def _on_finished(self, job: Job) -> None:
        if isinstance(job, Check) and self.outcome.result is None:
            self.outcome.clear("The check could not be run.")

    def _on_relayed(self, report: PageReport) -> None:
        if isinstance(report, CheckResult) and isinstance(self._bench.task, Check):
            self.outcome.show_check(report)
            unfinished = report.headline in ("NOT FINISHED", "INCOMPLETE")
            self.resume.setVisible(unfinished and report.report is not None)
            self.show_tab(RESULT)
