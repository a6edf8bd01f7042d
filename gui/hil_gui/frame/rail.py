"""The column of buttons that chooses a page, opens a log and exports."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtWidgets import QSizePolicy, QToolButton

from hil_gui.parts.icons import icon
from hil_gui.parts.widgets import Panel, column, menu_of

PAGES = {
    "waves": "Waves",
    "loops": "Loops",
    "trends": "Trends",
    "breaths": "Breaths",
    "events": "Events",
    "patient": "Patient",
    "setup": "Set-up",
    "checks": "Checks",
    "scenario": "Scenario",
    "compare": "Compare",
}
HINTS = {
    "waves": "Space freezes. To measure, freeze and click two moments. A third click clears them.",
    "loops": "Freeze, and step through the breaths with ← and →.",
    "trends": "Click a trend to go to that moment.",
    "breaths": "Click a row to go to that breath.",
    "events": "Click a row to go to that moment.",
    "patient": "Choose a patient, alter it if you wish, and put it on the bench.",
    "setup": "Give each device its driver and port. Then test, calibrate and save.",
    "checks": "Choose a check, fill in its details and limits, and start it.",
    "scenario": "The steps are played from arming, and then each expectation is judged.",
    "compare": "The lists offer the latest runs and checks.",
}
Actions = Mapping[str, Callable[[], object]]


class Rail(Panel):
    """Each page's key is Ctrl and its number."""

    chosen = Signal(str)

    def __init__(self, opening: Actions, exporting: Actions) -> None:
        super().__init__()
        self.buttons = {name: _button(name, title) for name, title in PAGES.items()}
        for number, (name, each) in enumerate(self.buttons.items(), start=1):
            each.setCheckable(True)
            each.setAutoExclusive(True)
            each.setShortcut(f"Ctrl+{number % 10}")
            each.setToolTip(f"Ctrl+{number % 10}")
            each.clicked.connect(lambda _=False, page=name: self.chosen.emit(page))
        self.open, self.export = _button("open", "Replay"), _button("export", "Export")
        for each, actions in ((self.open, opening), (self.export, exporting)):
            each.setMenu(menu_of(each, actions))
            each.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        layout = column(*self.buttons.values(), None, self.open, self.export, margin=4, gap=0)
        for place in (*range(len(PAGES)), len(PAGES) + 1, len(PAGES) + 2):
            layout.setStretch(place, 100)
        self.setLayout(layout)
        self.setFixedWidth(72)


def _button(name: str, title: str) -> QToolButton:
    made = QToolButton()
    made.setText(title)
    made.setIcon(icon(name))
    made.setIconSize(QSize(22, 22))
    made.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
    made.setProperty("role", "rail")
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
    made.setMinimumHeight(42)
    made.setMaximumHeight(56)
    return made
