"""MATLAB's `.mat` and HDF5 files, whose signals are arrays with names."""

import math
import re
import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.base.errors import InputError
from hil.logs import units
from hil.logs.columns.channels import Channel, assign_roles, names_a_waveform
from hil.logs.formats.delimited import assemble
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import Options
from hil.logs.scanning.packing import seekable
from hil.logs.scanning.rows import MOST_COLUMNS, MOST_VALUES
from hil.records.recording import Recording
from hil_models.kernel import Floats

_HDF5 = b"\x89HDF\r\n\x1a\n"
_RATE = re.compile(r"fs|sr|hz|rate( hz)?|sampl(e|ing) ?(rate|freq(uency)?)( hz)?")
_LABELS, _UNITS = ("labels", "titles", "names", "columns", "channels"), ("units", "unit")
_EXPORT = "Save it as text, such as with MATLAB's writetable or writetimetable."

Variables = dict[str, Any]
"""Arrays, numbers and texts by path. What describes an array has `path/name` as its own."""


def _read_matlab(file: LogFile, options: Options) -> Recording:
    if file.start.startswith(b"MATLAB 7.3"):
        return replace(_read_hdf5(file, options), format="matlab")
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        with seekable(file.path) as source:
            _check_size(file.path, sum(math.prod(shape) for _, shape, _ in whosmat(source)))
            source.seek(0)
            content = loadmat(source, simplify_cells=True)
    except InputError:
        raise
    except (
        MatReadError,
        ValueError,
        TypeError,
        IndexError,
        OSError,
        zlib.error,
        struct.error,
    ) as error:
        raise InputError(
            f"{file.path} is a MATLAB file that is damaged, or holds only objects such as tables.",
            _EXPORT,
        ) from error
    return _as_recording(file.path, "matlab", dict(_flattened(content)), options)


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}/")
        elif not name.startswith("__"):
            yield prefix + name, value


def _read_hdf5(file: LogFile, options: Options) -> Recording:
    import h5py

    variables: Variables = {}
    stored: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        variables.update({f"{name}/{key}".lstrip("/"): node.attrs[key] for key in node.attrs})
        # A dataset may point to other files, and only this one was asked for.
        if isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual):
            stored[name] = node

    try:
        with seekable(file.path) as source, h5py.File(source) as root:
            visit("", root)
            root.visititems(visit)
            _check_size(file.path, sum(each.nbytes for each in stored.values()) // 8)
            for name, node in stored.items():
                values = np.asarray(node[()])
                if variables.get(f"{name}/MATLAB_class") == b"char":
                    values = np.array(["".join(map(chr, row)) for row in np.atleast_2d(values).T])
                fields = values.dtype.names
                variables |= (
                    {f"{name}/{n}": values[n] for n in fields} if fields else {name: values}
                )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"{file.path} is a damaged HDF5 file.", "Copy it again.") from error
    return _as_recording(file.path, "hdf5", variables, options)


def _check_size(path: Path, values: int) -> None:
    if values > MOST_VALUES:
        raise InputError(f"{path} holds over {MOST_VALUES:,} values. Split it.")


def _as_recording(
    path: Path, format_name: str, variables: Variables, options: Options
) -> Recording:
    """The arrays of one length, which is that of pressure or flow, are the columns of a table."""
    found = [each for name in variables for each in _signals(name, variables)]
    named = [values for channel, values in found if names_a_waveform([channel], options)]
    lengths = Counter(map(len, named or [values for _, values in found]))
    if not lengths:
        kind = "MATLAB" if format_name == "matlab" else "HDF5"
        raise InputError(f"{path} is a {kind} file with no array of samples in it.", _EXPORT)
    length = max(lengths, key=lambda each: (lengths[each], each))
    channels = [channel for channel, values in found if len(values) == length]
    columns = [values for _, values in found if len(values) == length]
    others = ", ".join(repr(channel.heading) for channel, values in found if len(values) != length)
    warnings = [f"Arrays of another length, left out: {others}."] * bool(others)
    roles = assign_roles(channels, options, path)
    if "time" in roles and not np.isfinite(columns[roles["time"]]).all():
        raise InputError(f"{path} has samples with no time.", "Remove them.")
    options = replace(options, rate_hz=options.rate_hz or _rate_hz(variables))
    return assemble(path, format_name, dict(enumerate(columns)), channels, roles, options, warnings)


def _signals(name: str, variables: Variables) -> Iterator[tuple[Channel, Floats]]:
    """A vector, or each column of a matrix under the labels that lie beside it."""
    if not isinstance(variables[name], np.ndarray):
        return
    values, (parent, _, own) = variables[name].squeeze(), name.rpartition("/")
    if values.dtype.kind not in "fiub" or values.ndim not in (1, 2) or values.size < 3:
        return
    if values.ndim == 1:
        # Some programs keep each signal in a group of its own, as its `data` or `values`.
        grouped = parent and own.lower() in ("data", "values", "value", "y")
        unit = _texts(variables, [name, *[parent] * bool(grouped)], _UNITS, 1) or [""]
        yield (
            Channel.parse(parent.rpartition("/")[2] if grouped else own, unit[0]),
            values.astype(float),
        )
        return
    rows = values if len(values) < values.shape[1] else values.T
    if len(rows) <= MOST_COLUMNS:
        labels = _texts(variables, [name, parent], _LABELS, len(rows))
        labels = labels or [f"{own} {number + 1}" for number in range(len(rows))]
        row_units = _texts(variables, [name, parent], _UNITS, len(rows)) or [""] * len(rows)
        for label, row_unit, row in zip(labels, row_units, rows, strict=True):
            yield Channel.parse(label, row_unit), row.astype(float)


def _texts(
    variables: Variables, places: list[str], names: tuple[str, ...], count: int
) -> list[str]:
    for key, value in variables.items():
        place, _, name = key.rpartition("/")
        if place in places and name.lower() in names:
            cells = np.ravel(np.asarray(value, object)).tolist()
            texts = [
                each.decode(errors="replace") if isinstance(each, bytes) else each for each in cells
            ]
            if len(texts) == count and all(isinstance(each, str) for each in texts):
                return [each.strip() for each in texts]
    return []


def _rate_hz(variables: Variables) -> float | None:
    """The one rate that the file states. Biopac's export gives the interval, as `isi`."""
    rates = set()
    for key, value in variables.items():
        name = key.rpartition("/")[2].lower().replace("_", " ")
        if (_RATE.fullmatch(name) or name == "isi") and np.size(value) == 1:
            number = np.ravel(value)[0]
            if isinstance(number, np.number) and number > 0:
                unit = _texts(variables, [""], ("isi_units",), 1) or ["ms"]
                interval_s = float(number) * (units.factor("time", unit[0]) or math.nan)
                rates.add(1 / interval_s if name == "isi" else float(number))
    return rates.pop() if len(rates) == 1 and all(map(math.isfinite, rates)) else None


MATLAB = LogFormat(
    (".mat",), lambda file: bool(re.match(rb"MATLAB \d\.\d MAT-file", file.start)), _read_matlab
)
HDF5 = LogFormat((".h5", ".hdf5", ".hdf"), lambda file: file.start.startswith(_HDF5), _read_hdf5)
