"""Fitted parameters before and after suction: Anand et al. (2025)."""

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from scipy.stats import false_discovery_control, mannwhitneyu

from hil.base.quantities import Quantity
from hil.base.settings import Table
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.reports.wording import describe_parameter
from hil.research.fitting.job import LOOSE
from hil.research.fitting.result import Fit

SIGNIFICANCE = 0.05
# With fewer, even two groups that do not overlap give p of 0.1.
_FEWEST_BREATHS = 4
_COLUMNS = 4
# Alike breaths share a fit's own error, and the test would call any difference in it significant.
_LEAST_CHANGE = 0.1


def compare(before: Fit, after: Fit) -> list[Table]:
    """A row for each parameter and total. Each breath counts once, by its best run.

    A breath's runs are not independent evidence, so they are drawn but not tested.
    """
    rows = []
    for key in before.summary["derived"] | before.summary["parameters"]:
        if key not in before.tables["breaths"].column_names:
            continue
        first, second = (each.tables["breaths"][key].to_numpy() for each in (before, after))
        old, new = float(np.median(first)), float(np.median(second))
        found = (each.summary["parameters"].get(key, {}) for each in (before, after))
        enough = min(len(first), len(second)) >= _FEWEST_BREATHS
        rows.append(
            {
                "parameter": key,
                "before": old,
                "after": new,
                "change_percent": 100 * (new / old - 1) if old else None,
                "p": float(np.nan_to_num(mannwhitneyu(first, second).pvalue, nan=1))
                if enough
                else None,
                "verdict": LOOSE if any(LOOSE in each.get("status", "") for each in found) else "",
            }
        )
    tested = [row for row in rows if row["p"] is not None]
    for row, p in zip(tested, false_discovery_control([row["p"] for row in tested]), strict=True):
        row["p"] = float(p)
    for row in rows:
        row["verdict"] = ", ".join(filter(None, (_verdict(row), row["verdict"])))
    return rows


def _verdict(row: Table) -> str:
    if row["p"] is None:
        return "too few breaths"
    is_slight = abs(row["after"] - row["before"]) < _LEAST_CHANGE * abs(row["before"])
    if row["p"] >= SIGNIFICANCE or is_slight:
        return "no clear change"
    return "fell" if row["after"] < row["before"] else "rose"


def add_to_page(page: Page, rows: list[Table], before: Fit, after: Fit) -> Page:
    model = before.summary["model"]
    titles = {row["parameter"]: describe_parameter(model, row["parameter"]) for row in rows}
    page.heading("Before and after suction").table(
        ["Parameter", "Before", "After", "Change %", "p", "Verdict"],
        [[titles[key].heading, *rest] for key, *rest in map(dict.values, rows)],
        caption="Medians over breaths. p is Mann-Whitney's, adjusted for the number of parameters "
        "(Benjamini-Hochberg). A change of under 10 % is within the fit's own error. A change in "
        "one that is not identifiable may belong to another.",
    )
    runs = [each.tables["runs"] for each in (before, after)]
    return page.figure(_plot(titles, runs), "Every run of every breath.")


def _plot(keys: dict[str, Quantity], runs: list[pa.Table]) -> Figure:
    lines = -(-len(keys) // _COLUMNS)
    figure, axes = new_figure(lines, _COLUMNS, height_in=1.8 * lines)
    for each, key in zip(axes, keys, strict=False):
        each.boxplot([table[key].to_numpy() for table in runs], widths=0.5, showfliers=False)
        for place, table in enumerate(runs, start=1):
            spread = place + np.linspace(-0.15, 0.15, len(table))
            each.plot(spread, table[key].to_numpy(), ".", markersize=3, color=COLOURS[place - 1])
        each.set_xticks([1, 2], ["before", "after"])
        each.set_title(f"{keys[key].label}\n{keys[key].unit_alone}", fontsize=9)
    for spare in axes[len(keys) :]:
        spare.set_axis_off()
    return figure
