"""A ventilator's alarms and screen, as its data link and the recording report them."""

import math
from collections.abc import Callable, Sequence

from hil_models.equipment.signals import ALARM, SHOWN

LEAST_GAP_S = 0.25
"""Values that change at every step must not flood the link or the recording."""


class Panel:
    """Watches the floats that a ventilator writes. One that it has never written is NaN."""

    def __init__(self, names: Sequence[str], cells: "memoryview[float]") -> None:
        self.cells = cells
        self.volume_factor = 1.0
        """From the circuit's gas conditions to those at which the screen states a volume."""
        self.waiting_until_s = math.inf
        """When a change of the screen that has been held back can be reported."""
        self._alarms, self._shown = (
            {name.removeprefix(kind): at for at, name in enumerate(names) if name.startswith(kind)}
            for kind in (ALARM, SHOWN)
        )
        self._priority, self._audible = names.index("priority"), names.index("audible")
        self._seen = b""
        self._sounding: object = None
        self._screen: dict[str, float | None] = {}
        self._screen_s, self._updates = -math.inf, 0

    def active(self) -> list[str]:
        return [kind for kind, at in self._alarms.items() if self.cells[at] > 0]

    def values(self) -> dict[str, float]:
        """What the screen shows. A blank is left out."""
        shown = ((name, self.cells[at]) for name, at in self._shown.items())
        return {name: value for name, value in shown if math.isfinite(value)}

    def updates(self, breaths: int) -> int:
        """A count that rises when the link should send the screen: at a change, or a breath."""
        return self._updates and self._updates + breaths

    def report(self, now_s: float, event: Callable[..., None]) -> None:
        """Publish whatever has changed since the last call."""
        seen = self.cells.tobytes()
        if seen == self._seen and now_s < self.waiting_until_s:
            return
        self._seen, cells = seen, self.cells
        priority, audible = cells[self._priority], cells[self._audible]
        sounding = {
            "active": self.active(),
            "reported": [kind for kind, at in self._alarms.items() if not math.isnan(cells[at])],
            "priority": None if math.isnan(priority) else round(priority),
            "audible": None if math.isnan(audible) else audible > 0,
        }
        if sounding != self._sounding:
            self._sounding = sounding
            event("ventilator_alarms", **sounding)
        screen: dict[str, float | None] = dict.fromkeys(self._screen)
        for name, value in self.values().items():
            screen[name] = value * self.volume_factor if name.endswith("_ml") else value
        self.waiting_until_s = math.inf
        if screen != self._screen:
            if now_s < (due_s := self._screen_s + LEAST_GAP_S - 1e-9):
                self.waiting_until_s = due_s
                return
            self._screen, self._screen_s, self._updates = screen, now_s, self._updates + 1
            event("ventilator_screen", **screen)
