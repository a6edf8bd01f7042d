"""The report of an identifiability study."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hil.base.quantities import describe
from hil.base.settings import Table
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure
from hil.reports.wording import describe_parameter
from hil.research.studies import foster_results

SIGNALS = {"both": "flow and Ppl", "flow": "flow", "ppl": "Ppl"}
_TIER_COLOURS = {1: COLOURS[0], 2: COLOURS[1], 3: "#9aa5b3"}


def build_page(summary: Table, effects: list[Table], local: list[Table]) -> Page:
    """Morris's tiers, then each patient's ranks and subsets, beside the paper's if it has them."""
    titles = {key: describe_parameter(summary["model"], key) for key in summary["ranges"]}
    symbols = {key: title.label for key, title in titles.items()}
    symbols |= foster_results.SYMBOLS if summary["model"] == "preterm" else {}
    shared = summary["paper_top_tier_shared"]
    page = Page(
        f"Identifiability of the {summary['model']} model",
        subtitle=f"{summary['runs']} Morris trajectories, seed {summary['seed']}",
        simulated="Every figure here comes from a model.",
    )
    page.warnings(summary["warnings"]).heading("Morris screening")
    if shared is not None:
        page.paragraph(f"The top tier shares {shared} of Foster and Ellwein Fix's 9 parameters.")
    page.figure(
        _plot_indices(effects, symbols),
        "The index √(μ² + σ²). Blue is tier 1, above the mean (dashed). Orange is tier 2, and "
        "grey is tier 3, below the median.",
    )
    page.table(
        ["Parameter", "From", "To", "Tier", *["Paper's tier"] * (shared is not None)],
        [
            [
                titles[key].heading,
                *summary["ranges"][key],
                int(tier),
                *([] if shared is None else [foster_results.TIERS[key]]),
            ]
            for tier, keys in summary["tiers"].items()
            for key in keys
        ],
        caption="A parameter takes its highest tier over the outputs.",
    )
    for patient in dict.fromkeys(row["patient"] for row in local):
        results = [each for each in summary["local"] if each["patient"] == patient]
        page.heading(f"Local sensitivity: {patient}")
        page.figure(
            _plot_local([row for row in local if row["patient"] == patient], results, symbols),
            "The 2-norm of each relative sensitivity over a steady breath, with each waveform "
            f"divided by its {summary['scale']} peak.",
        )
        _add_ranks(page, results, symbols, summary["cpap_cmh2o"])
    return page


def _add_ranks(page: Page, results: list[Table], symbols: Table, levels: list[float]) -> None:
    columns = {}
    for result in results:
        columns[SIGNALS[result["signals"]]] = result
        if result["paper"]:
            columns[f"Paper: {SIGNALS[result['signals']]}"] = result["paper"]
    rows = [
        [symbols.get(key, key)]
        + [f"{each['ranks'][key]}{' ●' * (key in each['subset'])}" for each in columns.values()]
        for key in results[0]["ranks"]
    ]
    rows.append(["Subset size", *(str(len(each["subset"])) for each in columns.values())])
    sizes = (", ".join(map(str, each.get("subset_sizes", ""))) for each in columns.values())
    rows.append(["Size at each CPAP", *sizes])
    page.table(
        ["Rank", *columns],
        rows,
        caption=f"Ranked by the mean over CPAP of {', '.join(f'{each:g}' for each in levels)} "
        f"cmH2O. ● marks the identifiable subset at {levels[0]:g} cmH2O.",
    )


def _plot_indices(effects: list[Table], symbols: Table) -> Figure:
    outputs = list(dict.fromkeys(row["output"] for row in effects))
    count = len(effects) // len(outputs)
    figure, axes = new_figure(1, len(outputs), height_in=1.3 + 0.2 * count)
    indices = np.array([row["index"] for row in effects]).reshape(len(outputs), count)
    order = np.argsort((indices / indices.max(axis=1, keepdims=True).clip(1e-12)).sum(axis=0))
    for each, output in zip(axes, outputs, strict=True):
        mine = [row for row in effects if row["output"] == output]
        rows = [mine[at] for at in order]
        widths = [row["index"] for row in rows]
        each.barh(range(count), widths, color=[_TIER_COLOURS[row["tier"]] for row in rows])
        each.axvline(float(np.mean(widths)), color=COLOURS[5], linestyle="--", linewidth=1)
        names = [symbols.get(row["parameter"], row["parameter"]) for row in rows]
        each.set_yticks(range(count), names if each is axes[0] else [""] * count)
        each.set_title(describe(output).label, fontsize=10)
        each.margins(y=0.02)
    return figure


def _plot_local(rows: list[Table], results: list[Table], symbols: Table) -> Figure:
    figure, axes = new_figure(1, len(results), height_in=3.6)
    for each, result in zip(axes, results, strict=True):
        for place, key in enumerate(results[0]["ranks"]):
            mine = [r for r in rows if (r["signals"], r["parameter"]) == (result["signals"], key)]
            each.plot(
                [row["cpap_cmh2o"] for row in mine],
                [max(row["sensitivity"], 1e-6) for row in mine],
                "o-" if place < 10 else "s--",
                color=colormaps["tab10"](place % 10),
                markersize=3,
                label=symbols.get(key, key),
            )
        each.set(yscale="log", xlabel="CPAP (cmH2O)")
        each.set_title(SIGNALS[result["signals"]], fontsize=10)
    axes[0].set_ylabel("Sensitivity")
    axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return figure
