"""Works the real window as a person would, for the tests and for the manual's pictures."""

import re
import time

import numpy as np
from PySide6.QtCore import QCoreApplication, QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QColor, QDropEvent, QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QLabel,
    QLineEdit,
    QListView,
    QTableView,
    QWidget,
)

import hil
from hil.app.console.messages import Start
from hil_gui.state.bench import Bench
from hil_gui.window import Window
from tests.support.console import Hosted

PATIENCE_S = 120
"""Enough for kernels to be compiled from a cold cache."""


class Operator:
    """Works the real window, which talks to the real host."""

    def __init__(self, plan, memory, begin=True, size=(1366, 700)):
        self.host = Hosted(plan, begin=begin)
        self.window = Window(Bench(self.host.link), memory)
        self.window.timer.stop()
        self.window.setWindowState(Qt.WindowState.WindowNoState)
        self.window.resize(*size)
        self.bench, self.monitor = self.window.bench, self.window.monitor
        self.playhead = self.window.playhead
        self.window.show()
        self.activate(self.window)

    def activate(self, window):
        window.activateWindow()
        assert QTest.qWaitForWindowActive(window)

    def until(self, condition):
        end_s = time.monotonic() + PATIENCE_S
        while True:
            QCoreApplication.processEvents()
            self.bench.poll()
            self.window.background.poll()
            if condition():
                return self.draw()
            said = self.window.notice.message.text()
            assert time.monotonic() < end_s, (self.bench.state, self.bench.status.alarms, said)
            self.host.grant()
            time.sleep(0.005)

    def draw(self):
        """Once to lay the page out, and once to draw it at that size."""
        self.window.frame(0.0)
        QCoreApplication.sendPostedEvents()
        self.window.frame(0.0)

    def settle(self):
        self.until(lambda: not self.window.background.busy)

    def until_state(self, state):
        self.until(lambda: self.bench.state == state)

    def run_for(self, seconds):
        end_s = self.bench.history.end_s + seconds
        self.until(lambda: self.bench.history.end_s >= end_s)

    def until_breaths(self, count):
        self.until(lambda: len(self.bench.history.breaths()["onset_s"]) >= count)
        # The state travels apart from the breaths, and a quick loop can be ahead of it.
        self.until(lambda: self.bench.state not in ("new", "disarmed", "arming"))

    def until_told(self, words):
        notice = self.window.notice
        self.until(lambda: notice.isVisible() and words in notice.message.text())

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        QTest.mouseClick(widget, Qt.MouseButton.LeftButton)
        self.window.frame(0.0)

    def press(self, key):
        QTest.keyClick(self.window, key)
        self.window.frame(0.0)

    def enter(self, line, text):
        line.selectAll()
        QTest.keyClicks(line, text)
        QTest.keyClick(line, Qt.Key.Key_Return)

    def pick(self, box, data):
        index = box.findData(data)
        assert index >= 0
        box.setCurrentIndex(index)
        box.activated.emit(index)

    def go_to(self, page):
        self.click(self.window.rail.buttons[page])
        self.settle()

    def choose_from(self, tool, words):
        next(each for each in tool.menu().actions() if words in each.text()).trigger()

    def answer_dialog(self, path):
        self.until(lambda: self.window.dialogs.dialog and self.window.dialogs.dialog.isVisible())
        dialog = self.window.dialogs.dialog
        dialog.findChild(QListView, "listView").clearSelection()
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def drop(self, path):
        assert not self.monitor.waves.canvas.viewport().acceptDrops(), "it would swallow the drop"
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path))])
        keys = (Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier)
        self.window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, *keys))
        self.settle()

    def click_row(self, table, words):
        """The first row whose first cells hold these words."""
        cells = table.model()
        found = (cells.index(down, at) for down in range(cells.rowCount()) for at in (0, 1))
        cell = next(each for each in found if words in each.data())
        table.scrollTo(cell)
        place = table.visualRect(cell).center()
        QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)
        self.draw()

    def place_of(self, time_s):
        """Where a moment is on the frozen waveforms."""
        box = self.monitor.waves.charts["flow_ml_s"].item.vb.sceneBoundingRect()
        share = (time_s - self.playhead.start_s) / self.playhead.span_s
        return QPoint(round(box.left() + share * box.width()), round(box.center().y()))

    def click_waves(self, time_s):
        view = self.monitor.waves.canvas.viewport()
        QTest.mouseClick(view, Qt.MouseButton.LeftButton, pos=self.place_of(time_s))
        self.draw()

    def fill(self, form, values):
        """Set fields by key, each as its kind of editor is worked."""
        for key, value in values.items():
            editor = form.fields[key].editor
            if isinstance(editor, QLineEdit):
                self.enter(editor, str(value))
            elif isinstance(editor, QComboBox):
                self.pick(editor, value)
            elif editor.isChecked() != value:
                editor.click()
            self.settle()

    def until_done(self):
        """Wait for the task that has just been asked for to begin and end."""
        ended = []
        self.bench.finished.connect(ended.append)
        self.until(lambda: ended and not isinstance(ended[-1], Start))
        self.bench.finished.disconnect(ended.append)
        self.settle()

    def rows(self, table):
        cells = table.model()
        across = range(cells.columnCount())
        return [[cells.index(down, at).data() for at in across] for down in range(cells.rowCount())]

    def code_names(self):
        """Whatever is on show and looks like a key, a table of a file or a command's flag."""
        texts = []
        for each in self.window.findChildren(QWidget):
            if not each.isVisible():
                continue
            if isinstance(each, QLabel | QAbstractButton):
                texts.append(each.text())
            elif isinstance(each, QComboBox):
                texts += map(each.itemText, range(each.count()))
            elif isinstance(each, QTableView):
                texts += [cell for cells in self.rows(each) for cell in cells]
        return [text for text in texts if re.search(r"\b[a-z]+_[a-z]|\[[a-z.]+\]|--[a-z]|`", text)]

    def number(self, key):
        return float(self.monitor.readouts.texts[key].replace("−", "-"))

    def pixels(self, widget, colour):
        """Where on a widget that colour has really been drawn, as rows and columns."""
        image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
        values = np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3]
        return np.nonzero(np.abs(values - np.array(QColor(colour).getRgb()[:3])).max(axis=2) < 45)

    def close(self):
        """Close the window, and return the run that was recorded last."""
        self.window.close()
        self.summary = self.host.finish()
        return self.summary and hil.read(self.summary["folder"])
