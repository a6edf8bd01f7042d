"""What a check gives back: judged cases, and the curves behind them."""

import functools
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from importlib import resources
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from hil.base.quantities import describe
from hil.base.settings import Table
from hil.patients import PatientSpec
from hil_models.kernel import Floats

Section: TypeAlias = Literal[
    "closed form", "stiff solver", "convergence", "conservation", "paper", "physiology"
]
Kind: TypeAlias = Literal["numerical", "tuned", "independent"]
Loader: TypeAlias = Callable[[str], PatientSpec]
_UNSHOWN = ("relative", "solved_by_us")


@dataclass(frozen=True)
class Case:
    """One number of ours beside its reference. `tolerance` is in per cent if `relative`."""

    section: Section
    name: str
    unit: str
    reference: float
    ours: float
    tolerance: float
    relative: bool = True
    calibrated: str = ""
    """What was tuned on this reference, which then shows agreement and not validity."""
    model: str = ""
    source: str = ""
    """Who published the reference, for a case that is held to a range."""
    unconfirmed: bool = False
    """Whether we have the reference only from a summary or from memory."""
    solved_by_us: bool = False
    """Whether the reference is our own solution of a paper's equations, and not its value."""

    @property
    def kind(self) -> Kind:
        """Only an independent case is evidence that a model predicts anything."""
        if self.calibrated:
            return "tuned"
        is_published = self.section in ("paper", "physiology") and not self.solved_by_us
        return "independent" if is_published else "numerical"

    @property
    def span(self) -> str:
        """The values that pass."""
        width = self.tolerance * (abs(self.reference) / 100.0 if self.relative else 1.0)
        return f"{self.reference - width:.4g} to {self.reference + width:.4g}"

    @property
    def deviation(self) -> float:
        """Ours less the reference, in the tolerance's unit."""
        difference = float(self.ours - self.reference)
        return 100.0 * difference / self.reference if self.relative else difference

    @property
    def deviation_unit(self) -> str:
        """The unit of the deviation and of the tolerance."""
        return "%" if self.relative else self.unit

    @property
    def passed(self) -> bool:
        """NaN fails."""
        return abs(self.deviation) <= self.tolerance

    def to_json(self) -> dict[str, Any]:
        """The case as `hil validate --json` prints it."""
        verdict = {"deviation": self.deviation, "deviation_unit": self.deviation_unit}
        values = {key: value for key, value in asdict(self).items() if key not in _UNSHOWN}
        return {"name": self.name, "passed": self.passed, "kind": self.kind} | values | verdict


@dataclass(frozen=True)
class Panel:
    """One plot. A line whose label is in `references` is drawn dashed, or as dots if short."""

    x_label: str
    y_label: str
    lines: dict[str, tuple[Any, Any]]
    title: str = ""
    references: tuple[str, ...] = ()
    log: bool = False


def waveform(
    key: str, lines: dict[str, tuple[Any, Any]], references: tuple[str, ...] = ()
) -> Panel:
    """A panel of one column against time, in the unit that the papers use."""
    return Panel("Time (s)", describe(key).as_stored.heading, lines, references=references)


@dataclass(frozen=True)
class Plot:
    """A row or grid of panels."""

    section: Section
    caption: str
    panels: list[Panel] = field(default_factory=list)
    columns: int = 3
    model: str = ""


Findings: TypeAlias = Iterator[Case | Plot]


def error_case(section: Section, name: str, ours: Floats, exact: Floats, percent: float) -> Case:
    """The largest error in a signal, as a share of its range."""
    return Case(section, name, "% of range", 0.0, range_error(ours, exact), percent, relative=False)


def range_error(ours: Floats, exact: Floats) -> float:
    """The largest error, in per cent of the exact signal's range."""
    return float(100.0 * np.abs(ours - exact).max() / max(np.ptp(exact), 1e-12))


def ranged_case(key: str, name: str, ours: float) -> Case:
    """A value that must lie in one of the ranges of ranges.toml."""
    entry = published("ranges")[key]
    low, high = entry["range"]
    return Case(
        *("physiology", name, entry["unit"], (low + high) / 2, float(ours), (high - low) / 2),
        relative=False,
        calibrated=entry.get("tuned", ""),
        source=entry["source"],
        unconfirmed=entry.get("unconfirmed", False),
    )


@functools.cache
def published(name: str = "published") -> dict[str, Any]:
    """The papers' values, or with "ranges" those of other studies."""
    path = resources.files("hil.research.validation") / f"{name}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


@dataclass
class Outcome:
    """The findings of some models' checks."""

    models: list[str]
    changes: Table
    cases: list[Case] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether every case is within its tolerance."""
        return all(case.passed for case in self.cases)

    @property
    def kinds(self) -> dict[str, int]:
        """How many cases there are of each kind."""
        return {kind: sum(case.kind == kind for case in self.cases) for kind in get_args(Kind)}

    def to_json(self) -> Table:
        """What `hil validate --json` prints."""
        cases = [case.to_json() for case in self.cases]
        return {
            "passed": self.passed,
            "simulated": True,
            "changes": self.changes,
            "kinds": self.kinds,
            "cases": cases,
        }
