"""Figures that more than one check draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.checks.verdicts.result import Case
from hil.records.recording import Recording
from hil.reports.plots import COLOURS, new_figure, plot_waveforms

LIMIT_COLOUR = COLOURS[4]


def error_bars(
    cases: Sequence[Case], series: Mapping[str, str], label: str, lines: Mapping[str, float]
) -> Figure:
    """A bar for each case and key, between lines at plus and minus each named size."""
    figure, (axes,) = new_figure(height_in=3.0)
    width = 0.8 / len(series)
    for index, (key, legend) in enumerate(series.items()):
        places = np.arange(len(cases)) + (index - (len(series) - 1) / 2) * width
        axes.bar(places, [case.values.get(key, np.nan) for case in cases], width, label=legend)
    for (name, size), style in zip(lines.items(), ("--", ":"), strict=False):
        axes.axhline(size, color=LIMIT_COLOUR, linestyle=style, linewidth=1, label=name)
        axes.axhline(-size, color=LIMIT_COLOUR, linestyle=style, linewidth=1)
    names = [case.name.removeprefix(f"{case.group}-") for case in cases]
    axes.set_xticks(range(len(cases)), names, rotation=60 if len(cases) > 16 else 0)
    axes.set_ylabel(label)
    legend_above(axes)
    return figure


def legend_above(axes: Axes) -> None:
    """One row, clear of the data."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, frameon=False, fontsize=9)


def waveforms(recording: Recording, *extra: str) -> Figure:
    """Measured pressure, flow and volume, with any further columns."""
    names = ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml", *extra)
    return plot_waveforms(replace(recording, signals={name: recording[name] for name in names}))
