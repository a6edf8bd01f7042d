"""A coloured panel that holds a message or a question."""

from PySide6.QtWidgets import QSizePolicy

from hil_gui.parts import theme
from hil_gui.parts.widgets import Label, Panel, explain, set_sheet


class MessagePanel(Panel):
    """Long text gets smaller type, and is whole in the tool tip."""

    room = 1.0
    """How much text it has space for, against the usual."""

    def __init__(self) -> None:
        super().__init__()
        self.message = Label(wrap=True)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.hide()

    def _write(self, text: str, colour: str, weight: int = 400) -> None:
        self.message.setText(text)
        explain(self.message, text)
        length = len(text) / self.room
        size = 14 if length < 130 else 13 if length < 260 else 11
        back = theme.tint(colour, 0.2).name()
        set_sheet(
            self,
            f'QFrame[role="panel"] {{ background: {back}; border: 1px solid {colour} }}'
            f"QLabel {{ font-size: {size}px; font-weight: {weight} }}",
        )
