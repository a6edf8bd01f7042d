"""What is always at the bottom: each device, the loop's timing, and where the run is recorded."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from hil.app.console.status import DeviceStatus
from hil.app.console.words import ROLE_TITLES, describe
from hil_gui.parts import theme
from hil_gui.parts.widgets import Label, ShortLabel, empty, explain, row, set_sheet
from hil_gui.state.bench import Bench

_COLOURS = {
    "real": theme.GOOD,
    "simulated": theme.MARKER,
    "standby": theme.VOLUME,
    "stale": theme.CAUTION,
    "lost": theme.FAILED,
    "closed": theme.DIM,
}


class Footer(QWidget):
    """A device's condition is in words as well as colour."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench, self._chips = bench, row()
        self.devices: dict[str, Label] = {}
        self.timing, self.folder = ShortLabel(), ShortLabel(role="small")
        self.controller = Label(role="small")
        self.setLayout(row(self._chips, self.controller, None, self.timing, self.folder, gap=14))
        self.setFixedHeight(22)

    def refresh(self) -> None:
        """Show the latest status."""
        bench = self._bench
        devices = bench.status.devices
        if devices.keys() != self.devices.keys():
            empty(self._chips)
            self.devices = {role: Label() for role in devices}
            for chip in self.devices.values():
                self._chips.addWidget(chip)
        for role, device in devices.items():
            chip, condition = self.devices[role], device.condition if bench.is_open else "closed"
            words = condition.upper() if condition in ("stale", "lost") else condition
            if device.simulated and condition != "simulated":
                words += " (simulated)"
            chip.setText(f"● {ROLE_TITLES[role]}: {words}")
            colour = _COLOURS[condition]
            back = theme.tint(colour, 0.13).name()
            plate = f"background: {back}; border-radius: 5px; padding: 0 6px; font-size: 12px"
            set_sheet(chip, f"QLabel {{ color: {colour}; {plate} }}")
            explain(chip, _about(device))
        self.controller.setText(bench.controller and f"Controller: {Path(bench.controller).name}")
        explain(self.controller, bench.controller)
        self._show_timing()
        folder = bench.history.folder
        verb = "Recording to" if bench.is_open else "Recorded in"
        self.folder.setText(f"{verb} {Path(*folder.parts[-2:])}" if folder else "")
        explain(self.folder, str(folder.absolute()) if folder else "")

    def _show_timing(self) -> None:
        timing, rig = self._bench.status.timing, self._bench.running_rig
        if not (timing and rig):
            return
        late_ms = timing["late_p99_ms"]
        late = "" if late_ms is None else f", 99 % within {late_ms:.2f} ms"
        self.timing.setText(f"Loop {rig.settings.rate_hz:g} Hz: {timing['missed']} missed{late}")
        colour = theme.CAUTION if timing["missed"] else theme.DIM
        set_sheet(self.timing, f"QLabel {{ color: {colour}; font-size: 11px }}")
        explain(self.timing, describe(timing))


def _about(device: DeviceStatus) -> str:
    lines = [f"{device.model} on {device.port}"]
    if device.fallback:
        lines.append("It was absent at start-up, so it is simulated.")
    lines += [
        describe({name: value}) for name, value in device.reported.get("settings", {}).items()
    ]
    return "\n".join(lines)
