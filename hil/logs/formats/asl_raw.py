"""The ASL 5000 lung simulator's binary raw file, `.rwb`. Its text twin, `.rwa`, is a table."""

import re

import numpy as np

from hil.base.errors import InputError
from hil.logs.columns.channels import Channel, assign_roles
from hil.logs.formats.delimited import assemble
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import Options
from hil.logs.scanning.packing import plain_name, whole
from hil.logs.scanning.rows import MOST_VALUES
from hil.records.recording import Recording

FORMAT = "asl-raw"
_HEADER_BYTES = 500
_HEADINGS = re.compile(rb"Time \(sec\)\s+Airway Pressure")


def _recognises(file: LogFile) -> bool:
    is_binary = b"\x00" in file.start[_HEADER_BYTES:]
    return plain_name(file.path).suffix == ".rwb" or (
        is_binary and bool(_HEADINGS.search(file.start))
    )


def _read(file: LogFile, options: Options) -> Recording:
    """A text header names the columns, and rows of big-endian 32-bit floats follow it."""
    content = whole(file.path, 4 * MOST_VALUES)
    header, body = content[:_HEADER_BYTES].decode("cp1252", "replace"), content[_HEADER_BYTES:]
    headings = re.findall(r"[^\r\n\t]+\([^()\r\n\t]*\)", header[max(0, header.find("Time (")) :])
    count = len(body) // (4 * len(headings)) if headings else 0
    with np.errstate(invalid="ignore"):
        rows = np.frombuffer(body, ">f4", count * len(headings)).astype(np.float64)
        steps_s = np.diff(rows[:: len(headings) or 1])
    if count < 2 or not ((steps_s >= 0) & (steps_s < 1)).all():
        raise InputError(
            f"{file.path} is an ASL 5000 raw file in a layout that vent-hil does not know.",
            "Convert it to text (.rwa) in the ASL's own software.",
        )
    warnings = ["The last row is cut off and was left out."] * (4 * len(rows) < len(body))
    channels = [Channel.parse(each.strip()) for each in headings]
    columns = {i: rows[i :: len(headings)].copy() for i in range(len(headings))}
    roles = assign_roles(channels, options, file.path)
    return assemble(file.path, FORMAT, columns, channels, roles, options, warnings)


ASL_RAW = LogFormat((".rwb",), _recognises, _read)
