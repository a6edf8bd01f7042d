"""The bar of messages and questions. It is always there, so that none of them moves a control."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QGridLayout, QWidget

from hil_gui.frame.message_panel import MessagePanel
from hil_gui.frame.task_banner import TaskBanner
from hil_gui.parts import theme, wording
from hil_gui.parts.icons import icon
from hil_gui.parts.widgets import ShortLabel, button, row
from hil_gui.state.bench import Bench

INFO_SHOWN_MS = 8000
_HEIGHT, _HEIGHT_WITH_A_TASK = 42, 84


class Notice(MessagePanel):
    """A plain message. An error or a warning stays until it is closed or replaced."""

    def __init__(self) -> None:
        super().__init__()
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        close = button("", lambda: self.hide(), "tab", "Close this message")
        close.setIcon(icon("close"))
        self.setLayout(row(close, self.message, margin=(4, 0, 8, 0), grow=self.message))
        self._timer = QTimer(self, singleShot=True, interval=INFO_SHOWN_MS)
        self._timer.timeout.connect(self.hide)

    def error(self, text: str) -> None:
        """Say what went wrong and what to do."""
        self._say(wording.plain(text), theme.DANGER)

    def warning(self, text: str) -> None:
        """Say what the operator should know."""
        self._say(wording.plain(text), theme.CAUTION)

    def busy(self, text: str) -> None:
        """Say what is being waited for."""
        self._say(text, theme.ACCENT)

    def reading(self, text: str) -> None:
        """Give a figure, which stays so that it can be written down."""
        self._say(text, theme.GOOD)

    def info(self, text: str) -> None:
        """Say what has been done, for a few seconds."""
        self._say(text, theme.GOOD)
        self._timer.start()

    def clear(self) -> None:
        """Take away what is out of date once a run has begun. News of a success may stay."""
        if not self._timer.isActive():
            self.hide()

    def _say(self, text: str, colour: str) -> None:
        self._timer.stop()
        self._write(text, colour)
        self.show()


class MessageBar(QWidget):
    """With nothing to say, it shows a hint about the page."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self.notice, self.task, self.hint = Notice(), TaskBanner(bench), ShortLabel(role="dim")
        self.hint.setContentsMargins(12, 0, 12, 0)
        over = row(gap=0)
        over.addWidget(self.task, 3)
        over.addWidget(self.notice, 1)
        layers = QGridLayout(self)
        layers.setContentsMargins(0, 0, 0, 0)
        layers.addWidget(self.hint, 0, 0)
        layers.addLayout(over, 0, 0)
        self.setFixedHeight(_HEIGHT)
        self.task.refused.connect(lambda why: self.notice.error(why) if why else self.notice.hide())
        bench.changed.connect(
            lambda: self.setFixedHeight(_HEIGHT_WITH_A_TASK if bench.task else _HEIGHT)
        )
