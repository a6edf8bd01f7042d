"""Where independent tasks are to run, and the seeds that make their results the same anywhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hil.base.errors import InputError

Progress: TypeAlias = Callable[[float], None]


def seed_for(seed: int, *place: int) -> int:
    """An independent seed for one part of the work, whichever process does it."""
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give 0 or more.")
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1)[0])


@dataclass(frozen=True)
class Workers:
    """`count` processes, by default one for each core, or the workers of a Dask `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"There cannot be {self.count} workers. Give 1 or more.")
        if self.count is not None and self.scheduler:
            raise InputError("A Dask scheduler has its own workers. Leave out --workers.")
