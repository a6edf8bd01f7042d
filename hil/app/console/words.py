"""Turns keys, and messages that were written for a terminal, into what the window shows."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hil.app.console.controls import Control, control_for, kinds_in
from hil.base import quantities
from hil.base.errors import Message
from hil.loop.safety.alarms import RULES
from hil.patients import PatientSpec, headline
from hil.patients.catalogue import MODELS
from hil.rigs.rig import Rig
from hil.rigs.schema import RigSettings
from hil_drivers.catalogue import INSTRUMENTS
from hil_models.effort.shapes import EFFORTS
from hil_models.equipment.modes import MODES

ROLE_TITLES: dict[str, str] = {
    "ventilator": "Ventilator",
    "flow_generator": "Piston",
    "lung_simulator": "Lung simulator",
    "cpap": "CPAP",
    "co2_analyser": "CO₂ analyser",
    "co2_dosing": "CO₂ dosing",
    "paw_output": "Paw output",
    "flow_sensor": "Flow sensor",
}
_CHOICES = {
    **{name: mode.title for name, mode in MODES.items()},
    **ROLE_TITLES,
    "cpap": "CPAP",
    **{gas: gas.upper() for gas in ("btps", "atp", "atpd", "atps", "stpd", "stp")},
    "nan": "No value",
    "with-cpap": "With CPAP",
    "parabolic-exponential": "Parabolic",
}
RIG_TITLES = {
    "lung": "Piston as an adult patient for a ventilator",
    "neonatal": "Small piston as an infant patient for a ventilator",
    "cpap": "Piston that breathes through a mask on CPAP",
    "psv": "Patient model for a ventilator's controller, with no gas",
    "monitor": "Monitor of a ventilator on a passive test lung",
    "asl5000": "ASL 5000 as the patient for a ventilator",
    "direct": "Simulated circuit and patient for a controller, with no devices",
}
"""The built-in rigs."""
_FOR_A_TERMINAL = re.compile(r" \(`[^`]+`\)")
"""A command or a file's key in brackets, in a sentence that reads as well without it."""
# Whatever touches a slash or has a file's ending is a user's own name, and stays as it is.
_NAME = re.compile(
    r"(?<![\w/\\.:'\"“-])([a-z][a-z0-9]*(?:[._][a-z0-9]+)+|baud)(?![\w/\\-]|\.\w)"
    r"(?: = (-?\d+(?:\.\d+)?|true|false))?"
)
_FLOW = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?) mL/s(?![/²\w])")


def choice(value: object) -> str:
    """One of a setting's values, as a list shows it."""
    name = "automatic" if value is None else str(value)
    return _CHOICES.get(name) or re.sub("[-_.]", " ", name).capitalize()


def rig_title(rig: Rig) -> str:
    """What a built-in rig is, or else its name and its file."""
    name = rig.settings.name
    if rig.source.startswith("rig "):
        return RIG_TITLES.get(name, name)
    return f"{name} ({Path(rig.source).name})"


def patient_title(patient: PatientSpec, figures: bool = False) -> str:
    """Its name for a screen, perhaps with its R, C and effort."""
    title = patient.title or patient.name
    return f"{title}: {headline(patient).text}".removesuffix(": ") if figures else title


def signal_title(name: str) -> str:
    """A column of a recording or of the breath table, without its unit."""
    return quantities.describe(name).label.partition(" (")[0]


def _walk(model: type[BaseModel], prefix: str) -> Iterator[Control]:
    for name, field in model.model_fields.items():
        key = f"{prefix}{name}"
        yield control_for(key, field, "", None) or Control(key, field.title or name, "", None)
        for kind in kinds_in(field.annotation):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _walk(kind, f"{key}.")


@functools.cache
def _settings() -> dict[str, Control]:
    """By dotted key, and by its last part alone, which is first the ventilator's or patient's."""
    found = [
        *_walk(RigSettings, ""),
        *(each for model in MODELS.values() for each in _walk(model.parameters, "patient.")),
        *(each for model in EFFORTS.values() for each in _walk(model, "patient.effort.")),
        *(each for made in INSTRUMENTS.values() for each in _walk(made.options, "devices.")),
    ]
    known: dict[str, Control] = {}
    ranks = ("bench.ventilator.", "patient.", "")
    for each in sorted(found, key=lambda each: list(map(each.key.startswith, ranks)).index(True)):
        known.setdefault(each.key, each)
        if not each.key.startswith("bench.noise."):  # Those are named after their signals.
            known.setdefault(each.key.rpartition(".")[2], each)
    return known


def setting(key: str) -> Control | None:
    """The control of a dotted key, if it is one that can be edited."""
    known = _settings().get(key)
    return (
        known if known and (known.kind != "number" or known.high > known.low > -math.inf) else None
    )


def _short(title: str) -> str:
    return re.split(r"[,:]| \(", title)[0]


def _lowered(title: str) -> str:
    """For the middle of a sentence. PEEP, Paw and CO2 keep their capitals."""
    return re.sub(r"^(?!Paw|Pmus|Modbus)[A-Z](?=[a-z]{2})", lambda first: first[0].lower(), title)


def describe(values: Mapping[str, Any]) -> str:
    """Dotted keys or a device's own settings, as `PEEP 5 cmH2O, flow trigger 2 L/min`."""
    parts = []
    for key, value in values.items():
        known = _settings().get(key) or _settings().get(key.rpartition(".")[2])
        if known is None:
            title, unit, scale, _ = quantities.describe(key.replace(".", "_"))
            known = Control(key, title, "", None, unit, scale=scale)
        if isinstance(value, Mapping):
            parts.append(describe(value))
            continue
        if isinstance(value, str) and (known.kind == "choice" or value in ROLE_TITLES):
            words = _lowered(choice(value))
        else:
            words = known.holding(value).words
        parts.append(f"{_lowered(_short(known.title))} {words}")
    return ", ".join(parts)


def _name_in_words(found: re.Match[str]) -> str:
    name, value = found.groups()
    head, _, rest = name.removeprefix("devices.").partition(".")
    known = _settings().get(name)
    if head in ROLE_TITLES and (name.startswith("devices.") or not rest):
        parts = (_settings().get(part) for part in rest.split(".") if part)
        inner = [
            _lowered(_short(each.title)) if each else _lowered(signal_title(part))
            for part, each in zip(filter(None, rest.split(".")), parts, strict=True)
        ]
        words = ", ".join([_lowered(ROLE_TITLES[head]), *inner])
    elif known and name.startswith("limits."):
        words = f"the limit “{known.title}”"
    elif known:
        words = _lowered(_short(known.title))
    elif name in RULES or head == "ventilator":
        words = f"“{choice(name)}”"
    elif "." not in name and quantities.describe(name).unit:
        words = _lowered(signal_title(name))
    else:
        return found[0]
    if value in ("true", "false"):
        return f"“{words[:1].upper()}{words[1:]}” to {'Yes' if value == 'true' else 'No'}"
    return f"{words} {known.holding(float(value)).words if known else value}" if value else words


def plain(text: str) -> str:
    """A message with the window's own remedy, and with titles and units in place of keys."""
    said = text
    if isinstance(text, Message):
        built_in = text.where.startswith("rig ")
        said = Message(text.cause, text.remedy.window, where="" if built_in else text.where)
    said = _NAME.sub(_name_in_words, _FOR_A_TERMINAL.sub("", said))
    said = _FLOW.sub(lambda found: f"{float(found[1]) * quantities.L_MIN_PER_ML_S:.3g} L/min", said)
    if said[:5] != text[:5] and not re.match(r"\S*[/\\._]\w", said):
        said = said[:1].upper() + said[1:]
    return said
