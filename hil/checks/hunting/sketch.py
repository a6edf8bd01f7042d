"""A hunt's case in outline, and the scenario that it stands for."""

from dataclasses import dataclass, field
from typing import Any, Self

from hil.base.settings import Table, nest
from hil.checks.hunting.space import ALARMS_OFF, Settings, Space, period_s, rig_keys
from hil.checks.measures import oxygen
from hil.checks.measures.conditions import RECOVERY_BREATHS, RECOVERY_S

SETTLING_BREATHS = 4


@dataclass(frozen=True)
class Event:
    """Either a change of settings, which stays, or a step of a scenario."""

    kind: str
    at_s: float
    settings: Settings = field(default_factory=dict)
    step: Table = field(default_factory=dict)

    @property
    def end_s(self) -> float:
        return self.at_s + float(self.step.get("for_s", 0.0))


@dataclass(frozen=True)
class Sketch:
    """The settings at the start, and the events in order of time."""

    size: str
    settings: Settings
    events: tuple[Event, ...] = ()

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["size"], saved["settings"], tuple(Event(**e) for e in saved["events"]))

    def states(self) -> list[Settings]:
        """The settings at the start, and after each event."""
        states = [self.settings]
        for event in self.events:
            states.append(states[-1] | event.settings)
        return states

    def essentials(self, profile: Table) -> set[str]:
        """What sets it apart from plain ventilation: its kinds of event, and unusual settings."""
        plain = Space(profile, self.size).plain(self.settings["mode"])
        unusual = {
            f"{'high' if value > plain[name] else 'low'} {name}"
            for name, value in self.settings.items()
            if value != plain[name]
        }
        return unusual | {event.kind for event in self.events}

    def scenario(self, name: str) -> Table:
        """The table of a scenario file, less its requirements."""
        states, steps = self.states(), list[Table]()
        for event, before, after in zip(self.events, states, states[1:], strict=False):
            old = rig_keys(before)
            changed = {key: value for key, value in rig_keys(after).items() if value != old[key]}
            if event.step or changed:
                step = event.step or {"do": "set", "values": nest(changed)}
                steps.append({"name": f"{event.kind} {len(steps) + 1}", "at_s": event.at_s} | step)
        ends_s = [each["at_s"] + each.get("for_s", 0.0) for each in steps]
        slowest_s = max(map(period_s, states[-2:]))
        last_s = max(ends_s, default=SETTLING_BREATHS * slowest_s)
        recovery_s = (RECOVERY_BREATHS + 4) * slowest_s
        if any(e.kind == "oxygen_supply" or "o2_percent" in e.settings for e in self.events):
            recovery_s = max(recovery_s, oxygen.SETTLING_S)
        unneeded = {f"bench.ventilator.{key}": value for key, value in ALARMS_OFF.items()}
        unneeded["bench.controller.uptime_s"] = 0.0
        setup = {k: v for k, v in rig_keys(self.settings).items() if unneeded.get(k) != v}
        setup |= {"breathing.source": "patient", "bench.ventilator.leak_compensation": True}
        return {
            "name": name,
            "patient": "linear",
            "duration_s": round(last_s + recovery_s + RECOVERY_S),
            "setup": {"size": self.size} | nest(setup),
            "steps": steps,
        }
