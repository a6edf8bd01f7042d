"""The random numbers behind a hunt's case."""

import math
import random
from collections.abc import Sequence
from typing import TypeVar

from hil.checks.hunting.space import HIGHEST_CMH2O, Settings, breath_ml, peak_cmh2o, period_s

END_SHARE = 0.1
"""Each end of a range is drawn this often, since faults gather there."""
_Option = TypeVar("_Option")


class Draws:
    """The same seed gives the same numbers in every version of Python."""

    def __init__(self, seed: str) -> None:
        self.random = random.Random(seed).random

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def choice(self, options: Sequence[_Option]) -> _Option:
        return options[int(self.random() * len(options))]

    def number(self, low: float, high: float) -> float:
        """Evenly in the square root, which gives small values their share, to three figures."""
        share = min(max((self.random() - END_SHARE) / (1 - 2 * END_SHARE), 0.0), 1.0)
        root = math.sqrt(low) + share * (math.sqrt(max(high, low)) - math.sqrt(low))
        return float(f"{root * root:.3g}")


def draw_pressure_limit(draws: Draws, s: Settings, under: float) -> float:
    peak, peep = peak_cmh2o(s), s["peep_cmh2o"]
    if peak > peep + 10 and draws.chance(under):
        return draws.number(peep + 5, peak - 4)
    least = peak + 0.15 * (peak - peep) + 4
    return min(draws.number(least, least + 25), HIGHEST_CMH2O + 7)


def draw_alarm_limit(draws: Draws, s: Settings, dial: str, broken: float) -> float:
    """To one side of the true value. `broken` is the chance that it is the side that sounds."""
    above = dial.startswith("alarm_max") != draws.chance(broken)
    if dial.endswith("peep_cmh2o"):
        return float(max(s["peep_cmh2o"] + draws.number(1.5, 6) * (1 if above else -1), 0))
    true = breath_ml(s) if dial.endswith("_ml") else 60 / period_s(s)
    factor = draws.number(1.15, 1.8) ** (1 if above else -1)
    return min(float(f"{true * factor:.3g}"), 5000.0 if dial.endswith("_ml") else 200.0)
