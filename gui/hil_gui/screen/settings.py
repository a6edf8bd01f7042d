"""The strip of live settings under the waveforms, and the drawer that holds the rest."""

from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QPushButton

from hil.app.console.controls import Control
from hil.app.console.live_settings import Group, live_controls
from hil.app.console.messages import Change, Do, Hold
from hil_gui.parts.fields import Field
from hil_gui.parts.form import Form
from hil_gui.parts.widgets import Label, Panel, button, column, empty, row
from hil_gui.state.bench import Bench


class SettingsStrip(Panel):
    """Each value shown is the one in force, so a refused change springs back."""

    refused = Signal(object)
    sent = Signal()

    def __init__(self, bench: Bench) -> None:
        self._bench, self._tab_column, self._tiles = bench, column(gap=1), row()
        self.tabs: dict[str, QPushButton] = {}
        self._first: dict[str, Field] = {}
        self.hold_in = button("Insp. hold", lambda: bench.send(Hold("inspiratory")))
        self.hold_out = button("Exp. hold", lambda: bench.send(Hold("expiratory")))
        self.suction = button("Suction", lambda: bench.send(Do.SUCTION))
        self.more = button("More…", self._show_drawer)
        self.more.setCheckable(True)
        tabs = Panel(self._tab_column, "")
        tabs.setFixedWidth(92)
        buttons = QGridLayout()
        for place, each in enumerate((self.hold_in, self.suction, self.hold_out, self.more)):
            each.setFixedSize(76 if place % 2 == 0 else 64, 38)
            each.setProperty("role", "snug")
            buttons.addWidget(each, *divmod(place, 2))
        super().__init__(row(tabs, self._tiles, buttons, margin=6, grow=self._tiles))
        self._rest = Form()
        self._rest.edited.connect(self._change)
        self._rest.refused.connect(self.refused)
        self._heading = Label(role="heading")
        self.drawer = Panel(column(self._heading, self._rest, margin=10))
        self.drawer.setFixedWidth(380)
        self.drawer.hide()
        self._chosen = ""
        self._built: object = None
        bench.adjusted.connect(self.refresh)
        bench.refused.connect(self.refresh)
        bench.changed.connect(self._enable)
        self._enable()

    @property
    def fields(self) -> dict[str, Field]:
        """The tiles and the drawer's rows, by key."""
        return self._first | self._rest.fields

    def refresh(self) -> None:
        """Show the rig's settings, building editors only where the set of them has changed."""
        bench = self._bench
        if bench.running_rig is None:
            return
        ports = {role: device.port for role, device in bench.status.devices.items()}
        live = live_controls(bench.running_rig, ports, bool(bench.controller))
        groups = {group.title: group for group in live}
        group = groups.get(self._chosen) or next(iter(groups.values()), Group("", [], []))
        if list(groups) != list(self.tabs):
            empty(self._tab_column)
            self.tabs = {
                title: button(title, partial(self._choose, title), "tab") for title in groups
            }
            for tab in self.tabs.values():
                tab.setCheckable(True)
                self._tab_column.addWidget(tab)
        for title, tab in self.tabs.items():
            tab.setChecked(title == group.title)
        shape = [control.holding(None) for control in group.first]
        if shape != self._built:
            self._built = shape
            self._build(group.first)
        for control in group.first:
            self._first[control.key].show_value(control)
        self._rest.show_controls(group.more if self.more.isChecked() else [])
        self._heading.setText(f"{group.title}: more")
        self.suction.setEnabled(bench.can_suction)
        for each in (self.hold_in, self.hold_out):
            each.setEnabled("Ventilator" in groups)

    def _build(self, controls: list[Control]) -> None:
        # Hiding a field takes its focus, which must not apply a half-typed number.
        for field in self._first.values():
            field.blockSignals(True)
        empty(self._tiles)
        self._first = {control.key: Field(control, tile=True) for control in controls}
        for field in self._first.values():
            field.edited.connect(self._change)
            field.refused.connect(self.refused)
            self._tiles.addWidget(field, 135 if field.control.choices else 100)
        self._tiles.addStretch(1)

    def _change(self, key: str, value: object) -> None:
        self._bench.send(Change({key: value}))
        self.sent.emit()

    def _choose(self, title: str) -> None:
        self._chosen = title
        self.refresh()

    def _show_drawer(self) -> None:
        self.drawer.setVisible(self.more.isChecked())
        self.refresh()

    def close_drawer(self) -> None:
        """Put the drawer away."""
        self.more.setChecked(False)
        self._show_drawer()

    def _enable(self) -> None:
        adjustable = self._bench.adjustable
        if self.more.isChecked() and not adjustable:
            self.close_drawer()
        self.setEnabled(adjustable)
