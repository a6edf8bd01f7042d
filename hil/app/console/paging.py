"""Reading any stretch of a run from its folder, while it is still being written."""

import bisect
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hil.records.run_folder import SIGNALS

PAGE_S = 20.0


class RunPages:
    """Remembers only where each 20 s begins in the file."""

    def __init__(self, folder: Path, columns: Sequence[str]) -> None:
        self._path, self._columns = folder / SIGNALS, list(columns)
        self._times: list[float] = []
        self._offsets: list[int] = []

    def index(self) -> None:
        """Catch up with the file. Called now and then, it spares `read` a long search."""
        for _ in self._batches(np.inf):
            pass

    def read(self, start_s: float, end_s: float) -> NDArray[np.float64]:
        """A row for each column, covering at least this time as far as it is on the disk."""
        wanted = []
        for first_s, batch in self._batches(start_s):
            if first_s > end_s:
                break
            if first_s >= start_s - PAGE_S:
                wanted.append(batch)
        if not wanted:
            return np.empty((len(self._columns), 0))
        whole = pa.concat_batches(wanted)
        # Arrow's own to_numpy first imports pandas, which holds the window up for half a second.
        return np.array([np.from_dlpack(whole[name]) for name in self._columns])

    def _batches(self, start_s: float) -> Iterator[tuple[float, Any]]:
        try:
            with pa.OSFile(str(self._path)) as file:
                schema = pa.ipc.read_schema(pa.ipc.read_message(file))
                if page := bisect.bisect_right(self._times, start_s):
                    file.seek(self._offsets[page - 1])
                while True:
                    offset = file.tell()
                    batch = pa.ipc.read_record_batch(pa.ipc.read_message(file), schema)
                    first_s = batch["time_s"][0].as_py()
                    if not self._times or first_s >= self._times[-1] + PAGE_S:
                        self._times.append(first_s)
                        self._offsets.append(offset)
                    yield first_s, batch
        except (EOFError, OSError, pa.ArrowException):
            return  # The end, a block that is half written, or a folder that has been moved.
