"""The breath table and the list of events. A click on a row takes the playhead there."""

from bisect import bisect_left

from hil.app.console.notes import Note
from hil_gui.parts import theme, wording
from hil_gui.parts.table import Table
from hil_gui.state.history import Columns
from hil_gui.state.playhead import Playhead

_COLOURS = {
    **dict.fromkeys(("vt_ml", "vte_ml"), theme.VOLUME),
    **dict.fromkeys(("rate_per_min", "ti_s", "peak_flow_ml_s"), theme.FLOW),
    **dict.fromkeys(
        ("pip_cmh2o", "peep_cmh2o", "plateau_cmh2o", "auto_peep_cmh2o"), theme.PRESSURE
    ),
    "etco2_mmhg": theme.CO2,
    **dict.fromkeys(("r_cmh2o_s_l", "c_ml_cmh2o"), theme.TEXT),
}
_MEASURES = tuple(_COLOURS)
_NOTE_COLOURS = {"alarm": theme.CAUTION, "marker": theme.MARKER, "warning": theme.CAUTION}


class BreathTable(Table):
    """One row for each breath, with the one on show selected."""

    def __init__(self, playhead: Playhead) -> None:
        titles = [f"{each.short}\n{each.unit}" for each in map(wording.quantity, _MEASURES)]
        super().__init__(["Start", *titles, "Suspected\nasynchrony"], self._cell)
        self._playhead = playhead
        self._breaths: Columns = {}
        self._listed: object = None
        self._selected: int | None = None
        self.setColumnWidth(0, 76)
        self.pressed.connect(lambda at: playhead.point_at(self._breaths["onset_s"][at.row()]))

    def refresh(self) -> None:
        """Follow the history and the playhead."""
        history, index = self._playhead.history, self._playhead.breath()
        self._breaths = history.breaths()
        count = len(self._breaths["onset_s"])
        if (listed := (id(history), count, dict(history.verdicts))) != self._listed:
            self._listed, scrolled = listed, self.verticalScrollBar().value()
            self.cells.reset(count)
            if index is not None and index == self._selected:
                self.selectRow(index)
                self.verticalScrollBar().setValue(scrolled)
        if index is not None and index != self._selected:
            self.selectRow(index)
            self.scrollTo(self.cells.index(index, 0))
        self._selected = index

    def _cell(self, row: int, column: int) -> tuple[str, str]:
        breaths = self._breaths
        if column == 0:
            return wording.clock(breaths["onset_s"][row], 1), theme.DIM
        if column > len(_MEASURES):
            history, start_s = self._playhead.history, breaths["onset_s"][row] - 0.001
            ends = (start_s,), (start_s + 60 / breaths["rate_per_min"][row],)
            first, last = (bisect_left(history.asynchronies, each) for each in ends)
            found = (history.asynchrony_text(*each) for each in history.asynchronies[first:last])
            return ", ".join(dict.fromkeys(found)), theme.CAUTION
        name = _MEASURES[column - 1]
        return wording.number(breaths[name][row] * wording.quantity(name).scale), _COLOURS[name]


class EventTable(Table):
    """Markers, changes, alarms and warnings, the newest first."""

    def __init__(self, playhead: Playhead) -> None:
        super().__init__(["Time", "Event"], self._cell)
        self._playhead, self._notes = playhead, list[Note]()
        self._listed: object = None
        self.setColumnWidth(0, 84)
        self.pressed.connect(lambda at: playhead.point_at(self._notes[at.row()].time_s))

    def refresh(self) -> None:
        """Follow the history."""
        history = self._playhead.history
        if (id(history), history.noted) != self._listed:
            self._listed, self._notes = (id(history), history.noted), list(history.notes)[::-1]
            self.cells.reset(len(self._notes))

    def _cell(self, row: int, column: int) -> tuple[str, str]:
        note = self._notes[row]
        if column == 0:
            return wording.clock(note.time_s, 1), theme.DIM
        return " ".join(note.text.split()), _NOTE_COLOURS.get(note.kind, theme.TEXT)
