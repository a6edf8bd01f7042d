"""Recorded events, which are plain data of many kinds, as the window lists them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hil.app.console.scenario_words import step_title
from hil.app.console.words import ROLE_TITLES, choice, describe, plain
from hil.base import quantities
from hil.checks.cases.steps import STEPS

_ROUTINE = ("step", "device_breath", "device_alarms", "ventilator_screen", "deadline_missed")


@dataclass(frozen=True)
class Note:
    """An event, in words. `flag` is its text on the waveforms, and `ramp` the keys a script set."""

    time_s: float
    kind: str
    text: str
    flag: str = ""
    ramp: frozenset[str] = frozenset()
    hold: tuple[str, float] | None = None
    """The kind and length of one that was asked for."""


def notes_of(events: Iterable[Mapping[str, Any]]) -> list[Note]:
    """A note for each event that is not too routine to list."""
    return [_note(event) for event in events if event["kind"] not in _ROUTINE]


def _note(event: Mapping[str, Any]) -> Note:
    kind, device = event["kind"], ROLE_TITLES.get(event.get("device", ""), "")
    flag, ramp = "", frozenset[str]()
    match kind:
        case "armed" | "alarms_acknowledged":
            text = kind.replace("_", " ").capitalize()
        case "suction":
            text = flag = "Suction"
        case "hold":
            text = f"{choice(event['hold'])} hold"
            return Note(event["time_s"], kind, text, text, hold=(event["hold"], event["seconds"]))
        case "marker" if event.get("origin") == "check":
            # A check's questions are on show already, and too long for the waveforms.
            text = step_title(event["text"]) if event["text"] in STEPS else plain(event["text"])
            flag = "" if text.startswith(("Asked", "Question")) else text
        case "marker" if event.get("origin") == "scenario" and event.get("text") in STEPS:
            text = flag = step_title(event["text"])
        case "marker":
            flag = str(event.get("text") or "")
            text = f"Marker: {flag}"
        case "warning":
            text = f"Warning: {plain(event.get('text', ''))}"
        case "alarm":
            text = f"{event['severity'].capitalize()} alarm: {plain(event['message'])}"
            flag = "Alarm"
        case "alarm_cleared":
            text = f"Alarm over: {choice(event['name'])}"
        case "change":
            by_hand = event["origin"] == "console"
            text = f"Set {describe(event['changes'])}" + f" (by {event['origin']})" * (not by_hand)
            ramp = frozenset(() if by_hand else event["changes"])
        case "ventilator_alarms":
            sounding = ", ".join(quantities.describe(kind).in_sentence for kind in event["active"])
            text = f"The ventilator's alarms: {sounding or 'none'}"
        case "answer":
            value, unit = event["value"], event["unit"]
            given = (
                "none"
                if value is None
                else f"{value:g} {unit}"
                if unit
                else ("no", "yes")[bool(value)]
            )
            text = f"Answer: {given}"
        case "safe":
            text = f"{device} confirmed that it is safe"
        case "disarmed" | "ended":
            text = f"{kind.capitalize()}: {str(event['reason']).replace('_', ' ')}"
        case _:
            rest = {key: event[key] for key in event if key not in ("time_s", "kind", "device")}
            title = f"{device} {kind.removeprefix('device_')}" if device else kind.capitalize()
            text = f"{title.replace('_', ' ')}: {plain(describe(rest))}".removesuffix(": ")
    return Note(event["time_s"], kind, text, flag, ramp)
