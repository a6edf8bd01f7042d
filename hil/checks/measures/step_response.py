"""How a controlled value answered one change. A time that never came is infinite."""

import math

import numpy as np

from hil_models.kernel import Floats

COVERED_SHARE = 0.9
STEADY_SHARE = 0.2
"""The last part of a phase, which is taken to be its steady state."""


def measure_phase(
    time_s: Floats, value: Floats, before: float, target: float, band: float
) -> dict[str, float]:
    """Time counts from the change, and `before` is the earlier target. NaN lies in no band."""
    error, steady = value - target, time_s >= (1 - STEADY_SHARE) * time_s[-1]
    outside = np.flatnonzero(~(np.abs(error) <= band))
    settled = int(outside[-1]) + 1 if len(outside) else 0
    # A swing that only happens to be inside the band at the end has not settled.
    stays = settled <= int(np.argmax(steady))
    found = {
        "settling_time_s": (float(time_s[settled]) if settled else 0.0) if stays else math.inf,
        "steady_deviation": float(error[steady].mean()),
        "largest_deviation": float(np.abs(error).max()),
    }
    if target != before:
        share = (value - before) / (target - before)
        covered = time_s[share >= COVERED_SHARE]
        found["response_time_s"] = float(covered[0]) if len(covered) else math.inf
        found["overshoot_percent"] = 100 * float(np.maximum(share - 1, 0.0).max())
    return found
