"""Which of a stream's samples to distrust when some of its bytes are damaged.

Streaming instruments have 7- or 8-bit checksums, which about one damaged frame in a hundred
passes. So where damage comes thick and fast, the frames that seem good are not believed either.
"""

import math
from collections import deque

UNVERIFIED_SAMPLES = 7000
"""A Servo releases samples before their checksum, which it sends at least once a minute."""
NOISY_WITHIN_S = 2.0
QUARANTINE_S = 0.5


class StreamDamage:
    """Times are the run's own, so that the recording can be marked."""

    def __init__(self) -> None:
        self._arrivals_s: deque[float] = deque(maxlen=UNVERIFIED_SAMPLES)
        self._damaged_s = -math.inf
        self.quarantined_until_s = -math.inf
        """On the loop's clock."""

    def arrived(self, count: int, time_s: float) -> None:
        """Note when samples came in."""
        self._arrivals_s.extend([time_s] * count)

    def arrival_s(self, samples_ago: int) -> float:
        """When a recent sample came in, counting the newest as 1."""
        return self._arrivals_s[-samples_ago] if samples_ago <= len(self._arrivals_s) else 0.0

    def damaged(self, suspect_samples: int, time_s: float, now_s: float) -> float | None:
        """Note a damaged frame, and return the time from which samples are in doubt, if any are."""
        doubts = [self.arrival_s(suspect_samples)] if suspect_samples else []
        gap_s, self._damaged_s = now_s - self._damaged_s, now_s
        if 0 < gap_s < NOISY_WITHIN_S:
            doubts.append(max(time_s - gap_s - QUARANTINE_S, 0.0))
            self.quarantined_until_s = now_s + QUARANTINE_S
        return min(doubts, default=None)
