"""The workers that `hil.base.batch` hands tasks to: processes here, or a Dask cluster."""

from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Future
from importlib import import_module, metadata
from typing import Any

from hil.base.errors import BenchFault, InputError
from hil.base.lifetime import worker_initializer

_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 120
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class WorkerDied(BenchFault):
    """The process that was running a task ended before the task did."""


def core_count() -> int:
    """The cores that this process may use."""
    import loky

    return int(loky.cpu_count())


def process_pool(count: int, env: Mapping[str, str] | None = None) -> Any:
    """A loky executor whose workers ignore Ctrl-C, and end with this process however it ends."""
    # loky starts fresh interpreters but, unlike multiprocessing, does not run the user's script
    # again in each, so a script needs no `if __name__` guard.
    import loky

    return loky.ProcessPoolExecutor(
        count, initializer=worker_initializer(), env={**_ONE_THREAD, **(env or {})}
    )


def _died(name: str) -> WorkerDied:
    return WorkerDied(
        f"The process that ran {name} ended without a result. It crashed, exited by itself, "
        "or ran out of memory."
    )


class ProcessPool:
    """Up to `size` processes. Each has an executor of its own, so that one can die alone."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """Start a call in an idle process, or else in a new one."""
        if not self._idle:
            self._idle.append(process_pool(1))
        executor = self._idle.pop()
        try:
            future: Future[Any] = executor.submit(call)
        except BrokenExecutor:  # It died while idle, which is no fault of this call's.
            executor.shutdown(kill_workers=True)
            return self.submit(call)
        self._busy[future] = executor
        return future

    def result(self, future: Future[Any], name: str) -> Any:
        """A finished call's value. Its process is then free for another."""
        self._idle.append(self._busy.pop(future))
        try:
            return future.result()
        except (BrokenExecutor, SystemExit) as error:
            raise _died(name) from error

    def close(self) -> None:
        """End every process, without waiting for the calls in progress."""
        for executor in self._busy.values():
            executor.shutdown(kill_workers=True)
        for executor in self._idle:
            executor.shutdown()


class DaskPool:
    """The workers of the Dask scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            self._dask = import_module("distributed")
        except ImportError as error:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from error
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}. Check that it is running, and give "
                "its address as tcp://HOST:PORT."
            ) from error
        self._address = address
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise
        self._executor = self._client.get_executor(pure=False)

    @property
    def size(self) -> int:
        """Two calls for each thread, so that none waits for the network."""
        return 2 * self._threads

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """Send a call to the cluster."""
        if self._client.status != "running":
            raise self._stopped()
        future: Future[Any] = self._executor.submit(call)
        return future

    def result(self, future: Future[Any], name: str) -> Any:
        """A finished call's value."""
        if future.cancelled():
            raise self._stopped()
        try:
            return future.result()
        except self._dask.KilledWorker as error:
            raise _died(name) from error

    def close(self) -> None:
        """Cancel the calls in progress, and leave the cluster running."""
        self._client.close()

    def _stopped(self) -> InputError:
        return InputError(
            f"The Dask cluster at {self._address} stopped working. Restart it and run this again."
        )

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {self._address} has no workers. Start one with: "
                f"dask worker {self._address}"
            ) from error
        ours = metadata.version("vent-hil")
        theirs = self._client.run(metadata.version, "vent-hil", on_error="return")
        if any(version != ours for version in theirs.values()):
            raise InputError(f"Not every Dask worker has vent-hil {ours}. Install it on each.")
        self._threads: int = sum(self._client.nthreads().values())
