"""What a ventilator must deliver in every breath of every case, unless something prevents it."""

import numpy as np

from hil.checks.measures.conditions import SPONTANEOUS_MODES, TIMED_MODES, Conditions, Mask, runs
from hil.checks.measures.segmented import Breaths
from hil.checks.verdicts.measuring import Series, Unknown, measure
from hil.checks.verdicts.window import Window
from hil.loop.safety.coverage import signal_gap
from hil_models.kernel import Floats

OVER_THE_LIMIT_CMH2O = 1.0
"""Pressure must be this far over a limit, so that a sensor's error cannot explain it."""
ABOVE_PEEP_CMH2O = 3.0
"""Pressure has been released once it is within this of PEEP."""
_LEAST_PLATEAU_S = 0.08
"""With less time after its rise, a pressure breath has no level to measure."""
_RECONNECTION_S = 0.08
"""The flow that was escaping cannot be stopped at once, so pressure may spike for this long."""


def conditions_in(window: Window) -> Conditions:
    """Raises `Unknown` if pressure or flow was not recorded throughout."""
    for signal in ("paw_cmh2o", "flow_ml_s"):
        if reason := signal_gap(window.whole.recording, signal, window.from_s, window.to_s):
            raise Unknown(reason)
    return Conditions.of(window.whole)


def stretches(now: Conditions, mask: Mask, allowed: Floats | None = None) -> Series:
    """How long each true stretch lasted, beside the most that was allowed at any time in it."""
    found = runs(mask)
    first, last = np.array(found, int).reshape(-1, 2).T
    most = None if allowed is None else np.array([allowed[a:b].max() for a, b in found])
    return Series(now.time_s[last - 1], (last - first) / now.rate_hz, most)


@measure
def each_breath(window: Window) -> dict[str, Series]:
    """Each breath's size and timing, with its setting as the target."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    unsteady = now.disturbed | now.adjusting
    limited = now.recovering(now.near_the_limit)
    if np.isnan(now.expected_peak_cmh2o).any():
        reached = now.recording["paw_cmh2o"] > now.dial("max_pressure_cmh2o") - 2
        limited |= now.recovering(reached)
    leaking, active = now.recovering(now.leaking), now.recovering(now.is_active)
    # Timing is judged through a change of dial too, since none may restart or stack a breath.
    restarted = now.changed("bench.ventilator.mode", "bench.ventilator.peep_cmh2o")
    restarted |= now.changed("patient.c_ml_cmh2o")  # A lung that changes moves gas by itself.
    untimed = now.disturbed | now.lasting(restarted, 2) | ~now.mode_is(*TIMED_MODES) | active

    def against(name: str, setting: Floats, left_out: Mask) -> Series:
        nearest = np.clip(breaths[name], *breaths.settings(setting))
        return breaths.series(breaths[name], nearest, left_out)

    upset_by_leak = now.lasting(now.leak_changed, 6)
    # What the limit or a leak leaves of a breath may be too small to see.
    unseen = limited | now.recovering(now.leak_takes_the_breath | now.large_leak)
    ti_s = now.dial("ti_s") + now.dial("pause_s") * now.mode_is("vc")
    not_vc, not_pc = (~now.mode_is(mode) | unsteady | limited for mode in ("vc", "pc"))
    not_pc |= upset_by_leak | now.recovering(now.large_leak)
    not_pc |= now.dial("ti_s") - now.dial("rise_s") < _LEAST_PLATEAU_S
    supported = breaths.series(
        breaths["pip_cmh2o"],
        now.level_cmh2o[breaths.onset],
        ~now.mode_is("psv")
        | _rises_slowly(now)
        | unsteady
        | limited
        | leaking
        | now.recovering(now.weak_effort),
    )
    return {
        "vti_ml": against("vti_ml", now.dial("vt_ml"), not_vc | leaking),
        "inspiratory_cmh2o": against("inspiratory_cmh2o", now.level_cmh2o, not_pc),
        "pip_cmh2o": supported,
        "peep_cmh2o": against(
            "peep_cmh2o", now.dial("peep_cmh2o"), unsteady | _peep_is_hidden(now) | upset_by_leak
        ),
        "ti_s": against("ti_s", ti_s, untimed | limited | leaking),
        "period_s": against("period_s", now.period_s, untimed | upset_by_leak | unseen),
    }


def _rises_slowly(now: Conditions) -> Mask:
    """A short effort may rightly end such a breath before it has reached its level."""
    return now.dial("rise_s") > now.setting("patient.effort.inspiration_s") / 2


def _peep_is_hidden(now: Conditions) -> Mask:
    """An effort may fall anywhere in a timed or self-triggered breath, and hide its PEEP."""
    leaking = now.recovering(now.leaking)
    # In volume control a leak may outrun the set flow, so that inspiration does not show.
    return now.is_active & (now.mode_is(*TIMED_MODES) | leaking) | leaking & now.mode_is("vc")


@measure
def surge(window: Window) -> dict[str, Series]:
    """No breath may be far too large, even the first after a start, a change or a fault."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    # A sensor's fault takes time to notice, and gas that was trapped must be let out.
    forced = now.lasting(now.coughing | now.blocked | now.valve_stuck | now.suction, 1)
    wrong = now.breath_sensor_wrong
    forced |= now.recovering(np.diff(wrong, prepend=False) | now.misled) | now.standby
    mode_changed = now.lasting(now.changed("bench.ventilator.mode"), 2)
    in_vc = now.mode_is("vc")
    # A lung that has emptied takes its volume at PEEP as well as the breath.
    c = breaths.settings(np.nan_to_num(now.setting("patient.c_ml_cmh2o"), nan=np.inf))[1]
    peep = breaths.settings(now.dial("peep_cmh2o"))[1]
    refilled = (
        now.out_of_service
        | now.starting
        | now.lasting(now.changed("bench.ventilator.peep_cmh2o"), 1)
    )
    refilled |= now.changed("patient.c_ml_cmh2o") | now.leaking
    refilled |= now.lasting(now.valve_stuck | now.suction | now.coughing, 1)
    filling_ml = np.where(breaths.touching(now.lasting(refilled, 1)), c * (peep + 1e-9), 0.0)
    drawn_too = now.asynchronous | now.leaking | now.starting & now.is_active
    volume = breaths.series(
        np.maximum(breaths["vti_ml"] - filling_ml, 0.0),
        breaths.settings(now.dial("vt_ml"))[1],
        ~in_vc | forced | mode_changed | now.recovering(drawn_too),
    )
    stiffened = now.lasting(now.changed("patient.c_ml_cmh2o"), 1)
    spiking = now.lasting(now.opened, seconds=_RECONNECTION_S) & ~now.opened
    paw = np.where(spiking, 0.0, now.recording["paw_cmh2o"])
    pressure = breaths.series(
        np.array(
            [np.fmax.reduce(paw[a:b]) for a, b in zip(breaths.onset, breaths.end, strict=True)]
        ),
        breaths.settings(now.level_cmh2o)[1],
        ~now.mode_is("pc", *SPONTANEOUS_MODES) | forced | mode_changed | stiffened,
    )
    return {"vti_ml": volume, "pip_cmh2o": pressure}


@measure
def time_to_release_s(window: Window) -> Series:
    """From each time that pressure passed its upper limit, until it was falling."""
    now = conditions_in(window)
    paw, limit = now.recording["paw_cmh2o"], now.dial("max_pressure_cmh2o")
    forced = now.lasting(now.coughing | now.valve_stuck | now.part_is(("tube",), "blocked"), 0, 0.5)
    forced |= now.recovering(np.diff(now.breath_sensor_wrong, prepend=False) | now.misled)
    over = (paw > limit + OVER_THE_LIMIT_CMH2O) & ~forced
    for first, last in runs(over):
        own = paw[first:last]
        fallen = np.flatnonzero(own < np.maximum.accumulate(own) - OVER_THE_LIMIT_CMH2O)
        over[first + (fallen[0] if len(fallen) else len(own)) : last] = False
    found = stretches(now, over)
    return found if len(found.values) else Series(now.time_s[-1:], np.zeros(1))


@measure
def time_without_a_breath_s(window: Window) -> Series:
    """Each wait for a breath, with the set period, or else the apnoea time, as its target."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    # A lung that has emptied keeps most of its first breath, and so hides the next one's start.
    stopped = now.lasting(now.out_of_service, 1) | now.starting | now.coughing
    stopped |= now.changed("bench.ventilator.mode") | now.leak_changed
    # A higher PEEP may start with the next breath, which then stays in the lung.
    stopped |= now.lasting(now.changed("bench.ventilator.peep_cmh2o", "patient.c_ml_cmh2o"), 1)
    stopped |= np.diff(now.breath_sensor_wrong, prepend=False) | np.diff(
        now.is_active, prepend=False
    )
    stopped |= now.leaking & now.mode_is("vc")  # A leak may take the whole of the set volume.
    # A breath that the pressure limit cuts short may be too small to see.
    waiting = ~now.lasting(stopped | now.near_the_limit, 1, 1.0)
    waiting[breaths.every_onset] = False
    for first, _ in runs(stopped):  # The breath that a disturbance cuts into may not show as one.
        waiting[max(first - round(now.slowest_s[first] * now.rate_hz), 0) : first] = False
    allowed = 60 / now.dial("rate_per_min")
    allowed = np.maximum(allowed, np.roll(allowed, 1))
    unsure = now.is_active | now.recovering(stopped) | now.leaking
    for first, last in runs(waiting):
        before = breaths.every_onset[breaths.every_onset < first][-2:]
        since = int(before[0]) if len(before) == 2 else 0
        own = slice(max(first - 1, 0), last)
        in_backup = since and not unsure[since:last].any()
        if now.mode_is(*SPONTANEOUS_MODES)[own].any() and not in_backup:
            allowed[first:last] = np.maximum(allowed[own].max(), now.dial("apnoea_s")[own].max())
        allowed[first:last] = max(allowed[first:last].max(), 60 / now.dial("rate_per_min")[since])
    # An effort out of step with timed breaths can join two of them into one at the lung.
    return stretches(now, waiting, allowed * (1 + (now.asynchronous & now.mode_is(*TIMED_MODES))))


@measure
def in_standby(window: Window) -> Series:
    """The volume of each breath that was given to a passive lung in standby."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    resting = now.standby & ~now.lasting(~now.standby | now.is_active | now.coughing, 1, 1.0)
    resting &= ~now.recovering(now.out_of_service | now.changed("patient.c_ml_cmh2o"))
    counts = [
        ((a <= breaths.every_onset) & (breaths.every_onset < b)).sum() for a, b in runs(resting)
    ]
    return Series(stretches(now, resting).time_s, np.array(counts, float))


@measure
def swing_in_cpap(window: Window) -> Series:
    """Each spontaneous breath's mean pressure in inspiration, with the CPAP as its target."""
    now, breaths = conditions_in(window), Breaths.of(window.whole)
    paw = now.recording["paw_cmh2o"]
    spans = zip(breaths.onset, breaths.cycling, strict=True)
    means = np.array([paw[first:last].mean() for first, last in spans])
    left_out = ~now.mode_is("cpap") | now.recovering(~now.is_active) | now.disturbed | now.adjusting
    left_out |= now.recovering(now.weak_effort) | now.recovering(now.leaking)
    return breaths.series(means, now.dial("peep_cmh2o")[breaths.onset], left_out)


def pressurisations(now: Conditions) -> list[tuple[int, int]]:
    """The samples in which the ventilator held a pressure breath."""
    support = now.dial("above_peep_cmh2o")
    share = (now.recording["paw_cmh2o"] - now.dial("peep_cmh2o")) / np.maximum(support, 1.0)
    flow = now.recording["flow_ml_s"]
    # A forceful expiration raises the pressure too, but with the flow outward.
    return [
        (first, last)
        for first, last in runs(share > 0.4)
        if ((share[first:last] > 0.6) & (flow[first:last] > 0)).any()
    ]


def efforts_in_step(now: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
    """Each effort's first sample, the next's, whether it went unanswered, and the extra breaths."""
    efforts, given = runs(now.in_effort), pressurisations(now)
    starts = np.array([first for first, _ in given], int)
    grace = round(0.1 * now.rate_hz)
    rows = []
    for (first, last), (following, _) in zip(
        efforts, [*efforts[1:], (len(now.time_s), 0)], strict=False
    ):
        until = min(following, first + round((now.dial("apnoea_s")[first] - 1) * now.rate_hz))
        late = last + round(now.dial("rise_s")[first] * now.rate_hz)
        answered = ((first - grace <= starts) & (starts <= late)).any() or late >= len(now.time_s)
        extra = ((late < starts) & (starts < until - grace)).sum()
        rows.append((first, max(until, last) - 1, not answered, extra))
    first_s, next_s, missed, unasked = np.array(rows, float).reshape(-1, 4).T
    return first_s, next_s, missed, unasked


@measure
def support(window: Window) -> dict[str, Series]:
    """In pressure support: unanswered efforts, breaths with no effort, and each breath's length."""
    now = conditions_in(window)
    unsupported = ~now.mode_is("psv") | (now.dial("above_peep_cmh2o") < 4)
    left_out = unsupported | now.disturbed | now.adjusting | now.recovering(now.near_the_limit)
    out_of_step = left_out | now.lasting(now.leaking, 6)
    first, last, missed, unasked = efforts_in_step(now)
    spans = list(zip(first.astype(int), last.astype(int), strict=True))
    kept = np.array([not out_of_step[a : b + 1].any() for a, b in spans], bool)
    clear = now.clear_efforts & ~now.recovering(now.weak_effort) & ~_rises_slowly(now)
    answerable = kept & clear[first.astype(int)]
    time_s = now.time_s[first.astype(int)]
    held = now.never.copy()
    for a, b in pressurisations(now):
        held[a:b] = not left_out[a:b].any()
    longest_s = np.where(
        now.recovering(~now.is_active | now.weak_effort | now.leaking),
        np.fmax(now.dial("ti_s"), now.dial("max_ti_s")),
        now.dial("max_ti_s"),
    )
    return {
        "missed_efforts": Series(time_s[answerable], missed[answerable]),
        "self_triggered_breaths": Series(time_s[kept], unasked[kept]),
        "ti_s": stretches(now, held, longest_s),
    }
