"""Chooses a reader by what a file holds, never by its name."""

import errno
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from hil.base.errors import InputError, suggest
from hil.logs import containers, sense
from hil.logs.exporting.tables import is_value_table
from hil.logs.folders import read_folder
from hil.logs.formats.catalogue import FORMATS
from hil.logs.formats.log_format import LogFile
from hil.logs.formats.unreadable import refuse_unreadable
from hil.logs.options import Options
from hil.logs.remedies import for_a_command_without_options
from hil.records.recording import Recording
from hil.records.run_folder import FORMAT as RUN
from hil.records.run_folder import MANIFEST, SIGNALS, is_run_folder, read_run


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    channels: Sequence[int] = (),
    invert: str | Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Read a run's folder, a log file or a folder of logs. Raises `InputError` if it cannot.

    `columns` and `units` settle what a table leaves open, as in `columns={"flow": "Q1"}` and
    `units={"flow": "L/min"}`. `rate_hz` is for a table with no time column. `format` forces a
    reader, or names a raw capture; a Servo stream saved without its handshake also needs its
    `channels`. `invert` names signals whose sign is to be turned, such as "flow".
    `progress` is called with the share done.
    """
    source = Path(path)
    turned = [invert] if isinstance(invert, str) else invert
    options = Options(columns or {}, units or {}, rate_hz, progress, turned)
    format_name = format.lower() if format else None
    try:
        if not source.exists():
            raise FileNotFoundError(errno.ENOENT, "there is no such file or folder")
        if format_name and format_name not in FORMATS:
            recording = _read_capture(source, format_name, channels, rate_hz)
        elif channels:
            raise InputError("--channels is only for a raw Servo stream, named with --format.")
        else:
            recording = _read_source(source, options, format_name)
    except OSError as error:
        place = error.filename or source
        raise InputError(f"Cannot read {place}: {error.strerror or error}.") from error
    sense.invert(recording, options.invert)
    if not (recording.simulated or recording.format == RUN or is_value_table(recording)):
        sense.check(recording, options.invert)
    return recording


def read_as_it_comes(path: str | os.PathLike[str]) -> Recording:
    """`read` for a caller that offers none of its options, so that no message advises them."""
    try:
        recording = read(path)
    except InputError as error:
        raise InputError(for_a_command_without_options(str(error))) from error
    recording.warnings = list(map(for_a_command_without_options, recording.warnings))
    return recording


def _read_source(source: Path, options: Options, format_name: str | None) -> Recording:
    run = source.parent if source.name in (MANIFEST, SIGNALS) else source
    if is_run_folder(run):
        return options.unused_by(read_run(run))
    if source.is_dir():
        return read_folder(source, options, partial(_read_file, format_name=format_name))
    return _read_file(source, options, format_name)


def _read_file(path: Path, options: Options, format_name: str | None) -> Recording:
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save the log to a file first.")
    file = LogFile(path)
    if not file.start:
        raise InputError(f"{path} is empty. Copy it again.")
    if containers.is_container(file):
        inside = partial(_read_source, options=options, format_name=format_name)
        return containers.read_container(file, inside)
    if not format_name:
        refuse_unreadable(file)
    name = format_name or next(name for name, each in FORMATS.items() if each.recognises(file))
    return FORMATS[name].read(file, options)


def _read_capture(
    path: Path, format_name: str, channels: Sequence[int], rate_hz: float | None
) -> Recording:
    from hil.records.captures import CAPTURE_FORMATS, read_capture

    if format_name not in CAPTURE_FORMATS:
        known = [*FORMATS, *CAPTURE_FORMATS]
        raise InputError(f"There is no format called {format_name}. {suggest(format_name, known)}")
    return read_capture(path, format_name, channels, rate_hz)
