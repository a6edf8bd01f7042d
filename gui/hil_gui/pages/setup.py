"""Commissioning a rig: its devices and limits, a test of them, its calibration, and its file."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from PySide6.QtCore import QSettings, Signal
from PySide6.QtWidgets import QWidget

from hil import HilError, Rig, builtin_rigs, load_rig
from hil.app.console.draft import Draft
from hil.app.console.messages import (
    Calibrate,
    Calibrated,
    Examine,
    Examined,
    Job,
    PageReport,
    Start,
)
from hil.app.console.setups import with_details
from hil.app.console.words import RIG_TITLES, ROLE_TITLES, patient_title, rig_title
from hil_drivers.driver import Role
from hil_gui.frame.services import Services
from hil_gui.pages.devices import DeviceGrid
from hil_gui.pages.report_form import ReportForm
from hil_gui.parts import theme, wording
from hil_gui.parts.form import Form
from hil_gui.parts.table import Cell, Listing
from hil_gui.parts.widgets import (
    Choice,
    Label,
    Panel,
    ShortLabel,
    Tabs,
    button,
    column,
    row,
    scrolling,
    stacked,
)
from hil_gui.state.bench import Bench

_KEEP, _FILE = "keep", "file"
LIMITS, OTHERS, REPORT, RESULTS = "Limits", "Other settings", "Report", "Test results"
_ADVICE = {
    LIMITS: "Set these for your own piston before you give it a real port.",
    OTHERS: "A setting that is left on automatic is measured when the rig is armed.",
    REPORT: "These go on every report from now on. Clear an instrument's name to remove it.",
    RESULTS: "“Test the devices” moves nothing. “Calibrate” moves the piston.",
}
_LEVELS = {
    "ok": ("OK", theme.GOOD),
    "advice": ("Advice", theme.CAUTION),
    "problem": ("PROBLEM", theme.FAILED),
}
_PORTS = "A port is sim, a serial port such as COM3, usb:SERIALNUMBER or tcp://host:502."


class SetupPage(QWidget):
    """Edits a draft. Nothing reaches a device until one of the buttons at the foot is pressed."""

    wants = Signal(str)
    """A page to show."""
    drafted = Signal()

    def __init__(self, bench: Bench, services: Services, memory: QSettings) -> None:
        super().__init__()
        self._bench, self._services, self._memory = bench, services, memory
        self.draft: Draft | None = None
        self._follows, self._shown = False, LIMITS
        self.rig, self.patient, self.devices = Choice(), ShortLabel(), DeviceGrid()
        self.rig.activated.connect(lambda: self.open(self.rig.currentData()))
        self.devices.rewired.connect(self._rewire)
        self.devices.chosen.connect(self.show_tab)
        self.choose_patient = button("Choose…", lambda: self.wants.emit("patient"))
        choices = column(
            Label("Rig", "heading"), self.rig, Label("Patient", "heading"),
            row(self.patient, self.choose_patient, grow=self.patient),
            row(Label("Devices", "heading"), None, button("Look for ports", self._find_ports)),
            self.devices, Label(_PORTS, "small", True), None, margin=(0, 0, 6, 0), gap=10,
        )  # fmt: skip
        self.tabs, self._advice = Tabs(_ADVICE, self.show_tab), Label(role="dim", wrap=True)
        self.form, self.report = Form(), ReportForm(bench, memory)
        self.results = Listing(["Result", "Of", "Finding"], wrap=True)
        self.form.edited.connect(lambda key, value: self._edit({key: value}))
        for form in (self.form, self.report):
            form.refused.connect(services.notice.error)
        self._sides = stacked(self.form, self.report, self.results)
        side = column(self.tabs, self._advice, self._sides, margin=14, grow=self._sides)
        panels = row(Panel(column(scrolling(choices), margin=14)), Panel(side), shares=(4, 3))
        self.setLayout(column(panels, self._make_actions(), grow=panels))
        bench.changed.connect(self._explain)
        bench.began.connect(self._on_began)
        bench.adjusted.connect(self._on_adjusted)
        bench.relayed.connect(self._on_relayed)

    def _make_actions(self) -> Panel:
        def asking(job: Callable[[Rig], Job]) -> Callable[[], None]:
            return lambda: self.prepare(lambda rig: self._bench.send(job(rig)))

        self.examine = button("Test the devices", asking(Examine))
        hint = "Put its airway adapter in room air first"
        self.zero = button("Zero the CO₂ sensor", asking(partial(Examine, zero=True)), hint=hint)
        self.calibrate = button("Calibrate", asking(Calibrate))
        self.save = button("Save the set-up…", lambda: self.prepare(self._ask_to_save))
        self.start = button("Start a new run", asking(Start), "primary")
        self._hint = ShortLabel(role="dim")
        parts = (self.examine, self.zero, self.calibrate, self._hint, self.save, self.start)
        return Panel(row(*parts, margin=10, gap=10, grow=self._hint))

    def enter(self) -> None:
        """With no set-up yet, offer the one that was last opened or saved."""
        if self.draft is None and self.isEnabled():
            last = str(self._memory.value("rig", "lung"))
            self.open(last if last in builtin_rigs() or Path(last).is_file() else "lung")

    def open(self, source: str | Path) -> None:
        """Make a built-in rig or a rig file the draft."""

        def take(rig: Rig) -> None:
            self._remember(source)
            self.report.adopt(rig.settings.report)
            self.show_rig(rig)

        if source == _FILE:
            self._list_choices()
            self._services.dialogs.open("Open a rig file", "Rig files (*.toml)", self.open)
        elif source != _KEEP:
            self._load(lambda: load_rig(source), take)

    def _remember(self, source: str | Path) -> None:
        built_in = source in builtin_rigs()
        self._memory.setValue("rig", source if built_in else str(Path(source).absolute()))

    def prepare(
        self, then: Callable[[Rig], object], alter: Callable[[Rig], Rig] = lambda rig: rig
    ) -> None:
        """Check the draft, `alter` it off the window's thread, and hand on the rig."""
        if draft := self.draft:
            self._load(lambda: alter(draft.make()), then)
        else:
            self._services.notice.error("Choose a rig under Set-up first.")

    def _load(self, make: Callable[[], Rig], then: Callable[[Rig], object]) -> None:
        def finish(rig: Rig | None = None) -> None:
            self.setEnabled(True)
            self._list_choices()
            if rig:
                then(rig)

        def refused(error: BaseException) -> None:
            finish()
            if isinstance(error, HilError):
                self._show_setting(error.key)

        self.setEnabled(False)
        self._services.background.run("Checking the set-up", lambda _: make(), finish, refused)

    def _show_setting(self, key: str) -> None:
        """Turn to the tab that has the setting at fault."""
        if draft := self.draft:
            tabs = {each.key: tab for tab, controls in draft.pages().items() for each in controls}
            role = key.removeprefix("devices.").partition(".")[0]
            if key in tabs or draft.wiring.get(cast(Role, role)):
                self.show_tab(tabs.get(key, role))

    def show_rig(self, rig: Rig) -> None:
        """Start a new draft."""
        self.draft, self._follows = Draft.of(rig), False
        self._list_choices()
        self.patient.setText(wording.typeset(patient_title(rig.patient, figures=True)))
        self.devices.show_wiring(self.draft.wiring)
        self.results.show_rows([])
        self.show_tab(self._shown if self._shown in _ADVICE else LIMITS)
        self._explain()
        self.drafted.emit()

    def _on_began(self, job: Job) -> None:
        if isinstance(job, Start):
            self.report.adopt(job.rig.settings.report)
            self.show_rig(job.rig)
            self._follows = True
        elif isinstance(job, Examine | Calibrate):
            self.results.show_rows([])
            self.show_tab(RESULTS)

    def _on_adjusted(self) -> None:
        """Live changes reach a draft of the running rig, and leave its edits as they are."""
        if self._follows and self.draft and (rig := self._bench.rig):
            self.draft = replace(self.draft, base=rig)
            self.patient.setText(wording.typeset(patient_title(rig.patient, figures=True)))

    def _list_choices(self) -> None:
        self.rig.clear()
        if self.draft:
            self.rig.addItem(wording.typeset(rig_title(self.draft.base)), _KEEP)
        for name in builtin_rigs():
            self.rig.addItem(f"New: {RIG_TITLES.get(name, name)}", name)
        self.rig.addItem("A rig file…", _FILE)

    def show_tab(self, name: str) -> None:
        """One of the tabs, or a role's settings."""
        self._shown = name
        self.tabs.select(name)
        for role, device in self.devices.rows.items():
            device.settings.setChecked(role == name)
        advice = (
            _ADVICE.get(name)
            or f"{ROLE_TITLES[name]}: these settings must match those of the device."
        )
        self._advice.setText(advice)
        side = {REPORT: self.report, RESULTS: self.results}.get(name, self.form)
        self._sides.setCurrentWidget(side)
        if side is self.form and (draft := self.draft):
            self.form.show_controls(draft.pages().get(name) or draft.device(cast(Role, name)))

    def _edit(self, changes: dict[str, Any]) -> None:
        assert self.draft
        self.draft = self.draft.edited(changes)
        self.show_tab(self._shown)

    def _rewire(self, role: Role) -> None:
        assert self.draft
        before, self.draft = self.draft, self.draft.wired(role, self.devices.rows[role].wiring)
        if before.calibrated and not self.draft.calibrated:
            self._services.notice.warning("The calibration was of other devices, so it is cleared.")
        self.results.show_rows([])
        self.show_tab(self._shown)
        self._explain()

    def _explain(self) -> None:
        bench, wiring = self._bench, self.draft.wiring if self.draft else {}
        ends = "Testing, calibrating or starting ends the present run."
        waits = "A rig with a real actuator waits for Arm."
        self._hint.setText(ends if bench.is_open else waits)
        analyser = wiring.get("co2_analyser")
        offered = {
            self.examine: True,
            self.zero: bool(analyser and analyser.driver == "capnostat"),
            self.calibrate: bool(wiring.get("flow_generator") or wiring.get("paw_output")),
            self.start: True,
        }
        for each, possible in offered.items():
            each.setEnabled(possible and not bench.task)

    def _find_ports(self) -> None:
        found = ", ".join(self.devices.find_ports())
        self._services.notice.info(f"Found {found}." if found else "No serial port was found.")

    def _on_relayed(self, report: PageReport) -> None:
        rows: list[list[Cell]]
        if isinstance(report, Examined):
            found = sorted(report.findings, key=lambda each: -list(_LEVELS).index(each.level))
            rows = [
                [_LEVELS[level], wording.subject(subject), wording.plain(message)]
                for subject, level, message in found
            ]
        elif isinstance(report, Calibrated) and self.draft:
            measured = {f"compensation.{key}": value for key, value in report.values.items()}
            self._edit(measured)
            kind = ("SIMULATED", theme.MARKER) if report.simulated else ("Measured", theme.GOOD)
            shown = (each for each in self.draft.pages()[OTHERS] if each.key in measured)
            rows = [[kind, each.title, wording.typeset(each.words)] for each in shown]
            self._services.notice.info("The calibration is in the set-up. Save it to keep it.")
        else:
            return
        self.results.show_rows(rows)

    def _ask_to_save(self, rig: Rig) -> None:
        rig = with_details(rig, self._bench.details)

        def name_for(path: Path) -> str:
            """A rig takes its file's name, unless it was given one of its own."""
            usual = (*RIG_TITLES, Path(rig.source).stem)
            return path.stem[:80] if rig.settings.name in usual else rig.settings.name

        def write(path: Path, _: object) -> None:
            named = rig.changed({"name": name_for(path)})
            named.save(path, note="A vent-hil rig, saved from the console.")

        def saved(path: Path) -> None:
            self._remember(path)
            if draft := self.draft:
                self.draft = draft.saved_as(name_for(path), path)
                self._follows = False
                self._list_choices()

        name = f"{Path(rig.settings.name).name}.toml"
        self._services.save("Save the set-up", name, write, saved)
