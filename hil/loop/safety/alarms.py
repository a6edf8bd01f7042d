"""Every alarm, with its severity and whether it latches. A high one always stops the rig."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from hil.base.quantities import describe


class Rule(NamedTuple):
    """A latching alarm stays on show after its cause has gone, until it is acknowledged."""

    severity: Literal["high", "medium", "low"]
    latching: bool


RULES: dict[str, Rule] = {
    "emergency_stop": Rule("high", True),
    "device_lost": Rule("high", True),
    "device_fault": Rule("high", True),
    "reading_stale": Rule("high", True),
    "reading_frozen": Rule("high", True),
    "reading_invalid": Rule("high", True),
    "reading_corrupt": Rule("high", True),
    "pressure_high": Rule("high", True),
    "pressure_low": Rule("high", True),
    "flow_high": Rule("high", True),
    "co2_high": Rule("high", True),
    "end_of_stroke": Rule("high", True),
    "not_following": Rule("high", True),
    "oscillation": Rule("high", True),
    "host_stalled": Rule("high", True),
    "recording_failed": Rule("high", True),
    "controller_fault": Rule("high", True),
    "internal_error": Rule("high", True),
    "flow_limited": Rule("medium", True),
    "pressure_limited": Rule("medium", True),
    "co2_limited": Rule("medium", True),
    "monitor_lost": Rule("medium", False),
    "ventilator_alarm": Rule("medium", False),
    "ventilator_standby": Rule("low", False),
}
_ORDER = ("high", "medium", "low")


class Hazard(Exception):
    """Raised inside a tick to stop the rig."""

    def __init__(self, alarm: str, message: str, device: str = "") -> None:
        super().__init__(message)
        self.alarm, self.device = alarm, device


@dataclass
class Alarm:
    """One that is on show."""

    name: str
    device: str
    severity: str
    message: str
    active: bool = True
    acknowledged: bool = False


def ventilator_reports(kinds: Iterable[str]) -> str:
    """The message for the ventilator's own alarms. A data link calls some of them `other`."""
    names = (
        "an alarm that its data link does not name"
        if kind == "other"
        else describe(kind).in_sentence
        for kind in sorted(kinds)
    )
    return f"The ventilator reports: {', '.join(names)}."


class AlarmPanel:
    """The alarms on show. Every change is passed to `record`."""

    def __init__(self, record: Callable[..., None]) -> None:
        self._record = record
        self._shown: dict[tuple[str, str], Alarm] = {}
        self.limits_met: list[str] = []
        """Each kind of clamp that there has been, for the run's summary."""

    def sound(self, name: str, message: str, device: str = "") -> None:
        """Raise an alarm, unless it is already active with the same words."""
        shown = self._shown.get((name, device))
        if shown is None or not shown.active or shown.message != message:
            alarm = self._shown[name, device] = Alarm(name, device, RULES[name].severity, message)
            self._record(
                "alarm", name=name, device=device, severity=alarm.severity, message=message
            )
            if name.endswith("_limited") and message not in self.limits_met:
                self.limits_met.append(message)

    def clear(self, name: str, device: str = "") -> None:
        """Say that an alarm's cause has gone."""
        alarm = self._shown.get((name, device))
        if alarm is not None and alarm.active:
            alarm.active = False
            self._record("alarm_cleared", name=name, device=device)
            if alarm.acknowledged or not RULES[name].latching:
                del self._shown[name, device]

    def acknowledge(self) -> None:
        """Mark all as seen. Those whose cause has gone leave the panel."""
        if self._shown:
            self._record("alarms_acknowledged", names=[name for name, _ in self._shown])
        for alarm in self._shown.values():
            alarm.acknowledged = True
        self._shown = {key: alarm for key, alarm in self._shown.items() if alarm.active}

    def clear_stops(self) -> None:
        """Arming again is the operator's word that what stopped the rig has been dealt with."""
        for alarm in list(self._shown.values()):
            if alarm.severity == "high":
                alarm.acknowledged = True
                self.clear(alarm.name, alarm.device)

    def shown(self) -> list[dict[str, Any]]:
        """The most severe first."""
        alarms = sorted(self._shown.values(), key=lambda alarm: _ORDER.index(alarm.severity))
        return [asdict(alarm) for alarm in alarms]
