"""Deciding which of a table's columns is which signal, and in what unit."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.base.errors import InputError, Message
from hil.logs import units
from hil.logs.options import REFERENCES, ROLES, Options
from hil.logs.remedies import give_unit, in_reading_options
from hil_models.kernel import Floats

# For each role: names that say just that, then words that may be part of a longer name.
_NAMES = {
    "time": (
        "t|time|timestamp|datetime|date time|elapsed|seconds|zeit|temps|tiempo|tempo|tijd|tid",
        "time|timestamp|elapsed|millis",
    ),
    "pressure": (
        "p|paw|pao|pva|pres|press|pressure|(airway|aw|mask) ?pres(s|sure)?|druck|pression|presion"
        "|pressione|pressao|druk",
        "paw|pres|press|pressure",
    ),
    "flow": (
        "q|flow|(airway|air|aw|net|patient|total) ?flow|flow ?rate|fluss|debit|flujo|flusso|fluxo",
        "flow",
    ),
    "volume": ("v|vol|(total )?volume|volumen", "vol|volume"),
    "co2": ("co2|pco2|capno|capnogram", "co2"),
    "phase": ("phase|breath phase|fase", "phase"),
    "breath": ("breath|breath ?(number|num|no|nr|id|index|count|counter)", "$^"),
}
# Words that make a column a reference signal, wherever in its name they stand.
_REFERENCE_WORDS = {
    "edi": r"e ?a?di|emg ?di|di ?emg|diaphragm\w* (emg|activity|electrical)|activity .*diaphragm",
    "pes": r"p ?o?eso?|p ?o?esoph\w*|o?eso(ph|f)ag\w*|osophagus\w*|o?esoph|o?eso",
    "pmus": r"p ?musc?|p ?muscle|muscles? ?pres\w*|muscular pres\w*|muskeldruck",
}
_DERIVED = re.compile(r"\b(min|max|swing|delta|ptp|trigger|model|estimated?|peak|mean)\b")
_NOT_MEASURED = re.compile(r"\b(set|setpoint|target|command|model|estimate|peak|mean|tidal|leak)\b")


@dataclass(frozen=True)
class Channel:
    heading: str
    name: str
    unit: str

    @classmethod
    def parse(cls, heading: str, unit: str = "") -> "Channel":
        name, own_unit = units.split_heading(heading)
        letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
        plain = "".join(each for each in letters if not unicodedata.combining(each)).lower()
        return cls(heading, re.sub(r"[\W_]+", " ", plain).strip(), unit or own_unit)


def assign_roles(channels: Sequence[Channel], options: Options, path: Path) -> dict[str, int]:
    """The position of each signal that the table has."""
    listing = ", ".join(repr(each.heading) for each in channels[:12])
    roles: dict[str, int] = {}
    for role, wanted in options.columns.items():
        text = str(wanted).strip().lower()
        matches = [i for i, each in enumerate(channels) if text == each.heading.lower()]
        matches = matches or [i for i, each in enumerate(channels) if text == each.name]
        if not matches and text.isdecimal() and 1 <= int(text) <= len(channels):
            matches = [int(text) - 1]
        if len(matches) == 1:
            roles[role] = matches[0]
        elif text != "none":
            raise InputError(
                f"The column for {role}, {wanted!r}, must name one column of {path}, or give its "
                f"position from 1. The columns are {listing}."
            )
    if len(set(roles.values())) < len(roles):
        raise InputError("The same column is given for two signals.")
    for strictness in range(4):
        for role in (*REFERENCES, *_NAMES):
            if role in roles or role in options.columns:
                continue
            free = [i for i in range(len(channels)) if i not in roles.values()]
            matches = [i for i in free if _suits(channels[i], role, strictness)]
            matches = _best_of_twins(matches, channels, role)
            if len(matches) == 1 or (matches and role in REFERENCES):
                roles[role] = matches[0]
            elif matches and (strictness < 2 or role in ("time", "pressure", "flow")):
                which = " or ".join(f"{i + 1} ({channels[i].heading!r})" for i in matches[:4])
                flags = f"Choose with --column {role}=NUMBER, or --column {role}=none."
                remedy = in_reading_options(flags, "Give its position")
                raise InputError(f"{path}: {role} could be column {which}.", remedy)
    if not roles.keys() & {"pressure", "flow", "volume", "co2"}:
        raise InputError(
            f"{path} has no column that is clearly pressure or flow; it has {listing}.",
            in_reading_options("Name them, as in --column flow=2 --unit flow=L/min.", "Name them"),
        )
    return roles


def names_a_waveform(channels: Sequence[Channel], options: Options) -> bool:
    """Whether these headings hold a pressure or a flow, or a column that the user has named."""
    return has_a_role(channels, options, ("pressure", "flow"))


def has_a_role(channels: Sequence[Channel], options: Options, roles: Iterable[str] = ROLES) -> bool:
    """The same for any of these signals."""
    named = {str(each).strip().lower() for each in options.columns.values()}
    return any(
        named & {each.heading.lower(), each.name}
        or any(_suits(each, role, level) for role in roles for level in range(4))
        for each in channels
    )


def _best_of_twins(matches: list[int], channels: Sequence[Channel], role: str) -> list[int]:
    """Of one signal given in several units, or as both a count and a clock, the nearest to ours."""
    if role not in units.FACTORS or len({channels[i].name for i in matches}) != 1:
        return matches
    sizes = {i: size for i in matches if (size := units.factor(role, channels[i].unit))}
    if not sizes or len(set(sizes.values())) < len(sizes):
        return matches
    return [min(sizes, key=lambda i: abs(np.log(sizes[i])))]


def reference_of(channel: Channel) -> str | None:
    """Which reference signal the column's name speaks of, if any."""
    found = (
        r for r, words in _REFERENCE_WORDS.items() if re.search(rf"\b({words})\b", channel.name)
    )
    return next(found, None)


def _suits(channel: Channel, role: str, strictness: int) -> bool:
    if strictness == 0:
        return channel.heading.lower() == ROLES[role]
    if role in REFERENCES:
        usable = not channel.unit or units.factor(role, channel.unit) is not None
        return usable and reference_of(channel) == role and not _DERIVED.search(channel.name)
    if reference_of(channel):
        return False
    whole, part = _NAMES[role]
    if strictness == 1:
        return bool(re.fullmatch(whole, channel.name))
    if _NOT_MEASURED.search(channel.name):
        return False
    has_unit = role in units.FACTORS and units.factor(role, channel.unit) is not None
    if strictness == 2:
        return bool(re.search(rf"\b({part})\b", channel.name)) and (has_unit or not channel.unit)
    # In a language that we do not know, the unit must speak alone. mmHg and % could be anything.
    other = (
        re.search("pmus|ppl|pes|peep|edi|pga|pdi|gastric|pleural|transpulm", channel.name)
        or "hg" in channel.unit.lower()
    )
    return has_unit and role != "co2" and not other


def convert(
    columns: dict[str, Floats],
    channels: dict[str, Channel],
    options: Options,
    rate_hz: float,
    path: Path,
    warnings: list[str],
) -> dict[str, Floats]:
    """Scale each role's column in place to our units, and give them under our names."""
    for role in ("pressure", "volume", "flow", "co2", *REFERENCES):
        if role not in columns or np.isnan(columns[role]).all():
            continue
        unit = options.units.get(role, channels[role].unit)
        if not unit and (unit := _evident_unit(role, columns, rate_hz)):
            cause = f"{channels[role].heading!r} has no unit and was read as {unit}"
            warnings.append(Message(f"{cause}, going by its values.", give_unit(role)))
        if not unit and role in REFERENCES:
            unit = next(iter(units.FACTORS[role]))
            cause = f"{channels[role].heading!r} has no unit and was read as {unit}."
            warnings.append(Message(cause, give_unit(role)))
        size = units.factor(role, unit)
        if size is None:
            raise unknown_unit(path, role, channels[role])
        if role == "co2" and "%" in unit:
            warnings.append("CO2 in % was converted to mmHg at sea-level pressure.")
        if size != 1:
            columns[role] *= size
    if "phase" in columns:
        columns["phase"] = name_phases(columns["phase"], columns.get("flow"))
    return {ROLES[role]: values for role, values in columns.items()}


def unknown_unit(path: Path, role: str, channel: Channel) -> InputError:
    flags = f"Give --unit {role}=UNIT, with one of {', '.join(units.FACTORS[role])}."
    remedy = in_reading_options(flags, "Choose it")
    return InputError(f"{path}: the unit of {channel.heading!r} is not known.", remedy)


def _evident_unit(role: str, columns: dict[str, Floats], rate_hz: float) -> str:
    """A unit only where the values leave little doubt. Volume is in mL by the time of flow."""
    values = columns[role][:100_000]
    if np.isnan(values).all():
        return ""
    low, high = np.nanpercentile(values, [1, 99])
    if role == "pressure":
        return "cmH2O" if 6 <= high <= 80 else ""
    if role == "volume":
        return "mL" if 20 <= high - low <= 5000 else ""
    if role == "flow" and "volume" in columns:
        slope = np.diff(columns["volume"][:100_000]) * rate_hz
        strong = (np.abs(values[1:]) > 0.3 * max(high, -low)) & np.isfinite(slope)
        ratio = np.median(slope[strong] / values[1:][strong]) if strong.any() else 0
        sizes = units.FACTORS["flow"]
        return next((unit for unit, size in sizes.items() if 0.75 < ratio / size < 1.33), "")
    return ""


def name_phases(codes: Floats, flow: Floats | None) -> Floats:
    """Turn any words or codes for phases into ours, in place, by the flow that goes with each."""
    stride = 1 + 2 * (len(codes) // 100_000)
    sample = codes[::stride]
    known = np.unique(sample[np.isfinite(sample)])
    is_ours = set(known) <= {0, 1, 2}
    if flow is None or not 2 <= len(known) <= 8:
        return codes if is_ours else np.full(len(codes), np.nan)
    flows = {code: np.nan_to_num(flow[::stride][sample == code]).mean() for code in known}
    if is_ours and flows.get(1, -np.inf) > flows.get(0, np.inf):
        return codes
    # Expiration moves the most gas outwards, even if a rarer word has the stronger flow.
    moved = {code: flows[code] * np.count_nonzero(sample == code) for code in known}
    inward = codes == max(moved, key=moved.__getitem__)
    outward = codes == min(moved, key=moved.__getitem__)
    codes *= 0  # A gap stays NaN.
    codes += np.int8(2) - inward - 2 * outward.view(np.int8)
    return codes
