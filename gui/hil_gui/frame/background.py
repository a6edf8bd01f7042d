"""Slow work on another thread, so that the window and its emergency stop stay alive."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

from hil import HilError
from hil.app.console.reviewing import Progress
from hil_gui.frame.messages import Notice

CLOSE_WITHIN_S = 2.0
_Result = TypeVar("_Result")


class _Job(NamedTuple):
    title: str
    future: Future[Any]
    done: Callable[[Any], object]
    failed: Callable[[BaseException], object] | None


class Background:
    """Does one job at a time. `poll` shows its progress, and hands on its result or its error."""

    def __init__(self, notice: Notice) -> None:
        self._notice, self._pool = notice, ThreadPoolExecutor(1)
        self._jobs: list[_Job] = []
        self._share, self._closing = 0.0, False

    @property
    def busy(self) -> bool:
        """Whether any job is unfinished."""
        return bool(self._jobs)

    def run(
        self,
        title: str,
        work: Callable[[Progress], _Result],
        done: Callable[[_Result], object],
        failed: Callable[[BaseException], object] | None = None,
    ) -> None:
        """With no `title`, nothing is shown while it works."""
        self._jobs.append(_Job(title, self._pool.submit(work, self._note), done, failed))

    def _note(self, share: float) -> None:
        if self._closing:
            raise CancelledError
        self._share = share

    def poll(self) -> None:
        """Call on the window's thread."""
        if not self._jobs:
            return
        job = self._jobs[0]
        if not job.future.done():
            if job.title:
                self._notice.busy(f"{job.title}… {self._share:.0%}".removesuffix(" 0%"))
            return
        del self._jobs[0]
        self._share = 0.0
        if job.title:
            self._notice.hide()
        if (error := job.future.exception()) is None:
            job.done(job.future.result())
            return
        plain = isinstance(error, HilError | OSError)
        self._notice.error(str(error) if plain else f"That failed unexpectedly: {error!r}")
        if job.failed:
            job.failed(error)

    def close(self) -> None:
        """Give up, allowing a moment for a file that is being written to finish or be removed."""
        self._closing = True
        wait([job.future for job in self._jobs if not job.future.cancel()], CLOSE_WITHIN_S)
        self._pool.shutdown(wait=False)
