"""Saying what a table's columns are, where its headings do not."""

from collections.abc import Callable
from typing import Any

from PySide6.QtWidgets import QDialog, QWidget

from hil.app.console.controls import Control
from hil.logs.units import FACTORS
from hil_gui.parts.form import Form
from hil_gui.parts.widgets import Label, button, column, row

_SIGNALS = {
    "time": "Time",
    "pressure": "Pressure",
    "flow": "Flow",
    "volume": "Volume",
    "co2": "CO2",
}
_TURNED = ("flow", "pressure", "volume")


class ReadingOptions(QDialog):
    """They hold for one file, so that the next is never read with its flow turned over."""

    def __init__(self, parent: QWidget, name: str, again: Callable[[dict[str, Any]], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Reading options")
        self._values: dict[str, Any] = {}
        self.form, self._problem = Form(), Label(role="dim", wrap=True)
        self.form.edited.connect(self._edit)
        self.form.refused.connect(self._problem.setText)
        self.again = button("Open it again", lambda: again(self._options()), "primary")
        self.again.setAutoDefault(False)
        self.again.clicked.connect(self.hide)
        foot = row(self._problem, self.again, grow=self._problem)
        self.setLayout(column(Label(name, "heading", wrap=True), self.form, foot, margin=14))
        self.resize(540, 620)
        self._edit("rate", None)

    def _edit(self, key: str, value: Any) -> None:
        self._values[key] = value
        self._problem.clear()
        title = "Samples a second, if there is no time column"
        controls = [Control("rate", title, "", None, "Hz", 0.001, 100_000, optional=True)]
        for signal, title in _SIGNALS.items():
            units = tuple(FACTORS[signal])
            controls += [
                Control(f"column.{signal}", "Heading or position", title, None, kind="text",
                        optional=True),
                Control(f"unit.{signal}", "Unit", title, None, choices=(None, *units),
                        kind="choice", labels=("", *units)),
            ]  # fmt: skip
            if signal in _TURNED:
                controls.append(
                    Control(f"turn.{signal}", f"Turn {signal} over", title, False, kind="switch")
                )
        self.form.show_controls([c.holding(self._values.get(c.key, c.value)) for c in controls])

    def _options(self) -> dict[str, Any]:
        """As `hil.read` takes them."""

        def under(prefix: str) -> dict[str, Any]:
            return {s: value for s in _SIGNALS if (value := self._values.get(f"{prefix}.{s}"))}

        return {
            "columns": under("column"),
            "units": under("unit"),
            "invert": list(under("turn")),
            "rate_hz": self._values["rate"],
        }
