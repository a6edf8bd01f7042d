"""How far a piston's flow is from the patient's, kept as running sums."""

import math


class FlowError:
    """The root mean square of measured less wanted flow, about its mean, over that of the flow."""

    def __init__(self) -> None:
        self._count = 0
        self._error = self._error_squared = self._flow_squared = 0.0

    def add(self, flow_ml_s: float, wanted_ml_s: float) -> None:
        """Take a reading, with the flow that the patient would take at its pressure and volume."""
        error = flow_ml_s - wanted_ml_s
        if math.isfinite(error):
            self._count += 1
            self._error += error
            self._error_squared += error * error
            self._flow_squared += flow_ml_s * flow_ml_s

    def percent(self, least_ml_s: float) -> float | None:
        """None while the flow has been too small to tell from noise."""
        if not self._count or self._flow_squared < self._count * least_ml_s**2:
            return None
        spread = max(self._error_squared - self._error**2 / self._count, 0.0)
        return 100 * math.sqrt(spread / self._flow_squared)
