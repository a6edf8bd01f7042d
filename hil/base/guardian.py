"""Runs a command on POSIX, and kills it and all its descendants when standard input closes.

`hil.base.lifetime` runs this file as a script. The input closes however the bench ends, even by
SIGKILL. It prints two lines: 0 or the error number of starting, and later the command's status.
"""

import ctypes
import os
import signal
import sys
import threading
from contextlib import suppress

assert sys.platform != "win32"

_PR_SET_CHILD_SUBREAPER = 36


def _tell(number: int) -> None:
    with suppress(OSError):
        os.write(1, b"%d\n" % number)


def _start(command: list[str]) -> int:
    """What the command prints goes to standard error, where it cannot spoil --json."""
    streams = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0), (os.POSIX_SPAWN_DUP2, 2, 1)]
    ignored_by_python = (signal.SIGPIPE, signal.SIGXFSZ)
    return os.posix_spawnp(
        command[0],
        command,
        os.environ,
        file_actions=streams,
        setpgroup=0,
        setsigdef=ignored_by_python,
    )


def _collect_children(first: int) -> None:
    """Return when there are none left."""
    with suppress(ChildProcessError):
        while True:
            pid, status = os.wait()
            if pid == first:
                _tell(os.waitstatus_to_exitcode(status))


def _adopted() -> list[int]:
    """On Linux, orphans become our children, even those that left the process group."""
    found = []
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else ()):  # noqa: PTH208
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as stat:  # noqa: PTH123
            if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(name))
    return found


def main(command: list[str]) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        first = _start(command)
    except OSError as error:
        _tell(error.errno or 1)
        return
    _tell(0)
    collector = threading.Thread(target=_collect_children, args=(first,), daemon=True)
    collector.start()
    os.read(0, 1)
    with suppress(OSError):
        os.killpg(first, signal.SIGKILL)
    for _ in range(100):  # A process that another user owns cannot be killed.
        collector.join(0.01)
        if not collector.is_alive():
            return
        for pid in _adopted():
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    main(sys.argv[1:])
