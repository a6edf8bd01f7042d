"""How frames and events leave the loop without making it wait."""

import struct
from collections import deque
from collections.abc import Sequence
from itertools import starmap
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Event: TypeAlias = dict[str, Any]
Block: TypeAlias = dict[str, NDArray[np.float64]]

_Item = TypeVar("_Item")


def drain(queue: deque[_Item]) -> list[_Item]:
    """Take what is in a queue that another thread is adding to."""
    return [queue.popleft() for _ in range(len(queue))]


class Feed:
    """A queue that the loop fills and any one thread empties. When full it drops its oldest."""

    def __init__(self, columns: Sequence[str], max_frames: int | None) -> None:
        self.columns = tuple(columns)
        self._row = struct.Struct(f"{len(self.columns)}d")
        self.frames: deque[Sequence[float]] = deque(maxlen=max_frames)
        self.events: deque[Event] = deque(maxlen=max_frames and max(max_frames, 1000))
        self._blocks: deque[NDArray[np.float64]] = deque()
        self._rows = 0

    @property
    def backlog(self) -> int:
        """The frames that are waiting to be taken."""
        return len(self.frames) + self._rows

    def extend(self, rows: NDArray[np.float64]) -> None:
        """Add many frames. An unbounded queue keeps them as an array, which is far quicker."""
        if self.frames.maxlen is not None or self.frames:
            self.frames.extend(rows[-(self.frames.maxlen or 0) :].tolist())
        else:
            self._blocks.append(rows)
            self._rows += len(rows)

    def take(self) -> tuple[Block, list[Event]]:
        """Everything since the last call: an array for each column, and the events."""
        blocks, self._rows = drain(self._blocks), 0
        packed = b"".join(starmap(self._row.pack, drain(self.frames)))
        rows = np.frombuffer(packed).reshape(-1, len(self.columns))
        if blocks:
            rows = np.concatenate([*blocks, rows])
        return dict(zip(self.columns, rows.T.copy(), strict=True)), drain(self.events)
