"""Figures in the reports' style, made without pyplot so that no window system is touched."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hil.base.quantities import describe
from hil.records.recording import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#1f5fa8", "#d1600f", "#1d8054", "#8a4bab", "#b3261e", "#586474")
MOST_POINTS = 4000

# Each panel's columns, with their legends. The first gives the panel its title.
_PANELS = (
    {"paw_cmh2o": "recorded", "paw_model_cmh2o": "modelled"},
    {"flow_ml_s": "recorded", "flow_model_ml_s": "modelled"},
    {"volume_ml": "recorded"},
    {"pmus_cmh2o": "modelled", "pmus_estimate_cmh2o": "reconstructed"},
    {"co2_mmhg": "recorded"},
)


def new_figure(
    rows: int = 1, columns: int = 1, *, height_in: float | None = None, share_x: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and its axes row by row."""
    from matplotlib.figure import Figure  # It is slow to load, and a worker draws nothing.

    figure = Figure(figsize=(10, height_in or 1.6 + 1.6 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.spines[["top", "right"]].set_visible(False)
        each.spines[["left", "bottom"]].set_color("#9aa5b3")
        each.grid(color="#e6eaf0")
        each.set_axisbelow(True)
        each.tick_params(labelsize=9, color="#9aa5b3")
    return figure, axes


def plot_waveforms(
    recording: Recording,
    start_s: float = -np.inf,
    stop_s: float = np.inf,
    *,
    onsets_s: Sequence[float] | NDArray[np.float64] = (),
) -> Figure:
    """Pressure, flow, volume, effort and CO2, as far as there are any, with model overlays."""
    first, last = np.searchsorted(recording["time_s"], [start_s, stop_s])
    time_s = recording["time_s"][first:last]
    present = {
        name: values[first:last]
        for name, values in recording.signals.items()
        if np.isfinite(values[first:last]).any()
    }
    panels = [panel for panel in _PANELS if present.keys() & panel.keys()] or [_PANELS[0]]
    figure, axes = new_figure(len(panels), height_in=0.6 + 1.5 * len(panels), share_x=True)
    for each, legends in zip(axes, panels, strict=True):
        quantity = describe(next(iter(legends)))
        shown = [name for name in legends if name in present]
        for name in shown:
            x, y = _envelope(time_s, present[name], recording.rate_hz)
            colour = COLOURS[list(legends).index(name)]
            each.plot(x, y * quantity.scale, color=colour, linewidth=1.1, label=legends[name])
        if any(legends[name] != "recorded" for name in shown):
            each.legend(
                loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False, fontsize=9
            )
        for onset_s in onsets_s:
            if len(time_s) and time_s[0] <= onset_s <= time_s[-1]:
                each.axvline(onset_s, color="#586474", linewidth=0.7, linestyle=":")
        each.xaxis.grid(not len(onsets_s))
        each.set_ylabel(quantity.heading)
        each.margins(x=0)
    axes[-1].set_xlabel("Time (s)" + ", SIMULATED data" * recording.simulated)
    figure.align_ylabels()
    return figure


def _envelope(
    time_s: NDArray[np.float64], values: NDArray[np.float64], rate_hz: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Thin a long signal to each stretch's extremes, and break the line where time jumps."""
    stride = 1
    if len(values) > 2 * MOST_POINTS:
        stride = len(values) // (MOST_POINTS // 2)
        starts = np.arange(0, len(values), stride)
        extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        time_s, values = np.repeat(time_s[starts], 2), np.column_stack(extremes).ravel()
    jumps = np.flatnonzero(np.diff(time_s) > 0.1 + 2 * stride / rate_hz) + 1
    return np.insert(time_s, jumps, time_s[jumps]), np.insert(values, jumps, np.nan)
