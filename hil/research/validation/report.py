"""The validation report, arranged as ASME V&V 40 suggests."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from hil.reports.page import Page
from hil.reports.plots import new_figure
from hil.research.validation.findings import Case, Outcome, Panel, Plot, Section

_CONTEXT = (
    "The models stand in for a patient on a ventilator or CPAP test bench, and in studies of such "
    "benches. The question is whether they are the published models, solved accurately at the "
    "bench's 10 ms step, and whether our additions behave as published. "
    "They inform engineering and research, and must never guide the care of a "
    "patient. The arrangement follows ASME V&V 40; the report claims no conformance to it."
)
_VERIFICATION: tuple[tuple[Section, str, str], ...] = (
    ("closed form", "Code verification: closed forms", "Cases that have an exact answer."),
    (
        "stiff solver",
        "Code verification: a second solver",
        "The papers' equations, written out separately and solved by SciPy's Radau method.",
    ),
    (
        "convergence",
        "Step-size convergence",
        "Each model under its own effort, against itself at a 0.5 ms step.",
    ),
    ("conservation", "Conservation", "What went in, against what is held and what came out."),
)
_PAPERS = {
    "psv": (
        "Pressure-support patients",
        "Lindup et al. (2026), Table 3. The authors' spline coefficients are not used. One "
        "stand-in effort shape serves all ten patients, and it was tuned coarsely on this table.",
    ),
    "preterm": (
        "Preterm infant",
        "Foster and Ellwein Fix, sections 5.1 and 5.6. Nothing was calibrated.",
    ),
    "secretion": (
        "Airway secretions",
        "Anand et al. (2025) give ranges and figures but no table of results. The reference is a "
        "separate solution of their equations for our presets, so this is verification only.",
    ),
    "cardiopulmonary": (
        "Cardiopulmonary simulator and mask",
        "Shamohammadi et al. (2025), Tables 1 and 2. Each subject's peak effort was fitted to its "
        "tidal volume, and its oxygen consumption to its PaCO2; PaO2 and pH follow from these and "
        "from textbook values. One vent flow and one gas convention serve all of Table 2.",
    ),
}
_KINDS = (
    "A numerical case checks the arithmetic against an exact answer or a second solution. A tuned "
    "case has a published value that we used in choosing the model's parameters, so it shows only "
    "that the model can match it. An independent case has a published value that we did not use."
)
_RANGES = (
    "Each range is a study's quartiles, or its mean and one standard deviation either side, unless "
    "the source says otherwise. We saw only abstracts. A range marked unconfirmed is from a "
    "summary or from memory."
)
_LIMITS = (
    "Published values are the only evidence. No model was compared with a patient's recording.",
    "The pressure-support paper covers inspiration only. Expiration and breath rates are ours.",
    "Recruitment and vasoconstriction are checked for conservation, and against no data.",
    "We found no published range for the oximeter's delay or for the mechanics of asthma.",
    "Only the cardiopulmonary model has blood. The others have plain balances of CO2 and oxygen.",
    "This covers the models alone. A bench adds delay and noise, which its own checks measure.",
)


def build_page(result: Outcome) -> Page:
    """Context of use, verification, comparison with the papers, and limits."""
    failed = [case for case in result.cases if not case.passed]
    page = Page(
        "Patient model validation",
        subtitle=f"Models: {', '.join(result.models)}",
        simulated=True,
        passed=result.passed,
    )
    kinds = [(kind.capitalize(), count, "") for kind, count in result.kinds.items()]
    page.tiles([("Cases", len(result.cases), ""), ("Failed", len(failed), ""), *kinds])
    page.warnings(
        f"Changed from the presets: {key} = {value}" for key, value in result.changes.items()
    )
    if failed:
        _table(page.heading("Failed cases"), failed)
    page.heading("Context of use").paragraph(_CONTEXT).paragraph(_KINDS)
    for section, heading, text in _VERIFICATION:
        if cases := [case for case in result.cases if case.section == section]:
            _table(page.heading(heading).paragraph(text), cases)
            plots = [plot for plot in result.plots if plot.section == section]
            _figures(page, [_overlaid(plots)] if section == "convergence" else plots)
    if any(case.section == "paper" for case in result.cases):
        page.heading("Comparison with the papers")
    for model, (heading, text) in _PAPERS.items():
        cases = [c for c in result.cases if c.section == "paper" and c.model == model]
        if cases:
            page.heading(heading, 3).paragraph(text)
            _figures(page, (p for p in result.plots if p.section == "paper" and p.model == model))
            _table(page, cases)
    if cases := [case for case in result.cases if case.section == "physiology"]:
        _range_table(page.heading("Named patients and their responses").paragraph(_RANGES), cases)
        _figures(page, (plot for plot in result.plots if plot.section == "physiology"))
    page.heading("Limits")
    for line in _LIMITS:
        page.paragraph(line)
    return page


def _table(page: Page, cases: list[Case]) -> None:
    header = ["Case", "Unit", "Reference", "Ours", "Deviation", "Tolerance", "Kind"]
    rows = [
        [
            *(case.name, case.unit, float(case.reference), case.ours),
            f"{case.deviation:+.2g} {case.deviation_unit}",
            f"{case.tolerance:g} {case.deviation_unit}",
            _kind(case),
        ]
        for case in cases
    ]
    page.table(header, rows, passed=[case.passed for case in cases])


def _range_table(page: Page, cases: list[Case]) -> None:
    rows = [
        [
            each.name,
            each.unit,
            each.span,
            each.ours,
            _kind(each),
            each.source + " (unconfirmed)" * each.unconfirmed,
        ]
        for each in cases
    ]
    header = ["Case", "Unit", "Range", "Ours", "Kind", "Source"]
    page.table(header, rows, passed=[case.passed for case in cases])


def _kind(case: Case) -> str:
    return f"tuned: {case.calibrated}" if case.calibrated else case.kind


def _overlaid(plots: list[Plot]) -> Plot:
    lines = {label: line for plot in plots for label, line in plot.panels[0].lines.items()}
    caption = "The largest error in volume against the step."
    return Plot("convergence", caption, [replace(plots[0].panels[0], lines=lines)], columns=1)


def _figures(page: Page, plots: Iterable[Plot]) -> None:
    for plot in plots:
        page.figure(_draw(plot), plot.caption)


def _draw(plot: Plot) -> Figure:
    rows = len(plot.panels) // plot.columns
    figure, axes = new_figure(rows, plot.columns, height_in=1.3 + 1.7 * rows)
    for each, panel in zip(axes, plot.panels, strict=True):
        _draw_panel(each, panel)
    legend: dict[str, Artist] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if all(panel.lines.keys() == legend.keys() for panel in plot.panels):
        figure.legend(
            legend.values(), list(legend), loc="outside upper center", ncols=6, frameon=False
        )
    else:
        for each in axes:
            each.legend(frameon=False, fontsize=9)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for label, (x, y) in panel.lines.items():
        few = np.size(x) < 10
        if label in panel.references:
            axes.plot(x, y, "o" if few else "--", color="black", linewidth=0.9, label=label)
        else:
            axes.plot(x, y, ".-" if few else "-", linewidth=1.5, label=label)
    if panel.log:
        axes.set(xscale="log", yscale="log")
        steps = np.asarray(next(iter(panel.lines.values()))[0])
        axes.set_xticks(steps, [f"{step:g}" for step in steps])
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_title(panel.title, fontsize=10)
    axes.set_xlabel(panel.x_label, fontsize=9)
    axes.set_ylabel(panel.y_label, fontsize=9)
