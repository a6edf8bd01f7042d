"""The report of a secretion study."""

import numpy as np
from matplotlib.figure import Figure

from hil.base.quantities import describe
from hil.base.settings import Table
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.research.studies.clustering import LEVELS

HEADINGS = {
    key: describe(key).as_stored.short_heading
    for key in ("peak_flow_ml_s", "vt_ml", "tau_s", "qslope_ml_s2", "vslope_ml_s")
}
_LEVEL_COLOURS = dict(zip(LEVELS, (COLOURS[0], COLOURS[2], COLOURS[4]), strict=True))
_MOST_PAIRS_DRAWN = 12


def build_page(summary: Table, patients: list[Table], hours: list[Table]) -> Page:
    """The clusters, each patient's distances, and the hour of build-up."""
    rows = summary["patients"]
    page = Page(
        "Secretions before and after suction",
        subtitle="The synthetic patients of Anand et al. (2025)" if hours else "From logs",
        simulated=summary["simulated"],
    ).warnings(summary["warnings"])
    if method := summary["projection"]:
        page.heading("Clusters")
        if summary["in_true_level"] is not None:
            page.paragraph(f"{summary['in_true_level']} of {len(rows)} fell in their true level.")
        page.figure(
            _plot_clusters(rows, summary["clustered_on"], method),
            f"Colour is the cluster, by Ward's method; {method} only draws it. Clusters are named "
            "by their order in this group, and are not a clinical grade.",
        )
    page.heading("Wasserstein distances").table(
        ["Patient", "True level", "Cluster", *HEADINGS.values(), "Secretion index"],
        [
            [
                row["patient"],
                row["level"],
                row["cluster"],
                *(row[f"wsd_{name}"] for name in HEADINGS),
                row["secretion_index"],
            ]
            for row in rows
        ],
        caption="The index is peak flow + VT/τ before suction, as a share of its value after.",
    )
    if hours:
        page.heading("An hour of build-up").figure(
            _plot_hours(hours, summary["buildup"]),
            "The index's median and SD in each five minutes, against the first breath.",
        )
    else:
        for patient, row in list(zip(patients, rows, strict=True))[:_MOST_PAIRS_DRAWN]:
            page.heading(f"Patient {row['patient']}", 3)
            page.figure(_plot_pair(patient, row), "Each breath, with Mann-Whitney's p.")
    return page


def _plot_clusters(rows: list[Table], features: list[str], method: str) -> Figure:
    figure, (*panels, plane) = new_figure(1, len(features) + 1, height_in=3.4)
    grouping = "level" if rows[0]["level"] else "cluster"
    for axes, name in zip(panels, features, strict=True):
        for place, level in enumerate(LEVELS):
            mine = [row for row in rows if row[grouping] == level]
            axes.scatter(
                place + np.linspace(-0.2, 0.2, len(mine)),
                [row[f"wsd_{name}"] for row in mine],
                c=[_LEVEL_COLOURS[row["cluster"]] for row in mine],
                s=14,
            )
        axes.set_xticks(range(len(LEVELS)), LEVELS)
        axes.set_xlabel("True level" if grouping == "level" else "Cluster")
        axes.set_title(f"Distance in {HEADINGS[name]}", fontsize=10)
    for level, colour in _LEVEL_COLOURS.items():
        x, y = ([row[axis] for row in rows if row["cluster"] == level] for axis in "xy")
        plane.scatter(x, y, color=colour, s=14, label=level)
    plane.set(xlabel=f"{method} 1", ylabel=f"{method} 2")
    plane.set_title(method, fontsize=10)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _plot_pair(patient: Table, row: Table) -> Figure:
    figure, panels = new_figure(1, len(HEADINGS), height_in=2.6)
    for axes, (name, label) in zip(panels, HEADINGS.items(), strict=True):
        for place, when in enumerate(("before", "after")):
            values = patient[when][name]
            axes.plot(place + np.linspace(-0.25, 0.25, len(values)), values, ".", markersize=4)
        axes.set_xticks([0, 1], ["before", "after"])
        axes.set_title(f"{label}\np = {row[f'p_{name}']:.2g}", fontsize=10)
    return figure


def _plot_hours(hours: list[Table], segments: list[Table]) -> Figure:
    figure, (k1, index) = new_figure(1, 2, height_in=3.4)
    for place, (hour, each) in enumerate(zip(hours, segments, strict=True)):
        breaths, count = hour["breaths"], len(each["index_median"])
        k1.plot(np.divide(breaths["onset_s"], 60), breaths["k1_mmhg_s_l"], label=hour["profile"])
        minutes = (np.arange(count) + 0.35 + 0.1 * place) * 60 / count
        index.errorbar(minutes, each["index_median"], each["index_sd"], marker=".", elinewidth=0.6)
    k1.set(xlabel="Time (min)", ylabel="K1 (mmHg/(L/s))")
    index.set(xlabel="Time (min)", ylabel="Secretion index")
    k1.legend(frameon=False, fontsize=9)
    return figure
