"""Child processes that never outlive this one, even when it is killed and cannot clean up."""

import ctypes
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_POLL_S = 0.2
_STANDARD_ERROR = 2


def worker_initializer() -> Callable[[], None]:
    """Call this in the parent, and run the result first in each worker process.

    The worker then leaves Ctrl-C to the parent, and ends when the parent does.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    return partial(_follow_parent, os.getpid(), on_main_thread)


def _follow_parent(parent: int, started_by_main_thread: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux" and started_by_main_thread:
        # This also ends a worker that is stuck in compiled code, where no other thread can run.
        # Linux sends it when the starting thread ends, so it suits only the main thread.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
    threading.Thread(target=_exit_after, args=(parent,), name="parent watch", daemon=True).start()


def _exit_after(parent: int) -> None:
    if sys.platform == "win32":
        from hil.base.windows_processes import wait_for_exit

        wait_for_exit(parent)
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_S)
    os._exit(1)


if sys.platform == "win32":
    from hil.base.windows_processes import Job

    class ProcessTree:
        """A command and all that it starts, in a job that Windows ends with this process."""

        def __init__(self, command: Sequence[str], folder: Path | None = None) -> None:
            self._job = Job()
            try:
                self._process = self._job.start(command, folder, _STANDARD_ERROR)
            except BaseException:
                self._job.close()
                raise

        def wait(self, timeout_s: float) -> int | None:
            """The command's exit status, or None if it is still running after this time."""
            try:
                return self._process.wait(timeout_s)
            except subprocess.TimeoutExpired:
                return None

        def kill(self) -> None:
            """End whatever is left of it."""
            self._job.close()
            self._process.wait()

else:

    class ProcessTree:
        """A command and all that it starts. Raises `OSError` if it cannot be started.

        Its output goes to standard error, and it does not receive this process's Ctrl-C.
        """

        def __init__(self, command: Sequence[str], folder: Path | None = None) -> None:
            self._status: int | None = None
            self._guardian = subprocess.Popen(
                [sys.executable, "-I", "-S", Path(__file__).with_name("guardian.py"), *command],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,
            )
            assert self._guardian.stdin is not None and self._guardian.stdout is not None
            self._lifeline, self._reports = self._guardian.stdin, self._guardian.stdout
            if number := int(self._reports.readline() or 0):
                self.kill()
                raise OSError(number, os.strerror(number))

        def wait(self, timeout_s: float) -> int | None:
            """The command's exit status, or None if it is still running after this time."""
            if self._status is None and select.select([self._reports], [], [], timeout_s)[0]:
                self._status = int(self._reports.readline() or -signal.SIGKILL)
            return self._status

        def kill(self) -> None:
            """End whatever is left of it."""
            self._lifeline.close()
            self._guardian.wait()
            self.wait(0)
            self._reports.close()
