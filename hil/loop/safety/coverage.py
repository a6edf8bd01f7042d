"""Whether one of the rig's own alarms could have sounded during a stored run.

An alarm that stayed silent shows nothing unless the rig was watching for its cause.
"""

import math

import numpy as np

from hil.loop.safety.alarms import RULES
from hil.records.recording import Recording
from hil.rigs.kinds import KINDS

LONGEST_GAP_S = 0.1
"""A healthy device is never silent for longer."""

_ALWAYS = ("emergency_stop", "internal_error", "recording_failed")
_NEEDS_ONE_OF = {
    "co2_high": ("co2_dosing",),
    "co2_limited": ("co2_dosing",),
    "end_of_stroke": ("flow_generator",),
    "flow_limited": ("flow_generator",),
    "pressure_limited": ("paw_output", "cpap"),
    "oscillation": ("flow_generator", "paw_output"),
    "reading_frozen": ("flow_generator", "paw_output"),
    "not_following": ("flow_generator", "paw_output"),
}
"""The devices whose commands or readings each of these alarms is about."""


def why_alarm_could_not_sound(recording: Recording, alarm: str, from_s: float, to_s: float) -> str:
    """The reason that `alarm` was not watched for throughout a window, or "" if it was.

    `alarm` is a key of `RULES`. Any part of the window after the end of the run is ignored.
    """
    if alarm not in RULES:
        raise ValueError(f"{alarm!r} is not one of the rig's alarms.")
    manifest, to_s = recording.metadata, min(to_s, recording.duration_s)
    if "rig" not in manifest:
        return "This recording was not made by a rig, so it holds none of a rig's alarms."
    devices = manifest["devices"]
    if alarm in _ALWAYS:
        return ""
    if alarm == "controller_fault":
        return "" if manifest.get("controller") else "No controller of yours was running."
    if alarm == "monitor_lost":
        sensors = [role for role in devices if f"{role}_command" not in recording.signals]
        return "" if sensors else "This rig has no device that is only recorded."
    if alarm in ("ventilator_alarm", "ventilator_standby"):
        if "ventilator" not in devices:
            return "This rig has no link to a ventilator."
        return signal_gap(recording, "ventilator_flow_ml_s", from_s, to_s)
    kind = KINDS[manifest["rig"]["kind"]]
    if not kind.is_supervised:
        return f"A {kind} rig drives no device, so it never raises {alarm}."
    return (
        _missing_equipment(recording, alarm)
        or _disarmed(recording, from_s, to_s)
        or _missing_readings(recording, alarm, from_s, to_s)
    )


def _steering_roles(recording: Recording) -> list[str]:
    """The devices that the supervisor checks: the actuators, and the sensors that steer them."""
    devices, sources = recording.metadata["devices"], recording.metadata["sources"]
    roles = [role for role in devices if f"{role}_command" in recording.signals]
    if "paw_output" in devices:
        roles.append(sources["flow_ml_s"])
    if "flow_generator" in devices:
        roles.append(sources["paw_cmh2o"])
    if "co2_dosing" in devices and "co2_analyser" in devices:
        roles.append("co2_analyser")
    return roles


def _missing_equipment(recording: Recording, alarm: str) -> str:
    manifest = recording.metadata
    needed = _NEEDS_ONE_OF.get(alarm)
    if needed and not manifest["devices"].keys() & needed:
        return f"This rig has no {' or '.join(needed)}."
    if alarm == "co2_high" and "co2_analyser" not in manifest["devices"]:
        return "This rig has no co2_analyser."
    if alarm == "host_stalled" and manifest["clock"] == "virtual":
        return "The run used the virtual clock, which a busy computer cannot stall."
    if alarm == "reading_corrupt":
        # Other protocols check each message before it is used, and drop one that is damaged.
        drivers = (manifest["identities"][role]["driver"] for role in _steering_roles(recording))
        if not any(driver.startswith("servo-") for driver in drivers):
            return "Only a Servo's stream can raise reading_corrupt, and none steers this rig."
    return ""


def _disarmed(recording: Recording, from_s: float, to_s: float) -> str:
    """The run's time starts when the rig is first armed."""
    spans: list[list[float]] = []
    for event in recording.events:
        if event["kind"] == "disarmed" and not (spans and spans[-1][1] == math.inf):
            spans.append([event["time_s"], math.inf])
        elif event["kind"] == "armed" and spans and spans[-1][1] == math.inf:
            spans[-1][1] = event["time_s"]
    for start_s, end_s in spans:
        start_s, end_s = max(start_s, from_s), min(end_s, to_s)
        if end_s - start_s > 1.5 / recording.rate_hz:  # The tick that disarms is still recorded.
            return f"The rig was not armed from {start_s:.2f} to {end_s:.2f} s."
    return ""


def _missing_readings(recording: Recording, alarm: str, from_s: float, to_s: float) -> str:
    if alarm in ("pressure_high", "pressure_low"):
        # A ventilator's own pressure reading is never held to the rig's limits.
        columns = [
            f"{role}_paw_cmh2o" for role in _steering_roles(recording) if role != "ventilator"
        ]
        gaps = [
            signal_gap(recording, each, from_s, to_s)
            for each in columns
            if each in recording.signals
        ]
        return min(gaps, key=len, default="No sensor of this rig checks the pressure.")
    signal = {"flow_high": "flow_ml_s", "co2_high": "co2_analyser_co2_mmhg"}.get(alarm)
    return signal_gap(recording, signal, from_s, to_s) if signal else ""


def signal_gap(recording: Recording, signal: str, from_s: float, to_s: float) -> str:
    """The longest time in a window for which a signal had no value, or "" if it is short."""
    time_s = recording["time_s"]
    known_s = time_s[(from_s <= time_s) & (time_s < to_s) & np.isfinite(recording[signal])]
    edges_s = np.concatenate([[min(from_s, to_s)], known_s, [to_s]])
    longest = int(np.argmax(np.diff(edges_s)))
    start_s, end_s = edges_s[longest : longest + 2]
    if end_s - start_s <= LONGEST_GAP_S + 1 / recording.rate_hz:
        return ""
    return f"{signal} had no value from {start_s:.2f} to {end_s:.2f} s."
