"""Two runs, logs or check results, side by side."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hil.analysis import find_breaths, summarise
from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.base.settings import flatten
from hil.logs import read_as_it_comes
from hil.logs.remedies import for_a_command_without_options
from hil.records.recording import Recording
from hil.records.run_folder import is_run_folder
from hil.reports.page import Page
from hil.reports.plots import new_figure

OVERLAY_BREATHS = 4
RESULT = "result.json"
_OVERLAID = ("paw_cmh2o", "flow_ml_s", "volume_ml", "co2_mmhg")


class Row(NamedTuple):
    """One measure of both, in a ventilator's units. What either lacks is None."""

    key: str
    label: str
    unit: str
    a: Any
    b: Any

    @property
    def difference(self) -> float | None:
        """B less A."""
        numbers = all(type(each) in (int, float) for each in (self.a, self.b))
        return self.b - self.a if numbers else None


@dataclass
class Side:
    """One of the two. A check result has no recording."""

    source: str
    simulated: bool
    values: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    recording: Recording | None = None
    span_s: tuple[float, float] = (0.0, 0.0)
    """A few breaths from its middle, starting at an onset."""
    check: str = ""
    statuses: dict[str, str] = field(default_factory=dict)
    """Of the check as a whole, of each case, and of each requirement in a case."""


@dataclass
class Comparison:
    """What `compare` found."""

    a: Side
    b: Side
    rows: list[Row]

    @property
    def warnings(self) -> list[str]:
        """Each side's, under its letter."""
        return [f"{n}: {each}" for n, s in (("A", self.a), ("B", self.b)) for each in s.warnings]

    @property
    def regressions(self) -> list[str]:
        """All that A passed and B did not. What B never judged has not passed."""
        after = {name: self.b.statuses.get(name, "missing") for name in self.a.statuses}
        return [
            f"{name} passed in A, and is “{status.replace('_', ' ')}” in B."
            for name, status in after.items()
            if self.a.statuses[name] == "pass" != status
            # A case that is missing or was not run need not be told again for each requirement.
            and after.get(name.rpartition(", ")[0]) not in ("missing", "not_run")
        ]

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """A header and its rows."""
        rows = [[each.label, each.unit, each.a, each.b, each.difference] for each in self.rows]
        return ["Measure", "Unit", "A", "B", "B − A"], rows

    def to_json(self) -> dict[str, Any]:
        """What `hil compare --json` prints. Its values are in each row's `unit`."""
        return {
            "version": 1,
            "a": {"source": self.a.source, "simulated": self.a.simulated},
            "b": {"source": self.b.source, "simulated": self.b.simulated},
            "simulated": self.a.simulated or self.b.simulated,
            "rows": [each._asdict() | {"difference": each.difference} for each in self.rows],
            "regressions": self.regressions,
            "warnings": self.warnings,
        }

    def page(self) -> Page:
        """The table, under the overlaid waveforms if there are any."""
        sides = {"A": self.a, "B": self.b}
        simulated = " ".join(f"{n} is simulated." for n, side in sides.items() if side.simulated)
        page = Page("Comparison", simulated=simulated)
        page.key_values({name: side.source for name, side in sides.items()}).warnings(self.warnings)
        page.warnings(self.regressions)
        recordings = {n: s.recording for n, s in sides.items() if s.recording is not None}
        if names := [n for n in _OVERLAID if any(n in r.signals for r in recordings.values())]:
            figure, axes = new_figure(len(names), share_x=True)
            for each, name in zip(axes, names, strict=True):
                quantity = describe(name)
                for number, (letter, recording) in enumerate(recordings.items()):
                    (start_s, stop_s), time_s = sides[letter].span_s, recording["time_s"]
                    shown = (start_s - 0.3 <= time_s) & (time_s <= stop_s)
                    values = recording.signals.get(name, time_s * math.nan)[shown] * quantity.scale
                    each.plot(time_s[shown] - start_s, values, "-" * (1 + number), label=letter)
                each.set_ylabel(quantity.heading)
            axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)
            axes[-1].set_xlabel("Time from the start of a breath (s)")
            page.figure(figure, "A few breaths from the middle of each, aligned at the first.")
        caption = "Breath measures are medians over complete breaths." * bool(recordings)
        return page.table(*self.table(), caption=caption)


def compare(a: Recording | str | Path, b: Recording | str | Path) -> Comparison:
    """Compare two runs or logs, or two results of one check, by their folders or files."""
    first, second = _side(a), _side(b)
    if first.check != second.check:
        kinds = (
            f"a result of {each.check}" if each.check else "a recording" for each in (first, second)
        )
        raise InputError("A is {}, and B is {}. Compare two of one kind.".format(*kinds))
    rows = []
    for key in first.values | second.values:
        case, _, name = key.rpartition("/")
        quantity = describe(name)
        values = [side.values.get(key) for side in (first, second)]
        if values != [None, None]:
            scaled = (each * quantity.scale if type(each) is float else each for each in values)
            label = f"{case}: {quantity.label}" if case else quantity.label
            rows.append(Row(key, label, quantity.unit_alone, *scaled))
    return Comparison(first, second, rows)


def _side(source: Recording | str | Path) -> Side:
    if not isinstance(source, Recording):
        path = Path(source)
        if path.suffix.lower() == ".json" or (
            (path / RESULT).is_file() and not is_run_folder(path)
        ):
            return _result(path / RESULT if path.is_dir() else path)
        source = read_as_it_comes(path)
    breaths = find_breaths(source)
    summary, onsets_s = summarise(source, breaths), breaths["onset_s"]
    counts = flatten(summary.get("asynchronies") or {})
    values = {"duration_s": summary["duration_s"], "breaths": summary["breaths"]["count"]}
    values |= {k: v for k, v in (summary["breaths"] | summary["mechanics"]).items() if k != "count"}
    measures = {k: _known(v) for k, v in (values | counts).items() if not isinstance(v, Mapping)}
    span_s = (source["time_s"][0], source["time_s"][0] + 15)
    if len(onsets_s) > 1:
        first = max((len(onsets_s) - OVERLAY_BREATHS) // 2, 0)
        span_s = (onsets_s[first], onsets_s[min(first + OVERLAY_BREATHS, len(onsets_s) - 1)])
    return Side(
        source.source,
        source.simulated,
        measures,
        list(map(for_a_command_without_options, summary["warnings"])),
        source,
        span_s,
    )


def _known(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _result(path: Path) -> Side:
    try:
        result = json.loads(path.read_bytes())
        values = {"passed": result["passed"], **dict(_case_values(result["cases"]))}
        side = Side(str(path), result["simulated"], values, result["warnings"])
        side.check, side.statuses = result["check"], _statuses(result)
        return side
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a check's result. Give the check's folder.") from error


def _statuses(result: dict[str, Any]) -> dict[str, str]:
    """Results of earlier releases have no requirements, and say only whether a case passed."""
    statuses = {"The whole check": "pass" if result["passed"] else "fail"}
    for case in result["cases"]:
        statuses[case["name"]] = case.get("status", "pass" if case["passed"] else "fail")
        for each in case.get("requirements", ()):
            if statuses.get(name := f"{case['name']}, {each['id']}", "pass") == "pass":
                statuses[name] = each["status"]
    return statuses


def _case_values(cases: list[dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    """Each case's verdict, and the values that it was judged on."""
    for case in cases:
        for key in ("passed", *case["limits"]):
            yield f"{case['name']}/{key}", case.get(key)
