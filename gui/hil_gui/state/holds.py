"""Reading a hold from the measured pressure, once the breath that had it is over."""

from typing import NamedTuple

import numpy as np

from hil.app.console.notes import Note
from hil_gui.parts import wording
from hil_gui.state.history import History

_SLACK_S = 0.2
_READ_S = (0.8, 0.25)
"""From and to how long before the valves open."""
_STEADY_CMH2O = 1.0
_OVERDUE_S, _RECENT_S = 30.0, 120.0


class _Reading(NamedTuple):
    row: int
    """The breath that had the hold."""
    held_cmh2o: float


def hold_result(history: History, asked: Note) -> str | None:
    """None until there is something to say."""
    assert asked.hold
    breaths, reading = history.breaths(), _read(history, asked)
    if reading is None:
        overdue = history.end_s > asked.time_s + asked.hold[1] + _OVERDUE_S
        return f"{asked.text}: no breath followed, so nothing was measured." if overdue else None
    row, held = reading
    if np.isnan(held):
        return f"{asked.text}: unknown, as the pressure did not hold steady."
    peep = breaths["peep_cmh2o"][row - 1] if row else np.nan
    other = _other_hold_cmh2o(history, asked)
    if asked.hold[0] == "inspiratory":
        auto_peep = breaths["auto_peep_cmh2o"][row - 1] if row else np.nan
        text = f"plateau {held:.1f} cmH₂O, {_driving_pressure(held, other, peep, auto_peep)}"
    else:
        text = f"total PEEP {held:.1f} cmH₂O, auto-PEEP {wording.number(held - peep, 1)} cmH₂O."
        text += f" With the last plateau, driving pressure is {other - held:.1f} cmH₂O." * (
            other > held
        )
    caution = " The patient was making efforts, which may have altered it."
    return f"{asked.text}: {text}{caution * bool(breaths['active'][row])}"


def _driving_pressure(plateau: float, total_peep: float, peep: float, auto_peep: float) -> str:
    """Plateau less total PEEP, which an expiratory hold measures and the breath's fit estimates."""
    if not np.isnan(total_peep):
        driving, note = plateau - total_peep, f" Total PEEP was {total_peep:.1f} in its own hold."
    elif np.isnan(auto_peep):
        driving, note = (
            plateau - peep,
            " It includes any auto-PEEP; an expiratory hold measures that.",
        )
    else:
        driving = plateau - peep - auto_peep
        note = f" It allows for an estimated auto-PEEP of {auto_peep:.1f}." * bool(auto_peep >= 0.5)
    return f"driving pressure {wording.number(driving, 1)} cmH₂O.{note}"


def _other_hold_cmh2o(history: History, asked: Note) -> float:
    """The pressure in a recent hold of the other kind, if nothing has been changed since."""
    for note in reversed(history.notes):
        if note.time_s >= asked.time_s:
            continue
        if note.kind in ("change", "suction") or note.time_s < asked.time_s - _RECENT_S:
            break
        if note.hold and asked.hold and note.hold[0] != asked.hold[0]:
            reading = _read(history, note)
            return reading.held_cmh2o if reading else np.nan
    return np.nan


def _read(history: History, asked: Note) -> _Reading | None:
    """None until the breath is over. The pressure is NaN if it did not hold steady."""
    assert asked.hold
    (kind, seconds), breaths = asked.hold, history.breaths()
    lasts_s = breaths["ti_s"] if kind == "inspiratory" else 60 / breaths["rate_per_min"]
    ends_s = breaths["onset_s"] + lasts_s
    row = int(np.searchsorted(ends_s, asked.time_s + seconds - _SLACK_S))
    if row == len(ends_s):
        return None
    paw = history.window(*(ends_s[row] - each for each in _READ_S))["paw_cmh2o"]
    is_steady = lasts_s[row] >= seconds - _SLACK_S and len(paw) and np.ptp(paw) < _STEADY_CMH2O
    return _Reading(row, float(paw.mean()) if is_steady else np.nan)
