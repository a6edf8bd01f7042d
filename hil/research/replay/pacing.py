"""Handing out a recording at the pace that it was made, or a multiple of it."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from hil.base.errors import InputError
from hil.records.recording import Recording
from hil_models.kernel import Floats

BLOCK_S = 0.05


def check_speed(speed: float) -> None:
    if not 0 < speed < math.inf:
        raise InputError(f"--speed {speed:g} must be a number above 0; 1 is real time.")


def play(
    recording: Recording,
    speed: float = 1.0,
    *,
    now: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[dict[str, Floats]]:
    """Yield blocks of columns as they fall due, on absolute deadlines. Gaps take no time."""
    check_speed(speed)
    size = int(np.clip(BLOCK_S * speed * recording.rate_hz, 1, max(1, len(recording))))
    began = now()
    for start in range(0, len(recording), size):
        stop = min(start + size, len(recording))
        if (wait_s := began + stop / recording.rate_hz / speed - now()) > 0:
            sleep(wait_s)
        yield {name: values[start:stop] for name, values in recording.signals.items()}
