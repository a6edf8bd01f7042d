"""The conditions at which instruments state a volume of gas, and how to convert between them."""

from typing import Literal, NamedTuple, TypeAlias

Gas: TypeAlias = Literal["ATP", "BTPS", "AP21", "STP21", "STP25", "STPD", "unknown"]

MEANINGS: dict[Gas, str] = {
    "ATP": "the gas as it is in the circuit",
    "BTPS": "37 °C, ambient pressure, saturated",
    "AP21": "21 °C, ambient pressure, dry",
    "STP21": "21.1 °C, 760 mmHg, dry",
    "STP25": "25 °C, 760 mmHg, dry",
    "STPD": "0 °C, 760 mmHg, dry",
    "unknown": "the instrument does not say",
}


class Ambient(NamedTuple):
    """The gas in the circuit."""

    temperature_c: float = 21.0
    barometric_mmhg: float = 760.0
    humidity_percent: float = 0.0


def _vapour_mmhg(temperature_c: float) -> float:
    """Saturated water vapour, by Antoine's equation: 47 mmHg at 37 °C."""
    return float(10 ** (8.07131 - 1730.63 / (233.426 + temperature_c)))


def _relative_volume(gas: Gas, ambient: Ambient) -> float:
    """In proportion to the volume that one amount of dry gas fills. NaN if that is unknown."""
    temperature_c, mmhg, humidity_percent = ambient
    temperature_c, dry_mmhg = {
        "ATP": (temperature_c, mmhg - _vapour_mmhg(temperature_c) * humidity_percent / 100),
        "BTPS": (37.0, mmhg - _vapour_mmhg(37.0)),
        "AP21": (21.0, mmhg),
        "STP21": (21.1, 760.0),
        "STP25": (25.0, 760.0),
        "STPD": (0.0, 760.0),
        "unknown": (float("nan"), mmhg),
    }[gas]
    return (temperature_c + 273.15) / dry_mmhg


def gas_factor(given: Gas, wanted: Gas, ambient: Ambient) -> float:
    """What turns a volume or flow at one set of conditions into the same gas at another."""
    return _relative_volume(wanted, ambient) / _relative_volume(given, ambient)
