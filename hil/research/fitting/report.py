"""The report of a fit, and the plot that every method has."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.base.quantities import describe
from hil.base.settings import Table
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.reports.wording import describe_parameter
from hil.research.fitting.job import MEASURES, Outcome
from hil_models.kernel import Floats

Traces = dict[str, Floats]

_ERRORS = (*MEASURES, "iae", "peak", "peak_error")


def plot_breaths(breaths: Sequence[tuple[str, Floats, Traces, Sequence[Traces]]]) -> Figure:
    """A column for each breath: its title, times, recorded signals, and models, best first."""
    names = list(breaths[0][3][0])
    figure, axes = new_figure(len(names), len(breaths), height_in=0.6 + 1.6 * len(names))
    for column, (title, time_s, recorded, models) in enumerate(breaths):
        panels = axes[column :: len(breaths)]
        for each, name in zip(panels, names, strict=True):
            label, scale = describe(name).heading, describe(name).scale
            for other in models[1:]:
                each.plot(time_s, scale * other[name], color="#b8c0cc", linewidth=0.8)
            each.plot(time_s, scale * recorded[name], color=COLOURS[0], label="recorded")
            each.plot(time_s, scale * models[0][name], "--", color=COLOURS[1], label="modelled")
            each.set_ylabel("" if column else label)
        panels[0].set_title(title, fontsize=10)
        panels[-1].set_xlabel("Time (s)")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    figure.align_ylabels()
    return figure


def worst_median_best(rows: Sequence[Table], signals: Sequence[str]) -> dict[int, str]:
    """Three breaths to draw, by their lowest R², each with a title."""
    scores = [min(np.nan_to_num(row[f"{name}_r2"], nan=-9) for name in signals) for row in rows]
    order = np.argsort(scores).tolist()
    chosen = {order[0]: "Worst", order[len(order) // 2]: "Median", order[-1]: "Best"}
    return {at: f"{word} breath, at {rows[at]['onset_s']:.1f} s" for at, word in chosen.items()}


def build_page(summary: Table, outcome: Outcome) -> Page:
    """The estimates, the errors, then the method's own figures."""
    page = Page(
        f"Fit of the {summary['model']} model",
        subtitle=f"{summary['breaths']} breaths of {Path(summary['source']).name}",
        simulated=summary["simulated"],
    ).warnings(summary["warnings"])
    page.heading("Parameters").table(
        ["Parameter", "Value", "± %", "Lower bound", "Upper bound", "Status"],
        [
            [
                describe_parameter(summary["model"], key).heading,
                *(each[name] for name in ("value", "uncertainty_percent", "low", "high", "status")),
            ]
            for key, each in (summary["parameters"] | summary["derived"]).items()
        ],
        caption="± is about a 95 % interval, if the model is right. Over 10 % is not identifiable.",
    )
    rows = outcome.breaths
    page.heading("Errors").table(
        ["Measure", *(describe(name).as_stored.heading for name in outcome.signals)],
        [
            [
                describe(key).heading,
                *(_quartiles([row[f"{name}_{key}"] for row in rows]) for name in outcome.signals),
            ]
            for key in _ERRORS
            if f"{outcome.signals[0]}_{key}" in rows[0]
        ],
        caption="Median (quartiles) over breaths.",
    )
    if unseen := summary["unseen"]["errors"]:
        page.heading("Errors on breaths that the fit did not see").table(
            ["Measure", *(describe(name).as_stored.heading for name in unseen)],
            [[describe(key).heading, *(each[key] for each in unseen.values())] for key in MEASURES],
            caption=f"Medians over {summary['unseen']['breaths']} later breaths, predicted with "
            "the patient's usual effort.",
        )
    for heading, figure, caption in outcome.figures:
        page.heading(heading).figure(figure, caption)
    return page


def _quartiles(values: list[float]) -> str:
    known = [value for value in values if np.isfinite(value)]
    if not known:
        return "–"
    median, low, high = (float(f"{each:.3g}") for each in np.percentile(known, [50, 25, 75]))
    return f"{median:g} ({low:g}, {high:g})"
