"""The column of large numbers."""

import math
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from hil_gui.parts import theme, wording
from hil_gui.state.history import Columns
from hil_gui.state.playhead import Playhead
from hil_gui.state.traces import with_derived


class Block(NamedTuple):
    """Keys shown in one colour: a row of two large ones, and rows of three small ones."""

    colour: str
    large: tuple[str, ...]
    small: tuple[str, ...] = ()

    @property
    def rows(self) -> list[tuple[float, int, tuple[str, ...]]]:
        """Each with its share of the height, and how many it has room for."""
        across = 2 if len(self.small) == 2 else 3
        small = [(1.0, across, self.small[at : at + 3]) for at in range(0, len(self.small), 3)]
        return [(1.35, 2, self.large), *small] if self.large else small


_PRESSURE = Block(
    theme.PRESSURE,
    ("pip_cmh2o", "peep_cmh2o"),
    ("plateau_cmh2o", "mean_paw_cmh2o", "auto_peep_cmh2o"),
)
_TIMING = Block(theme.FLOW, ("mean_rate_per_min", "ie_ratio"))
_VOLUME = Block(theme.VOLUME, ("vt_ml", "minute_volume_l_min"), ("vte_ml", "leak_percent"))
_CO2 = Block(theme.CO2, (), ("etco2_mmhg", "inspired_co2_mmhg"))
_MECHANICS = Block(theme.TEXT, (), ("r_cmh2o_s_l", "c_ml_cmh2o"))
_MODELLED = ("spo2_percent", "fio2_percent", "secretion_index", "pao2_mmhg", "paco2_mmhg", "ph")
_DECIMALS = {
    **dict.fromkeys(("leak_percent", "spo2_percent", "fio2_percent", "pao2_mmhg"), 0),
    **dict.fromkeys((*_PRESSURE.large, *_PRESSURE.small, *_CO2.small, "paco2_mmhg"), 1),
    **dict.fromkeys(("secretion_index", "ph"), 2),
}
"""Any other has about three figures."""
PLATEAU_SHOWN_S = 20.0
_GAP, _HEADING = 4.0, 15.0


class Readouts(QWidget):
    """The last whole breath, or the one at the cursor. Old values give way to dashes."""

    def __init__(self, playhead: Playhead) -> None:
        super().__init__()
        self._playhead = playhead
        self._blocks: list[tuple[str, Block]] = []
        self.texts: dict[str, str] = {}
        self.setMinimumSize(256, 300)

    def refresh(self, measuring: bool) -> None:
        """`measuring` is false while a live rig is not breathing, when its last breath is old."""
        head, history = self._playhead, self._playhead.history
        index, values = head.breath(), dict[str, float]()
        if index is not None and measuring:
            breath = {name: each[index : index + 1] for name, each in history.breaths().items()}
            values = {name: float(each[0]) for name, each in with_derived(breath).items()}
            if head.playing:
                values["plateau_cmh2o"] = _last_plateau(history.breaths(), index)
        added = tuple(each for each in _MODELLED if each in history.present)
        now = history.window(head.moment_s - 0.5, head.moment_s) if added else {}
        for key in added if measuring else ():
            values[key] = float(np.append(np.nan, now[key])[-1])
        held = ""
        if not head.playing:
            which = (
                f"breath at {wording.clock(values['onset_s'], 1)}"
                if "onset_s" in values
                else "no breath here"
            )
            held = f"{'FROZEN' if history.live else 'Paused'}: {which}"
        blocks = [(held, _PRESSURE), ("", _TIMING), ("", _VOLUME)]
        if "co2_mmhg" in history.present:
            blocks.append(("CO₂, modelled" if history.co2_modelled else "", _CO2))
        blocks.append(("Fitted to the breath", _MECHANICS))
        if added:
            blocks.append(("Patient model", Block(theme.EFFORT, (), added)))
        texts = {
            each: _text(each, values.get(each, math.nan))
            for _, block in blocks
            for each in (*block.large, *block.small)
        }
        if (texts, blocks) != (self.texts, self._blocks):
            self.texts, self._blocks = texts, blocks
            self.setAccessibleDescription(
                ", ".join(f"{wording.quantity(key).label} {text}" for key, text in texts.items())
            )
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        blocks = self._blocks
        fixed = sum(_GAP + _HEADING * bool(heading) for heading, _ in blocks) - _GAP
        shares = [sum(share for share, _, _ in block.rows) for _, block in blocks]
        usual, top = (self.height() - fixed) / max(sum(shares), 1), 0.0
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for (heading, block), share in zip(blocks, shares, strict=True):
                lead = _HEADING * bool(heading)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(theme.PANEL))
                painter.drawRoundedRect(QRectF(0, top, self.width(), lead + share * usual), 8, 8)
                painter.setPen(QColor(theme.MARKER if block is _PRESSURE else theme.DIM))
                painter.setFont(theme.font(11))
                painter.drawText(QRectF(11, top + 3, self.width(), _HEADING), heading)
                top += lead
                for height, across, keys in block.rows:
                    width = (self.width() - 10) / across
                    for place, key in enumerate(keys):
                        cell = QRectF(11 + place * width, top + 3, width - 8, height * usual - 4)
                        self._paint_one(painter, cell, key, block.colour)
                    top += height * usual
                top += _GAP

    def _paint_one(self, painter: QPainter, cell: QRectF, key: str, colour: str) -> None:
        align, text = Qt.AlignmentFlag, self.texts[key]
        quantity = wording.quantity(key)
        painter.setPen(QColor(colour))
        painter.setFont(theme.font(12, bold=True))
        painter.drawText(cell.adjusted(0, 0, 60, 0), quantity.short)
        indent = painter.fontMetrics().horizontalAdvance(quantity.short) + 5
        painter.setPen(QColor(theme.DIM))
        painter.setFont(theme.font(11))
        if key not in _PRESSURE.small:  # There is no room, and the row above has the unit.
            room = cell.adjusted(indent, 1, -2, 0)
            painter.setFont(_largest_font_that_fits(quantity.unit, room.width()))
            painter.drawText(room, Qt.TextFlag.TextDontClip, quantity.unit)
        below = cell.adjusted(0, 13, -0.12 * cell.width(), 0)
        widest = QFontMetricsF(theme.font(100, True)).horizontalAdvance(max(text, "00.0", key=len))
        size = min(0.9 * below.height(), 100 * below.width() / widest)
        painter.setPen(QColor(theme.FAINT if text == wording.UNKNOWN else colour))
        painter.setFont(theme.font(max(int(size), 11), bold=True))
        painter.drawText(
            below, align.AlignLeft | align.AlignVCenter | Qt.TextFlag.TextDontClip, text
        )


def _largest_font_that_fits(unit: str, width: float) -> QFont:
    """A unit must not run into the name of the next value."""
    fonts = [theme.font(size) for size in (11, 10, 9, 8)]
    return next((f for f in fonts if QFontMetricsF(f).horizontalAdvance(unit) <= width), fonts[-1])


def _last_plateau(breaths: Columns, index: int) -> float:
    """A hold gives one breath a plateau, which must stay long enough to be read."""
    onsets_s = breaths["onset_s"]
    first = np.searchsorted(onsets_s, onsets_s[index] - PLATEAU_SHOWN_S)
    recent = breaths["plateau_cmh2o"][first : index + 1]
    return float(np.append(np.nan, recent[np.isfinite(recent)])[-1])


def _text(key: str, value: float) -> str:
    if key == "ie_ratio":
        return wording.ie_ratio(value)
    return wording.number(value, _DECIMALS.get(key))
