"""Proposes draws near those that came closest to failing, with Optuna's Parzen estimator."""

import heapq
from collections.abc import Mapping
from typing import Any

MOST_REMEMBERED = 200
_SHARED_BY = 0.9
"""A number is steered if this share of the remembered runs drew it."""


class Steering:
    """It remembers a fixed number of runs, so that memory does not grow with a hunt."""

    def __init__(self) -> None:
        self._closest: list[tuple[float, int, dict[str, float]]] = []

    def tell(self, number: int, drawn: Mapping[str, float], margin: float) -> None:
        heapq.heappush(self._closest, (-margin, number, dict(drawn)))
        if len(self._closest) > MOST_REMEMBERED:
            heapq.heappop(self._closest)

    def propose(self, count: int, seed: int) -> list[dict[str, float]]:
        """Values for the numbers that most runs draw. The rest are left to chance."""
        if len(self._closest) < 20 or not count:
            return []
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        runs = sorted(self._closest, key=lambda run: run[1])
        names = sorted({name for _, _, drawn in runs for name in drawn})
        unit: dict[str, Any] = {
            name: optuna.distributions.FloatDistribution(0, 1)
            for name in names
            if sum(name in drawn for _, _, drawn in runs) >= _SHARED_BY * len(runs)
        }
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed % 2**32))
        for negative, _, drawn in runs:
            used = {name: drawn[name] for name in unit if name in drawn}
            spread = {name: unit[name] for name in used}
            study.add_trial(
                optuna.trial.create_trial(params=used, distributions=spread, value=-negative)
            )
        return [dict(study.ask(unit).params) for _ in range(count)]
