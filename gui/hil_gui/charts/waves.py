"""Pressure, flow, volume and CO2 on one time axis."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QObject, QPointF
from PySide6.QtGui import QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from hil.base.quantities import Quantity
from hil_gui.charts.curve import Curve, Span
from hil_gui.charts.marks import MOST_FLAGS, Flags, Symbols
from hil_gui.charts.plots import Chart, Scale, canvas, stack, time_ticks
from hil_gui.parts import theme, wording
from hil_gui.parts.widgets import column
from hil_gui.state.playhead import Playhead
from hil_gui.state.traces import (
    Traces,
    awaiting_analysis,
    begun_by_patient,
    broken_at,
    thinned,
    traces_of,
)

ERASED_SHARE = 0.025
"""The gap that runs ahead of a sweeping trace."""
MOST_MARKS = 60
_CAPTION_HEIGHT, _AXIS_HEIGHT = 28, 16


class Row(NamedTuple):
    """One chart: its measured column, and others to draw over it as (column, name, colour)."""

    column: str
    colour: str
    least_span: float
    over: tuple[tuple[str, str, str], ...] = ()

    @property
    def quantity(self) -> Quantity:
        """Its label, unit and scale."""
        return wording.quantity(self.column)


ROWS = (
    Row("paw_cmh2o", theme.PRESSURE, 4.0, (
        ("paw_model_cmh2o", "modelled", theme.MODEL), ("pmus_cmh2o", "effort", theme.EFFORT),
    )),
    Row("flow_ml_s", theme.FLOW, 1.0, (
        ("flow_model_ml_s", "modelled", theme.MODEL),
    )),
    Row("volume_ml", theme.VOLUME, 2.0),
    Row("co2_mmhg", theme.CO2, 20.0),
)  # fmt: skip


class Waves(QWidget):
    """Move the mouse for a cursor, drag to scroll, turn the wheel to zoom, and click to measure."""

    def __init__(self, playhead: Playhead) -> None:
        super().__init__()
        self._playhead, self.canvas = playhead, canvas()
        self.setLayout(column(self.canvas))
        self.compact = False
        """Whether to show pressure and flow alone."""
        self.charts = {row.column: Chart(Scale(row.least_span)) for row in ROWS}
        self.curves: dict[str, Curve] = {}
        self._cursors, self._shown = [], list[Row]()
        self._anchors: tuple[list[Any], list[Any]] = ([], [])
        for row in ROWS:
            chart = self.charts[row.column]
            self.curves[row.column] = chart.curve(row.colour, fill=theme.tint(row.colour, 0.16))
            for name, _, colour in row.over:
                self.curves[name] = chart.curve(colour)
            self._cursors.append(line := pg.InfiniteLine(pen=pg.mkPen(theme.TEXT)))
            chart.item.addItem(line, ignoreBounds=True)
            for lines in self._anchors:
                lines.append(line := pg.InfiniteLine(pen=pg.mkPen(theme.ACCENT, width=2)))
                chart.item.addItem(line, ignoreBounds=True)
        flow = self.charts["flow_ml_s"]
        self.marks = {
            "triggered": Symbols(flow, "t1", theme.EFFORT),
            "start": Symbols(flow, "t1", theme.TEXT),
            "pending": Symbols(flow, "t1", theme.FAINT),
            "cycling": Symbols(flow, "t", theme.DIM),
            "asynchrony": Symbols(flow, "d", theme.FAILED, top=True),
        }
        self.flags = Flags(self.charts["paw_cmh2o"], theme.MARKER)
        self.asynchronies = Flags(flow, theme.FAILED)
        self._pointer: QPointF | None = None
        self._grabbed: tuple[float, float] | None = None
        self._turned = 0
        self._last_frame: tuple[object, float] = (None, 0.0)
        self.canvas.viewport().installEventFilter(self)

    def refresh(self) -> None:
        """Draw the playhead's stretch."""
        head, history = self._playhead, self._playhead.history
        rows = [row for row in ROWS if row.column in history.present][: 2 if self.compact else 4]
        if rows != self._shown:
            self._shown = rows
            stack(self.canvas, [self.charts[row.column] for row in rows])
        self._share_height()
        start_s = head.start_s
        if head.sweeping:
            start_s = max(start_s, head.end_s - (1 - ERASED_SHARE) * head.span_s)
        if head.playing:
            head.cursor_s = self._time_at(self._pointer)
        traces = traces_of(history, start_s, head.end_s)
        changed, ends = self._swept(traces), self._ends()
        left = 0.0 if head.sweeping else head.start_s
        ticks = time_ticks(left, left + head.span_s, max(self.width() // 80, 2))
        if head.sweeping:
            ticks = [(at, f"{at:g} s") for at, _ in ticks]
        for row in rows:
            self.charts[row.column].span(
                left, left + head.span_s, ticks if row is rows[-1] else None
            )
            self._draw(row, traces, changed, ends)
        self._draw_marks(traces, start_s)
        for place, lines in enumerate(self._anchors):
            for line in lines:
                line.setVisible(place < len(head.anchors_s))
                line.setPos((*head.anchors_s, 0.0, 0.0)[place])
        for line in self._cursors:
            line.setVisible(head.cursor_s is not None)
            line.setPos(self._place(head.cursor_s or 0.0))

    def _share_height(self) -> None:
        """Pressure gets more, as it shares its chart with effort. The last has the time axis."""
        shares = [1.4 if row is ROWS[0] else 1.0 for row in self._shown]
        room = self.height() - _AXIS_HEIGHT - _CAPTION_HEIGHT * len(shares)
        for row, share in zip(self._shown, shares, strict=True):
            extra = _CAPTION_HEIGHT + (_AXIS_HEIGHT if row is self._shown[-1] else -2)
            # Never a greatest height, which would hold the whole canvas down as it grows.
            self.charts[row.column].item.setPreferredHeight(room * share / sum(shares) + extra)

    def _swept(self, traces: Traces) -> Span | None:
        """What a sweep has passed since the last frame, or None if more than that may differ."""
        head, history = self._playhead, self._playhead.history
        # A breath that has just been found moves the zero of volume behind the sweep.
        found = (len(history.breaths()["onset_s"]), traces.triggers_s[-1:].tolist())
        scene = (id(history), head.sweeping, head.span_s, self.size(), self.compact, found)
        (was, from_s), self._last_frame = self._last_frame, (scene, head.end_s)
        left, right = self._place(from_s), self._place(head.end_s) + ERASED_SHARE * head.span_s
        onward = 0 <= head.end_s - from_s < right - left and right < head.span_s
        if not (head.sweeping and scene == was and onward):
            return None
        return left - 2 / history.rate_hz, right + 2 / history.rate_hz

    def _place(self, time_s: Any) -> Any:
        head = self._playhead
        return (time_s - head.history.start_s) % head.span_s if head.sweeping else time_s

    def _draw(
        self, row: Row, traces: Traces, changed: Span | None, ends: dict[str, tuple[float, float]]
    ) -> None:
        head, chart, drawn = self._playhead, self.charts[row.column], []
        time_s, cursor_s = traces.signals["time_s"], head.cursor_s
        at = None
        if cursor_s is not None and len(time_s):
            at = int(np.argmin(np.abs(time_s - cursor_s)))
        modelled = row.column == "co2_mmhg" and head.history.co2_modelled
        label, unit, scale, _ = row.quantity
        captions = [(f"{label}, modelled" if modelled else label, row.colour)]
        rate_hz = head.history.rate_hz
        size = round(2 * head.span_s * rate_hz / self.width())
        for name, title, colour in ((row.column, "", row.colour), *row.over):
            values = traces.signals.get(name, np.full(len(time_s), np.nan)) * scale
            # A passive patient's effort is a line at zero, which says nothing.
            if np.isnan(values).all() or (name == "pmus_cmh2o" and not np.nan_to_num(values).any()):
                if len(self.curves[name].x_values):
                    self.curves[name].set_data([], [])
                captions += [] if title else [(unit, theme.DIM)]
                continue
            across, up = thinned(time_s, values, size, round(time_s[0] * rate_hz))
            if colour == theme.MODEL:
                # In a run it lies on the measured line, which it must not hide.
                self.curves[name].width = 1.5 if head.history.model_follows else 0.5
            x = self._place(across)
            lifted = (np.diff(x) < 0) | (np.diff(across) > (size + 3) / rate_hz)
            self.curves[name].set_data(*broken_at(x, up, lifted), changed)
            drawn.append(up)
            value = "" if at is None else wording.number(values[at])
            if title:
                captions.append((f"— {title} {value}".strip(), colour))
            else:
                captions.append((f"{value} {unit}".strip(), theme.TEXT if value else theme.DIM))
        if row.column == "flow_ml_s":
            captions += [
                ("▲ start", theme.TEXT),
                ("▲ triggered", theme.EFFORT),
                ("▲ not analysed yet", theme.FAINT),
                ("▼ end", theme.DIM),
            ]
        if at is not None and row is self._shown[0]:
            captions.append((f"at {wording.clock(time_s[at], 2)}", theme.DIM))
        if row.column in ends:
            captions[1:] = _measurement(row, ends, timed=row is self._shown[0])
        chart.caption(captions)
        chart.fit(drawn)

    def _draw_marks(self, traces: Traces, start_s: float) -> None:
        history, end_s = self._playhead.history, self._playhead.end_s
        own, listed = begun_by_patient(traces.triggers_s, history.breaths()), history.asynchronies
        pending = awaiting_analysis(traces.triggers_s, history.breaths())
        found = listed[bisect_left(listed, (start_s,)) : bisect_left(listed, (end_s,))]
        for name, times_s in (
            ("triggered", traces.triggers_s[own]),
            ("start", traces.triggers_s[~own & ~pending]),
            ("pending", traces.triggers_s[pending]),
            ("cycling", traces.cycles_s),
        ):
            self.marks[name].draw(self._place(times_s).tolist() if len(own) <= MOST_MARKS else [])
        self.marks["asynchrony"].draw([self._place(time_s) for time_s, _ in found])
        named = found if len(found) <= MOST_FLAGS else []
        self.asynchronies.draw(
            [(self._place(at), history.asynchrony_text(at, name)) for at, name in named]
        )
        notes = (n for n in history.notes if n.flag and start_s <= n.time_s <= end_s + 0.1)
        self.flags.draw([(self._place(note.time_s), note.flag) for note in notes])

    def _ends(self) -> dict[str, tuple[float, float]]:
        """Each signal at the two cursors, which need not be in view."""
        history, moments_s = self._playhead.history, self._playhead.measured_s
        half_s = 0.5 / history.rate_hz
        near = [traces_of(history, at - half_s, at + half_s).signals for at in moments_s or ()]
        if not (near and all(len(each["time_s"]) for each in near)):
            return {}
        return {name: (float(near[0][name][0]), float(near[1][name][0])) for name in near[0]}

    def _time_at(self, pointer: QPointF | None) -> float | None:
        if pointer is None or not self._shown:
            return None
        head, box = self._playhead, self.charts[self._shown[0].column].item.vb
        share = (pointer.x() - box.sceneBoundingRect().left()) / max(box.width(), 1)
        time_s = head.start_s + share * head.span_s
        if head.sweeping:
            time_s = head.end_s - (self._place(head.end_s) - share * head.span_s) % head.span_s
        return float(time_s) if 0 <= share <= 1 and head.start_s <= time_s <= head.end_s else None

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        head, kind = self._playhead, event.type()
        if isinstance(event, QWheelEvent):
            # A touch pad sends a notch's worth in many small parts.
            self._turned += event.angleDelta().y()
            if notches := int(self._turned / 120):
                self._turned = 0
                head.zoom(notches)
        elif kind == QEvent.Type.Leave:
            self._pointer = None
            head.cursor_s = head.pinned_s
        elif not isinstance(event, QMouseEvent):
            return False
        elif kind == QEvent.Type.MouseButtonPress:
            self.canvas.setFocus()
            self._grabbed = (event.position().x(), head.end_s)
        elif kind == QEvent.Type.MouseButtonRelease:
            clicked = self._grabbed and abs(event.position().x() - self._grabbed[0]) <= 4
            self._grabbed, time_s = None, self._time_at(event.position())
            if clicked and time_s is not None and not head.playing:
                head.anchor(time_s)
        elif self._grabbed and abs(moved := event.position().x() - self._grabbed[0]) > 4:
            width = self.charts[self._shown[0].column].item.vb.width()
            head.seek(self._grabbed[1] - moved / width * head.span_s)
        else:
            self._pointer = event.position()
            if (time_s := self._time_at(self._pointer)) is not None:
                head.cursor_s = time_s
        return kind != QEvent.Type.Leave


def _measurement(
    row: Row, ends: dict[str, tuple[float, float]], timed: bool
) -> list[tuple[str, str]]:
    first, second = (value * row.quantity.scale for value in ends[row.column])
    captions = [
        (f"{wording.number(first)} to {wording.number(second)}", theme.DIM),
        (f"Δ {wording.number(second - first)} {row.quantity.unit}", theme.TEXT),
    ]
    taken_s = ends["time_s"][1] - ends["time_s"][0]
    return [*captions, (f"Δ {taken_s:.2f} s", theme.TEXT)] if timed else captions
