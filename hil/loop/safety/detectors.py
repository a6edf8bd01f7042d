"""Faults that show only over time: a frozen sensor, an actuator that lags, an unstable loop."""

import math
from collections import deque


class Frozen:
    """A reading that repeats exactly while something that must move it has moved."""

    def __init__(self, after_s: float, *witness_spans: float) -> None:
        self._after_s, self._spans = after_s, witness_spans
        self._value: object = None
        self.repeating = False
        self._first: tuple[float, ...] = ()
        self._should_have_moved_s = math.inf

    def check(self, now_s: float, value: object, *witnesses: float) -> bool:
        """Whether the reading is frozen. A witness that is NaN says nothing."""
        self.repeating = value == self._value
        if not self.repeating:
            self._value, self._first = value, witnesses
            self._should_have_moved_s = math.inf
            return False
        for now, first, span in zip(witnesses, self._first, self._spans, strict=True):
            if abs(now - first) > span:
                self._should_have_moved_s = min(self._should_have_moved_s, now_s)
        return now_s - self._should_have_moved_s >= self._after_s


class NotFollowing:
    """A reading that stays outside the range of the recent setpoints."""

    def __init__(self, tolerance: float, after_s: float, recent_ticks: int) -> None:
        self._tolerance, self._after_s = tolerance, after_s
        self._recent: deque[float] = deque([0.0], maxlen=recent_ticks)
        self._agreed_s = math.inf

    def check(self, now_s: float, setpoint: float, reading: float) -> bool:
        """Whether it has disagreed for too long."""
        if not math.isnan(setpoint):
            self._recent.append(setpoint)
        tolerance = self._tolerance
        if (
            self._agreed_s > now_s
            or abs(reading - setpoint) <= tolerance
            or min(self._recent) - tolerance <= reading <= max(self._recent) + tolerance
        ):
            self._agreed_s = now_s
        return now_s - self._agreed_s > self._after_s


class Oscillation:
    """More large reversals in a short time than any breathing has."""

    REVERSALS = 10
    WITHIN_S = 1.5

    def __init__(self, swing: float) -> None:
        self._swing = swing
        self._direction = 1.0
        self._extreme = math.nan
        self._reversals_s: deque[float] = deque(maxlen=self.REVERSALS)

    @property
    def frequency_hz(self) -> float:
        """As the loop's samples show it, once `check` has found an oscillation."""
        return (self.REVERSALS - 1) / 2 / (self._reversals_s[-1] - self._reversals_s[0])

    def check(self, now_s: float, value: float) -> bool:
        """Whether the signal is oscillating."""
        moved = (value - self._extreme) * self._direction
        if not moved <= 0:
            self._extreme = value
        elif -moved > self._swing:
            self._direction, self._extreme = -self._direction, value
            times = self._reversals_s
            times.append(now_s)
            return len(times) == self.REVERSALS and now_s - times[0] < self.WITHIN_S
        return False
