"""One device's results over time, listed and plotted so that drift shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hil.base.errors import InputError, Remedy
from hil.checks.results.stored import IDENTIFIERS, StoredResult, find_results, number
from hil.reports.page import Page
from hil.reports.plots import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PLOTS = 9


@dataclass
class Trend:
    """One requirement of one case, in the unit that it is shown in."""

    title: str
    unit: str
    dates: list[datetime] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    lows: list[float] = field(default_factory=list)
    highs: list[float] = field(default_factory=list)

    @property
    def drift(self) -> float:
        """How far the values spread, as a share of the room between the last limits."""
        limits = [each for each in (self.lows[-1], self.highs[-1]) if math.isfinite(each)]
        room = limits[1] - limits[0] if len(limits) == 2 else abs(sum(limits))
        return (max(self.values) - min(self.values)) / (room or 1.0)


def history_of(device: str, folder: Path, check: str = "service") -> list[StoredResult]:
    """The results in a folder whose asset number, serial number or device has this name."""
    wanted = device.strip().casefold()
    return [
        result
        for result in find_results(folder)
        if wanted
        and result.check == check
        and wanted in (str(result.details.get(key, "")).strip().casefold() for key in IDENTIFIERS)
    ]


def required_history(device: str, folder: Path, check: str = "service") -> list[StoredResult]:
    """As `history_of`, but having none is an error."""
    if not (results := history_of(device, folder, check)):
        remedy = Remedy("Give its asset number, and --in the folder that holds its results.")
        raise InputError(f"{folder} holds no {check} check of {device}.", remedy)
    return results


def trends_of(results: Sequence[StoredResult]) -> list[Trend]:
    """Every number that was judged. Rehearsals are left out, unless there is nothing else."""
    trends: dict[tuple[str, str, str], Trend] = {}
    for result in [each for each in results if not each.simulated] or results:
        for case in result.cases:
            for each in case.get("requirements", ()):
                if each.get("source") == "answered" or each["value"] is None:
                    continue
                unit, scale = each.get("unit", ""), each.get("scale", 1.0)
                made = Trend(f"{each['name']}, {case['name']}", unit)
                trend = trends.setdefault((case["name"], each["id"], unit), made)
                trend.dates.append(result.started)
                trend.values.append(each["value"] * scale)
                trend.lows.append(number(each["low"]) * scale)
                trend.highs.append(number(each["high"]) * scale)
    return list(trends.values())


def add_history(page: Page, results: Sequence[StoredResult], values: bool = False) -> None:
    """A table of the tests, and plots of the values that have moved most."""
    page.table(
        ["Date", "Verdict", "Operator", "Folder"],
        (
            [
                f"{each.started:%Y-%m-%d %H:%M}",
                each.short_verdict,
                each.details.get("operator") or None,
                each.folder.name,
            ]
            for each in results
        ),
    )
    trends = trends_of(results)
    if moved := sorted((t for t in trends if len(t.values) > 1), key=lambda t: -t.drift):
        caption = "The values that have moved most, with their limits dashed."
        page.figure(_plot(moved[:MOST_PLOTS]), caption)
    if values:
        rows = (
            [t.title, t.unit, len(t.values), t.values[0], t.values[-1], t.values[-1] - t.values[0]]
            for t in trends
        )
        page.heading("Values").table(["Value", "Unit", "Tests", "First", "Latest", "Change"], rows)


def history_page(results: Sequence[StoredResult]) -> Page:
    """A report of its own."""
    rehearsals = sum(each.simulated for each in results)
    banner = f"{rehearsals} of these {len(results)} tests used emulators." * bool(rehearsals)
    page = Page(f"History of {results[-1].device}", subtitle=results[-1].title, simulated=banner)
    add_history(page, results, values=True)
    return page


def _plot(trends: Sequence[Trend]) -> Figure:
    columns = min(len(trends), 3)
    rows = math.ceil(len(trends) / columns)
    figure, every_axes = new_figure(rows, columns, height_in=0.3 + 1.7 * rows)
    for axes, trend in zip(every_axes, trends, strict=False):
        dates = np.array([each.replace(tzinfo=None) for each in trend.dates])
        axes.plot(dates, trend.values, marker="o", markersize=4)
        for limits in (trend.lows, trend.highs):
            axes.plot(dates, limits, color=COLOURS[4], linestyle="--", linewidth=1)
        ends = [dates[0], dates[-1]]
        form = "%Y-%m-%d" if dates[0].date() != dates[-1].date() else "%H:%M:%S"
        axes.set_xticks(ends, [format(each, form) for each in ends])
        axes.set_title(trend.title, fontsize=9, loc="left", parse_math=False)
        axes.set_ylabel(trend.unit, fontsize=9, parse_math=False)
    for axes in every_axes[len(trends) :]:
        axes.set_visible(False)
    return figure
