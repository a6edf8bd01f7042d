"""Starting a check, and reading its verdict."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from hil import load_rig
from hil.app.console.messages import Check, ForPages, Job
from hil.checks.procedures import CHECKS
from hil.checks.verdicts.result import CheckResult
from hil_gui.frame.services import Services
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
    button,
    column,
    explain,
    row,
    scrolling,
)
from hil_gui.state.bench import Bench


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

    wants = Signal(str)
    """A page to show."""

    def __init__(self, bench: Bench, services: Services, setup: SetupPage) -> None:
        super().__init__()
        self._bench, self._services, self._setup = bench, services, setup
        self.name = next(iter(CHECKS))
        self.choices = {
            name: button(wording.typeset(check.title), partial(self._choose, name))
            for name, check in CHECKS.items()
        }
        for each in self.choices.values():
            each.setCheckable(True)
        self.rig = RigChoice(setup)
        self.profile = FileChoice("The built-in limits and cases", services.dialogs)
        self.mask_file = FileChoice("The rig's own", services.dialogs)
        self.cases = QLineEdit(placeholderText="All, or names such as vc-1, pc-*")
        self.controller = QLineEdit(placeholderText="file.py:name, file.fmu or exec:…")
        explain(self.controller, "Your own controller, to test in the simulated ventilator's place")
        self.start = button("Start the check", self._start, "primary")
        self.details = button("Report details…", lambda: self.wants.emit("report"))
        self._consequence = ShortLabel(role="small")
        form = column(*self.choices.values(), gap=5)
        fields = {
            "Rig": self.rig, "Pace": self.rig.pace, "Profile": self.profile, "Cases": self.cases,
            "Mask": self.mask_file, "Controller": self.controller,
        }  # fmt: skip
        for title, field in fields.items():
            name = Label(title, "dim")
            name.setFixedWidth(68)
            form.addLayout(row(name, field, grow=field))
        form.insertSpacing(len(self.choices), 12)
        form.addStretch(1)
        actions = row(self.details, self.start, shares=(1, 1))
        parts = (Label("Check", "heading"), scrolling(form), self._consequence, actions)
        left = Panel(column(*parts, margin=14))
        left.setFixedWidth(380)
        self.outcome = Verdict(services, "No check has been run yet.")
        self.setLayout(row(left, self.outcome))
        bench.changed.connect(self._explain)
        bench.began.connect(self._on_began)
        bench.finished.connect(self._on_finished)
        bench.relayed.connect(self._on_relayed)

    def enter(self) -> None:
        """Offer the present set-up wherever it suits the check."""
        self._choose(self.name)

    def _choose(self, name: str) -> None:
        self.name, check = name, CHECKS[name]
        for each, choice in self.choices.items():
            choice.setChecked(each == name)
        self.rig.offer("A simulated rig", (check.rig, *check.other_kinds))
        self.mask_file.setEnabled(name == "rebreathing")
        self.controller.setEnabled(check.controller != "no")

    def _start(self) -> None:
        controller = self.controller.text().strip() if self.controller.isEnabled() else ""
        check = partial(
            Check,
            self.name,
            fast=self.rig.fast,
            profile=self.profile.currentData(),
            mask=self.mask_file.currentData() if self.mask_file.isEnabled() else None,
            cases=[name.strip() for name in self.cases.text().split(",") if name.strip()],
            controller=controller or None,
        )
        own, send = CHECKS[self.name].rig, self._bench.send
        if self.rig.present:
            self._setup.prepare(lambda rig: send(check(rig)))
        else:
            self._services.background.run("Preparing the rig", lambda _: check(load_rig(own)), send)

    def _explain(self) -> None:
        self.start.setEnabled(not self._bench.task)
        ends = self._bench.adjustable
        self._consequence.setText("Starting a check ends the present run." if ends else "")

    def _on_began(self, job: Job) -> None:
        if isinstance(job, Check):
            self.outcome.clear("The check is running.")

    def _on_finished(self, job: Job) -> None:
        if isinstance(job, Check) and self.outcome.result is None:
            self.outcome.clear("The check could not be run.")

    def _on_relayed(self, report: ForPages) -> None:
        if isinstance(report, CheckResult) and isinstance(self._bench.task, Check):
            self.outcome.show_check(report)
