"""What a recording says of alarms, and whether it can show what a requirement asks of it."""

import math
from collections.abc import Iterator

from hil.loop.safety.alarms import RULES
from hil.loop.safety.coverage import signal_gap, why_alarm_could_not_sound
from hil.records.recording import Recording
from hil.simulation.controllers.interface import ALARM, VENTILATOR_OUTPUTS

VENTILATOR = "ventilator."
VENTILATOR_ALARMS = (
    *(name.removeprefix(ALARM) for name in VENTILATOR_OUTPUTS if name.startswith(ALARM)),
    "volume_restricted",
)
ALARMS = (*RULES, *(VENTILATOR + name for name in (*VENTILATOR_ALARMS, "any")))
CONFIRMED_EVENT = "operator_alarm"
STREAMED_ALARMS = ("any", "apnoea", "disconnection", "pressure_high", "volume_restricted", "other")
"""The kinds that a ventilator's data link can tell apart."""


def alarm_spans(recording: Recording) -> Iterator[tuple[str, float, float]]:
    """Each alarm of the rig or the ventilator, with when it began and ended."""
    since: dict[tuple[str, str], float] = {}
    own = any(event["kind"] == "ventilator_alarms" for event in recording.events)
    for event in recording.events:
        time_s, active = event["time_s"], set(since)
        if event["kind"] == "alarm":
            active.add((event["name"], event["device"]))
        elif event["kind"] == "alarm_cleared":
            active.discard((event["name"], event["device"]))
        elif event["kind"] == ("ventilator_alarms" if own else "device_alarms"):
            active = {key for key in active if key[1] or not key[0].startswith(VENTILATOR)}
            active |= {(VENTILATOR + name, "") for name in event["active"]}
            active |= {(VENTILATOR + "any", "")} if event["active"] else set()
        elif event["kind"] == CONFIRMED_EVENT:
            (active.add if event["active"] else active.discard)((event["name"], "operator"))
        else:
            continue
        yield from ((key[0], since[key], time_s) for key in since.keys() - active)
        since = {key: since.get(key, time_s) for key in active}
    yield from ((name, start_s, math.inf) for (name, _), start_s in since.items())


def was_confirmed(recording: Recording, alarm: str) -> bool:
    """Whether an operator said when this alarm was on."""
    return any(e["kind"] == CONFIRMED_EVENT and e["name"] == alarm for e in recording.events)


def why_not_the_device(recording: Recording) -> str:
    """A verdict on the emulator that replaced an absent device says nothing of that device."""
    for role, identity in recording.metadata.get("identities", {}).items():
        if identity["fallback"]:
            return f"The {role} was not found, and a simulated one stood in for it."
    return ""


def why_not_heard(recording: Recording, alarm: str, from_s: float, to_s: float) -> str:
    """An alarm is known to be silent only if it could have sounded, and would have been heard."""
    metadata, kind = recording.metadata, alarm.partition(".")[2]
    if "devices" not in metadata:
        return "This recording does not hold alarms."
    if not alarm.startswith("ventilator"):
        return why_alarm_could_not_sound(recording, alarm, from_s, to_s)
    devices, bench = metadata["devices"], metadata["rig"].get("bench", {})
    said = [
        event["reported"]
        for event in recording.events
        if event["kind"] in ("ventilator_alarms", "controller_alarms")
    ]
    given = {name for names in said for name in names}
    given |= {"any"} if given else set()
    if was_confirmed(recording, alarm):
        return ""
    unreported = "The controller does not report this alarm."
    if alarm == "ventilator_alarm" and not devices:
        return "" if given else unreported
    if kind and any(event["kind"] == "ventilator_alarms" for event in recording.events):
        # A fault in the simulated link is there to show what a real rig could then not know.
        faults = [e["fault"] for e in recording.events if e["kind"] == "fault_injected"]
        if kind not in given:
            return unreported
        if any(each["device"] == "ventilator" for each in [*faults, *bench.get("faults", [])]):
            return signal_gap(recording, "ventilator_flow_ml_s", from_s, to_s)
        return ""
    if "ventilator" not in devices or "ventilator_flow_ml_s" not in recording.signals:
        return "This rig has no link to a ventilator."
    if devices["ventilator"] != devices.get(metadata["sources"]["flow_ml_s"]):
        return "The ventilator shares no gas with this patient, as only one of them is simulated."
    if alarm == "ventilator_standby":
        return ""
    if kind and kind not in STREAMED_ALARMS:
        return "The ventilator's data link does not report this alarm."
    if metadata["identities"]["ventilator"]["port"] == "sim":
        modes = [bench.get("ventilator", {}).get("mode")] + [
            event["changes"].get("bench.ventilator.mode")
            for event in recording.events
            if event["kind"] == "change"
        ]
        if bench.get("ventilator_log"):
            return "The ventilator's stream is a recording, which holds no alarms."
        external = "external" in modes or metadata.get("controller", {}).get("form") == "ventilator"
        if external and not (kind in given if kind else given):
            return unreported
    return signal_gap(recording, "ventilator_flow_ml_s", from_s, to_s)
