"""How well the loop keeps time, in constant memory."""

import math

_FINEST_S = 1e-6
_BINS_PER_E = 100
_BINS = 1800
_BINS_PER_GROUP = 30


class Histogram:
    """Durations from 1 µs to a minute, each to within 1 %.

    Viewers ask for percentiles inside a tick, so the bins are also counted in groups to skip by.
    """

    def __init__(self) -> None:
        self._counts = [0] * _BINS
        self._groups = [0] * (_BINS // _BINS_PER_GROUP)
        self._total = 0

    def add(self, seconds: float) -> None:
        """Count one duration."""
        index = int(_BINS_PER_E * math.log(seconds / _FINEST_S)) if seconds > _FINEST_S else 0
        index = min(index, _BINS - 1)
        self._counts[index] += 1
        self._groups[index // _BINS_PER_GROUP] += 1
        self._total += 1

    def percentile_ms(self, percent: float) -> float | None:
        """The duration that this share did not exceed, or None if none was counted."""
        if not self._total:
            return None
        left, group = self._total * percent / 100, 0
        while left > self._groups[group]:
            left, group = left - self._groups[group], group + 1
        index = group * _BINS_PER_GROUP
        while left > self._counts[index]:
            left, index = left - self._counts[index], index + 1
        return round(1000 * _FINEST_S * math.exp((index + 1) / _BINS_PER_E), 3)


class Timing:
    """Counts since the rig was first armed. On a virtual clock no duration is measured."""

    def __init__(self) -> None:
        self.ticks = 0
        self.missed = 0
        self.late = Histogram()
        self.compute = Histogram()
        self.drift_s: float | None = None
        """How far the latest tick was from its place on the grid that the first one began."""

    def report(self) -> dict[str, float | None]:
        """The `timing` object of a run's summary."""
        return {
            "ticks": self.ticks,
            "missed": self.missed,
            "late_p50_ms": self.late.percentile_ms(50),
            "late_p99_ms": self.late.percentile_ms(99),
            "late_max_ms": self.late.percentile_ms(100),
            "compute_p50_ms": self.compute.percentile_ms(50),
            "compute_p99_ms": self.compute.percentile_ms(99),
            "drift_ms": None if self.drift_s is None else round(1000 * self.drift_s, 3),
        }
