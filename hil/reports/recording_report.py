"""The page that `hil report` writes for a run or a log."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.analysis.pmus import reconstruct_pmus
from hil.analysis.table import ASYNCHRONIES, BreathTable, describe_asynchronies
from hil.base.quantities import describe
from hil.logs.context import LogContext
from hil.logs.exporting.tables import event_details, is_value_table, signal_table
from hil.records.recording import Recording
from hil.reports.breath_plots import plot_loops, plot_trends
from hil.reports.page import Page
from hil.reports.plots import plot_waveforms
from hil.reports.signing import add_parties, add_signing
from hil.reports.wording import describe_errors, describe_model, describe_values
from hil.rigs.report_details import ReportDetails

MOST_ROWS = 500
MOST_EVENTS_OF_A_KIND = 30
DETAIL_BREATHS = 8

_TILES = (
    *("vt_ml", "rate_per_min", "pip_cmh2o", "peep_cmh2o", "auto_peep_cmh2o", "plateau_cmh2o"),
    *("fitted_r_cmh2o_s_l", "fitted_c_ml_cmh2o"),
    *("margin_percent", "pmus_peak_cmh2o", "etco2_mmhg"),
)
_BREATH_COLUMNS = (
    *("onset_s", "ti_s", "te_s", "vt_ml", "vte_ml", "pip_cmh2o", "plateau_cmh2o", "peep_cmh2o"),
    *("r_cmh2o_s_l", "c_ml_cmh2o", "tau_s", "flow_index", "etco2_mmhg"),
)
_FACTS = {
    "start": "Start, by the device's clock",
    "start_time_of_day": "Start, by the device's clock",
    "serial_number": "Serial number",
    "software": "Software",
    "files": "Files",
    "seed": "Seed",
    "ended": "Ended",
}


def recording_page(
    recording: Recording,
    breaths: BreathTable,
    summary: Mapping[str, Any],
    details: ReportDetails | None = None,
) -> Page:
    """`summary` is from `summarise`, or from a replay, in which case the model is shown too.

    With no `details`, a run's are those of its rig.
    """
    details = details or ReportDetails(**recording.metadata.get("rig", {}).get("report", {}))
    name = Path(recording.source).absolute().name
    if is_value_table(recording):
        page = Page(name, subtitle=f"The ventilator's own table, {len(recording)} rows")
        add_parties(page, details)
        _add_values(page.warnings(recording.warnings), recording)
    else:
        count = f"{len(breaths)} complete breaths in {recording.duration_s:.1f} s"
        page = Page(name, subtitle=count, simulated=recording.simulated)
        add_parties(page, details)
        values = summary["breaths"] | summary["mechanics"]
        page.tiles(
            (describe(key).label, value, describe(key).unit)
            for key in _TILES
            if (value := values[key.removeprefix("fitted_")]) is not None
        )
        page.warnings(summary["warnings"])
        _add_waveforms(page, recording, breaths)
        if "model" in summary:
            _add_model(page, summary)
        if len(breaths):
            _add_breaths(page, recording, breaths, summary)
    _add_events(page, recording)
    _add_source(page, recording, summary)
    add_signing(page, details, [recording.metadata])
    return page


def _add_waveforms(page: Page, recording: Recording, breaths: BreathTable) -> None:
    page.heading("Waveforms")
    is_long = len(breaths) > 2 * DETAIL_BREATHS + 4
    shown = _middle_breaths(breaths) if is_long else breaths.records
    detail = recording
    if is_long:
        page.figure(plot_waveforms(recording), "The whole recording.")
        times = (
            shown["onset_s"][0] - 0.5,
            shown["onset_s"][-1] + 60 / shown["rate_per_min"][-1] + 0.1,
        )
        part = slice(*np.searchsorted(recording["time_s"], times))
        detail = dataclasses.replace(
            recording, signals={name: values[part] for name, values in recording.signals.items()}
        )
    if not (shown["passive"] | shown["effort_known"]).all():
        lag_s = 0.0 if "modelled_columns" in recording.metadata else breaths.flow_lag_s
        pmus = reconstruct_pmus(detail, BreathTable(shown, flow_lag_s=lag_s))
        detail = dataclasses.replace(detail, signals=detail.signals | {"pmus_estimate_cmh2o": pmus})
    caption = f"{DETAIL_BREATHS} breaths from the middle. " * is_long
    caption += "Dotted lines mark the onsets of complete breaths." * bool(len(shown))
    page.figure(plot_waveforms(detail, onsets_s=shown["onset_s"]), caption)


def _middle_breaths(breaths: BreathTable) -> NDArray[np.void]:
    """The run of breaths nearest the middle that has no gap in it, or else the least."""
    onsets_s, span = breaths["onset_s"], DETAIL_BREATHS - 1
    breathing_s = np.cumsum(np.r_[0, 60 / breaths["rate_per_min"][:-1]])
    lost_s = onsets_s - breathing_s
    gaps_s = (lost_s[span:] - lost_s[:-span]).round(1)
    candidates = np.flatnonzero(gaps_s == gaps_s.min())
    start = candidates[np.abs(candidates - len(gaps_s) // 2).argmin()]
    return breaths.records[start : start + DETAIL_BREATHS]


def _add_model(page: Page, summary: Mapping[str, Any]) -> None:
    page.heading("Model against recording")
    page.paragraph(
        f"Traces marked as modelled are computed, not measured: {describe_model(summary['model'])}."
    )
    page.tiles(describe_errors(summary["errors"]))


def _add_breaths(
    page: Page, recording: Recording, breaths: BreathTable, summary: Mapping[str, Any]
) -> None:
    page.heading("Breaths")
    trends = {
        "Volume (mL)": {"inspired": breaths["vt_ml"], "expired": breaths["vte_ml"]},
        "Pressure (cmH2O)": {"peak": breaths["pip_cmh2o"], "PEEP": breaths["peep_cmh2o"]},
        **{
            describe(key).heading: {"": breaths[key]}
            for key in ("rate_per_min", "etco2_mmhg", "r_cmh2o_s_l", "c_ml_cmh2o")
        },
        "Secretion index, against the first breath": {"": breaths["secretion_index"]},
    }
    page.figure(plot_trends(breaths["onset_s"], trends), "One point for each breath.")
    page.figure(plot_loops(recording, breaths), "Loops of breaths from across the recording.")
    page.heading("Suspected asynchronies", 3)
    counts = summary["asynchronies"]
    page.tiles((words.capitalize(), counts[name], "") for name, words in ASYNCHRONIES.items())
    page.heading("Breath by breath", 3)
    first = BreathTable(breaths.records[:MOST_ROWS])
    names = [name for name in _BREATH_COLUMNS if np.isfinite(first[name]).any()]
    rows = [[breath[name] for name in names] + [describe_asynchronies(breath)] for breath in first]
    page.table(
        [describe(name).short_heading for name in names] + ["Suspected"],
        rows,
        decimals=2,
        caption=f"The first {MOST_ROWS} of {len(breaths)}. " * (len(breaths) > MOST_ROWS)
        + "For every measure, use hil export --breaths.",
    )


def _add_values(page: Page, recording: Recording) -> None:
    table = signal_table(recording).drop_columns("time_s")
    known = {
        key: values * describe(key).scale
        for key, values in recording.signals.items()
        if key != "time_s" and np.isfinite(values).any()
    }
    if known:
        trends = {describe(key).heading: {"": values} for key, values in known.items()}
        page.heading("Trends").figure(plot_trends(recording["time_s"], trends))
    names = [k for k in table.column_names if k in known or k not in recording.signals]
    first = table.slice(0, MOST_ROWS)
    columns = [known[k][:MOST_ROWS].tolist() if k in known else first[k].to_pylist() for k in names]
    caption = f"The first {MOST_ROWS} of {len(table)} rows." * (len(table) > MOST_ROWS)
    page.heading("Rows").table(
        [describe(key).heading for key in names], zip(*columns, strict=True), caption=caption
    )


def _add_events(page: Page, recording: Recording) -> None:
    counts, rows = Counter[str](), []
    for event in recording.events:
        counts[event["kind"]] += 1
        # A device's own values for each breath or minute would bury the rest.
        most = 0 if event["kind"] in ("breath_values", "trend") else MOST_EVENTS_OF_A_KIND
        if counts[event["kind"]] <= most:
            details = map(": ".join, describe_values(event_details(event)).items())
            rows.append([event["time_s"], describe(event["kind"]).label, "; ".join(details)])
    if counts:
        page.heading("Events")
    if rows:
        page.table(["Time (s)", "Kind", "Details"], rows, decimals=2)
    if left_out := counts.total() - len(rows):
        page.paragraph(f"Events not shown: {left_out}. For all of them, use hil export --events.")


def _add_source(page: Page, recording: Recording, summary: Mapping[str, Any]) -> None:
    metadata = recording.metadata
    facts: dict[str, Any] = {"Source": recording.source, "Format": recording.format}
    if not is_value_table(recording):
        facts["Samples"] = f"{len(recording)} at {recording.rate_hz:.4g} Hz"
    if summary["flow_lag_s"]:
        facts["Delay of flow, corrected"] = f"{1000 * summary['flow_lag_s']:.0f} ms"
    if isinstance(patient := metadata.get("patient"), dict):
        facts["Patient"] = patient.get("name")
    if mode := LogContext(recording).settings_at(float(recording["time_s"][:1].sum())).mode:
        facts["Mode"] = mode
    facts |= {label: metadata[key] for key, label in _FACTS.items() if key in metadata}
    page.heading("Source").key_values(facts)
    for title in ("devices", "timing", "settings"):
        if isinstance(section := metadata.get(title), Mapping) and section:
            page.heading(title.capitalize(), 3).key_values(describe_values(section))
