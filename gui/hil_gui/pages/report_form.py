"""Who tested what, and with which instruments: what a report needs before it is signed."""

from datetime import date
from typing import Any

from PySide6.QtCore import QSettings
from PySide6.QtGui import QShowEvent

from hil import InputError
from hil.app.console.controls import Control, controls_for
from hil.app.console.words import ROLE_TITLES
from hil.base.settings import checked
from hil.rigs.report_details import ReportDetails, ReportedInstrument
from hil_gui.parts import wording
from hil_gui.parts.form import Form
from hil_gui.state.bench import Bench

_REMEMBERED = {"lab", "instruments"}
"""Yesterday's operator and device must not find their way on to today's report."""
_DATES = {"calibrated": "Calibrated on", "due": "Next calibration due"}
_ROLES = {title.casefold(): role for role, title in ROLE_TITLES.items()}


class ReportForm(Form):
    """Edits `Bench.details`. An instrument is added by naming it, and removed by unnaming it."""

    def __init__(self, bench: Bench, memory: QSettings) -> None:
        super().__init__()
        self._bench, self._memory = bench, memory
        try:
            bench.details = ReportDetails.model_validate_json(str(memory.value("report", "{}")))
        except ValueError:
            memory.remove("report")
        self.edited.connect(self._edit)
        self._show()

    def adopt(self, details: ReportDetails) -> None:
        """Take whatever a rig file has filled in."""
        given = {name: value for name, value in details if value}
        self._bench.details = self._bench.details.model_copy(update=given)
        self._show()

    def showEvent(self, event: QShowEvent) -> None:
        """The same details can be edited on another page."""
        super().showEvent(event)
        self._show()

    def _show(self) -> None:
        details = self._bench.details
        controls = list(controls_for(ReportDetails, dict(details), "", ""))
        for place, each in enumerate(details.instruments):
            section, name = f"Instrument {place + 1}", ROLE_TITLES.get(each.name, each.name)
            rows = [("name", "Name", name), ("serial_number", "Serial number", each.serial_number)]
            rows += [
                (key, f"{title} (year-month-day)", str(getattr(each, key) or ""))
                for key, title in _DATES.items()
            ]
            controls += [
                Control(f"{place}.{key}", title, section, value, kind="text")
                for key, title, value in rows
            ]
            numbers = controls_for(ReportedInstrument, {}, str(place), section)
            controls += [
                one.holding(getattr(each, one.key.partition(".")[2]))
                for one in numbers
                if one.kind == "number"
            ]
        more = f"{len(details.instruments)}.name"
        title = "Its name, such as Flow sensor"
        self.show_controls([*controls, Control(more, title, "Add an instrument", "", kind="text")])

    def _edit(self, key: str, text: str) -> None:
        table = self._bench.details.model_dump()
        place, _, name = key.rpartition(".")
        try:
            if place:
                instruments = [*table["instruments"], {"name": ""}]
                instruments[int(place)][name] = _read(name, text)
                table["instruments"] = [each for each in instruments if each["name"]]
            else:
                table[name] = text
            details = self._bench.details = checked(ReportDetails, table, "Not changed")
            self._memory.setValue("report", details.model_dump_json(include=_REMEMBERED))
        except InputError as error:
            self.refused.emit(str(error))
        self._show()


def _read(name: str, text: str) -> Any:
    if name == "name":
        return _ROLES.get(wording.typeset(text).casefold(), text)
    if name not in _DATES:
        return text
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise InputError(f"{text} is not a date. Write it as in 2025-03-31.") from None
