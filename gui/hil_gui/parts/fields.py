"""An editor for one setting, as a ventilator's tile or as a row of a form."""

import math

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QFontMetrics, QKeyEvent, QResizeEvent
from PySide6.QtWidgets import QLineEdit, QPushButton, QSizePolicy, QWidget

from hil import InputError
from hil.app.console.controls import Control
from hil.app.console.words import choice
from hil_gui.parts import theme, wording
from hil_gui.parts.widgets import (
    Choice,
    Label,
    Panel,
    ShortLabel,
    button,
    column,
    explain,
    restyle,
    row,
)

SETTLE_MS = 350
"""Several quick steps go to the rig, and into the recording, as one change."""


def stepped(control: Control, value: float, direction: int) -> float:
    """The next round value, by a step that suits the value's size and stays in range."""
    size = abs(value) * (1 + 1e-6 * direction * math.copysign(1, value))
    size = size or min(control.high - control.low, 100.0) / 25
    steps = ((0.2, 0.01), (1, 0.05), (2, 0.1), (5, 0.5), (100, 1), (1000, 10), (math.inf, 100))
    step = 1 if control.kind == "whole" else next(step for below, step in steps if size < below)
    places = math.floor(value / step * direction + 1e-6) + 1
    return min(max(round(places * step * direction, 6), control.low), control.high)


class _Figure(QLineEdit):
    """Large type that shrinks to fit, since a clipped 13.3 would read as 3.3."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "big")
        self.textChanged.connect(self._fit)

    def _fit(self) -> None:
        for size in range(22, 8, -1):
            chosen = theme.font(size, bold=True)
            if QFontMetrics(chosen).horizontalAdvance(self.text()) <= self.width() - 8:
                break
        self.setFont(chosen)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()


class Field(Panel):
    """A typed number is applied by Enter or by leaving it, and Esc takes it back."""

    edited = Signal(str, object)
    refused = Signal(object)

    def __init__(self, control: Control, tile: bool) -> None:
        super().__init__(role="tile" if tile else "")
        self.control = control
        self._timer = QTimer(self, singleShot=True, interval=SETTLE_MS)
        self._timer.timeout.connect(self._apply_number)
        self.editor = self._make_editor(tile)
        title, limits = wording.typeset(control.title), ""
        self.editor.setAccessibleName(title)
        if isinstance(self.editor, QLineEdit):
            limits = control.limits.replace("-", "−")
        unit = wording.typeset(control.unit)
        explain(
            self, f"{title}\n{limits} {unit}".strip() + f"\n{wording.plain(control.help)}".rstrip()
        )
        if tile:
            middle = row(self.editor, gap=2)
            if isinstance(self.editor, QLineEdit):
                self.down, self.up = self._stepper("−", -1), self._stepper("+", 1)
                middle = row(self.down, self.editor, self.up, gap=2)
            below = ShortLabel(f"{unit}  {limits.replace(' to ', '–')}".strip(), "small", True)
            above = ShortLabel(wording.short_title(control.title), "dim", centred=True)
            self.setLayout(column(above, middle, below, margin=5, gap=1))
            self.editor.setFixedHeight(34)
            self.setMaximumWidth(210)
            self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        else:
            names = column(Label(title, wrap=True), gap=0)
            if limits or unit:
                names.addWidget(Label(f"{limits} {unit}".strip(), "small"))
            wide = {"text": 260, "choice": 260 if control.labels else 160}
            self.editor.setFixedWidth(wide.get(control.kind, 112))
            self.setLayout(row(names, self.editor, grow=names))
        self.show_value(control)

    def _make_editor(self, tile: bool) -> QWidget:
        control = self.control
        if control.choices:
            box = Choice()
            box.setFocusPolicy(Qt.FocusPolicy.NoFocus if tile else Qt.FocusPolicy.TabFocus)
            for name in control.choices:
                box.addItem(wording.typeset(control.label(name) or choice(name)), name)
            box.activated.connect(lambda: self._apply(box.currentData()))
            return box
        if control.kind == "switch":
            switch = button("", lambda: self._apply(not self.control.value))
            switch.setCheckable(True)
            return switch
        line = _Figure() if tile else QLineEdit()
        line.setPlaceholderText(control.unset if control.optional else "")
        line.setAcceptDrops(False)
        if control.kind != "text":
            line.setAlignment(Qt.AlignmentFlag.AlignCenter if tile else Qt.AlignmentFlag.AlignRight)
        line.textEdited.connect(lambda: restyle(line, "pending", True))
        line.editingFinished.connect(self._apply_number)
        line.returnPressed.connect(line.clearFocus)
        return line

    def _stepper(self, sign: str, direction: int) -> QPushButton:
        made = button(sign, lambda: self._step(direction), "step")
        made.setFixedSize(26, 32)
        made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        made.setAutoRepeat(True)
        return made

    def show_value(self, control: Control) -> None:
        """Show the value in force, unless the operator is part-way through changing it."""
        self.control, editor = control, self.editor
        if isinstance(editor, Choice):
            if not editor.view().isVisible():
                editor.select(control.value)
        elif isinstance(editor, QPushButton):
            editor.setChecked(control.value)
            editor.setText("Yes" if control.value else "No")
        elif isinstance(editor, QLineEdit) and not editor.property("pending"):
            value = control.value
            if isinstance(value, float):
                value = f"{float(f'{value:.{4 if isinstance(editor, _Figure) else 6}g}'):.10g}"
            editor.setText("" if value is None else str(value))
            if not editor.hasFocus():
                editor.setCursorPosition(0)

    def _step(self, direction: int) -> None:
        assert isinstance(self.editor, QLineEdit)
        try:
            value = self.control.parse(self.editor.text())
        except InputError:
            value = self.control.value or 0.0
        self.editor.setText(f"{stepped(self.control, value, direction):g}")
        restyle(self.editor, "pending", True)
        self._timer.start()

    def _apply_number(self) -> None:
        assert isinstance(self.editor, QLineEdit)
        self._timer.stop()
        if not self.editor.property("pending"):
            return
        restyle(self.editor, "pending", False)
        try:
            self._apply(self.control.parse(self.editor.text()))
        except InputError as error:
            self.show_value(self.control)
            self.refused.emit(str(error))
            QTimer.singleShot(0, self, self._cancel_pending_click)

    def _cancel_pending_click(self) -> None:
        """The click that left this field must not start a run with the value that it replaced."""
        for each in self.window().findChildren(QPushButton):
            if each.property("role") == "primary":
                each.setDown(False)

    def _apply(self, value: object) -> None:
        self.edited.emit(self.control.key, self.control.stored(value))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        steps = {Qt.Key.Key_Up.value: 1, Qt.Key.Key_Down.value: -1}
        if event.key() == Qt.Key.Key_Escape:
            restyle(self.editor, "pending", False)
            self.show_value(self.control)
            self.editor.clearFocus()
        elif event.key() in steps and self.control.kind in ("number", "whole"):
            self._step(steps[event.key()])
        else:
            super().keyPressEvent(event)
