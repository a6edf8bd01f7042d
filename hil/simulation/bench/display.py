"""What a user's controller shows. The ventilator's link sends this, and nothing of our own."""

import math
from collections.abc import Mapping
from typing import Any

from hil.simulation.controllers.interface import ALARM, SHOWN

_LEAST_GAP_S = 0.25
"""Values that change at every step must not flood the link."""


class Display:
    """An alarm or a value that the controller has never given is absent, and so unknown."""

    def __init__(self) -> None:
        self.values: dict[str, float] = {}
        self.alarms: dict[str, bool] = {}
        self.count = 0
        """Goes up when `values` are to be sent: when they change, and at least once a breath."""
        self._changed, self._sent_s = False, -math.inf
        self._breaths = self._count_at_breath = 0

    def update(self, changed: Mapping[str, Any], breaths: int, now_s: float) -> None:
        for name, value in changed.items():
            if name.startswith(SHOWN):
                self.values[name.removeprefix(SHOWN)] = math.nan if value is None else value
                self._changed = True
            elif name.startswith(ALARM):
                self.alarms[name.removeprefix(ALARM)] = value > 0
        if breaths != self._breaths:
            self._changed |= bool(self.values) and self.count == self._count_at_breath
            self._breaths, self._count_at_breath = breaths, self.count + self._changed
        if self._changed and now_s - self._sent_s >= _LEAST_GAP_S:
            self.count, self._changed, self._sent_s = self.count + 1, False, now_s
