"""Every attempt at every case, kept on disk as it ends so that a check can be resumed."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias

from hil.base.errors import InputError
from hil.checks.cases.case import Case
from hil.checks.cases.requirement import Requirement
from hil.checks.procedures.case_runner import SessionResult
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.result import Attempt, CaseResult

JOURNAL = "attempts.jsonl"
Kind: TypeAlias = Literal["finished", "interrupted", "repeat", "skip"]


@dataclass
class Entry:
    """An attempt that `finished` or was `interrupted`, or the operator's `repeat` or `skip`."""

    case: str
    kind: Kind
    reason: str = ""
    result: CaseResult | None = None
    runs: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    time_utc: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))


class Journal:
    """Entries are only ever added. A `durable` journal is flushed to the disk after each."""

    def __init__(self, folder: Path, durable: bool) -> None:
        self._folder, self._durable = folder, durable
        self.entries: list[Entry] = []
        self._by_case: dict[str, list[Entry]] = {}

    def read(self, cases: Sequence[Case]) -> None:
        """Take in what an earlier run wrote, and note any attempt that a power cut ended."""
        path = self._folder / JOURNAL
        data = path.read_bytes() if path.exists() else b""
        whole = data[: data.rfind(b"\n") + 1]
        for number, line in enumerate(whole.splitlines(), 1):
            try:
                self._remember(_decoded(json.loads(line), self._folder))
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                cause = f"Line {number} of {path} is damaged, so the check cannot be resumed."
                raise InputError(cause, "Start it afresh.") from error
        if len(whole) < len(data):  # Half a line, which the power cut short.
            os.truncate(path, len(whole))
        for case in cases:
            if (recording := self._folder / self.next_label(case.name)).is_dir():
                lost = replace(CaseResult.planned(case), folder=recording)
                self._add(Entry(case.name, "interrupted", "The program ended abruptly.", lost))

    def next_label(self, case: str) -> str:
        """The name of the folder for a case's next recording."""
        made = sum(entry.result is not None for entry in self._by_case.get(case, ()))
        return f"{case}.attempt-{made + 1}" if made else case

    def add_session(self, session: SessionResult) -> None:
        """Keep the cases that were played, and the one that was cut short."""
        reached = session.cases[: session.played + bool(session.error)]
        for place, case in enumerate(reached):
            entry = Entry(case.name, "finished", result=case)
            if place == session.played:
                entry.kind, entry.reason = "interrupted", str(session.error)
            if place == 0:
                entry.runs, entry.warnings = session.runs, session.warnings
            if case.ran or session.runs:  # A rig that never connected attempted nothing.
                self._add(entry)

    def decide(self, case: str, kind: Kind, reason: str = "") -> None:
        """Note that a case is to be repeated or skipped."""
        self._add(Entry(case, kind, reason))

    def state(self, case: str) -> Kind | None:
        """The last thing that happened to a case."""
        return self._by_case[case][-1].kind if case in self._by_case else None

    def is_pending(self, case: str) -> bool:
        """Whether it has yet to be run."""
        return self.state(case) not in ("finished", "skip")

    def counted(self, case: str) -> Entry | None:
        """The attempt that counts, which is the last. A skip cannot take a failure away."""
        entries = self._by_case.get(case, [])
        if entries and entries[-1].result:
            return entries[-1]
        judged = [e for e in entries if e.result and e.result.status in ("pass", "fail")]
        failed = judged and judged[-1].result and judged[-1].result.status == "fail"
        return judged[-1] if failed else None

    def result_of(self, planned: CaseResult) -> CaseResult:
        """A case's result as it now stands, with all its attempts."""
        counted, entries = self.counted(planned.name), self._by_case.get(planned.name, [])
        result = replace(counted.result if counted and counted.result else planned)
        result.attempts = list(_attempts(entries, counted))
        if self.state(planned.name) == "skip":
            result.skipped_because = entries[-1].reason or "No reason was given."
            result.not_run_because = f"The operator skipped it: {result.skipped_because}"
        return result

    def _remember(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._by_case.setdefault(entry.case, []).append(entry)

    def _add(self, entry: Entry) -> None:
        self._remember(entry)
        path = self._folder / JOURNAL
        try:
            with path.open("a", encoding="utf-8", newline="\n") as file:
                file.write(json.dumps(entry, default=_encoded) + "\n")
                if self._durable:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _attempts(entries: Sequence[Entry], counted: Entry | None) -> Iterator[Attempt]:
    places = [place for place, entry in enumerate(entries) if entry.result]
    for place, following in zip(places, [*places[1:], len(entries)], strict=False):
        entry = entries[place]
        assert entry.result
        notes = [entry.reason] + [
            f"{'Skipped' if each.kind == 'skip' else 'Repeated'}: {each.reason}"
            for each in entries[place + 1 : following]
            if each.reason
        ]
        # A run on a virtual clock must give the same cases whenever it is made.
        is_virtual = any(run.get("clock") == "virtual" for run in entry.runs)
        yield Attempt(
            None if is_virtual else entry.time_utc, entry.result.status, entry is counted,
            entry.result.failures if entry.result.ran else [], " ".join(filter(None, notes)),
            entry.result.folder.name if entry.result.folder else None,
        )  # fmt: skip


def _encoded(value: Any) -> Any:
    """The journal keeps NaN and infinity, which limits need, so it is not strict JSON."""
    if isinstance(value, Entry | CaseResult | Outcome):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Requirement):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Path):
        return value.name
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _decoded(table: dict[str, Any], folder: Path) -> Entry:
    entry = Entry(**table)
    if stored := table["result"]:
        outcomes = [
            Outcome(**each | {"requirement": Requirement(**each["requirement"])})
            for each in stored["requirements"]
        ]
        recording = stored["folder"] and folder / stored["folder"]
        entry.result = CaseResult(**stored | {"requirements": outcomes, "folder": recording})
    return entry
