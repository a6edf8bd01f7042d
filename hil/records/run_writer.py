"""Writes a run folder so that it can be read whenever the process dies."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hil.base import strict_json
from hil.base.writing import cannot_write
from hil.records import run_folder

_RESERVED_BYTES = 65536


def _encoded(value: Any, indent: int | None = None) -> bytes:
    return strict_json.dumps(value, indent).encode() + b"\n"


class RunWriter:
    """Every `append` reaches the operating system before it returns."""

    def __init__(self, folder: Path, columns: Sequence[str], manifest: Mapping[str, Any]) -> None:
        self.folder = folder
        head = {"format": run_folder.FORMAT, "version": run_folder.VERSION}
        try:
            (folder / run_folder.MANIFEST).write_bytes(_encoded(head | dict(manifest), indent=2))
            # Room is held back, so that even a full disk can be told why the run ended.
            (folder / run_folder.SUMMARY).write_bytes(b" " * _RESERVED_BYTES)
        except OSError as error:
            raise cannot_write(folder, error) from error
        labels = {
            "simulated": json.dumps(manifest["simulated"]),
            "version": str(run_folder.VERSION),
        }
        self._schema = pa.schema([(name, pa.float64()) for name in columns], metadata=labels)
        self._closing = ExitStack()
        self._files: dict[str, BinaryIO] = {}
        self._unwritten = b""
        self.write(run_folder.SIGNALS, self._schema.serialize().to_pybytes())
        self.write(run_folder.EVENTS, b"")

    def write(self, name: str, data: bytes) -> None:
        """Add bytes to one of the run's files."""
        if name not in self._files:
            (self.folder / name).parent.mkdir(exist_ok=True)
            self._files[name] = self._closing.enter_context((self.folder / name).open("xb", 0))
        while data:
            data = data[self._files[name].write(data) :]

    def append(self, block: Mapping[str, NDArray[np.float64]]) -> None:
        """Add frames, as one Arrow record batch."""
        if len(block["time_s"]):
            # `pa.array` would import pandas on first use, and stall the loop for a second.
            columns = [
                pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values)])
                for values in block.values()
            ]
            batch = pa.RecordBatch.from_arrays(columns, schema=self._schema)
            self.write(run_folder.SIGNALS, batch.serialize().to_pybytes())

    def append_events(self, events: Iterable[Mapping[str, Any]]) -> None:
        """Add events. What a failure leaves unwritten goes out with the next call."""
        self._unwritten += b"".join(map(_encoded, events))
        while self._unwritten:
            written = self._files[run_folder.EVENTS].write(self._unwritten)
            self._unwritten = self._unwritten[written:]

    def sync(self) -> None:
        """Have the disk itself take what was written, in case the power fails."""
        for file in self._files.values():
            os.fsync(file.fileno())

    def release_reserve(self) -> None:
        """Give the room that was held back to the last events and the summary."""
        with suppress(OSError):
            (self.folder / run_folder.SUMMARY).write_bytes(b"")

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Write the summary, which marks the run as having ended, and close."""
        with self._closing:
            (self.folder / run_folder.SUMMARY).write_bytes(_encoded(summary, indent=2))
