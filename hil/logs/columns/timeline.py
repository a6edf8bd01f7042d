"""Turning a log's time stamps into an axis that only runs forward, and reporting what was odd."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.base.errors import InputError
from hil.logs.remedies import in_reading_options
from hil_models.kernel import Floats

DAY_S = 86_400
MOST_EVENTS = 1000
_SAMPLE = 30_000
_JITTER_ROWS = 41
_MOST_JITTER_S = 0.5


@dataclass
class Timeline:
    time_s: Floats
    rate_hz: float = 0.0
    events: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def build_timeline(
    stamps: Floats, path: Path, *, is_clock: bool = False, evenly: bool = False
) -> Timeline:
    """Rework `stamps` (seconds) in place. Gaps stay as jumps; steps back are taken out.

    A clock starts again at midnight. `evenly` is for a steady sampler whose stamps only jitter.
    """
    line = Timeline(stamps)
    if is_clock:
        _unwrap_clock(line)
    if is_clock or abs(stamps[0]) > 1e6:
        stamps -= stamps[0]
    sample = np.diff(stamps[:_SAMPLE])
    if np.count_nonzero(sample > 0) <= np.count_nonzero(sample < 0):
        remedy = in_reading_options(
            "Sort the rows oldest first, or choose the time with --column time=NAME, or give "
            "--column time=none --rate HZ.",
            "Sort the rows oldest first, or choose another time column",
        )
        raise InputError(f"{path}: time does not advance from row to row.", remedy)
    mended = 0 if evenly or _is_bunched(sample).mean() > 0.2 else _take_out_jitter(line, sample)
    sample = np.diff(stamps[:_SAMPLE])
    bunched = _is_bunched(sample)
    if bunched.mean() > 0.02 and bunched.sum() > 1:
        tick = float(np.median(sample[~bunched & (sample > 0)]))
        jumps = _steps_outside(stamps, -tick / 2, 2.5 * tick)
        period, evenly = _period_between_ticks(stamps, bunched, tick), True
        line.warnings.append("Time stamps are coarser than the samples, which were spaced evenly.")
    else:
        tick = float(np.median(sample[sample > 0]))
        jitter = float(np.percentile(np.abs(sample - tick), 95))
        evenly = evenly or (mended > 0 and jitter < 0.2 * tick)
        slack = max(3 * jitter, (0.7 if evenly else 0.2) * tick)
        jumps = _steps_outside(stamps, max(0, tick - slack), tick + slack)
        regular, jumped = len(stamps) - 1 - len(jumps), (stamps[jumps + 1] - stamps[jumps]).sum()
        period = (stamps[-1] - stamps[0] - jumped) / regular if regular else tick
        if jitter > 0.5 * tick and not evenly:
            line.warnings.append("Samples are unevenly spaced; the rate given is their mean.")
    sizes = stamps[jumps + 1] - stamps[jumps]
    rounded = float(f"{1 / period:.3g}")
    line.rate_hz = rounded if abs(rounded * period - 1) < 3e-4 else float(1 / period)
    _mend(line, jumps, sizes, evenly)
    return line


def _steps_outside(stamps: Floats, low: float, high: float) -> NDArray[np.intp]:
    """The rows after which time steps by `low` or less, or over `high`. Long logs go in pieces."""
    found = []
    for start in range(0, len(stamps), _SAMPLE):
        steps = np.diff(stamps[start : start + _SAMPLE + 1])
        found.append(start + np.flatnonzero((steps <= low) | (steps > high)))
    return np.concatenate(found)


def _unwrap_clock(line: Timeline) -> None:
    stamps = line.time_s
    # A spreadsheet shows fractions of a second as minutes and seconds only, which wrap hourly.
    wrap = 3600 if stamps.max() < 3600 else DAY_S
    wraps = _steps_outside(stamps, -0.9 * wrap, np.inf) + 1
    for count, (start, stop) in enumerate(zip(wraps, [*wraps[1:], None], strict=False), start=1):
        stamps[start:stop] += count * wrap
    if wrap == DAY_S and stamps[-1] // DAY_S > stamps[0] // DAY_S:
        at_s = float(DAY_S - stamps[0] % DAY_S)
        line.events.append({"time_s": at_s, "kind": "midnight"})
        line.warnings.append(f"The log passes midnight at {at_s:.2f} s; time runs on across it.")


def _mean_step(steps: Floats, rows: int) -> float:
    """The usual step over so many rows, which jitter and a few jumps hardly move."""
    rows = max(1, min(rows, len(steps) // 3))
    return float(np.median(steps[: len(steps) // rows * rows].reshape(-1, rows).mean(axis=1)))


def _is_bunched(steps: Floats) -> NDArray[np.bool_]:
    """Rows that share a stamp with the one before, or nearly, as when they arrive in packets."""
    return np.asarray((steps >= 0) & (steps <= max(0.3 * _mean_step(steps, 300), 0.0)))


def _take_out_jitter(line: Timeline, steps: Floats) -> int:
    """Move stamps that stray from a steady sampler's and come back, and give how many did.

    A running median of each stamp's lateness drops those, yet keeps the step of a lost sample.
    """
    stamps, period = line.time_s, float(np.median(steps))
    if np.mean(np.abs(steps - period) < 0.01 * period) < 0.5:
        period = _mean_step(steps, 50)
    odd = _steps_outside(stamps, 0.75 * period, 1.25 * period)
    if period <= 0 or len(odd) < 2 or len(stamps) < _JITTER_ROWS:
        return 0
    from scipy.ndimage import median_filter

    moved, worst_s = 0, 0.0
    for start in np.unique(odd // _SAMPLE * _SAMPLE):
        margin = min(start, _JITTER_ROWS)
        piece = stamps[start - margin : start + _SAMPLE + _JITTER_ROWS]
        late_s = piece - piece[0] - period * np.arange(len(piece))
        steady_s = median_filter(late_s, _JITTER_ROWS, mode="mirror")
        if np.percentile(np.abs(np.diff(steady_s)), 80) > 0.1 * period:
            continue  # The sampler itself is unsteady, so its stamps are the truth.
        stray_s = (late_s - steady_s)[margin : margin + _SAMPLE]
        stray_s[np.abs(stray_s) > _MOST_JITTER_S] = 0
        stamps[start : start + _SAMPLE] -= stray_s
        moved += int(np.count_nonzero(np.abs(stray_s) > 0.25 * period))
        worst_s = max(worst_s, np.abs(stray_s).max())
    if moved:
        line.warnings.append(
            f"Time stamps that repeat or jitter: {moved}, by up to {1000 * worst_s:.3g} ms. Their "
            "samples were kept, and spaced evenly."
        )
    return moved


def _period_between_ticks(stamps: Floats, bunched: NDArray[np.bool_], tick: float) -> float:
    changes = np.flatnonzero(~bunched) + 1
    steps = np.diff(stamps[changes])
    regular = (steps > 0) & (steps <= 2.5 * tick)
    if not regular.any():
        return tick / len(bunched)
    return float(steps[regular].sum() / np.diff(changes)[regular].sum())


def _mend(line: Timeline, jumps: NDArray[np.intp], sizes: Floats, evenly: bool) -> None:
    stamps, period = line.time_s, 1 / line.rate_hz
    # What each jump adds to the axis beyond one period.
    excess = np.where(sizes > 0, sizes - period, 0.0)
    for i in np.flatnonzero(sizes[:-1] * sizes[1:] < 0):
        # A stamp or two were wrong, and the clock is then where it should be.
        if jumps[i + 1] - jumps[i] <= 10 and abs(sizes[i] + sizes[i + 1]) < 5 * period:
            excess[i] = excess[i + 1] = 0
    if evenly:
        shifts, first = excess, stamps[0]
        stamps[:] = np.arange(len(stamps), dtype=np.int32)
        stamps /= line.rate_hz
        stamps += first
    else:
        shifts = excess + period - sizes
    stops = [*jumps[1:] + 1, None]
    for start, stop, shift in zip(jumps + 1, stops, np.cumsum(shifts), strict=False):
        stamps[start:stop] += shift
    found = [
        {"time_s": float(stamps[i]), "kind": "clock_jump", "after_row": int(i), "step_s": step}
        for i, step in zip(jumps[:MOST_EVENTS], sizes[:MOST_EVENTS].round(6).tolist(), strict=True)
    ]
    line.events += found
    if found:
        first_few = ", ".join(f"{e['step_s']:+g} s at {e['time_s']:.2f} s" for e in found[:4])
        line.warnings.append(
            f"Clock jumps: {len(jumps)} ({first_few}{', …' * (len(found) > 4)}). "
            "Gaps were kept, and steps back taken out."
        )
