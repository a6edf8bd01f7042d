"""The emulator's own window, which stands in for a ventilator's controls and for the bench."""

import queue
import threading
from typing import Any

from PySide6.QtCore import QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QWidget

from hil.app.console.front_panel import PanelState
from hil.app.console.link import Link
from hil.app.console.live_settings import panel_controls
from hil.app.console.messages import Change, Problem
from hil.base.quantities import describe
from hil.rigs.rig import Rig
from hil_gui.frame.messages import Notice
from hil_gui.parts import theme, wording
from hil_gui.parts.form import Form
from hil_gui.parts.widgets import Label, Panel, column, row, set_sheet

_POLL_MS = 100


class FrontPanel(QWidget):
    """Each value shown is the one in force, so a refused change springs back."""

    def __init__(self, link: Link[Any, Any]) -> None:
        super().__init__()
        self._link, self._inbox = link, queue.SimpleQueue[PanelState | Problem | None]()
        self._rig: Rig | None = None
        self.alarms, self.readings = Label(role="heading"), Label(wrap=True)
        self.notice, self.dials, self.bench = Notice(), Form(), Form()
        self.notice.setFixedHeight(48)
        sides = row(shares=(1, 1))
        for title, form in (("Ventilator", self.dials), ("Bench", self.bench)):
            form.edited.connect(self._change)
            form.refused.connect(self.notice.error)
            sides.addWidget(Panel(column(Label(title, "heading"), form, margin=12)), 1)
        screen = Panel(column(self.alarms, self.readings, margin=12))
        self.setLayout(column(screen, sides, self.notice, margin=6, grow=sides))
        self.setWindowTitle("vent-hil emulator. Everything here is SIMULATED.")
        self.resize(860, 680)
        threading.Thread(target=self._read, name="link", daemon=True).start()
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self.poll)
        self._timer.start()

    def _read(self) -> None:
        for report in iter(self._link.receive, None):
            self._inbox.put(report)
        self._inbox.put(None)

    def _change(self, key: str, value: object) -> None:
        self.notice.hide()
        self._link.send(Change({key: value}))

    def poll(self) -> None:
        """Deal with everything that has arrived."""
        while not self._inbox.empty():
            report = self._inbox.get()
            if report is None:
                self.close()
            elif isinstance(report, Problem):
                self.notice.error(report.text)
                self._show_settings()
            else:
                self._show(report)

    def _show(self, state: PanelState) -> None:
        sounding = ", ".join(describe(kind).in_sentence for kind in state.screen.alarms)
        self.alarms.setText(f"ALARM: {sounding}" if sounding else "No alarm")
        set_sheet(self.alarms, f"color: {theme.FAILED if sounding else theme.DIM}")
        self.readings.setText(wording.typeset(state.screen.readings))
        if state.rig:
            self._rig = state.rig
            self._show_settings()

    def _show_settings(self) -> None:
        if self._rig:
            dials, bench = panel_controls(self._rig)
            self.dials.show_controls(dials)
            self.bench.show_controls(bench)

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self._link.hang_up()
