"""Writing a file whole or not at all."""

import errno
import glob
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.base.errors import InputError

_ABANDONED_S = 5.0


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft path beside `path`, which takes its place if the block ends without error."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_drafts(path)
        with _exiting_on_termination():
            try:
                yield draft
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: Path, error: OSError) -> InputError:
    """The error to raise in place of one from the system, which may not name the file."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "Free some space" if full else "Close it if it is open in another program"
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. {remedy}, or choose another place."
    )


def _remove_abandoned_drafts(path: Path) -> None:
    """A program that was killed, or lost power, could not remove its own."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_S:
                draft.unlink()


@contextmanager
def _exiting_on_termination() -> Iterator[None]:
    """Left to itself, a request to terminate ends the program without any cleaning up."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
