"""Plays an effort. A breath's timing is fixed at its onset, so a change never breaks its shape."""

import math

import numpy as np

from hil_models.compiling import inner
from hil_models.effort import spline
from hil_models.effort.shapes import EFFORTS, Effort, Heart, SampledEffort, SplineEffort
from hil_models.effort.spline import KNOT_S
from hil_models.kernel import Floats, Record, kernel, lean_kernel
from hil_models.records import fill, layout, numbers_of

FIRST_ONSET_S = 0.5
NONE, SINUSOID, COSINE_RAMP, PARABOLIC, SPLINE, SAMPLED = range(len(EFFORTS))
_KINDS = {name: code for code, name in enumerate(EFFORTS)}
_SETTINGS = list(dict.fromkeys(name for model in EFFORTS.values() for name in numbers_of(model)))
_NO_TABLE = np.zeros(1)
_INFLATION_CMH2O = 1.5
"""A rise in airway pressure that is felt as a ventilator's breath, and the fall that ends it."""
_RELAXED_SHARE = 0.05

BREATH = layout("number", "gain", "stretch", "active_s", "rise_s", "hold_s", "release_s")
MUSCLES = layout(
    *_SETTINGS,
    *("kind", "period_s", "table_s", "seed", "clock_s", "extra_cmh2o"),
    *("ripple_cmh2o", "beats_per_s", "beat", "inflated", "turn_cmh2o", "inflations", "called"),
    *("drive_size", "drive_pace"),
    breath=BREATH,
)


def configure_muscles(muscles: Record, effort: Effort, heart: Heart) -> Floats:
    """Set the parameters, and return the table of spline coefficients or samples to play."""
    kind = _KINDS[effort.kind]
    if kind != muscles["kind"]:
        muscles["kind"] = kind
        muscles["peak_spread"] = muscles["period_spread"] = muscles["reverse_every"] = 0.0
        restart_effort(muscles)
    fill(muscles, effort)
    muscles["ripple_cmh2o"], muscles["beats_per_s"] = heart.ripple_cmh2o, heart.rate_per_min / 60.0
    muscles["period_s"] = 60.0 / getattr(effort, "rate_per_min", 60.0)
    if isinstance(effort, SampledEffort):
        muscles["period_s"] = len(effort.samples) * effort.sample_s
        return np.array(effort.samples)
    if isinstance(effort, SplineEffort):
        table = spline.normalised(effort.coefficients)
        stretch = (effort.onset_s + effort.ti_s) / spline.NOMINAL_INSPIRATION_S
        muscles["table_s"] = len(table) * KNOT_S * stretch
        return table
    return _NO_TABLE


def restart_effort(muscles: Record) -> None:
    """Rest, with the next effort due in `FIRST_ONSET_S`."""
    muscles["clock_s"] = -FIRST_ONSET_S
    muscles["called"] = muscles["inflated"] = muscles["inflations"] = 0.0
    muscles["turn_cmh2o"] = math.inf
    muscles["drive_size"] = muscles["drive_pace"] = 1.0


@kernel
def draw(muscles: Record, stream: float) -> float:
    """A uniform number in (-1, 1) that depends only on seed, breath and stream (SplitMix64)."""
    count = np.uint64(muscles.breath.number * 16.0 + stream + 1.0)
    bits = (np.uint64(muscles.seed) << np.uint64(32)) + count
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**51 - 1.0


@kernel
def _begin_breath(muscles: Record) -> None:
    """Draw this breath's size and timing. An effort too long for its breath is hurried to fit."""
    breath = muscles.breath
    if muscles.kind == NONE:
        return
    breath.number, muscles.called = breath.number + 1.0, 0.0
    breath.gain = (1.0 + muscles.peak_spread * draw(muscles, 0.0)) * muscles.drive_size
    breath.stretch = (1.0 + muscles.period_spread * draw(muscles, 1.0)) / muscles.drive_pace
    period_s = breath.active_s = muscles.period_s * breath.stretch
    if muscles.kind == SPLINE:
        breath.active_s = min(muscles.table_s, period_s)
    elif muscles.kind == PARABOLIC:
        breath.rise_s = muscles.duty_cycle * period_s
    elif muscles.kind == COSINE_RAMP:
        rise_s = muscles.rise_s * (1.0 + muscles.rise_spread * draw(muscles, 2.0))
        release_s = muscles.release_s * (1.0 + muscles.release_spread * draw(muscles, 3.0))
        hold_s = max(muscles.inspiration_s - rise_s, 0.0)
        hurry = min(period_s / (rise_s + hold_s + release_s), 1.0)
        breath.rise_s, breath.hold_s = rise_s * hurry, hold_s * hurry
        breath.release_s = release_s * hurry
        breath.active_s = breath.rise_s + breath.hold_s + breath.release_s


@kernel
def _cosine_ramp(breath: Record, time_s: float) -> float:
    """Anand et al., Eq. 9."""
    if time_s < breath.rise_s:
        return 0.5 - 0.5 * math.cos(math.pi * time_s / breath.rise_s)
    released_s = max(time_s - breath.rise_s - breath.hold_s, 0.0)
    return 0.5 + 0.5 * math.cos(math.pi * released_s / breath.release_s)


@kernel
def _parabolic(breath: Record, time_s: float) -> float:
    """Shamohammadi et al., Eq. 28, whose time constant is T_E over the rate per minute."""
    period_s, ti_s = breath.active_s, breath.rise_s
    te_s = period_s - ti_s
    if time_s < ti_s:
        return float(time_s * (period_s - time_s) / (ti_s * te_s))
    rate = 60.0 / period_s
    return (math.exp(-rate * (time_s - ti_s) / te_s) - math.exp(-rate)) / (1.0 - math.exp(-rate))


@lean_kernel
def _spline(table: Floats, share: float) -> float:
    """Lindup et al., Eqs. 3 and 4. Three quadratic B-splines overlap at any time."""
    first = int(share * len(table))
    u = share * len(table) - first
    total = 0.0
    for offset, weight in enumerate((0.5 * (1.0 - u) ** 2, 0.5 + u - u * u, 0.5 * u * u)):
        if first + offset < len(table):
            total += weight * table[first + offset]
    return max(total, 0.0)


@lean_kernel
def _effort_size(muscles: Record, table: Floats, ahead_s: float) -> float:
    """The effort a moment from now, as a share of this breath's peak."""
    breath, time_s = muscles.breath, muscles.clock_s + ahead_s
    if muscles.kind == NONE or muscles.clock_s <= 0.0 or time_s >= breath.active_s:
        return 0.0
    share = time_s / breath.active_s
    if muscles.kind == SINUSOID:
        size = 0.5 - 0.5 * math.cos(2.0 * math.pi * share)
    elif muscles.kind == COSINE_RAMP:
        size = _cosine_ramp(breath, time_s)
    elif muscles.kind == PARABOLIC:
        size = _parabolic(breath, time_s)
    elif muscles.kind == SPLINE:
        size = _spline(table, share)
    else:
        index = min(int(share * len(table)), len(table) - 1)
        between = share * len(table) - index
        size = (1.0 - between) * table[index] + between * table[(index + 1) % len(table)]
    return float(size)


@inner
def ripple_after(muscles: Record, ahead_s: float) -> float:
    """The heartbeat's part of the muscle pressure."""
    if muscles.ripple_cmh2o == 0.0:
        return 0.0
    beat = muscles.beat + muscles.beats_per_s * ahead_s
    return float(muscles.ripple_cmh2o * math.sin(2.0 * math.pi * beat))


@lean_kernel
def pmus_after(muscles: Record, table: Floats, ahead_s: float) -> float:
    """Muscle pressure a moment from now, within the present breath."""
    effort = muscles.peak_cmh2o * muscles.breath.gain * _effort_size(muscles, table, ahead_s)
    return float(muscles.extra_cmh2o - effort + ripple_after(muscles, ahead_s))


@inner
def _entrain(muscles: Record, table: Floats, paw_cmh2o: float, dt_s: float) -> None:
    """Reverse triggering: an effort has no rhythm of its own, and follows a passive inflation."""
    if muscles.clock_s + dt_s >= muscles.breath.active_s or muscles.clock_s <= 0.0:
        muscles.clock_s = muscles.clock_s if muscles.called else -FIRST_ONSET_S
    sign = -1.0 if muscles.inflated else 1.0
    moved_cmh2o = sign * (paw_cmh2o - muscles.turn_cmh2o)
    if 0.0 <= moved_cmh2o < _INFLATION_CMH2O:
        return
    muscles.turn_cmh2o = paw_cmh2o
    if moved_cmh2o < 0.0:
        return
    muscles.inflated = not muscles.inflated
    if (
        muscles.inflated
        and not muscles.called
        and _effort_size(muscles, table, 0.0) < _RELAXED_SHARE
    ):
        muscles.inflations += 1.0
        if muscles.inflations >= muscles.reverse_every:
            muscles.inflations = (muscles.inflations - muscles.reverse_every) % 1.0
            muscles.clock_s, muscles.called = -muscles.reverse_delay_s, 1.0


@lean_kernel
def advance_muscles(muscles: Record, table: Floats, paw_cmh2o: float, dt_s: float) -> float:
    """Move on from this airway pressure. The muscle pressure is negative while inspiring."""
    muscles.beat += muscles.beats_per_s * dt_s
    if muscles.reverse_every > 0.0:
        _entrain(muscles, table, paw_cmh2o, dt_s)
    breath, waiting = muscles.breath, muscles.clock_s <= 0.0
    muscles.clock_s += dt_s
    if abs(muscles.clock_s) < 1e-9:  # Rounding must not move an onset by a whole step.
        muscles.clock_s = 0.0
    if not waiting:
        length_s = max(breath.active_s, muscles.period_s * breath.stretch)
        if muscles.clock_s > length_s + 1e-9:
            muscles.clock_s = min(muscles.clock_s - length_s, dt_s)
            waiting = True
    if waiting and muscles.clock_s > 0.0:
        _begin_breath(muscles)
    return pmus_after(muscles, table, 0.0)
