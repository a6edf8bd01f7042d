"""Figures of breaths: trends and loops."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from hil.analysis.table import BreathTable
from hil.base.quantities import describe
from hil.records.recording import Recording
from hil.reports.plots import COLOURS, new_figure
from hil_models.kernel import Floats

MOST_LOOPS = 30


def plot_trends(time_s: Floats, panels: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """A panel for each title that has any values, with a dot for each of them."""
    shown = {
        title: series
        for title, series in panels.items()
        if any(np.isfinite(values).any() for values in series.values())
    }
    rows = -(-len(shown) // 2)
    figure, axes = new_figure(rows, 2, height_in=0.4 + 1.6 * rows)
    for each, (title, series) in zip(axes, shown.items(), strict=False):
        for label, values in series.items():
            each.plot(time_s, values, ".", markersize=6 if len(time_s) < 200 else 2, label=label)
        # From zero, so that steady values look steady, and not stretched to one wild value.
        every = np.concatenate(list(series.values()))
        low, high = np.nanmin(every), min(np.nanmax(every), 3 * abs(np.nanpercentile(every, 95)))
        each.set_ylim(min(0, 1.1 * low), max(0, 1.15 * high) or 1)
        each.set_title(title, loc="left", fontsize=10)
        if len(series) > 1:
            each.legend(
                loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False, fontsize=9
            )
        if each is not axes[0]:
            each.sharex(axes[0])
    for each in axes[max(0, len(shown) - 2) : len(shown)]:
        each.set_xlabel("Time (s)")
    for each in axes[len(shown) :]:
        each.set_visible(False)
    return figure


def plot_loops(recording: Recording, breaths: BreathTable) -> Figure:
    """Pressure against volume, and volume against flow."""
    figure, (pressure, flows) = new_figure(1, 2, height_in=3.4)
    for row in breaths.records[:: -(-len(breaths) // MOST_LOOPS)]:
        ends = row["onset_s"], row["onset_s"] + 60 / row["rate_per_min"]
        part = slice(*np.searchsorted(recording["time_s"], ends))
        flow = recording["flow_ml_s"][part]
        volume = np.nancumsum(flow) / recording.rate_hz
        pressure.plot(recording["paw_cmh2o"][part], volume, c=COLOURS[0], lw=0.9, alpha=0.45)
        flows.plot(volume, describe("flow_ml_s").scale * flow, c=COLOURS[0], lw=0.9, alpha=0.45)
    pressure.set(xlabel=describe("paw_cmh2o").heading, ylabel=describe("volume_ml").heading)
    flows.set(xlabel=describe("volume_ml").heading, ylabel=describe("flow_ml_s").heading)
    return figure
