"""The grid in which each of a rig's roles is given a driver and a port."""

from collections.abc import Mapping
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QWidget

from hil.app.console.setups import Wiring, drivers_for, port_choices
from hil.app.console.words import ROLE_TITLES
from hil_drivers.driver import Role
from hil_gui.parts import wording
from hil_gui.parts.widgets import Choice, Label, button, empty


class DeviceRow:
    """One role's driver and port, and the button that shows the rest of its settings."""

    def __init__(self, role: Role, wiring: Wiring | None, ports: dict[str, str]) -> None:
        self.driver, self.port = Choice(), Choice()
        self.settings = button("Settings", lambda: None)
        self.settings.setCheckable(True)
        self.driver.addItem("Not used", "")
        for name, title in drivers_for(role).items():
            self.driver.addItem(wording.typeset(title), name)
        self.driver.select(wiring.driver if wiring else "")
        self.port.setEditable(True)
        self.port.setCompleter(None)  # type: ignore[arg-type]
        self.port.setInsertPolicy(Choice.InsertPolicy.NoInsert)
        self._ports: dict[str, str] = {}
        self.offer(ports, wiring.port if wiring else "sim")
        for part in (self.port, self.settings):
            self.driver.currentIndexChanged.connect(lambda at, part=part: part.setEnabled(at > 0))
            part.setEnabled(wiring is not None)

    def offer(self, ports: dict[str, str], chosen: str) -> None:
        """List these ports, each with its description."""
        self._ports = {
            f"{port}  ({about})" if about else port: port for port, about in ports.items()
        }
        self.port.blockSignals(True)
        self.port.clear()
        self.port.addItems(list(self._ports))
        shown = {port: text for text, port in self._ports.items()}
        self.port.setCurrentText(shown.get(chosen, chosen))
        self.port.blockSignals(False)

    @property
    def chosen_port(self) -> str:
        """The port that is picked or typed."""
        return self._ports.get(self.port.currentText(), self.port.currentText().strip())

    @property
    def wiring(self) -> Wiring | None:
        """None if the role is not used."""
        return Wiring(name, self.chosen_port) if (name := self.driver.currentData()) else None


class DeviceGrid(QWidget):
    """Each signal carries a role."""

    rewired = Signal(str)
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[Role, DeviceRow] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setColumnStretch(1, 3)
        self._grid.setColumnStretch(2, 2)

    def show_wiring(self, wiring: Mapping[Role, Wiring | None]) -> None:
        """Build a row for each role."""
        empty(self._grid)
        ports = port_choices()
        self.rows = {role: DeviceRow(role, each, ports) for role, each in wiring.items()}
        for place, (role, device) in enumerate(self.rows.items()):
            parts = (Label(ROLE_TITLES[role]), device.driver, device.port, device.settings)
            for across, part in enumerate(parts):
                self._grid.addWidget(part, place, across)
            device.settings.clicked.connect(partial(self._tell, True, role))
            device.driver.currentIndexChanged.connect(partial(self._tell, False, role))
            device.port.currentTextChanged.connect(partial(self._tell, False, role))

    def _tell(self, chosen: bool, role: Role, *_: object) -> None:
        (self.chosen if chosen else self.rewired).emit(role)

    def find_ports(self) -> list[str]:
        """Offer the serial ports that are there now, and return them."""
        ports = port_choices()
        for device in self.rows.values():
            device.offer(ports, device.chosen_port)
        return list(ports)[1:]
