"""What a method of fitting is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.signal import lfilter

from hil.analysis.agreement import agreement
from hil.analysis.skew import LARGEST_S, aligned_flow
from hil.base.errors import InputError, Remedy
from hil.base.settings import Table
from hil.base.workers import Progress, Workers
from hil.patients import PatientSpec
from hil.patients.ranges import Ranges
from hil.records.recording import Recording
from hil_models.kernel import Floats

ESTIMATED, GIVEN, LOOSE = "estimated", "given", "not identifiable"
VARYING = "varies between breaths"
ROUGH = "rough"
HELD = "not identifiable, held"
AT_LOW, AT_HIGH = "at lower bound", "at upper bound"
MEASURES = ("rmse", "r2", "iae_percent")
_LEAST_FILTER_S = 0.012
"""Less is within one step of a simulation."""
_SETTLING_S = 0.3


class Estimate(NamedTuple):
    """`uncertainty_percent` is about a 95 % interval, if the model is right."""

    value: float
    status: str = ESTIMATED
    uncertainty_percent: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Job:
    """A recording's chosen breaths, and the patient that gives whatever is not fitted."""

    recording: Recording
    breaths: NDArray[np.void]
    flow_lag_s: float
    base: PatientSpec
    base_is_given: bool
    held: Table
    """The values that the user set, by dotted key. They are already in `base`."""
    ranges: Ranges
    runs: int
    seed: int
    workers: Workers
    progress: Progress

    @cached_property
    def filter_s(self) -> float:
        """How much more flow is filtered than pressure. The quicker one is slowed to match."""
        lags_s = self.breaths["flow_lag_s"][np.isfinite(self.breaths["flow_lag_s"])]
        low_s, lag_s, high_s = np.percentile(lags_s, [25, 50, 75]) if len(lags_s) else (0, 0, 0)
        # With no swing in pressure each breath's lag is noise, and their median can be anything.
        agree = low_s * high_s > 0
        return float(lag_s) if agree and _LEAST_FILTER_S <= abs(lag_s) <= LARGEST_S else 0.0

    def require(self, column: str, meaning: str, remedy: Remedy | str) -> None:
        """Stop unless the recording has this signal."""
        if not np.isfinite(self.recording.signals.get(column, np.nan)).any():
            raise InputError(f"{self.recording.source} has no {meaning}.", remedy)

    def window(self, time_s: Floats, *columns: str, matched: bool = True) -> list[Floats]:
        """Signals at these rising times, with the sensors matched and short gaps bridged."""
        clock = self.recording["time_s"]
        start, stop = np.searchsorted(clock, [time_s[0] - _SETTLING_S, time_s[-1]])
        start, stop = max(start - 1, 0), stop + 1
        signals = []
        for column in columns:
            values = self.recording[column][start:stop]
            if column == "flow_ml_s":
                values = aligned_flow(self.recording, self.flow_lag_s, start, stop)
            known = np.isfinite(values)
            if known.mean() < 0.9:
                signals.append(np.full(len(time_s), np.nan))
                continue
            lag_s = -self.filter_s if column == "flow_ml_s" else self.filter_s
            values = _filtered(values[known], matched * lag_s * self.recording.rate_hz)
            signals.append(np.interp(time_s, clock[start:stop][known], values))
        return signals


def _filtered(values: Floats, lag: float) -> Floats:
    """Through a first-order filter that delays by so many samples."""
    if lag <= 0:
        return values
    kept = lag / (1 + lag)
    return np.asarray(values[0] + lfilter([1 - kept], [1, -kept], values - values[0]))


@dataclass
class Outcome:
    """A method's results, before they are labelled and written up."""

    patient: PatientSpec
    parameters: dict[str, Estimate]
    breaths: list[Table]
    """A row for each breath, with `SIGNAL_MEASURE` for each of `signals` and `MEASURES`."""
    signals: tuple[str, ...]
    figures: list[tuple[str, Figure, str]]
    """Each has a heading, a figure and a caption."""
    predict: Callable[[Job], list[Table]]
    """The fitted patient's errors on another job's breaths, to which nothing is fitted."""
    derived: dict[str, Estimate] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    """Further keys for the summary."""
    tables: dict[str, list[Table]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def errors_of(recorded: dict[str, Floats], modelled: dict[str, Floats]) -> Table:
    """The error columns of one breath."""
    return {
        f"{name}_{measure}": np.nan if value is None else value
        for name in modelled
        for measure, value in agreement(recorded[name], modelled[name]).items()
    }
