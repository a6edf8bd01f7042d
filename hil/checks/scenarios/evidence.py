"""Whether a recording can show what a scenario asks of it. Each answer is why not, or nothing."""

import numpy as np

from hil.records.recording import Recording

VENTILATOR = "ventilator."
LONGEST_GAP_S = 0.1
"""The most that a healthy device is ever silent for."""
_RIG_ALARM_NEEDS = {
    "co2_high": ("co2_analyser", "co2_dosing"),
    "co2_limited": ("co2_dosing",),
    "end_of_stroke": ("flow_generator",),
    "flow_limited": ("flow_generator",),
}


def stand_in(recording: Recording) -> str:
    """A verdict on the emulator that replaced an absent device says nothing of that device."""
    for role, identity in recording.metadata["identities"].items():
        if identity["fallback"]:
            return f"The {role} was not found, and a simulated one stood in for it."
    return ""


def gap(recording: Recording, signal: str, from_s: float, to_s: float) -> str:
    """Anything may have happened while a signal had no value."""
    time_s = recording["time_s"]
    to_s = min(to_s, recording.duration_s)
    known_s = time_s[(from_s <= time_s) & (time_s < to_s) & np.isfinite(recording[signal])]
    edges_s = np.concatenate([[min(from_s, to_s)], known_s, [to_s]])
    longest = int(np.argmax(np.diff(edges_s)))
    start_s, end_s = edges_s[longest : longest + 2]
    if end_s - start_s <= LONGEST_GAP_S + 1 / recording.rate_hz:
        return ""
    return f"{signal} had no value from {start_s:.2f} to {end_s:.2f} s."


def unheard(recording: Recording, alarm: str, from_s: float, to_s: float) -> str:
    """An alarm is known to be silent only if it could have sounded, and would have been heard."""
    metadata = recording.metadata
    devices, bench = metadata["devices"], metadata["rig"].get("bench", {})
    if not alarm.startswith("ventilator"):
        absent = [role for role in _RIG_ALARM_NEEDS.get(alarm, ()) if role not in devices]
        return f"This rig has no {absent[0]}." if absent else ""
    if "ventilator" not in devices:
        return "This rig has no link to a ventilator."
    if devices["ventilator"] != devices.get(metadata["sources"]["flow_ml_s"]):
        return "The ventilator shares no gas with this patient, as only one of them is simulated."
    if alarm == "ventilator_standby":
        return ""
    if metadata["identities"]["ventilator"]["port"] == "sim":
        modes = [bench.get("ventilator", {}).get("mode")] + [
            event["changes"].get("bench.ventilator.mode")
            for event in recording.events
            if event["kind"] == "change"
        ]
        if bench.get("ventilator_log"):
            return "The ventilator's stream is a recording, which holds no alarms."
        if "external" in modes or metadata.get("controller", {}).get("form") == "ventilator":
            # A controller says which alarms it can raise. One that says nothing can raise none.
            said = (e["reported"] for e in recording.events if e["kind"] == "controller_alarms")
            given, wanted = {name for names in said for name in names}, alarm.partition(".")[2]
            if not (wanted in given if wanted else given):
                return "The controller does not report this alarm."
    return gap(recording, "ventilator_flow_ml_s", from_s, to_s)
