"""Biopac AcqKnowledge files, read by the bioread library."""

import logging
import struct
import warnings
import zlib
from dataclasses import replace

import numpy as np

from hil.base.errors import InputError
from hil.logs.columns.channels import Channel, assign_roles
from hil.logs.formats.delimited import assemble
from hil.logs.formats.edf import resample
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import Options
from hil.logs.scanning.packing import plain_name, seekable
from hil.logs.scanning.rows import MOST_VALUES
from hil.records.recording import Recording

FORMAT = "biopac"
_REVISIONS = range(30, 200)


def _recognises(file: LogFile) -> bool:
    """The format has no signature, only its revision in either byte order."""
    revisions = int.from_bytes(file.start[2:6], "big"), int.from_bytes(file.start[2:6], "little")
    is_binary = file.start[:1024].count(0) > 3
    return plain_name(file.path).suffix == ".acq" and is_binary and min(revisions) in _REVISIONS


def _read(file: LogFile, options: Options) -> Recording:
    import bioread
    from bioread.headers import JournalHeader

    # bioread passes over a missing journal, but its message about that uses a name that it lacks.
    if not hasattr(JournalHeader, "EXPECTED_TAG_VALUE_HEX"):
        JournalHeader.EXPECTED_TAG_VALUE_HEX = ""

    path = file.path
    damaged = InputError(
        f"{path} is a Biopac AcqKnowledge file that cannot be read.",
        "Copy it again, or save it from AcqKnowledge as text.",
    )
    logging.getLogger("bioread").setLevel(logging.CRITICAL)
    try:
        # bioread sets an array's type in a way that NumPy 2.5 deprecates.
        quiet = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
        with quiet, seekable(path) as source:
            counts = [each.point_count for each in bioread.read_headers(source).channels]
            if not 2 <= max(counts) <= MOST_VALUES // len(counts):
                raise damaged
            source.seek(0)
            signals = bioread.read(source).channels
            data = [np.array(each.data, np.float64, ndmin=1) for each in signals]
    except (
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        EOFError,
        struct.error,
        zlib.error,
    ) as error:
        raise damaged from error
    if [len(each) for each in data] != counts:
        raise damaged
    channels = [Channel.parse(each.name, each.units) for each in signals]
    options = replace(options, columns={**options.columns, "time": "none"})
    roles = assign_roles(channels, options, path)
    lead = roles.get("flow", min(roles.values()))
    options = replace(options, rate_hz=signals[lead].samples_per_second)
    columns = {i: resample(values, len(data[lead])) for i, values in enumerate(data)}
    return assemble(path, FORMAT, columns, channels, roles, options, [])


BIOPAC = LogFormat((".acq",), _recognises, _read)
