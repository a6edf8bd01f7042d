"""Plots a failed requirement beside its limit, under the waveforms of that time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from hil.base.quantities import describe
from hil.checks.verdicts.evidence import VENTILATOR, alarm_spans
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.plots import LIMIT_COLOUR, legend_above
from hil.checks.verdicts.window import CaseRecording, cut
from hil.records.recording import Recording
from hil.reports.plots import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BEFORE_S, AFTER_S = 15.0, 8.0
_STEP_COLOUR = "#586474"


def plot_failure(outcome: Outcome, recording: Recording, case: str = "") -> Figure:
    """Pressure, flow, and then the judged value or the alarms."""
    whole = CaseRecording(recording, case)
    at_s = min(whole.recorded_s, math.inf if math.isnan(outcome.at_s) else outcome.at_s)
    from_s, to_s = max(at_s - BEFORE_S, 0.0), min(at_s + AFTER_S, whole.recorded_s)
    shown = cut(recording, from_s, to_s)
    figure, panels = new_figure(3, height_in=4.8, share_x=True)
    for axes, name in zip(panels, ("paw_cmh2o", "flow_ml_s"), strict=False):
        axes.plot(shown["time_s"], shown[name] * describe(name).scale, linewidth=1.0)
        axes.set_ylabel(describe(name).short_heading)
    if outcome.plotted and not outcome.requirement.alarm:
        _plot_values(panels[2], outcome, from_s, to_s)
    else:
        _plot_alarms(panels[2], outcome, recording, from_s, to_s)
    waits = {f"{event['step']}.end" for event in whole.step_events if event.get("do") == "wait"}
    named = {
        at[1]: name
        for name, at in reversed(
            whole.moments.items()
        )  # A step that takes no time shows its start.
        if name and name not in waits and from_s < at[1] < to_s
    }
    for time_s, name in named.items():
        if not name.startswith(("step ", ".")):
            for axes in panels:
                axes.axvline(time_s, color=_STEP_COLOUR, linewidth=0.8, linestyle=":")
            text, top = name.replace(".end", " ends"), panels[0].get_xaxis_transform()
            panels[0].text(time_s, 1.02, text, transform=top, ha="center", size=8, parse_math=False)
    panels[2].set(xlim=(from_s, to_s), xlabel="Time (s)" + ", SIMULATED data" * recording.simulated)
    figure.align_ylabels()
    return figure


def _plot_values(axes: Axes, outcome: Outcome, from_s: float, to_s: float) -> None:
    time_s = np.array(outcome.plotted["time_s"])
    near = (from_s <= time_s) & (time_s <= to_s)
    value, low, high = (
        np.array(outcome.plotted[name])[near] * outcome.scale for name in ("value", "low", "high")
    )
    axes.plot(time_s[near], value, "o" if near.sum() < 80 else "-", markersize=4, label="measured")
    edges_s = np.concatenate([[from_s], time_s[near][1:], [to_s]])
    limits = [each for each in (low, high) if len(each) and np.isfinite(each).all()]
    for place, limit in enumerate(limits):
        label = None if place else "limit"
        axes.stairs(limit, edges_s, baseline=None, color=LIMIT_COLOUR, linestyle="--", label=label)
    beyond = ((value < low) | (value > high)) & (len(value) < 80)
    failed_s, failed = (
        [outcome.at_s, *time_s[near][beyond]],
        [outcome.value * outcome.scale, *value[beyond]],
    )
    axes.plot(failed_s, failed, "o", color=LIMIT_COLOUR, label="failure", clip_on=False)
    axes.margins(y=0.15)
    axes.set_ylabel(f"{describe(outcome.key).short}\n({outcome.unit})".removesuffix("\n()"))
    legend_above(axes)


def _plot_alarms(
    axes: Axes, outcome: Outcome, recording: Recording, from_s: float, to_s: float
) -> None:
    wanted = outcome.requirement.alarm
    spans = [
        (name, max(start, from_s), min(end, to_s))
        for name, start, end in alarm_spans(recording)
        if start < to_s
        and end > from_s
        and (name == wanted or name not in ("ventilator_alarm", f"{VENTILATOR}any"))
    ]
    names = list(dict.fromkeys([*filter(None, [wanted]), *(name for name, _, _ in spans)]))
    for name, start_s, end_s in spans:
        axes.barh(names.index(name), end_s - start_s, 0.5, start_s, color=COLOURS[1])
    labels = [describe(name.removeprefix(VENTILATOR)).label for name in names]
    axes.set_yticks(range(len(names)), labels)
    axes.set(ylim=(max(len(names), 1) - 0.4, -0.6), ylabel="Alarms")
    if wanted and not outcome.requirement.absent:
        due_s = outcome.from_s + outcome.high - outcome.low
        axes.axvline(due_s, color=LIMIT_COLOUR, linestyle="--", label="latest start")
        legend_above(axes)
    elif not math.isnan(outcome.at_s):
        axes.axvline(outcome.at_s, color=LIMIT_COLOUR, linestyle="--", label="failure")
        legend_above(axes)
