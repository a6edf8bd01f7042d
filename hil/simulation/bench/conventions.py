"""A plant as an instrument states it at other gas conditions."""

from collections.abc import Mapping
from typing import Any

from hil.simulation.bench.equipment import Equipment
from hil_drivers.driver import Sample

_VOLUMES = ("flow_ml_s", "volume_ml", "vt_ml", "vti_ml", "vte_ml")


class AtOtherConditions:
    """A sensor or a ventilator whose every flow and volume is `factor` times the circuit's."""

    def __init__(self, plant: Any, factor: float, bench: Equipment) -> None:
        self._plant, self._factor, self._bench = plant, factor, bench

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plant, name)

    def _stated(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {**values, **{k: values[k] * self._factor for k in _VOLUMES if k in values}}

    def measure(self) -> Sample:
        return self._stated(self._plant.measure())

    def breath_values(self) -> Mapping[str, float]:
        """A user's controller must convert its own."""
        values: Mapping[str, float] = self._plant.breath_values()
        return values if self._bench.controlled else self._stated(values)

    def settings(self) -> Mapping[str, float | str]:
        return self._stated(self._plant.settings())
