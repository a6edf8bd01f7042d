"""The report of a cohort study."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.base.quantities import Quantity, describe
from hil.base.settings import Table
from hil.reports.page import Page
from hil.reports.plots import new_figure
from hil.reports.wording import describe_values

_OUTCOMES = ("vt_ml", "peak_flow_ml_s", "pip_cmh2o")
_MOST_POINTS = 2000


def build_page(summary: Table, rows: list[Table]) -> Page:
    """Flow Index against effort, then the main outcomes against each setting."""
    names = [each["patient"] for each in summary["patients"]]
    page = Page(
        "Cohort",
        subtitle=f"{len(rows)} cases of {summary['duration_s']:g} s, seed {summary['seed']}",
        simulated="Every patient and ventilator here is a model.",
    ).warnings(summary["warnings"])
    if summary["set"]:
        page.key_values(describe_values(summary["set"]))
    page.table(
        ["Patient", "Cases", "Median Vt (mL)", "With a Flow Index", "Index per cmH2O", "Spearman"],
        [each.values() for each in summary["patients"]],
        caption="The slope is of a line through the origin, as in Lindup et al. (2026).",
    )
    if any(each["flow_index_spearman"] is not None for each in summary["patients"]):
        figure, (axes,) = new_figure(height_in=4)
        _scatter(axes, rows, names, "effort_cmh2o", "flow_index")
        page.heading("Flow Index against effort").figure(_with_legend(figure, axes))
    for key in [*summary["sweep"], *summary["vary"]]:
        figure, panels = new_figure(1, len(_OUTCOMES), height_in=3.2)
        for axes, outcome in zip(panels, _OUTCOMES, strict=True):
            _scatter(axes, rows, names, key, outcome)
        page.heading(_quantity(key).label).figure(_with_legend(figure, panels[0]))
    return page


def _quantity(key: str) -> Quantity:
    """In a file's units, as the values to sweep were given."""
    return describe(key.split(".", 1)[-1].replace(".", "_")).as_stored


def _scatter(axes: Axes, rows: list[Table], names: list[str], x: str, y: str) -> None:
    axes.set(xlabel=_quantity(x).heading, ylabel=_quantity(y).heading)
    for place, name in enumerate(names):
        mine = [row for row in rows if row["patient"] == name and np.isfinite(row[y])]
        if len(mine) > _MOST_POINTS:
            chosen = np.random.default_rng(0).choice(len(mine), _MOST_POINTS, replace=False)
            mine = [mine[at] for at in chosen]
        axes.plot(
            [row[x] for row in mine],
            [row[y] for row in mine],
            "os^"[place // 10 % 3],
            color=colormaps["tab10"](place % 10),
            markersize=3,
            label=name.replace("$", r"\$"),  # Matplotlib would read it as a formula.
        )


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right upper", frameon=False, fontsize=8)
    return figure
