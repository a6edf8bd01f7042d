"""Compares a measured value, or the worst of a series, with a requirement's limits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hil.checks.cases.requirement import Requirement, Tolerance
from hil.checks.verdicts.measuring import Series
from hil.checks.verdicts.outcome import Outcome
from hil_models.kernel import Floats

LARGE_ERROR_PERCENT = 20
PLOTTED_S = 20.0
"""A failure keeps the values within this time of its worst, for the report."""
_MOST_PLOTTED = 1000
_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    "median": np.median, "mean": np.mean, "min": np.min, "max": np.max, "last": lambda v: v[-1]
}  # fmt: skip


def _limits(
    wanted: Requirement, target: Floats | None, count: int
) -> tuple[Floats, Floats, Floats]:
    """Each value's lower and upper limit, and the size that its margin is a share of."""
    centre = np.zeros(count) if target is None else target
    if wanted.tolerance:
        size = wanted.tolerance.fixed + np.abs(centre) * wanted.tolerance.percent / 100
        low = centre - size if wanted.side != "above" else np.full(count, -np.inf)
        high = centre + size if wanted.side != "below" else np.full(count, np.inf)
    else:
        least = -math.inf if wanted.min is None else wanted.min
        most = math.inf if wanted.max is None else wanted.max
        low, high = centre + least, centre + most
        one_sided = min(abs(least), abs(most))
        size = np.full(count, one_sided if math.isinf(most - least) else (most - least) / 2)
    # A limit of 0 has no size of its own, so its margin is in the value's unit.
    return low, high, np.where(size > 0, size, 1.0)


def _margins(values: Floats, low: Floats, high: Floats, size: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # An infinite value beside an absent limit.
        margins: Floats = np.fmin(values - low, high - values) / size
    return margins


def compare(outcome: Outcome, series: Series) -> None:
    """Fill in the outcome from a series that has no NaN."""
    wanted, values = outcome.requirement, series.values
    low, high, size = _limits(wanted, series.target, len(values))
    margins = _margins(values, low, high, size)
    worst = place = int(np.argmin(margins))
    value = float(values[worst])
    if wanted.of != "worst":
        value = float(_STATISTICS[wanted.of](values))
        place = int(np.argmin(np.abs(values - value)))
    outcome.value, outcome.low, outcome.high = value, float(low[place]), float(high[place])
    outcome.at_s = float(series.time_s[place])
    outcome.margin = float(_margins(np.array([value]), low[place], high[place], size[place])[0])
    if wanted.uncertainty and _is_in_guard_band(outcome, wanted.uncertainty):
        return
    if not outcome.holds(value):
        outcome.status, outcome.reason = "fail", _breach(outcome, len(values) > 1)
        near = np.flatnonzero(np.abs(series.time_s - outcome.at_s) <= PLOTTED_S)
        near = np.union1d(near[:: len(near) // _MOST_PLOTTED + 1], [place])
        columns = {"time_s": series.time_s, "value": values, "low": low, "high": high}
        outcome.plotted = {name: column[near].tolist() for name, column in columns.items()}
        return
    outcome.status = "pass"
    if outcome.source == "answered":
        outcome.margin = 1.0  # As a no has -1.
    if wanted.measure and (wanted.min, wanted.max, value) == (None, 0, 0):
        outcome.margin = 1.0  # What must never happen did not, as with an absent alarm.
    if wanted.of in ("median", "mean") and margins[worst] < 0:
        extreme = "highest" if values[worst] > high[worst] else "lowest"
        outcome.caution = (
            f"Only the {wanted.of} was judged. The {extreme} value, "
            f"{_text(outcome, values[worst])} at {series.time_s[worst]:.2f} s, breaks the limit."
        )
    elif series.target is not None and wanted.side == "both" and not wanted.optional:
        outcome.caution = _large_error(outcome, float(series.target[place]))


def _is_in_guard_band(outcome: Outcome, uncertainty: Tolerance) -> bool:
    """If it is, on either side of a limit, the outcome becomes unknown."""
    value = outcome.value
    outcome.uncertainty = uncertainty.fixed + abs(value) * uncertainty.percent / 100
    limit = min(outcome.low, outcome.high, key=lambda each: abs(each - value))
    if undecided := abs(value - limit) < outcome.uncertainty:
        outcome.doubt(
            f"{outcome.label} was {_text(outcome, value)}, which is within the instrument's "
            f"uncertainty of {_text(outcome, outcome.uncertainty)} of the limit, "
            f"{limit * outcome.scale:.4g}."
        )
    return undecided


def _text(outcome: Outcome, value: float) -> str:
    return f"{value * outcome.scale:.4g} {outcome.unit}".strip()


def _breach(outcome: Outcome, one_of_several: bool) -> str:
    value, wanted = outcome.value, outcome.requirement
    side, bound = ("above", outcome.high) if value > outcome.high else ("below", outcome.low)
    when = f" at {outcome.at_s:.2f} s" * (one_of_several and wanted.of == "worst")
    found = f"{outcome.label} was {_text(outcome, value)}{when}"
    return f"{found}, {side} {bound * outcome.scale:.4g}. {wanted.advice}".strip()


def _large_error(outcome: Outcome, target: float) -> str:
    """A fixed tolerance can let a large share of a small target through."""
    error = 100 * (outcome.value / target - 1) if target else 0.0
    if abs(error) <= LARGE_ERROR_PERCENT or not outcome.requirement.tolerance:
        return ""
    width = f"±{(outcome.high - target) * outcome.scale:.3g} {outcome.unit}"
    return f"{outcome.label} is {error:+.0f} % out, but within a tolerance of {width}."
