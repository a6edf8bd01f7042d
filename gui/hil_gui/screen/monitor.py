"""The ventilator screen: a view of the signals, the numbers beside it, and the controls below."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QSplitter, QWidget

from hil.app.console.messages import Mark
from hil_gui.charts.loops import Loops
from hil_gui.charts.trends import Trends
from hil_gui.charts.waves import Waves
from hil_gui.parts import wording
from hil_gui.parts.widgets import Label, column, row, stacked
from hil_gui.screen.log_line import LogLine
from hil_gui.screen.readouts import Readouts
from hil_gui.screen.replay import ReplayStrip
from hil_gui.screen.run_controls import RunControls
from hil_gui.screen.settings import SettingsStrip
from hil_gui.screen.tables import BreathTable, EventTable
from hil_gui.screen.transport import Transport
from hil_gui.state.bench import Bench
from hil_gui.state.playhead import Playhead

VIEWS = ("waves", "loops", "trends", "breaths", "events")


class Monitor(QWidget):
    """Only the parts that are on show are drawn."""

    def __init__(self, bench: Bench, playhead: Playhead, replay: ReplayStrip) -> None:
        super().__init__()
        self._bench, self._playhead, self._replay = bench, playhead, replay
        self.waves, self.trends = Waves(playhead), Trends(playhead)
        self.side_loops, self.loops = Loops(playhead, large=False), Loops(playhead, large=True)
        self.breaths, self.events = BreathTable(playhead), EventTable(playhead)
        self.readouts, self.transport = Readouts(playhead), Transport(playhead)
        self.settings, self.run = SettingsStrip(bench), RunControls(bench)
        self.log_line = LogLine(playhead)
        self.transport.marked.connect(lambda text: bench.send(Mark(text)))

        self.across = _splitter(Qt.Orientation.Horizontal, self.waves, self.side_loops)
        self.across.setSizes([3000, 1000])
        self._tables = stacked(self.breaths, self.events)
        self.down = _splitter(Qt.Orientation.Vertical, self.across, self._tables)
        self.down.setSizes([1000, 1000])
        self.waiting = Label(role="heading", wrap=True)
        self.waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._views = stacked(self.down, self.loops, self.trends, self.waiting)
        self._strips = stacked(self.settings, replay)
        for each in (self._strips, self.run):
            each.setFixedHeight(94)
        top = row(self._views, self.settings.drawer)
        middle = column(top, self.log_line, self.transport, self._strips, grow=top)
        self.setLayout(row(middle, column(self.readouts, self.run), gap=8, grow=middle))
        self._drawn: object = None
        self._frames, self._loops_due = 0, False
        self.view = "waves"
        self.show_view(self.view)

    def show_view(self, name: str) -> None:
        """One of `VIEWS`."""
        self.view = name
        self._tables.setVisible(name in ("breaths", "events"))
        self._tables.setCurrentWidget(self.events if name == "events" else self.breaths)
        self.waves.compact = name != "waves"

    def refresh(self) -> None:
        """Draw one frame, if anything has changed."""
        bench, head = self._bench, self._playhead
        live = head.history.live
        if not live and self.settings.more.isChecked():
            self.settings.close_drawer()
        view = {"loops": self.loops, "trends": self.trends}.get(self.view, self.down)
        if live and not head.history.end_s and self.view != "events":
            view = self.waiting
            state = "checking" if not bench.armable and bench.state == "disarmed" else bench.state
            view.setText(wording.waiting(state, bench.status.devices))
        self._views.setCurrentWidget(view)
        self._strips.setCurrentWidget(self.settings if live else self._replay)
        self.side_loops.setVisible(self.view == "waves" and self.settings.drawer.isHidden())
        self.transport.marker.setEnabled(bench.is_open)
        self.transport.refresh()
        self.log_line.refresh()
        self.readouts.refresh(measuring=not (live and head.playing) or bench.state == "running")
        for part in (self.trends, self.breaths, self.events):
            if part.isVisible():
                part.refresh()
        drawing = (
            head.state(),
            self.view,
            self._views.currentIndex(),
            self.loops.size(),
            self.waves.size(),
            self.side_loops.size(),
        )
        if drawing != self._drawn:
            self._drawn = drawing
            self._loops_due = True
            for plot in (self.waves, self.loops):
                if plot.isVisible() and plot.width():
                    plot.refresh()
        # The small loops can do with every other frame, which leaves more time for the waves.
        self._frames += 1
        if self._loops_due and not (head.playing and self._frames % 2):
            self._loops_due = False
            if self.side_loops.isVisible() and self.side_loops.width():
                self.side_loops.refresh()

    def resizeEvent(self, event: QResizeEvent) -> None:
        width = min(max(round(0.19 * self.width()), 256), 400)
        self.readouts.setFixedWidth(width)
        self.run.setFixedWidth(width)


def _splitter(orientation: Qt.Orientation, first: QWidget, second: QWidget) -> QSplitter:
    splitter = QSplitter(orientation)
    splitter.addWidget(first)
    splitter.addWidget(second)
    splitter.setCollapsible(0, False)
    splitter.setHandleWidth(6)
    return splitter
