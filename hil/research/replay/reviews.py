"""A researcher's review of a log's asynchronies. It is kept in a file beside the log."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias, get_args

from hil.analysis.table import ASYNCHRONIES
from hil.base.errors import InputError
from hil.base.writing import replacing

VERSION = 1
SUFFIX = ".review.json"
SAME_EVENT_S = 0.3
"""A later version of the analysis may place the same asynchrony this far from where it was."""

Verdict: TypeAlias = Literal["confirmed", "rejected", "added"]


class Asynchrony(NamedTuple):
    """One that the analysis suspects, or that the reviewer added."""

    time_s: float
    kind: str
    suspected: bool
    verdict: Verdict | None = None


class AsynchronyReview:
    """The verdicts on one log. Each change is saved at once."""

    def __init__(self, source: str | Path) -> None:
        log = Path(source).resolve()
        self.path = log.parent / (log.name + SUFFIX)
        self._verdicts: list[tuple[float, str, Verdict]] = []
        if self.path.is_file():
            self._verdicts = _read(self.path)

    def __bool__(self) -> bool:
        return bool(self._verdicts)

    def merged(self, suspected: Iterable[tuple[float, str]]) -> list[Asynchrony]:
        """The suspected asynchronies with their verdicts, and the reviewer's own, in order."""
        left, found = list(self._verdicts), []
        for time_s, kind in suspected:
            given = _nearest(left, time_s, kind)
            if given:
                left.remove(given)
            found.append(Asynchrony(time_s, kind, True, given[2] if given else None))
        return sorted(
            found + [Asynchrony(t, kind, False, verdict) for t, kind, verdict in left],
            key=lambda each: each[:2],
        )

    def record(self, time_s: float, kind: str, verdict: Verdict | None) -> None:
        """Give a verdict in place of any earlier one, or with None withdraw it."""
        earlier = _nearest(self._verdicts, time_s, kind)
        verdicts = [each for each in self._verdicts if each is not earlier]
        verdicts += [(round(time_s, 3), kind, verdict)] if verdict else []
        keys = ("time_s", "kind", "verdict")
        listed = [dict(zip(keys, each, strict=True)) for each in sorted(verdicts)]
        with replacing(self.path) as draft:
            text = json.dumps({"version": VERSION, "asynchronies": listed}, indent=2)
            draft.write_text(text + "\n", encoding="utf-8")
        self._verdicts = verdicts


def _nearest(
    verdicts: list[tuple[float, str, Verdict]], time_s: float, kind: str
) -> tuple[float, str, Verdict] | None:
    near = (each for each in verdicts if each[1] == kind and abs(each[0] - time_s) <= SAME_EVENT_S)
    return min(near, key=lambda each: abs(each[0] - time_s), default=None)


def _read(path: Path) -> list[tuple[float, str, Verdict]]:
    damaged = InputError(
        f"{path} is not a review that vent-hil wrote.", "Restore it, or rename it."
    )
    try:
        content = json.loads(path.read_bytes())
        is_newer = content["version"] > VERSION
        listed = [] if is_newer else content["asynchronies"]
        verdicts = [(float(each["time_s"]), each["kind"], each["verdict"]) for each in listed]
        known = all(
            math.isfinite(t) and k in ASYNCHRONIES and v in get_args(Verdict)
            for t, k, v in verdicts
        )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged from error
    if is_newer:
        raise InputError(f"{path} was written by a newer vent-hil.", "Upgrade vent-hil.")
    if not known:
        raise damaged
    return verdicts
