"""A scrolling list of settings, under their sections' titles."""

from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QScrollArea

from hil.app.console.controls import Control
from hil_gui.parts import wording
from hil_gui.parts.fields import Field
from hil_gui.parts.widgets import Label, Panel, column


class Form(QScrollArea):
    """It holds no values of its own: its owner hears of an edit, and shows what then stands."""

    edited = Signal(str, object)
    refused = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.fields: dict[str, Field] = {}
        self._built: object = None

    def show_controls(self, controls: Sequence[Control]) -> None:
        """Editors are built afresh only if the set of them has changed."""
        shape = [each.holding(None) for each in controls]
        if shape != self._built:
            self._built = shape
            self._build(controls)
        for control in controls:
            self.fields[control.key].show_value(control)

    def _build(self, controls: Sequence[Control]) -> None:
        # Hiding a field takes its focus, which must not apply a half-typed value.
        for field in self.fields.values():
            field.blockSignals(True)
        kept = self.fields.keys() & {each.key for each in controls}
        scrolled, self.fields = self.verticalScrollBar().value() * bool(kept), {}
        rows, section = column(margin=(0, 0, 8, 0), gap=8), ""
        for control in controls:
            if control.section != section:
                section = control.section
                rows.addWidget(Label(wording.typeset(section), "section", wrap=True))
            field = self.fields[control.key] = Field(control, tile=False)
            field.edited.connect(self.edited)
            field.refused.connect(self.refused)
            rows.addWidget(field)
        rows.addStretch(1)
        if old := self.takeWidget():
            old.deleteLater()
        self.setWidget(Panel(rows, ""))
        self.verticalScrollBar().setValue(scrolled)
