"""Figures that more than one check draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hil.base.settings import flatten
from hil.checks.cases.steps import Step
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import CaseRecording, cut
from hil.records.recording import Recording
from hil.records.run_folder import read_run
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure, plot_waveforms
from hil.reports.wording import describe_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LIMIT_COLOUR = COLOURS[4]


def error_bars(
    cases: Sequence[CaseResult], series: Mapping[str, str], label: str, lines: Mapping[str, float]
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


def recording_of(case: CaseResult, step: str = "") -> Recording:
    """What was recorded during a case, or during one of its steps."""
    assert case.folder is not None
    whole = CaseRecording(read_run(case.folder), case.name)
    from_s = whole.moments.get(step, (0.0,))[0]
    return cut(whole.recording, from_s, whole.moments.get(f"{step}.end", (np.inf,))[0])


def illustrate_steps(page: Page, steps: Sequence[Step], recording: Recording | None) -> None:
    """A scenario's waveforms, and its steps with the times at which they began."""
    moments = CaseRecording(recording).moments if recording else {}
    starts_s = [moments.get(s.name or f"step {n}", (s.at_s,))[0] for n, s in enumerate(steps, 1)]
    if recording:
        figure = plot_waveforms(recording, onsets_s=[at for at in starts_s if at is not None])
        page.figure(figure, "Dotted lines mark the steps.")
    steps_table(page.heading("Steps"), steps, starts_s)


def steps_table(page: Page, steps: Sequence[Step], starts_s: Sequence[float | None]) -> None:
    """Each step with its time and its settings."""
    rows = []
    for start_s, step in zip(starts_s, steps, strict=True):
        given = step.model_dump(
            exclude_defaults=True, exclude={"do", "name", "at_s", "steps", "excuses"}
        )
        described = describe_values(flatten(given.pop("values", {})) | given)
        rows.append([start_s, step.name or step.do, ". ".join(map(": ".join, described.items()))])
    page.table(["At (s)", "Step", "Settings"], rows)
