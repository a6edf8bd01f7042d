"""The named random numbers behind a hunt's case, which a search can steer."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import TypeVar

from hil.checks.hunting.space import HIGHEST_CMH2O, Settings, breath_ml, peak_cmh2o, period_s

END_SHARE = 0.1
"""Each end of a range is drawn this often, since faults gather there."""
_Option = TypeVar("_Option")


class Draws:
    """Numbers from 0 to 1. Those that are not `given` come from the seed."""

    def __init__(self, seed: str, given: Mapping[str, float] | None = None) -> None:
        self._random, self._given = random.Random(seed), dict(given or {})
        self.taken: dict[str, float] = {}

    def unit(self, name: str) -> float:
        """A given number is used once, so that a refused draw is not repeated."""
        self.taken[name] = self._given.pop(name) if name in self._given else self._random.random()
        return self.taken[name]

    def chance(self, name: str, probability: float) -> bool:
        return self.unit(name) < probability

    def choice(self, name: str, options: Sequence[_Option]) -> _Option:
        return options[min(int(self.unit(name) * len(options)), len(options) - 1)]

    def number(self, name: str, low: float, high: float) -> float:
        """Evenly in the square root, which gives small values their share, to three figures."""
        share = min(max((self.unit(name) - END_SHARE) / (1 - 2 * END_SHARE), 0.0), 1.0)
        root = math.sqrt(low) + share * (math.sqrt(max(high, low)) - math.sqrt(low))
        return float(f"{root * root:.3g}")


def draw_pressure_limit(draws: Draws, s: Settings, name: str, under: float) -> float:
    peak, peep = peak_cmh2o(s), s["peep_cmh2o"]
    if peak > peep + 10 and draws.chance(f"{name}.under", under):
        return draws.number(name, peep + 5, peak - 4)
    least = peak + 0.15 * (peak - peep) + 4
    return min(draws.number(name, least, least + 25), HIGHEST_CMH2O + 7)


def draw_alarm_limit(draws: Draws, s: Settings, dial: str, name: str, broken: float) -> float:
    """To one side of the true value. `broken` is the chance that it is the side that sounds."""
    above = dial.startswith("alarm_max") != draws.chance(f"{name}.broken", broken)
    if dial.endswith("peep_cmh2o"):
        return float(max(s["peep_cmh2o"] + draws.number(name, 1.5, 6) * (1 if above else -1), 0))
    true = breath_ml(s) if dial.endswith("_ml") else 60 / period_s(s)
    factor = draws.number(name, 1.15, 1.8) ** (1 if above else -1)
    return min(float(f"{true * factor:.3g}"), 5000.0 if dial.endswith("_ml") else 200.0)
