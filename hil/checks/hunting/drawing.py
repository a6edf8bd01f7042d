"""Draws a hunt's case: a size, a mode, settings and a lung that go together, and its events."""

import math

from hil.base.errors import InputError
from hil.base.settings import Table
from hil.checks.cases.instructions import NO_TRIGGER_CMH2O
from hil.checks.hunting.draws import Draws, draw_alarm_limit, draw_pressure_limit
from hil.checks.hunting.events import draw_events
from hil.checks.hunting.sketch import Sketch
from hil.checks.hunting.space import ALARMS_OFF, HIGHEST_CMH2O, TIME_CONSTANTS, Settings, Space
from hil.checks.measures.conditions import SPONTANEOUS_MODES, TIMED_MODES

_TRIES = 200


def draw_sketch(draws: Draws, profile: Table) -> Sketch:
    """A case that a sound ventilator could serve, or must sound an alarm in."""
    claims = profile["claims"]
    modes = [
        mode
        for mode in (*TIMED_MODES, *TIMED_MODES, "psv", *SPONTANEOUS_MODES)
        if mode in claims["modes"]
    ]
    if not (modes and claims["sizes"]):
        raise InputError("A hunt needs a size, and one of the modes vc, pc, psv and cpap.")
    space = Space(profile, draws.choice(claims["sizes"]))
    mode = draws.choice(modes)
    for _ in range(_TRIES):
        if space.allows(settings := _draw_settings(draws, space, mode)):
            events = draw_events(draws, space, settings)
            if events and draws.chance(0.15):
                wraps_s = draws.choice(events).at_s + draws.random() * 3
                uptime_s = 2 ** draws.choice((32, 32, 31)) / 1000 - wraps_s
                settings["uptime_s"] = round(uptime_s, 2)
            return Sketch(space.size, settings, events)
    raise InputError(f"The profile's ranges leave no {space.size} case in mode {mode}. Widen them.")


def _draw_settings(draws: Draws, space: Space, mode: str) -> Settings:
    """Each is drawn from what those before it leave possible."""
    s = space.plain(mode)

    def within(name: str, least: float = 0.0, most: float = math.inf) -> None:
        low, high = space.ends(name)
        s[name] = draws.number(min(max(low, least), high), min(high, most))

    (_, most_ml_s), (_, most_ml) = space.ends("flow_ml_s"), space.ends("lung_volume_ml")
    within("rate_per_min")
    cycle_s = 60 / s["rate_per_min"]
    within("ti_s", most=0.7 * cycle_s)
    if mode == "vc" and space.claims("functions", "pause") and draws.chance(0.35):
        within("pause_s", most=0.75 * cycle_s - s["ti_s"])
    within("peep_cmh2o")
    room_cmh2o = HIGHEST_CMH2O - s["peep_cmh2o"]
    within("above_peep_cmh2o", most=room_cmh2o)
    within("vt_ml", most=most_ml_s * s["ti_s"])
    exhaling_s = cycle_s - s["ti_s"] - s["pause_s"]
    if mode in SPONTANEOUS_MODES or draws.chance(0.1):
        within("effort_rate_per_min", s["rate_per_min"] * (1.3 if mode in TIMED_MODES else 0.67))
        s["effort_cmh2o"], effort_s = draws.number(4, 12), 60 / s["effort_rate_per_min"]
        s["max_ti_s"] = draws.number(0.3 * effort_s, min(0.6 * effort_s, 3))
        s["apnoea_s"] = draws.number(1.6 * effort_s + 1, 45)
        s["cycle_fraction"] = draws.number(0.1, 0.7)
        exhaling_s = min(exhaling_s, effort_s - s["max_ti_s"])
    within("rise_s", most=min(0.65 * s["ti_s"], 0.39 * s["max_ti_s"] if s["effort_cmh2o"] else 1))
    if space.claims("functions", "pressure_trigger") and draws.chance(0.25):
        s["trigger_flow_ml_s"], s["trigger_cmh2o"] = 0.0, draws.number(1, 2)
    else:
        s["trigger_flow_ml_s"] = draws.number(*(s["trigger_flow_ml_s"] * k for k in (1, 3)))
        s["trigger_cmh2o"] = NO_TRIGGER_CMH2O
    if space.claims("functions", "oxygen") and draws.chance(0.6):
        within("o2_percent")
    least_r, in_vc = space.ends("r_cmh2o_s_l")[0], mode == "vc"
    emptied = 1000 * exhaling_s / TIME_CONSTANTS / least_r
    held = most_ml / (s["peep_cmh2o"] + s["above_peep_cmh2o"])
    if in_vc:
        held = min((most_ml - s["vt_ml"]) / max(s["peep_cmh2o"], 0.1), s["vt_ml"] / 3)
    within("c_ml_cmh2o", 1.2 * s["vt_ml"] / room_cmh2o * in_vc, max(min(emptied, held), 0.1))
    driving = s["vt_ml"] / s["c_ml_cmh2o"] if in_vc else s["above_peep_cmh2o"]
    within("r_cmh2o_s_l", 700 * driving / most_ml_s, emptied * least_r / s["c_ml_cmh2o"])
    s["max_pressure_cmh2o"] = draw_pressure_limit(draws, s, 0.1)
    for name in ALARMS_OFF:
        if draws.chance(0.35):
            s[name] = draw_alarm_limit(draws, s, name, 0.25)
    return s
