"""What is always at the top: the rig's state, what is on show, the alarms and the stop."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSizePolicy, QWidget

from hil.app.console.messages import Do
from hil.loop.safety.alarms import Alarm
from hil_gui.parts import theme, wording
from hil_gui.parts.widgets import Label, Panel, ShortLabel, button, column, explain, row, set_sheet
from hil_gui.state.bench import Bench

STOP_KEY = "F12"
_DARK = "#14100a"
_STATES = {
    "running": ("RUNNING", "#14804a", theme.TEXT),
    "arming": ("ARMING", theme.CAUTION, _DARK),
    "disarmed": ("DISARMED", "#1d4a86", theme.TEXT),
    "fault": ("FAULT", theme.DANGER, theme.TEXT),
    "connecting": ("CONNECTING", theme.EDGE, theme.TEXT),
    "busy": ("BUSY", theme.EDGE, theme.TEXT),
    "stopped": ("STOPPED", theme.EDGE, theme.TEXT),
    "idle": ("NO RIG", theme.RAISED, theme.DIM),
}
_SEVERITIES = {
    "high": ("!!! HIGH", theme.DANGER, theme.MODEL),
    "medium": ("!! MEDIUM", theme.CAUTION, _DARK),
    "low": ("! LOW", theme.VOLUME, _DARK),
}


def _plate(back: str, front: str, more: str = "") -> str:
    return f"background: {back}; color: {front}; border-radius: 6px; font-weight: 700; {more}"


class AlarmBar(Panel):
    """The most severe alarm. It is filled with its colour until it is acknowledged."""

    def __init__(self, bench: Bench) -> None:
        self.severity, self.message = Label(), Label(wrap=True)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.acknowledge = button("Acknowledge", bench.acknowledge)
        parts = (self.severity, self.message, self.acknowledge)
        super().__init__(row(*parts, margin=(12, 0, 8, 0), gap=10, grow=self.message))

    def show_alarms(self, alarms: Sequence[Alarm]) -> None:
        """`alarms` has the most severe first."""
        unheard = [alarm for alarm in alarms if not alarm.acknowledged]
        words, text, back, front, edge = "", "No alarms", theme.PANEL, theme.FAINT, theme.PANEL
        if alarms:
            first = (unheard or alarms)[0]
            words, edge, on_colour = _SEVERITIES[first.severity]
            back, front = (edge, on_colour) if unheard else (theme.PANEL, theme.TEXT)
            words += f"\n+{len(alarms) - 1} more" if len(alarms) > 1 else ""
            text = wording.plain(first.message) + ("" if first.active else " (Now over.)")
        self.severity.setText(words)
        self.severity.setVisible(bool(alarms))
        self.message.setText(text)
        self.acknowledge.setVisible(bool(unheard))
        explain(
            self, "\n\n".join(f"{wording.plain(a.message)}\n{wording.remedy(a)}" for a in alarms)
        )
        size = 14 if len(text) < 110 else 12
        set_sheet(
            self,
            f'QFrame[role="panel"] {{ background: {back}; border: 2px solid {edge}; }}'
            f"QLabel {{ color: {front}; font-size: {size}px; font-weight: 600; }}",
        )


class Header(QWidget):
    """No page or dialog covers it."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self.state = Label()
        self.state.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.state.setFixedWidth(124)
        self.title, self.subtitle = ShortLabel(role="heading"), ShortLabel(role="dim")
        names = Panel(column(None, self.title, self.subtitle, None, gap=0), "")
        names.setFixedWidth(210)
        self.badge = Label()
        self.badge.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.badge.setStyleSheet(
            _plate(theme.SCREEN, theme.MARKER, f"border: 1px solid {theme.MARKER}; padding: 0 8px")
        )
        self.alarms = AlarmBar(bench)
        self.stop = button(
            f"EMERGENCY STOP  {STOP_KEY}", lambda: None, "emergency", "Makes the rig safe at once"
        )
        # On the press, so that a hand that slides off the button has still stopped the rig.
        self.stop.pressed.connect(lambda: bench.send(Do.EMERGENCY_STOP))
        self.stop.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Expanding)
        self.stop.setMinimumWidth(236)
        parts = (self.state, names, self.badge, self.alarms, self.stop)
        self.setLayout(row(*parts, gap=8, grow=self.alarms))
        self.setFixedHeight(52)

    def refresh(self, title: str, subtitle: str, badge: str) -> None:
        """The state and alarms are always the rig's, even while a replay is on show."""
        words, back, front = _STATES[self._bench.state]
        self.state.setText(words)
        set_sheet(self.state, _plate(back, front, "font-size: 15px"))
        self.title.setText(title)
        self.subtitle.setText(subtitle)
        self.badge.setText(badge)
        self.badge.setVisible(bool(badge))
        self.alarms.show_alarms(self._bench.status.alarms)
