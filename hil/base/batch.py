"""Running many independent tasks: in this process, on every core, or on a Dask cluster."""

import hashlib
import json
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sized
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from hil.base import strict_json
from hil.base.pools import DaskPool, ProcessPool, core_count
from hil.base.workers import Progress, Workers
from hil.base.writing import replacing

# About what a worker takes to start. Working here first also compiles each kernel only once.
_IN_THIS_PROCESS_S = 1.5
# Results wait their turn behind a slow task, so this bounds the memory that they take.
_TASKS_AHEAD_PER_WORKER = 16
# On Windows, Ctrl+C is not noticed during a wait.
_WAIT_S = 0.2


@dataclass(frozen=True)
class Task:
    """A call of a module's function. It must take all its randomness from its arguments."""

    name: str
    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    key: Any = None
    """What identifies a saved result, as JSON data. By default it is the arguments."""

    def result_file(self, folder: Path) -> Path:
        """Where in `folder` this task's result is saved."""
        identity = [self.function.__name__, self.arguments if self.key is None else self.key]
        digest = hashlib.sha256(strict_json.dumps(identity).encode()).hexdigest()
        return folder / f"{digest[:24]}.json"


@dataclass
class Outcome:
    """How one task ended."""

    task: Task
    value: Any = None
    error: Exception | None = None
    """What the task raised, or `WorkerDied` if it ended the process that ran it."""
    resumed: bool = False
    """Whether the value was saved by an earlier run."""

    def result(self) -> Any:
        """The task's value. Raises its error, if it had one."""
        if self.error is not None:
            raise self.error
        return self.value


def run_batch(
    tasks: Iterable[Task],
    workers: Workers | None = None,
    *,
    progress: Progress | None = None,
    total: int | None = None,
    save_in: Path | None = None,
    isolate: bool = False,
) -> Generator[Outcome, None, None]:
    """Give each task's outcome, in the order of the tasks. Closing this stops those that remain.

    `tasks` is read only a few ahead of the outcomes, so it may be endless. `progress` is given
    the share that is done, of `total` or else of `len(tasks)`. With `save_in`, each value is saved
    in that folder as JSON, and a task whose value is already there is not run again. Quick tasks
    run in this process. With `isolate` none does, so that a crash costs only its own task.
    """
    total = len(tasks) if total is None and isinstance(tasks, Sized) else total
    batch = _Batch(workers or Workers(), total, progress, save_in, isolate)
    with closing(batch):
        unread = iter(tasks)
        while True:
            for task in islice(unread, batch.room()):
                batch.add(task)
            if not batch.queue:
                return
            batch.work()
            while batch.queue and batch.queue[0].done:
                yield batch.queue.popleft().outcome


@dataclass(eq=False)
class _Entry:
    outcome: Outcome
    done: bool = False


@dataclass
class _Batch:
    """The tasks that have been read, and whose outcomes have not yet been given."""

    workers: Workers
    total: int | None
    progress: Progress | None
    save_in: Path | None
    isolate: bool

    def __post_init__(self) -> None:
        self.queue, self._unstarted = deque[_Entry](), deque[_Entry]()
        self._running: dict[Future[Any], _Entry] = {}
        self._pool: ProcessPool | DaskPool | None = None
        self._cores = self.workers.count or core_count()
        self._done, self._worked_here_s = 0, 0.0

    def room(self) -> int:
        """How many more tasks to read. Reading two shows whether there is any work to share."""
        most = _TASKS_AHEAD_PER_WORKER * self._pool.size if self._pool else 2
        return max(most - len(self.queue), 0)

    def add(self, task: Task) -> None:
        self.queue.append(entry := _Entry(Outcome(task)))
        if self.save_in:
            with suppress(OSError, ValueError):  # Never done, or cut short by a power failure.
                saved = json.loads(task.result_file(self.save_in).read_bytes())
                entry.outcome = Outcome(task, saved, resumed=True)
        if entry.outcome.resumed:
            self._count(entry)
        else:
            self._unstarted.append(entry)

    def work(self) -> None:
        """Run one task here, or keep the workers busy and wait a moment for them."""
        if not self._unstarted and not self._running:
            return
        self._pool = self._pool or self._open_pool()
        if self._pool is None:
            entry, started_s = self._unstarted.popleft(), time.monotonic()
            self._finish(entry, _call(entry))
            self._worked_here_s += time.monotonic() - started_s
            return
        self._start_more(self._pool)
        for future in wait(self._running, _WAIT_S, FIRST_COMPLETED).done:
            entry = self._running.pop(future)
            self._finish(entry, partial(self._pool.result, future, entry.outcome.task.name))
        self._start_more(self._pool)

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def _open_pool(self) -> ProcessPool | DaskPool | None:
        """Workers, once they are asked for or are worth starting."""
        if self.workers.scheduler:
            return DaskPool(self.workers.scheduler)
        slow = self.workers.count is not None or self._worked_here_s > _IN_THIS_PROCESS_S
        shared = slow and min(self._cores, len(self._unstarted)) > 1
        return ProcessPool(self._cores) if shared or self.isolate else None

    def _start_more(self, pool: ProcessPool | DaskPool) -> None:
        while self._unstarted and len(self._running) < pool.size:
            entry = self._unstarted.popleft()
            self._running[pool.submit(_call(entry))] = entry

    def _finish(self, entry: _Entry, result: Callable[[], Any]) -> None:
        outcome = entry.outcome
        try:
            outcome.value = result()
        except Exception as error:
            outcome.error = error
        if self.save_in and outcome.error is None:
            # A fresh value passes through JSON too, so that a resumed run gives the same.
            text = json.dumps(outcome.value, default=lambda array: array.tolist())
            with replacing(outcome.task.result_file(self.save_in)) as draft:
                draft.write_text(text, encoding="utf-8")
            outcome.value = json.loads(text)
        self._count(entry)

    def _count(self, entry: _Entry) -> None:
        entry.done = True
        self._done += 1
        if self.progress and self.total:
            self.progress(min(self._done / self.total, 1.0))


def _call(entry: _Entry) -> Callable[[], Any]:
    return partial(entry.outcome.task.function, **entry.outcome.task.arguments)
