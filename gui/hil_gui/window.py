"""The console's window: its parts, its keys, its frame clock, and what it remembers."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QShortcut
from PySide6.QtWidgets import QWidget

from hil.app.console.messages import (
    Calibrate,
    Check,
    Do,
    Examine,
    Job,
    PageReport,
    Play,
    ShowReplay,
    ShowSetup,
    Start,
)
from hil.app.console.words import choice, patient_title
from hil.base.settings import Table, read_toml
from hil_gui.frame.background import Background
from hil_gui.frame.footer import Footer
from hil_gui.frame.header import STOP_KEY, Header
from hil_gui.frame.messages import MessageBar
from hil_gui.frame.rail import HINTS, Actions, Rail
from hil_gui.frame.services import Services
from hil_gui.pages.checks import ChecksPage
from hil_gui.pages.compare import ComparePage
from hil_gui.pages.patient import PatientPage
from hil_gui.pages.scenario import ScenarioPage
from hil_gui.pages.setup import REPORT, SetupPage
from hil_gui.parts import theme, wording
from hil_gui.parts.file_dialogs import FileDialogs
from hil_gui.parts.icons import icon
from hil_gui.parts.widgets import column, row, stacked
from hil_gui.screen.exporting import Exporter
from hil_gui.screen.monitor import VIEWS, Monitor
from hil_gui.screen.replay import ReplayStrip
from hil_gui.state.bench import Bench
from hil_gui.state.history import History, ReplayHistory
from hil_gui.state.playhead import SPANS_S, Playhead

FRAME_MS = 28
MEMORY_VERSION = "1"
_INFANT_BELOW_ML = 50.0
_USUAL_SPANS_S = {"adult": 15.0, "neonatal": 6.0}
_RESULTS_ON: dict[type, str] = {Check: "checks", Play: "scenario", Calibrate: "setup"}
Page = PatientPage | SetupPage | ChecksPage | ScenarioPage | ComparePage


class Window(QWidget):
    """Closing it ends the run."""

    def __init__(self, bench: Bench, memory: QSettings) -> None:
        super().__init__()
        self.bench, self._memory, self.playhead = bench, memory, Playhead()
        self.header, self.footer, bar = Header(bench), Footer(bench), MessageBar(bench)
        self.notice, self.task, self.hint = bar.notice, bar.task, bar.hint
        self.background, self.dialogs = Background(self.notice), FileDialogs(self, memory)
        services = Services(self.background, self.dialogs, self.notice)
        self.replay = ReplayStrip(self.playhead, services)
        self.exporter = Exporter(bench, self.playhead, services)
        self.monitor = Monitor(bench, self.playhead, self.replay)
        self.setup = SetupPage(bench, services, memory)
        library = Path(memory.fileName()).absolute().with_name("patients")
        self.patient = PatientPage(bench, services, self.setup, library)
        self.checks = ChecksPage(bench, services, self.setup, memory)
        self.scenario = ScenarioPage(bench, services, self.setup, self.patient, memory)
        self.compare = ComparePage(services)
        self._pages: dict[str, Page] = {
            "patient": self.patient, "setup": self.setup, "checks": self.checks,
            "scenario": self.scenario, "compare": self.compare,
        }  # fmt: skip
        self.rail, self._stack = self._make_rail(), stacked(self.monitor, *self._pages.values())
        middle = row(self.rail, self._stack, gap=8)
        self.setLayout(column(self.header, middle, bar, self.footer, margin=6, gap=4, grow=middle))
        self.setWindowTitle("vent-hil console. Never for use on a patient.")
        self.setWindowIcon(icon("waves", theme.ACCENT))
        self.setAcceptDrops(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._size, self._page = "adult", VIEWS[0]
        self._connect()
        self._bind_keys()
        self._restore_layout()
        self._describe()
        self.setFocus()
        self._last_frame_s = time.perf_counter()
        self.timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self._on_timer)
        self.timer.start()

    def _make_rail(self) -> Rail:
        opening = {
            "Open a log file…\tCtrl+O": self._ask_for_log,
            "Open a run, or a folder of logs…": lambda: self.dialogs.open_folder(
                "Open a run, or a folder of logs", self.replay.open
            ),
            "Analyse a folder of patients' logs…": self.replay.ask_for_batch,
            "Reading options…": self.replay.ask_for_options,
        }
        table = self.exporter.table
        exporting: Actions = {
            "Report details…": partial(self.show_page, "report"),
            "Report as PDF…": partial(table, "report", ".pdf"),
            "Report as HTML…": partial(table, "report", ".html"),
            "Workbook for Excel…": partial(table, "workbook", ".xlsx"),
            "Signals as CSV…": partial(table, "signals", ".csv"),
            "Breath table as CSV…": partial(table, "breaths", ".csv"),
            "Picture of this screen…": lambda: self.exporter.picture(self.grab()),
        }
        return Rail(opening, exporting)

    def _ask_for_log(self) -> None:
        self.dialogs.open("Open a log file", "All files (*)", self.replay.open)

    def _connect(self) -> None:
        bench = self.bench
        bench.opened.connect(self._on_opened)
        bench.changed.connect(self._describe)
        bench.refused.connect(self._on_refused)
        bench.warned.connect(self.notice.warning)
        bench.measured.connect(self.notice.reading)
        bench.relayed.connect(self._on_relayed)
        bench.gone.connect(self.close)
        self.rail.chosen.connect(self.show_page)
        self.replay.opened.connect(self._on_replay)
        self.replay.left.connect(lambda: self._show_history(bench.history))
        self.replay.fitted.connect(self.patient.offer)
        self.monitor.run.wants_setup.connect(partial(self.show_page, "setup"))
        bench.began.connect(self._on_began)
        bench.finished.connect(self._on_finished)
        for page in (self.patient, self.setup):
            page.wants.connect(self.show_page)
        self.monitor.settings.refused.connect(self.notice.error)
        self.monitor.settings.sent.connect(self.notice.hide)

    def _bind_keys(self) -> None:
        stop = QShortcut(STOP_KEY, self, context=Qt.ShortcutContext.ApplicationShortcut)
        stop.activated.connect(lambda: self.bench.send(Do.EMERGENCY_STOP))
        QShortcut("Ctrl+O", self).activated.connect(self._ask_for_log)
        head = self.playhead
        keys: dict[str, Callable[[], object]] = {
            "Space": head.toggle,
            "Left": lambda: head.step(-1),
            "Right": lambda: head.step(1),
            "PgUp": lambda: head.seek(head.end_s - head.span_s),
            "PgDown": lambda: head.seek(head.end_s + head.span_s),
            "Home": lambda: head.seek(head.history.start_s),
            "+": lambda: head.zoom(1),
            "=": lambda: head.zoom(1),
            "-": lambda: head.zoom(-1),
            "N": lambda: self.replay.asynchronies.jump(1),
            "C": lambda: self.replay.asynchronies.judge("confirmed"),
            "X": lambda: self.replay.asynchronies.judge("rejected"),
            "Shift+N": lambda: self.replay.asynchronies.jump(-1),
            "M": self.monitor.transport.marker.setFocus,
        }
        for key, action in keys.items():
            QShortcut(key, self.monitor).activated.connect(action)

    def show_page(self, name: str) -> None:
        """One of the rail's pages, or `report`, which is a tab of the set-up."""
        if name == "report":
            self.setup.show_tab(REPORT)
            name = "setup"
        self.rail.buttons[name].setChecked(True)
        self._page = name
        self._advise()
        self.setFocus()
        if name in VIEWS:
            self.monitor.show_view(name)
            self._stack.setCurrentWidget(self.monitor)
        else:
            self._stack.setCurrentWidget(self._pages[name])
            self._pages[name].enter()

    def _advise(self) -> None:
        alarms = [each for each in self.bench.status.alarms if each.active or not each.acknowledged]
        remedy = f"What to do: {wording.remedy(alarms[0])}" if alarms else ""
        self.hint.setText(remedy or HINTS[self._page])

    def _on_began(self, job: Job) -> None:
        self.notice.clear()
        if not isinstance(job, Examine):
            self.show_page(self.monitor.view if isinstance(job, Start) else "waves")

    def _on_finished(self, job: Job) -> None:
        if page := _RESULTS_ON.get(type(job)):
            self.show_page(page)

    def _on_timer(self) -> None:
        before_s, self._last_frame_s = self._last_frame_s, time.perf_counter()
        self.frame(self._last_frame_s - before_s)

    def frame(self, elapsed_s: float) -> None:
        """Take in what has arrived, move the playhead, and draw."""
        self.bench.poll()
        self.background.poll()
        self.playhead.advance(elapsed_s)
        if self.monitor.isVisible() and not self.isMinimized():
            self.monitor.refresh()

    def _on_opened(self) -> None:
        if rig := self.bench.running_rig:
            self._suit(rig.patient.size)
        self._show_history(self.bench.history)

    def _suit(self, size: str) -> None:
        """The operator's zoom is kept until the patient is of another size."""
        if size != self._size:
            self._size, self.playhead.span_s = size, _USUAL_SPANS_S[size]

    def _on_refused(self, text: str) -> None:
        unconnected = self.bench.connecting
        advice = "\nCorrect it under Set-up, then start." if unconnected else ""
        self.notice.error(wording.plain(text) + advice)
        if unconnected:
            self.show_page("setup")

    def _on_relayed(self, report: PageReport) -> None:
        if isinstance(report, ShowReplay):
            self.playhead.speed = report.speed
            self.replay.open(report.source, report.patient)
        elif isinstance(report, ShowSetup):
            if report.rig:
                self.setup.open(report.rig)
            self.show_page("setup")

    def _on_replay(self, history: ReplayHistory, again: bool) -> None:
        if again:
            self.playhead.history = history
        else:
            vt_ml = history.review.summary["breaths"]["vt_ml"]
            self._suit("neonatal" if vt_ml and vt_ml < _INFANT_BELOW_ML else "adult")
            self._show_history(history)
            self.show_page(self.monitor.view)

    def _show_history(self, history: History) -> None:
        self.playhead.load(history)
        self._describe()

    def _describe(self) -> None:
        history, rig = self.playhead.history, self.bench.running_rig
        devices = self.bench.status.devices
        title, subtitle = "vent-hil", "No rig is running"
        badge = "SIMULATED" if history.simulated else ""
        if isinstance(history, ReplayHistory):
            title, subtitle = "Replay", Path(history.review.recording.source).absolute().name
        elif rig:
            ventilator = devices.get("ventilator")
            mode = ventilator and ventilator.reported.get("settings", {}).get("mode")
            usual = "Test lung" if rig.kind.has_ventilator else "CPAP"
            title = choice(mode) if mode else usual
            subtitle = wording.typeset(patient_title(rig.patient))
            if badge and not all(device.simulated for device in devices.values()):
                badge = "PARTLY\nSIMULATED"
        elif self.bench.state == "connecting":
            subtitle = "Preparing the patient and devices"
        self.header.refresh(title, subtitle, badge)
        self.footer.refresh()
        self._advise()

    def _restore_layout(self) -> None:
        memory, monitor = self._memory, self.monitor
        if memory.value("version", MEMORY_VERSION) != MEMORY_VERSION:
            memory.clear()

        def stored(key: str) -> QByteArray:
            value = memory.value(key)
            return value if isinstance(value, QByteArray) else QByteArray()

        if not self.restoreGeometry(stored("geometry")):
            room = self.screen().availableGeometry()
            self.resize(min(room.width(), 1600), min(room.height(), 940))
            if room.height() < 940:
                self.setWindowState(Qt.WindowState.WindowMaximized)
        monitor.across.restoreState(stored("across"))
        monitor.down.restoreState(stored("down"))
        self.playhead.sweep = memory.value("trace") != "scroll"
        spans = {f"{span_s:g}": span_s for span_s in SPANS_S}
        self.playhead.span_s = spans.get(str(memory.value("span_s")), self.playhead.span_s)
        self._size = str(memory.value("size", self._size))
        view = str(memory.value("view"))
        self.show_page(view if view in VIEWS else VIEWS[0])

    def closeEvent(self, event: QCloseEvent) -> None:
        self.bench.leave()
        self.timer.stop()
        self.background.close()
        monitor = self.monitor
        remembered = {
            "version": MEMORY_VERSION,
            "geometry": self.saveGeometry(),
            "across": monitor.across.saveState(),
            "down": monitor.down.saveState(),
            "trace": "sweep" if self.playhead.sweep else "scroll",
            "span_s": f"{self.playhead.span_s:g}",
            "size": self._size,
            "view": monitor.view,
        }
        for key, value in remembered.items():
            self._memory.setValue(key, value)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        # A file manager may delete what it believes has been moved.
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        if len(paths) != 1:
            self.notice.error("Drop one log at a time, or the folder that holds them.")
        elif paths[0].suffix.lower() == ".toml":
            self._open_settings(paths[0])
        else:
            self.replay.open(paths[0])

    def _open_settings(self, path: Path) -> None:
        """A rig, a scenario, a check and a patient are told apart by a key that each must have."""

        def show(table: Table) -> None:
            pages = {"kind": "setup", "duration_s": "scenario", "cases": "checks"}
            name = next((page for key, page in pages.items() if key in table), "patient")
            opens = {
                "setup": self.setup.open,
                "scenario": self.scenario.open,
                "checks": self.checks.open,
            }
            opens.get(name, self.patient.open)(path)
            self.show_page(name)

        self.background.run("", lambda _: read_toml(path, "settings"), show)
