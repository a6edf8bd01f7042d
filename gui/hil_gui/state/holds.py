"""Reading a hold from the measured pressure, once the breath that had it is over."""

import numpy as np

from hil.app.console.notes import Note
from hil_gui.parts import wording
from hil_gui.state.history import History

_SLACK_S = 0.2
_READ_S = (0.8, 0.25)
"""From and to how long before the valves open."""
_STEADY_CMH2O = 1.0
_OVERDUE_S = 30.0


def hold_result(history: History, asked: Note) -> str | None:
    """None until there is something to say."""
    assert asked.hold
    (kind, seconds), breaths = asked.hold, history.breaths()
    lasts_s = breaths["ti_s"] if kind == "inspiratory" else 60 / breaths["rate_per_min"]
    ends_s = breaths["onset_s"] + lasts_s
    row = int(np.searchsorted(ends_s, asked.time_s + seconds - _SLACK_S))
    if row == len(ends_s):
        overdue = history.end_s > asked.time_s + seconds + _OVERDUE_S
        return f"{asked.text}: no breath followed, so nothing was measured." if overdue else None
    paw = history.window(*(ends_s[row] - each for each in _READ_S))["paw_cmh2o"]
    if lasts_s[row] < seconds - _SLACK_S or not (len(paw) and np.ptp(paw) < _STEADY_CMH2O):
        return f"{asked.text}: unknown, as the pressure did not hold steady."
    held = float(paw.mean())
    above = wording.number(held - breaths["peep_cmh2o"][row - 1] if row else np.nan, 1)
    names = (
        ("plateau", "driving pressure") if kind == "inspiratory" else ("total PEEP", "auto-PEEP")
    )
    caution = " The patient was making efforts, which may have altered it." * bool(
        breaths["active"][row]
    )
    return f"{asked.text}: {names[0]} {held:.1f} cmH₂O, {names[1]} {above} cmH₂O.{caution}"
