"""A log's breaths and asynchronies as tables, with the clock, the settings and any review."""

import numpy as np
import pyarrow as pa

from hil.analysis.table import ASYNCHRONIES, COLUMNS, BreathTable
from hil.base.errors import InputError
from hil.logs.context import SETTINGS, LogContext
from hil.logs.exporting.tables import is_value_table, sheets
from hil.records.recording import Recording
from hil.research.replay.reviews import Asynchrony, AsynchronyReview
from hil_models.kernel import Floats

_REVIEW_PLACE = COLUMNS.index(list(ASYNCHRONIES)[-1]) + 1


class LogTables:
    """What is exported of one log. A review that cannot be read is named in `warnings`."""

    def __init__(self, recording: Recording, breaths: BreathTable) -> None:
        self._breaths, self._context = breaths, LogContext(recording)
        self.warnings: list[str] = []
        self._listed = [Asynchrony(*each, suspected=True) for each in sorted(breaths.asynchronies)]
        try:
            if recording.source:
                self._listed = AsynchronyReview(recording.source).merged(breaths.asynchronies)
        except InputError as error:
            self.warnings.append(f"The review was left out. {error}")

    def breaths(self, always_with_review: bool = False) -> pa.Table:
        """The breath table. Any verdicts follow our own labels, in a column `review`."""
        table, judged = self._breaths.table, [each for each in self._listed if each.verdict]
        if not (judged or always_with_review):
            return table
        notes: list[list[str]] = [[] for _ in range(len(table))]
        for each in judged:
            if (row := self._breath_at(each.time_s)) is not None:
                notes[row].append(f"{ASYNCHRONIES[each.kind]} {each.verdict}")
        return table.add_column(
            _REVIEW_PLACE, "review", pa.array(map("; ".join, notes), pa.string())
        )

    def context(self, times_s: Floats) -> dict[str, pa.Array]:
        """The clock time, the mode and the settings at each time."""
        places, settings = self._context.places(times_s), self._context.settings

        def at_each_time(values: list[object], kind: pa.DataType) -> pa.Array:
            return pa.array(values, kind).take(pa.array(places, pa.int64()))

        return {
            "clock_time": pa.array(self._context.clock(times_s), pa.string()),
            "mode": at_each_time([each.mode for each in settings], pa.string()),
            **{
                f"set_{key}": at_each_time(
                    [each.values.get(key) for each in settings], pa.float64()
                )
                for key in SETTINGS
            },
            "all_settings": at_each_time([each.text for each in settings], pa.string()),
        }

    def asynchronies(self) -> pa.Table:
        """A row for each that was suspected or added, with the reviewer's verdict."""
        times_s = np.array([each.time_s for each in self._listed])
        rows = [self._breath_at(time_s) for time_s in times_s]
        onsets_s = [None if row is None else self._breaths["onset_s"][row] for row in rows]
        return pa.table(
            {
                "time_s": pa.array(times_s, pa.float64()),
                "clock_time": pa.array(self._context.clock(times_s), pa.string()),
                "breath_start_s": pa.array(onsets_s, pa.float64()),
                "asynchrony": pa.array(
                    [ASYNCHRONIES[each.kind] for each in self._listed], pa.string()
                ),
                "suspected_by_the_analysis": pa.array(
                    [each.suspected for each in self._listed], pa.bool_()
                ),
                "review": pa.array([each.verdict for each in self._listed], pa.string()),
            }
        )

    def _breath_at(self, time_s: float) -> int | None:
        row = int(np.searchsorted(self._breaths["onset_s"], time_s + 0.001, "right")) - 1
        if (
            row < 0
            or time_s > self._breaths["onset_s"][row] + 60 / self._breaths["rate_per_min"][row]
        ):
            return None
        return row


def breath_table(recording: Recording, breaths: BreathTable, warnings: list[str]) -> pa.Table:
    """The breaths with any review, for CSV and Parquet."""
    tables = LogTables(recording, breaths)
    warnings += [each for each in tables.warnings if each not in warnings]
    return tables.breaths()


def workbook_sheets(
    recording: Recording, breaths: BreathTable, warnings: list[str]
) -> dict[str, pa.Table]:
    """Breaths, signals, events and any asynchronies. What the log does not say gets no column."""
    if is_value_table(recording):
        return sheets(recording, None)
    tables = LogTables(recording, breaths)
    warnings += tables.warnings
    table = tables.breaths()
    for name, column in tables.context(breaths["onset_s"]).items():
        if any(each not in (None, "") for each in column.unique().to_pylist()):
            table = table.append_column(name, column)
    asynchronies = tables.asynchronies()
    return sheets(recording, table) | ({"Asynchronies": asynchronies} if len(asynchronies) else {})
