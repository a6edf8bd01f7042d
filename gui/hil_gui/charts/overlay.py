"""A few breaths of two recordings, one drawn over the other."""

from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtWidgets import QWidget

from hil_gui.charts.plots import Chart, Scale, canvas, stack, time_ticks
from hil_gui.charts.waves import ROWS
from hil_gui.parts import theme
from hil_gui.parts.widgets import column
from hil_gui.state.history import Floats, between

if TYPE_CHECKING:
    from hil.reports.comparison import Comparison, Side

COLOURS = {"A": theme.VOLUME, "B": theme.MARKER}


class Overlay(QWidget):
    """Both start at the onset of a breath."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = canvas()
        self.setLayout(column(self.canvas))
        self._charts = {row: Chart(Scale(row.least_span)) for row in ROWS}
        self.curves = {
            (row.column, letter): chart.curve(colour)
            for row, chart in self._charts.items()
            for letter, colour in COLOURS.items()
        }

    def show_comparison(self, found: "Comparison | None") -> None:
        """Two results of a check have nothing to draw."""
        sides = {"A": _stretch(found.a), "B": _stretch(found.b)} if found else {}
        rows = [row for row in ROWS if any(row.column in each for each in sides.values())]
        stack(self.canvas, [self._charts[row] for row in rows])
        self.canvas.ci.layout.activate()
        end_s = max((each["time_s"].max(initial=1.0) for each in sides.values() if each), default=1)
        for row in rows:
            chart, drawn = self._charts[row], []
            for letter, signals in sides.items():
                time_s = signals.get("time_s", np.empty(0))
                drawn.append(signals.get(row.column, time_s * np.nan) * row.quantity.scale)
                self.curves[row.column, letter].set_data(time_s, drawn[-1])
            key = [(f"— {letter}", colour) for letter, colour in COLOURS.items()]
            chart.caption([(row.quantity.label, theme.TEXT), (row.quantity.unit, theme.DIM), *key])
            chart.fit(drawn)
            ticks = [(at, f"{at:g} s") for at, _ in time_ticks(0, end_s, 8)]
            chart.span(0, end_s, ticks if row is rows[-1] else None)


def _stretch(side: "Side") -> dict[str, Floats]:
    if side.recording is None:
        return {}
    signals = between(side.recording.signals, *side.span_s)
    signals = {name: each for name, each in signals.items() if np.isfinite(each).any()}
    if "volume_ml" not in signals and "flow_ml_s" in signals:
        signals["volume_ml"] = np.nancumsum(signals["flow_ml_s"]) / side.recording.rate_hz
    for name in signals.keys() & {"time_s", "volume_ml"}:
        signals[name] = signals[name] - signals[name][0]
    return signals
