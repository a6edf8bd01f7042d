"""Chooses a reader by a file's content."""

from pathlib import Path

from hil.errors import InputError
from hil.records.recording import Recording


def read(path: str | Path) -> Recording:
    """Read a run's folder."""
    from hil.records.run_folder import is_run_folder, read_run

    if not is_run_folder(Path(path)):
        raise InputError(f"{path} is not a run's folder.")
    return read_run(Path(path))
