"""The tables that can be exported from a recording."""

import json
import math
import re
from typing import Any

import numpy as np
import pyarrow as pa

from hil.base.quantities import describe
from hil.records.recording import CORE_COLUMNS, Recording

_ROW_KINDS = {"servo-trends": "trend", "servo-breaths": "breath_values", "servo-events": "log"}


def is_value_table(recording: Recording) -> bool:
    """Whether this is a ventilator's trend, breath or event table, with no waveforms."""
    return "text_columns" in recording.metadata


def signal_table(recording: Recording) -> pa.Table:
    if not is_value_table(recording):
        return recording.table
    words = {k: pa.array(v, pa.string()) for k, v in recording.metadata["text_columns"].items()}
    numbers = {k: v for k, v in recording.signals.items() if k not in CORE_COLUMNS}
    return pa.table({"time_s": recording["time_s"], "clock": words["clock"]} | numbers | words)


def events_of(recording: Recording) -> list[dict[str, Any]]:
    """Its events. Those of a ventilator's own table are its rows."""
    if recording.format not in _ROW_KINDS:
        return recording.events
    columns = {name: values.tolist() for name, values in recording.signals.items()}
    columns |= recording.metadata["text_columns"]
    return [
        {
            "time_s": time_s,
            "kind": _ROW_KINDS[recording.format],
            "values": {
                name: cells[row]
                for name, cells in columns.items()
                if name != "time_s" and (isinstance(cells[row], str) or math.isfinite(cells[row]))
            },
        }
        for row, time_s in enumerate(columns["time_s"])
    ]


def event_table(recording: Recording) -> pa.Table:
    """A row for each detail of each event: a number goes under `value`, and words under `text`."""
    rows: list[dict[str, Any]] = []
    for event in events_of(recording):
        head = {"time_s": event["time_s"], "kind": event["kind"]}
        if event["kind"] == "annotation" and "duration_s" in event:
            length = {"name": "duration_s", "value": event["duration_s"], "text": event["text"]}
            rows.append(head | length)
            continue
        for name, detail in event_details(event).items() or [(None, None)]:
            if isinstance(detail, int | float | np.number) and not isinstance(detail, bool):
                rows.append(head | {"name": name, "value": float(detail)})
            else:
                plain = detail is None or isinstance(detail, str)
                text = detail if plain else json.dumps(detail, default=str)
                rows.append(head | {"name": name, "text": text})
    number, words = pa.float64(), pa.string()
    schema = {"time_s": number, "kind": words, "name": words, "value": number, "text": words}
    return pa.Table.from_pylist(rows, pa.schema(schema))


def event_details(event: dict[str, Any]) -> dict[str, Any]:
    details = {name: each for name, each in event.items() if name not in ("time_s", "kind")}
    return details | details.pop("values") if isinstance(details.get("values"), dict) else details


def readable_events(recording: Recording) -> pa.Table:
    """`event_table`, with each detail of our own in a ventilator's words and units."""
    table = event_table(recording)
    rows = table.to_pylist()
    for row in rows:
        row["kind"] = row["kind"].replace("_", " ").capitalize()
        if re.fullmatch(r"[a-z][a-z\d_]*", row["name"] or ""):
            quantity = describe(row["name"])
            row["name"] = quantity.heading
            row["value"] = row["value"] and row["value"] * quantity.scale
    return pa.Table.from_pylist(rows, table.schema).rename_columns(
        {"kind": "event", "name": "detail"}
    )


def sheets(recording: Recording, breaths: pa.Table | None) -> dict[str, pa.Table]:
    """A workbook's tables. Signals that the recording lacks get no column."""
    if is_value_table(recording):
        return {"Values": signal_table(recording)}
    present = {n: each for n, each in recording.signals.items() if np.isfinite(each).any()}
    signals = pa.table({"time_s": recording["time_s"]} | present)
    first = {}
    if breaths is not None:
        # The signal of the same name is the model's own, and has another baseline.
        apart = {"secretion_index": "secretion_index_against_the_first_breath"}
        first["Breaths"] = breaths.rename_columns([apart.get(n, n) for n in breaths.column_names])
    return first | {"Signals": signals, "Events": readable_events(recording)}
