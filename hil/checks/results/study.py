"""A bench study's table and plot: mean, SD and n for each condition, for one device or several."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hil.base.errors import InputError
from hil.base.quantities import Quantity, describe
from hil.checks.results.stored import StoredResult, number
from hil.reports.page import Page, cell_text
from hil.reports.plots import new_figure
from hil_models.equipment.modes import MODES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CASE = "case"
"""The check's own cases count as a factor, if it has several."""
MOST_PLOTS = 8
_MOST_TICKS = 24
_MEASURES_ACROSS = 4
"""More do not fit a printed page, and go in a further table."""
_LEAST_SPAN = 0.1
"""An axis spans at least this share of its values, so that noise does not look like an effect."""
Condition = tuple[Any, ...]


class Cell(NamedTuple):
    """One measure in one condition, in the unit that it is shown in."""

    mean: float
    sd: float
    n: int

    def to_json(self, key: str) -> dict[str, float]:
        """In the unit that the measure's key names."""
        scale = describe(key).scale
        return {"mean": self.mean / scale, "sd": self.sd / scale, "n": self.n}

    @property
    def text(self) -> str | None:
        """Such as `498.2 ± 1.3`. The SD of a single value is not known."""
        if not self.n:
            return None
        size = abs(self.mean)
        decimals = 2 if size < 100 else 1 if size < 1000 else 0
        return f"{self.mean:z.{decimals}f}" + f" ± {self.sd:.{decimals}f}" * (self.n > 1)


@dataclass
class StudyTable:
    """`cells` is indexed by device, condition and measure."""

    results: Sequence[StoredResult]
    devices: list[str]
    factors: list[str]
    measures: list[str]
    conditions: list[Condition]
    cells: dict[tuple[str, Condition, str], Cell]
    warnings: list[str]


def factor_quantity(key: str) -> Quantity:
    """A ventilator's dial is marked as set, to tell it from the measure of the same name."""
    quantity = describe(key.rpartition(".")[2])
    if key.startswith("bench.ventilator.") and quantity.unit:
        return quantity._replace(label=f"Set {quantity.in_sentence}", abbreviation="")
    return quantity._replace(label="Patient") if key == "patient.preset" else quantity


def level_of(key: str, value: Any) -> Any:
    """A factor's value as it is shown."""
    if type(value) in (int, float):
        return float(f"{value * factor_quantity(key).scale:.6g}")
    return MODES[value].title if key.endswith(".mode") and value in MODES else cell_text(value)


def level_text(key: str, value: Any) -> str:
    shown = level_of(key, value)
    return f"{shown:g}" if isinstance(shown, float) else str(shown)


def factors_of(result: StoredResult) -> list[str]:
    return list(result.content.get("profile", {}).get("factors", {}))


def measures_of(result: StoredResult) -> list[str]:
    """The check's own columns, or for an older result the values that had limits."""
    named = result.content.get("columns") or [k for c in result.cases for k in c["limits"]]
    return [
        key
        for key in dict.fromkeys(named)
        if any(math.isfinite(number(case.get(key))) for case in result.cases)
    ]


def study_table(results: Sequence[StoredResult]) -> StudyTable:
    """Cases that were not run, or whose result is unknown, are left out of the figures."""
    first = results[0]
    for other in results:
        if not other.cases:
            raise InputError(f"The check in {other.folder} was cut off.", "Resume it first.")
        if other.check != first.check or set(factors_of(other)) != set(factors_of(first)):
            cause = f"{other.folder} has another check or other factors than {first.folder}."
            raise InputError(cause, "Choose results of the same study.")
    names = {case["settings"].get(CASE, case["name"]) for each in results for case in each.cases}
    factors = [CASE] * (len(names) > 1 or not factors_of(first)) + factors_of(first)
    measures = list(dict.fromkeys(key for each in results for key in measures_of(each)))
    devices = [each.device or each.folder.absolute().name for each in results]
    if len(set(devices)) < len(devices):
        devices = [f"{place}: {name}" for place, name in enumerate(devices, 1)]
    groups: dict[tuple[str, Condition], list[dict[str, Any]]] = {}
    for device, result in zip(devices, results, strict=True):
        for case in result.cases:
            settings = {CASE: case["name"]} | case["settings"]
            group = groups.setdefault((device, tuple(settings[key] for key in factors)), [])
            group += [case] * (case.get("status", "pass") in ("pass", "fail"))
    conditions = _in_order(list(dict.fromkeys(condition for _, condition in groups)))
    cells = {
        (device, condition, key): _cell(groups.get((device, condition), []), key)
        for device in devices
        for condition in conditions
        for key in measures
    }
    warnings = _warnings(results, devices)
    return StudyTable(results, devices, factors, measures, conditions, cells, warnings)


def _in_order(conditions: list[Condition]) -> list[Condition]:
    """Numbers rise, and names keep the order in which they were first met."""
    met = [list(dict.fromkeys(levels)) for levels in zip(*conditions, strict=True)]
    ranks = [levels if str in map(type, levels) else sorted(levels) for levels in met]
    return sorted(conditions, key=lambda each: list(map(list.index, ranks, each)))


def _cell(cases: Sequence[dict[str, Any]], key: str) -> Cell:
    scale = describe(key).scale
    values = [v * scale for case in cases if math.isfinite(v := number(case.get(key)))]
    mean = statistics.fmean(values) if values else math.nan
    return Cell(mean, statistics.stdev(values) if len(values) > 1 else math.nan, len(values))


def _warnings(results: Sequence[StoredResult], devices: Sequence[str]) -> list[str]:
    warnings, first = [], results[0].content.get("profile", {})
    for device, result in zip(devices, results, strict=True):
        profile = result.content.get("profile", {})
        if lost := sum(case.get("status") in ("unknown", "not_run") for case in result.cases):
            warnings.append(f"{device}: {lost} of its cases have no result, and are left out.")
        keys = (first | profile).keys() - {"factors", "repeats", "unconfirmed"}
        if differing := sorted(
            describe(k).in_sentence for k in keys if first.get(k) != profile.get(k)
        ):
            warnings.append(f"{device} was tested with other settings: {', '.join(differing)}.")
    gases = {case["gas"] for result in results for case in result.cases if "gas" in case}
    if len(gases) > 1:
        warnings.append(f"The volumes are at different gas conditions: {', '.join(sorted(gases))}.")
    return warnings


def summary_rows(table: StudyTable) -> tuple[list[str], list[list[Any]]]:
    """The table that papers print. Each condition has a row for each device."""
    several = len(table.devices) > 1
    header = [factor_quantity(key).heading for key in table.factors] + ["Device"] * several
    header += ["n", *(describe(key).short_heading for key in table.measures)]
    rows = []
    for condition in table.conditions:
        for device in table.devices:
            cells = [table.cells[device, condition, key] for key in table.measures]
            count = max((cell.n for cell in cells), default=0)
            texts = [c.text and c.text + f" (n = {c.n})" * (c.n < count) for c in cells]
            levels = map(level_text, table.factors, condition)
            rows.append([*levels, *[device] * several, count, *texts])
    return header, rows


def add_study(page: Page, table: StudyTable) -> None:
    """The table and the plot."""
    caption = "Each value is the mean ± the sample SD of n repeats."
    if any(each.simulated for each in table.results):
        caption += " With emulators, the SD shows little but the simulated sensors' noise."
    header, rows = summary_rows(table)
    page.warnings(table.warnings)
    first = len(header) - len(table.measures)
    for start in range(first, max(len(header), first + 1), _MEASURES_ACROSS):
        part = slice(start, start + _MEASURES_ACROSS)
        is_last = part.stop >= len(header)
        cells = (row[:first] + row[part] for row in rows)
        page.table(header[:first] + header[part], cells, caption=caption * is_last)
    if table.measures:
        page.figure(plot_study(table), "Means, with bars of one SD.")


def study_page(results: Sequence[StoredResult]) -> Page:
    """One study, or the same study of several devices side by side."""
    table = study_table(results)
    emulated = [name for name, each in zip(table.devices, results, strict=True) if each.simulated]
    banner = f"These were tested with emulators: {'; '.join(emulated)}." * bool(emulated)
    page = Page(results[0].title, subtitle="; ".join(table.devices), simulated=banner)
    add_study(page, table)
    page.heading("Sources").table(
        ["Device", "Date", "Operator", "Verdict", "Folder"],
        (
            [name, f"{each.started:%Y-%m-%d}", each.details.get("operator") or None, each.headline,
             each.folder.absolute().name]
            for name, each in zip(table.devices, results, strict=True)
        ),
    )  # fmt: skip
    return page


def plot_study(table: StudyTable) -> Figure:
    """A panel for each measure. The last factor runs along its axis, and the others are lines."""
    measures = table.measures[:MOST_PLOTS]
    columns = min(len(measures), 2)
    rows = math.ceil(len(measures) / columns)
    figure, every_axes = new_figure(rows, columns, height_in=0.8 + 1.9 * rows)
    *others, along = table.factors
    levels = list(dict.fromkeys(condition[-1] for condition in table.conditions))
    is_number = all(type(level) in (int, float) for level in levels)
    places = [level_of(along, each) for each in levels] if is_number else list(range(len(levels)))
    lines = list(dict.fromkeys(condition[:-1] for condition in table.conditions))
    for axes, key in zip(every_axes, measures, strict=False):
        for style, device in enumerate(table.devices):
            for colour, line in enumerate(lines):
                missing = Cell(math.nan, math.nan, 0)
                cells = [table.cells.get((device, (*line, each), key), missing) for each in levels]
                words = [_level_words(k, v) for k, v in zip(others, line, strict=True)]
                label = ", ".join([device] * (len(table.devices) > 1) + words)
                axes.errorbar(
                    places, [c.mean for c in cells], np.nan_to_num([c.sd for c in cells]),
                    color=f"C{(colour if others else style) % 10}", capsize=3, markersize=4,
                    marker="osD^v<>"[style % 7], linestyle=("-", "--", ":")[style % 3] * is_number,
                    label=label.replace("$", r"\$"),
                )  # fmt: skip
        low, high = axes.get_ylim()
        if (spare := _LEAST_SPAN * abs(low + high) / 2 - (high - low)) > 0:
            axes.set_ylim(low - spare / 2, high + spare / 2)
        step = math.ceil(len(levels) / _MOST_TICKS)
        ticks = [level_text(along, each) for each in levels[::step]]
        axes.set_xticks(places[::step], ticks, rotation=60 * (len("".join(ticks)) > 45))
        axes.set_xlabel(factor_quantity(along).heading, fontsize=9)
        axes.set_ylabel(describe(key).short_heading, fontsize=9)
    for axes in every_axes[len(measures) :]:
        axes.set_visible(False)
    handles, labels = every_axes[0].get_legend_handles_labels()
    if any(labels) and len(labels) <= _MOST_TICKS:
        figure.legend(handles, labels, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _level_words(key: str, value: Any) -> str:
    quantity = factor_quantity(key)
    return f"{quantity.in_sentence} {level_text(key, value)} {quantity.unit}".strip()
