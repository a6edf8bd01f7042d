"""Raw bytes saved from a device's line, and the samples that can be recovered from them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hil_drivers.driver import Notice, Role, Sample

_LONGEST_GAP_S = 3600.0


class Chunk(NamedTuple):
    """Bytes read or written at one time, which is NaN if it was not kept."""

    time_s: float
    sent: bool
    data: bytes


@dataclass(frozen=True)
class Capture:
    """What passed on one device's line."""

    chunks: Sequence[Chunk]
    role: Role
    options: Any
    tcp: bool = False
    channels: Sequence[int] = ()
    """For a Servo stream saved without its handshake: its channel numbers, in list order."""
    period_s: float | None = None
    """For the same: its sampling period."""

    @property
    def received(self) -> bytes:
        return b"".join(chunk.data for chunk in self.chunks if not chunk.sent)


@dataclass
class Trace:
    """Decoded samples. An empty one is a gap.

    A stream's samples are `period_s` apart. Those of a device that is asked have their own times.
    """

    period_s: float | None = None
    samples: list[Sample] = field(default_factory=list)
    arrivals_s: list[float] = field(default_factory=list)
    notices: list[tuple[int, Notice]] = field(default_factory=list)
    """Each with the number of samples before it."""
    warnings: list[str] = field(default_factory=list)
    damage: Counter[str] = field(default_factory=Counter)
    missing: int = 0
    emulated: bool = False

    def add(self, sample: Sample, arrival_s: float) -> None:
        self.samples.append(sample)
        self.arrivals_s.append(arrival_s)

    def note(self, notice: Notice) -> None:
        self.notices.append((len(self.samples), notice))

    def damaged(self, reason: str, suspect_samples: int = 0) -> None:
        """Count damage, and blank the last samples if it puts them in doubt."""
        self.damage[reason] += 1
        self.note(Notice("bad_frame", {"reason": reason, "suspect_samples": suspect_samples}))
        if suspect_samples:
            self.samples[-suspect_samples:] = [{}] * suspect_samples
            self.missing += suspect_samples

    def skip(self, count: int) -> None:
        """Leave room for lost samples of a stream."""
        count = min(count, round(_LONGEST_GAP_S / (self.period_s or 1.0)))
        self.samples += [{}] * count
        self.arrivals_s += [math.nan] * count
        self.missing += count

    def overdue(self, arrival_s: float) -> int | None:
        """How many of a stream's samples the host's clock says are missing, if it was kept."""
        if not self.samples:
            return 0
        waited_s = arrival_s - self.arrivals_s[-1]
        if math.isnan(waited_s) or self.period_s is None:
            return None
        return max(round(waited_s / self.period_s) - 1, 0)

    def skip_counted(self, lost: int, wrap: int, arrival_s: float) -> None:
        """Leave room for what a counter says was lost, and for whole turns of that counter."""
        if lost:
            self.skip(lost + wrap * max(round(((self.overdue(arrival_s) or 0) - lost) / wrap), 0))

    def resume(self, arrival_s: float) -> None:
        """Leave room for the time that a stream with no counter was interrupted."""
        overdue = self.overdue(arrival_s)
        self.skip(1 if overdue is None else overdue)
        warning = "The stream was interrupted for an unknown time, so later times are too early."
        if overdue is None and warning not in self.warnings:
            self.warnings.append(warning)
