"""What an operator is asked to do, where a setting of the simulated bench is a real thing."""

from collections.abc import Mapping
from typing import Any

from hil.base.quantities import describe
from hil.rigs.rig import Rig
from hil.rigs.schema import SIMULATED_PORT
from hil_drivers.driver import Role
from hil_models.equipment.modes import MODES
from hil_models.equipment.settings import VentilatorSettings

DIAL, TEST_LUNG = "bench.ventilator.", "bench.test_lung."
ALARM_LIMITS = ("alarm_", "max_", "apnoea_")
"""How the names of those dials begin."""
NO_TRIGGER_CMH2O = 50.0
"""A pressure trigger this far below PEEP stands for none."""

_BLOCKABLE = {
    "inspiratory_limb": "the inspiratory limb",
    "expiratory_limb": "the expiratory limb",
    "tube": "the tube between the Y-piece and the lung",
}
_FOR_A_VALUE: dict[tuple[str, Any], str] = {
    ("bench.disconnected", True): "Take the hose off at the Y-piece.",
    ("bench.disconnected", False): "Put the hose back on at the Y-piece.",
    ("bench.mask.fitted", False): "Take the mask off.",
    ("bench.leak_l_min", 0): "Close any leak.",
    ("bench.leak_phase", "both"): "",
    ("bench.circuit.suction_l_min", 0): "Stop the suction.",
    ("bench.supply.mains", False): "Unplug the ventilator from the mains.",
    ("bench.supply.mains", True): "Plug the ventilator into the mains.",
    ("bench.supply.oxygen_bar", 0): "Shut off the oxygen supply.",
    ("bench.ventilator.silence", True): "Press the key that silences alarms.",
    ("bench.ventilator.silence", False): "",
    ("bench.ventilator.standby", True): "Put the ventilator in standby.",
    ("bench.ventilator.standby", False): "Start the ventilator.",
    **{
        (f"bench.circuit.{part}", state): text.format(words)
        for part, words in _BLOCKABLE.items()
        for state, text in (
            ("blocked", "Clamp {}."),
            ("open", "Disconnect {}."),
            ("normal", "Make sure that {} is connected and not clamped."),
        )
    },
}
_FOR_A_NUMBER = {
    "bench.leak_l_min": "Open a leak of {:g} L/min at 10 cmH2O.",
    "bench.circuit.suction_l_min": "Apply closed suction of {:g} L/min.",
    "bench.supply.oxygen_bar": "Set the oxygen supply to {:g} bar.",
}


def outside_roles(rig: Rig) -> set[Role]:
    """The devices that are not on this process's simulated bench."""
    return {role for role, each in rig.settings.devices.items() if each.port != SIMULATED_PORT}


def needs_operator(rig: Rig) -> bool:
    """Whether any part of the bench must be set up by hand."""
    return bool(outside_roles(rig))


def is_by_hand(key: str, rig: Rig) -> bool:
    """Whether this setting is a real thing on this rig, which the program cannot change."""
    devices = rig.settings.devices
    outside = {role for role in outside_roles(rig) if devices[role].fallback == "none"}
    if key.startswith(DIAL) and "ventilator" in outside:
        return True
    return key.startswith("bench.") and bool(outside) and outside == set(devices)


def dials_in(changes: Mapping[str, Any]) -> dict[str, Any]:
    """The ventilator's settings among dotted keys, by their own names."""
    return {
        key.removeprefix(DIAL): value
        for key, value in changes.items()
        if key.startswith(DIAL) and (key, value) not in _FOR_A_VALUE
    }


def is_switched_off(dial: str, value: Any) -> bool:
    """Whether this value of a dial means that its function is not used."""
    off = {"pause_s": 0.0, "trigger_flow_ml_s": 0.0, "trigger_cmh2o": NO_TRIGGER_CMH2O}
    return bool(off.get(dial) == value)


def dials_in_words(dials: Mapping[str, Any]) -> str:
    """Such as `volume control, tidal volume 500 mL, no pause`."""
    mode, off = dials.get("mode"), {k for k, v in dials.items() if is_switched_off(k, v)}
    words = [MODES[mode].title.lower() if mode in MODES else mode] if mode else []
    words += [
        f"{_dial_name(key)} {_dial_value(key, value)}"
        for key, value in dials.items()
        if key != "mode" and key not in off
    ]
    words += ["no pause"] * ("pause_s" in off and mode in ("vc", None))
    words += ["triggering off"] * ({"trigger_cmh2o", "trigger_flow_ml_s"} <= off)
    return ", ".join(words)


def _dial_name(key: str) -> str:
    """A limit goes by the title of its setting, as its key says too little."""
    field = VentilatorSettings.model_fields.get(key)
    if field and field.title and key.startswith(ALARM_LIMITS):
        return describe(key)._replace(label=field.title).in_sentence
    return describe(key).in_sentence


def _dial_value(key: str, value: float) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    quantity = describe(key)
    return f"{float(f'{value * quantity.scale:.3g}'):g} {quantity.unit}".rstrip()


def instruction(changes: Mapping[str, Any]) -> str | None:
    """The words for changes that are made by hand, or None if a person could not make them."""
    dials = dials_in(changes)
    sentences = [f"Set {words}."] if (words := dials_in_words(dials)) else []
    lung = {k.removeprefix(TEST_LUNG): v for k, v in changes.items() if k.startswith(TEST_LUNG)}
    if lung:
        parts = (f"a {describe(k).in_sentence} of {describe(k).text(v)}" for k, v in lung.items())
        sentences.append(f"Dial the test lung to {' and '.join(parts)}.")
    for key, value in changes.items():
        if (key, value) in _FOR_A_VALUE:
            sentences.append(_FOR_A_VALUE[key, value])
        elif key in _FOR_A_NUMBER:
            sentences.append(_FOR_A_NUMBER[key].format(value))
        elif not key.startswith((DIAL, TEST_LUNG)):
            return None
    return " ".join(filter(None, sentences))
