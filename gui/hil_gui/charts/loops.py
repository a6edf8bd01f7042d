"""Pressure-volume and flow-volume loops."""

import itertools

import numpy as np
from PySide6.QtWidgets import QWidget

from hil.base.quantities import L_MIN_PER_ML_S
from hil_gui.charts.plots import Chart, Scale, canvas, stack
from hil_gui.parts import theme
from hil_gui.parts.widgets import column
from hil_gui.state.history import Floats, between
from hil_gui.state.playhead import Playhead
from hil_gui.state.traces import LOOK_BACK_S, traces_of

MOST_POINTS = 500


class Loops(QWidget):
    """The breath in progress, or the one at the cursor, drawn over the breath before it."""

    def __init__(self, playhead: Playhead, large: bool) -> None:
        super().__init__()
        self._playhead, self.canvas = playhead, canvas()
        self.setLayout(column(self.canvas))
        self._charts = (Chart(Scale(2.0), 38), Chart(Scale(1.0), 38))
        self._across = (Scale(4.0), Scale(2.0))
        stack(self.canvas, self._charts, 2 if large else 1)
        self.curves = [
            (chart.curve(theme.tint(colour, 0.38)), chart.curve(colour))
            for chart, colour in zip(self._charts, (theme.PRESSURE, theme.FLOW), strict=True)
        ]
        names = (("Pressure–volume", "mL over cmH₂O"), ("Flow–volume", "L/min over mL"))
        short = (("P–V", "mL over cmH₂O"), ("F–V", "L/min over mL"))
        for chart, (title, units) in zip(self._charts, names if large else short, strict=True):
            key = [("dim: the breath before", theme.FAINT)] if large else []
            chart.caption([(title, theme.TEXT), (units, theme.DIM), *key])
            chart.item.getAxis("bottom").setGrid(255)

    def refresh(self) -> None:
        """Draw the breaths at the playhead."""
        loops = []
        for breath in self._in_progress() if self._playhead.playing else self._at_cursor():
            count = len(breath.get("time_s", ()))
            paw, flow, volume = (
                breath.get(name, np.full(count, np.nan))[:: count // MOST_POINTS + 1]
                for name in ("paw_cmh2o", "flow_ml_s", "volume_ml")
            )
            loops.append(((paw, volume), (volume, flow * L_MIN_PER_ML_S)))
        for which, (chart, across) in enumerate(zip(self._charts, self._across, strict=True)):
            lines = [loop[which] for loop in loops]
            for curve, line in zip(self.curves[which], lines, strict=True):
                curve.set_data(*line)
            chart.fit([up for _, up in lines])
            across.fit([along for along, _ in lines], int(min(chart.item.width() // 55 + 1, 8)))
            chart.span(across.low, across.high, across.ticks())

    def _in_progress(self) -> list[dict[str, Floats]]:
        history, now_s = self._playhead.history, self._playhead.end_s
        signals, starts_s, _ = traces_of(history, now_s - 1.5 * LOOK_BACK_S, now_s)
        edges_s = [np.inf, np.inf, *starts_s, now_s][-3:]
        return [
            between(signals, start_s, stop_s - 0.5 / history.rate_hz)
            for start_s, stop_s in itertools.pairwise(edges_s)
        ]

    def _at_cursor(self) -> list[dict[str, Floats]]:
        """The very rows of the breath table that the numbers come from."""
        history, index = self._playhead.history, self._playhead.breath()
        breaths, found = history.breaths(), list[dict[str, Floats]]([{}, {}])
        for row in range(max(index - 1, 0), index + 1) if index is not None else ():
            start_s = breaths["onset_s"][row]
            stop_s = start_s + 60 / breaths["rate_per_min"][row] - 1.5 / history.rate_hz
            found.append(breath := history.window(start_s, stop_s))
            if history.volume_accumulates and len(breath.get("volume_ml", ())):
                breath["volume_ml"] = breath["volume_ml"] - breath["volume_ml"][0]
        return found[-2:]
