"""Units as people spell them, and their size in ours."""

import re
import unicodedata

_MBAR = 1.019716  # cmH2O
_MMHG = 1.359510  # cmH2O
SEA_LEVEL_MMHG = 760.0

FACTORS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600},
    "pressure": {
        "cmH2O": 1,
        "mmH2O": 0.1,
        "mbar": _MBAR,
        "hPa": _MBAR,
        "kPa": 10 * _MBAR,
        "Pa": _MBAR / 100,
        "mmHg": _MMHG,
    },
    "flow": {"mL/s": 1, "L/min": 1000 / 60, "L/s": 1000, "mL/min": 1 / 60},
    "volume": {"mL": 1, "L": 1000},
    "co2": {"mmHg": 1, "kPa": 10 * _MBAR / _MMHG, "%": SEA_LEVEL_MMHG / 100},
}

_SPELLINGS = (
    *(("мл", "ml"), ("мин", "min"), ("л", "l"), ("ммрт(ст)?", "mmhg"), ("мбар", "mbar")),
    *(("см(вод(ст)?|h2o|н2о)", "cmh2o"), ("кпа", "kpa"), ("мкв", "uv"), ("с", "s"), ("μ", "u")),
    *(("h20|wc$|d?'?eau$", "h2o"), ("milli", "m"), ("micro", "u"), ("lit(er|re)s?", "l")),
    *(("sec(ond)?s?|se[gk]", "s"), ("minutes?|mn", "min"), ("hours?", "h"), ("^cc", "ml")),
    *(("percent|pct|vol%", "%"), ("torr", "mmhg"), ("per|-1$", ""), ("^s?l(pm|m)$", "lmin")),
    *(("^lps$", "ls"), ("^mlps$", "mls")),
)


def _plain(unit: str) -> str:
    text = re.sub(r"[\s/_.·*^]", "", unicodedata.normalize("NFKC", unit).lower().replace("−", "-"))
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


_BY_SPELLING = {
    quantity: {_plain(unit): size for unit, size in units.items()}
    for quantity, units in FACTORS.items()
}


def factor(quantity: str, unit: str) -> float | None:
    """What to multiply by to reach s, cmH2O, mL/s, mL or mmHg. None for a unit of another kind."""
    return _BY_SPELLING[quantity].get(_plain(unit))


def is_microvolts(unit: str) -> bool:
    return _plain(unit) == "uv"


def split_heading(heading: str) -> tuple[str, str]:
    """The name and unit in `Flow (L/min)`, `Flow [L/min]`, `Flow, L/min` or `flow_l_min`."""
    heading = unicodedata.normalize("NFKC", heading).strip()
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]", heading):
        return bracketed[1], bracketed[2].strip()
    for gap in re.finditer(r"[\s_,/-]+|(?<=[a-z])(?=[A-Z])", heading):
        unit = heading[gap.end() :]
        if gap.start() and any(_plain(unit) in known for known in _BY_SPELLING.values()):
            return heading[: gap.start()], unit
    return heading, ""


def column_name(heading: str, taken: set[str]) -> str:
    """A heading as a lower-case name that is not yet in `taken`, and is then added to it."""
    text = unicodedata.normalize("NFKC", heading).lower().replace("%", " percent")
    stem = re.sub(r"\W+", "_", text).strip("_") or "column"
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name
