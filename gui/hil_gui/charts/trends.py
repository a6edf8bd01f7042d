"""Each breath's numbers, and the model's, over the whole run."""

from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from hil_gui.charts.curve import Curve
from hil_gui.charts.plots import Chart, Scale, canvas, stack, time_ticks
from hil_gui.parts import theme, wording
from hil_gui.parts.widgets import column
from hil_gui.state.playhead import Playhead
from hil_gui.state.traces import broken_at, thinned

GAP_S = 60.0


class Trend(NamedTuple):
    """One chart, with its lines as (column, colour)."""

    least_span: float
    lines: tuple[tuple[str, str], ...]
    modelled: bool = False


TRENDS = (
    Trend(4, (("pip_cmh2o", theme.PRESSURE), ("peep_cmh2o", theme.MARKER))),
    Trend(2, (("vt_ml", theme.VOLUME),)),
    Trend(10, (("mean_rate_per_min", theme.FLOW),)),
    Trend(0.2, (("minute_volume_l_min", theme.VOLUME),)),
    Trend(4, (("r_cmh2o_s_l", theme.TEXT),)),
    Trend(1, (("c_ml_cmh2o", theme.TEXT),)),
    Trend(10, (("etco2_mmhg", theme.CO2), ("inspired_co2_mmhg", theme.DIM))),
    Trend(10, (("pao2_mmhg", theme.EFFORT), ("paco2_mmhg", theme.CO2)), modelled=True),
    Trend(10, (("spo2_percent", theme.EFFORT),), modelled=True),
    Trend(0.5, (("secretion_index", theme.EFFORT),), modelled=True),
)


class Trends(QWidget):
    """A click takes the playhead to that moment."""

    def __init__(self, playhead: Playhead) -> None:
        super().__init__()
        self._playhead, self.canvas = playhead, canvas()
        self.setLayout(column(self.canvas))
        self._charts: dict[Trend, Chart] = {}
        self.curves: dict[str, Curve] = {}
        self._cursors, self._shown = list[Any](), list[Trend]()
        self._drawn: object = None
        self.canvas.scene().sigMouseClicked.connect(self._on_click)

    def _chart(self, trend: Trend) -> Chart:
        """Made when first shown, which keeps the window's start quick."""
        if trend not in self._charts:
            chart = self._charts[trend] = Chart(Scale(trend.least_span))
            self.curves |= {name: chart.curve(colour) for name, colour in trend.lines}
            self._cursors.append(line := pg.InfiniteLine(pen=pg.mkPen(theme.DIM)))
            chart.item.addItem(line, ignoreBounds=True)
        return self._charts[trend]

    def refresh(self) -> None:
        """Draw, at most once for each second of a run."""
        head, history = self._playhead, self._playhead.history
        for line in self._cursors:
            line.setVisible(not (head.playing and history.live))
            line.setPos(head.moment_s)
        state = (id(history), int(history.end_s), len(history.breaths()["onset_s"]), self.width())
        if state == self._drawn:
            return
        self._drawn = state
        breaths, slow = history.breaths(), history.slow()
        shown = [
            trend
            for trend in TRENDS
            if (not trend.modelled or trend.lines[0][0] in slow)
            and (trend.lines[0][0] != "etco2_mmhg" or "co2_mmhg" in history.present)
        ]
        if shown != self._shown:
            self._shown = shown
            stack(self.canvas, [self._chart(trend) for trend in shown], columns=2)
        start_s, end_s = history.start_s, max(history.end_s, history.start_s + 30.0)
        ticks = time_ticks(start_s, end_s, max(self.width() // 160, 2))
        for trend in shown:
            time_s, table = (
                (slow["time_s"], slow) if trend.modelled else (breaths["onset_s"], breaths)
            )
            chart, drawn, captions = self._charts[trend], [], []
            for name, colour in trend.lines:
                x, y = thinned(
                    time_s, np.array(table[name], dtype=np.float64), 4 * len(time_s) // self.width()
                )
                gaps = np.diff(x) > max(GAP_S, (end_s - start_s) / 50)
                self.curves[name].set_data(*broken_at(x.copy(), y, gaps))
                drawn.append(y)
                captions.append((wording.quantity(name).short, colour))
            modelled = trend.modelled or (history.co2_modelled and "co2" in trend.lines[0][0])
            unit = ", ".join(filter(None, [wording.quantity(name).unit, "modelled" * modelled]))
            chart.caption([*captions, (unit, theme.DIM)])
            chart.fit(drawn)
            chart.span(start_s, end_s, ticks)

    def _on_click(self, click: Any) -> None:
        for trend in self._shown:
            box = self._charts[trend].item.vb
            if box.sceneBoundingRect().contains(click.scenePos()):
                self._playhead.point_at(box.mapSceneToView(click.scenePos()).x())
