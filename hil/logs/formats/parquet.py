"""Parquet tables: our own exports exactly as they were, and others by their column names."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from hil.base.errors import InputError
from hil.logs.columns.channels import Channel, assign_roles, has_a_role
from hil.logs.exporting.files import METADATA_KEY, VERSION
from hil.logs.formats.delimited import TABLE, assemble
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import Options
from hil.logs.scanning.packing import seekable
from hil.logs.scanning.rows import MOST_VALUES
from hil.records.recording import Recording
from hil_models.kernel import Floats

FORMAT = "parquet"


def _read(log: LogFile, options: Options) -> Recording:
    path = log.path
    try:
        with seekable(path) as source:
            file = pyarrow.parquet.ParquetFile(source)
            if file.metadata.num_rows * file.metadata.num_columns > MOST_VALUES:
                raise InputError(f"{path} holds over {MOST_VALUES:,} values. Split it.")
            schema = file.schema_arrow
            about = json.loads((schema.metadata or {}).get(METADATA_KEY, "{}"))
            usable = [i for i, each in enumerate(schema) if _is_numeric(each.type)]
            columns = [_floats(_column(file, schema, i)) for i in usable]
    except (pa.ArrowException, json.JSONDecodeError) as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Copy it again.") from error
    if about.get("version", VERSION) != VERSION:
        raise InputError(f"{path} was written by a newer vent-hil. Upgrade vent-hil.")
    fields = [schema.field(i) for i in usable]
    names = [each.name for each in fields]
    if "rate_hz" in about and "time_s" in names and not (options.columns or options.units):
        return Recording(
            {n: values for n, values in zip(names, columns, strict=True) if n != "simulated"},
            about["rate_hz"],
            source=str(path),
            format=FORMAT,
            simulated=about["simulated"],
            metadata=about["metadata"],
            events=about["events"],
            warnings=about["warnings"],
        )
    as_text = [Channel.parse(each.name) for each in schema if _is_text(each.type)]
    if has_a_role(as_text, options) or any(pa.types.is_time(each.type) for each in schema):
        return _read_as_text(path, options)
    channels = [Channel.parse(each.name, "s" * pa.types.is_temporal(each.type)) for each in fields]
    notes = []
    if others := ", ".join(f"{e.name!r} ({e.type})" for e in schema if not _is_numeric(e.type)):
        notes.append(f"Columns left out, as they hold neither numbers nor time stamps: {others}.")
    try:
        if not columns:
            raise InputError(f"{path} has no column of numbers.")
        roles = assign_roles(channels, options, path)
        if len(columns[0]) < 2 or ("time" in roles and np.isnan(columns[roles["time"]]).any()):
            raise InputError(f"{path} needs at least two rows, each with a time.")
        is_dated = "time" in roles and pa.types.is_timestamp(fields[roles["time"]].type)
        start = (
            np.datetime64(round(1000 * columns[roles["time"]].min()), "ms") if is_dated else None
        )
        recording = assemble(
            path, FORMAT, dict(enumerate(columns)), channels, roles, options, [*notes]
        )
        if start is not None and not fields[roles["time"]].type.tz:
            recording.metadata["start"] = str(start)
        return recording
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from error


def _column(file: pyarrow.parquet.ParquetFile, schema: pa.Schema, position: int) -> pa.ChunkedArray:
    """Columns are read one at a time to spare memory, and by name, which two may share."""
    name = schema.field(position).name
    table = file.read([name])
    which = schema.get_all_field_indices(name).index(position)
    return table[table.schema.get_all_field_indices(name)[which]]


def _is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    tests = ("string", "large_string", "string_view", "time")
    return any(getattr(pa.types, f"is_{name}")(kind) for name in tests)


def _read_as_text(path: Path, options: Options) -> Recording:
    """Numbers, clocks and phases that were saved as text are read as they are in any table."""
    with seekable(path) as source:
        table = pyarrow.parquet.read_table(source)
    names, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_duration(column.type):
            name, column = (
                f"{Channel.parse(name).name} (s)",
                pa.array(_floats(column), from_pandas=True),
            )
        elif pa.types.is_boolean(column.type):
            column = column.cast(pa.int8())
        elif _is_text(column.type) or pa.types.is_timestamp(column.type):
            column = pc.replace_substring_regex(column.cast(pa.string()), r"\s+", " ")
            column = pc.replace_substring_regex(column, r"^ ?([-+]?\d+),(\d+) ?$", r"\1.\2")
        elif not _is_numeric(column.type):
            continue
        names.append(name)
        columns.append(column)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        text = Path(folder, path.name)
        pyarrow.csv.write_csv(
            pa.table(columns, names), text, pyarrow.csv.WriteOptions(delimiter="\t")
        )
        try:
            recording = TABLE.read(LogFile(text), options)
        except InputError as error:
            raise InputError(
                error.message.cause.replace(str(text), str(path)), error.remedy
            ) from error
    return replace(recording, source=str(path), format=FORMAT)


def _is_numeric(kind: pa.DataType) -> bool:
    tests = ("integer", "floating", "decimal", "boolean", "timestamp", "duration")
    return any(getattr(pa.types, f"is_{name}")(kind) for name in tests)


def _floats(column: pa.ChunkedArray) -> Floats:
    if pa.types.is_temporal(column.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        return _floats(column.cast(pa.int64())) / per_second
    # Arrow lends its own memory read-only, and units are converted in place.
    return np.require(column.cast(pa.float64(), safe=False).to_numpy(), np.float64, "W")


PARQUET = LogFormat((".parquet",), lambda file: file.start.startswith(b"PAR1"), _read)
