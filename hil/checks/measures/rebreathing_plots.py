"""The rebreathing report's figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hil.checks.verdicts.plots import LIMIT_COLOUR, legend_above, recording_of
from hil.checks.verdicts.result import CaseResult
from hil.reports.plots import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_S = 8.0


def approach(cases: Sequence[CaseResult]) -> Figure:
    """Every breath's end-tidal CO2, above the capnograms that each condition ended with."""
    figure, (trend, capnogram) = new_figure(2, height_in=5.2)
    for case in cases:
        breaths, recording = case.details.get("each_breath", []), recording_of(case)
        elapsed_s = np.linspace(0, case.values["settled_s"], len(breaths) + 1)[1:]
        trend.plot((case.values["start_s"] + elapsed_s) / 60, breaths, ".-", label=case.name)
        last = slice(-round(_SHOWN_S * recording.rate_hz), None)
        time_s = recording["time_s"][last]
        capnogram.plot(time_s - time_s[0], recording["co2_mmhg"][last], linewidth=1.1)
    trend.set(xlabel="Time (min)", ylabel="End-tidal CO2 (mmHg)")
    capnogram.set(xlabel="Time (s)", ylabel="CO2 (mmHg)")
    legend_above(trend)
    return figure


def rises(cases: Sequence[CaseResult], limit_percent: float) -> Figure:
    """A line for the bench pattern and for each subject."""
    lines = {case.group: [c for c in cases if c.group == case.group] for case in cases}
    return _against_limit(lines, "pressure_cmh2o", "CPAP (cmH2O)", limit_percent)


def sweep(cases: Sequence[CaseResult], limit_percent: float) -> Figure:
    """A line for each mask volume."""
    volumes = sorted({case.settings["volume_ml"] for case in cases})
    lines = {f"{v:g} mL": [c for c in cases if c.settings["volume_ml"] == v] for v in volumes}
    return _against_limit(lines, "vent_l_min", "Vent flow at 4 cmH2O (L/min)", limit_percent)


def _against_limit(
    lines: Mapping[str, Sequence[CaseResult]], key: str, label: str, limit_percent: float
) -> Figure:
    figure, (axes,) = new_figure(height_in=3.2)
    for index, (name, cases) in enumerate(lines.items()):
        points = sorted((case.settings[key], case.values["rise_percent"]) for case in cases)
        axes.plot(*np.transpose(points), "o-" if index < 6 else "s--", markersize=4, label=name)
    axes.axhline(limit_percent, color=LIMIT_COLOUR, linestyle="--", linewidth=1, label="limit")
    axes.set(xlabel=label, ylabel="Rise in end-tidal CO2 (%)")
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    legend_above(axes)
    return figure
