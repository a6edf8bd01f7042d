"""Running independent tasks here, on every core, or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import dataclass
from functools import partial
from importlib import import_module, metadata
from typing import Any, TypeAlias

import numpy as np

from hil.base.errors import InputError
from hil.base.lifetime import worker_initializer

Progress: TypeAlias = Callable[[float], None]
Task: TypeAlias = tuple[Callable[..., Any], dict[str, Any]]
"""A module's function and its arguments. It must take all its randomness from them."""
Finished: TypeAlias = Generator[tuple[int, Any], None, None]

# About what a worker takes to start. Working here first also compiles each kernel only once.
_ALONE_S = 1.5
_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 120
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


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

    def run(self, tasks: Sequence[Task]) -> Finished:
        """Give each task's place and result as it finishes. Closing this stops the rest."""
        if not tasks:
            return
        if self.scheduler:
            yield from _on_dask(tasks, self.scheduler)
            return
        import loky

        count, started_s = self.count or loky.cpu_count(), time.monotonic()
        for place, (function, arguments) in enumerate(tasks):
            left = len(tasks) - place
            slow = self.count is not None or time.monotonic() - started_s > _ALONE_S
            if slow and min(count, left) > 1:
                yield from _in_processes(tasks, place, min(count, left))
                return
            yield place, function(**arguments)


def process_pool(count: int, env: Mapping[str, str] | None = None) -> Any:
    """A loky executor whose workers ignore Ctrl-C, and end with this process however it ends."""
    # loky starts fresh interpreters but, unlike multiprocessing, does not run the user's script
    # again in each, so a script needs no `if __name__` guard.
    import loky

    return loky.ProcessPoolExecutor(
        min(count, 60) if os.name == "nt" else count,  # Windows waits on at most 63 handles.
        initializer=worker_initializer(),
        env={**_ONE_THREAD, **(env or {})},
    )


def _in_processes(tasks: Sequence[Task], first: int, count: int) -> Finished:
    pool = process_pool(count)
    complete = False
    try:
        places = {
            pool.submit(function, **arguments): place
            for place, (function, arguments) in enumerate(tasks[first:], first)
        }
        for future in as_completed(places):
            yield places.pop(future), future.result()
        complete = True
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, perhaps for lack of memory. Run again with fewer --workers."
        ) from error
    finally:
        pool.shutdown(kill_workers=not complete)


def _on_dask(tasks: Sequence[Task], address: str) -> Finished:
    try:
        distributed = import_module("distributed")
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Check that it is running, and give its "
            "address as tcp://HOST:PORT."
        ) from error
    with client:
        _check_workers(client, address)
        # Bound first, as Dask would search plain arguments for keys and calls of its own.
        futures = [client.submit(partial(call, **given), pure=False) for call, given in tasks]
        places = {future.key: place for place, future in enumerate(futures)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield places[future.key], future.result()
        except (OSError, distributed.KilledWorker, distributed.CancelledError) as error:
            raise InputError(
                f"The Dask cluster at {address} stopped working. Restart it and run this again."
            ) from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
    except TimeoutError as error:
        raise InputError(
            f"The scheduler at {address} has no workers. Start one with: dask worker {address}"
        ) from error
    ours = metadata.version("vent-hil")
    theirs = client.run(metadata.version, "vent-hil", on_error="return")
    if any(version != ours for version in theirs.values()):
        raise InputError(f"Not every Dask worker has vent-hil {ours}. Install it on each.")
