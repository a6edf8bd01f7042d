"""Draws a hunt's cases, each from named numbers that a search can steer."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from hil.base.errors import InputError
from hil.base.settings import Table, nest
from hil.checks.cases.instructions import NO_TRIGGER_CMH2O
from hil.checks.hunting.sketch import SETTLING_BREATHS, Event, Sketch
from hil.checks.hunting.space import (
    ALARMS_OFF,
    HIGHEST_CMH2O,
    LUNG,
    TIME_CONSTANTS,
    Settings,
    Space,
    breath_ml,
    peak_cmh2o,
    period_s,
)
from hil.checks.measures.conditions import SPONTANEOUS_MODES, TIMED_MODES

END_SHARE = 0.1
"""Each end of a range is drawn this often, since faults gather there."""
LONGEST_RUN_S = 300.0
_TRIES = 200
_Option = TypeVar("_Option")
_DIALS = ("vt_ml", "above_peep_cmh2o", "peep_cmh2o", "rate_per_min", "ti_s", "pause_s", "rise_s")
# How often each kind of event is drawn, and what the profile must claim for it.
_EVENTS: dict[str, tuple[int, str]] = {
    "dial": (5, ""), "alarm_dial": (1, ""), "mode": (2, ""), "standby": (1, "standby"),
    "lung": (1, ""), "cough": (2, ""), "apnoea": (3, ""), "leak": (1, "leak_compensation"),
    "disconnection": (3, ""), "blockage": (2, ""), "valve": (1, ""), "suction": (1, ""),
    "sensor": (2, ""), "oxygen_supply": (2, "oxygen"), "mains": (2, ""), "silence": (2, "silence"),
}  # fmt: skip
EVENT_KINDS = tuple(_EVENTS)


class Draws:
    """Numbers from 0 to 1. Those that are not `given` come from the seed."""

    def __init__(self, seed: str, given: Mapping[str, float] | None = None) -> None:
        self._random, self._given = random.Random(seed), dict(given or {})
        self.taken: dict[str, float] = {}

    def unit(self, name: str) -> float:
        """A given number is used once, so that a refused draw is not repeated."""
        self.taken[name] = self._given.pop(name) if name in self._given else self._random.random()
        return self.taken[name]

    def chance(self, name: str, probability: float) -> bool:
        return self.unit(name) < probability

    def choice(self, name: str, options: Sequence[_Option]) -> _Option:
        return options[min(int(self.unit(name) * len(options)), len(options) - 1)]

    def number(self, name: str, low: float, high: float) -> float:
        """Evenly in the square root, which gives small values their share, to three figures."""
        share = min(max((self.unit(name) - END_SHARE) / (1 - 2 * END_SHARE), 0.0), 1.0)
        root = math.sqrt(low) + share * (math.sqrt(max(high, low)) - math.sqrt(low))
        return float(f"{root * root:.3g}")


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
    space = Space(profile, draws.choice("size", claims["sizes"]))
    mode = draws.choice("mode", modes)
    for _ in range(_TRIES):
        if space.allows(settings := _draw_settings(draws, space, mode)):
            events = _draw_events(draws, space, settings)
            if events and draws.chance("clock", 0.15):
                wraps_s = draws.choice("clock.when", events).at_s + draws.unit("clock.after") * 3
                uptime_s = 2 ** draws.choice("clock.bits", (32, 32, 31)) / 1000 - wraps_s
                settings["uptime_s"] = round(uptime_s, 2)
            return Sketch(space.size, settings, events)
    raise InputError(f"The profile's ranges leave no {space.size} case in mode {mode}. Widen them.")


def _draw_settings(draws: Draws, space: Space, mode: str) -> Settings:
    """Each is drawn from what those before it leave possible."""
    s = space.plain(mode)

    def within(name: str, least: float = 0.0, most: float = math.inf) -> None:
        low, high = space.ends(name)
        s[name] = draws.number(name, min(max(low, least), high), min(high, most))

    (_, most_ml_s), (_, most_ml) = space.ends("flow_ml_s"), space.ends("lung_volume_ml")
    within("rate_per_min")
    cycle_s = 60 / s["rate_per_min"]
    within("ti_s", most=0.7 * cycle_s)
    if mode == "vc" and space.claims("functions", "pause") and draws.chance("pauses", 0.35):
        within("pause_s", most=0.75 * cycle_s - s["ti_s"])
    within("peep_cmh2o")
    room_cmh2o = HIGHEST_CMH2O - s["peep_cmh2o"]
    within("above_peep_cmh2o", most=room_cmh2o)
    within("vt_ml", most=most_ml_s * s["ti_s"])
    exhaling_s = cycle_s - s["ti_s"] - s["pause_s"]
    if mode in SPONTANEOUS_MODES or draws.chance("assists", 0.1):
        within("effort_rate_per_min", 1.3 * s["rate_per_min"] * (mode in TIMED_MODES))
        s["effort_cmh2o"], effort_s = draws.number("effort", 4, 12), 60 / s["effort_rate_per_min"]
        s["max_ti_s"] = draws.number("max_ti_s", 0.3 * effort_s, min(0.6 * effort_s, 3))
        s["apnoea_s"] = draws.number("apnoea_s", 1.6 * effort_s + 1, 45)
        s["cycle_fraction"] = draws.number("cycle_fraction", 0.1, 0.7)
        exhaling_s = min(exhaling_s, effort_s - s["max_ti_s"])
    within("rise_s", most=min(0.65 * s["ti_s"], 0.39 * s["max_ti_s"] if s["effort_cmh2o"] else 1))
    if space.claims("functions", "pressure_trigger") and draws.chance("by_pressure", 0.25):
        s["trigger_flow_ml_s"], s["trigger_cmh2o"] = 0.0, draws.number("trigger", 1, 2)
    else:
        s["trigger_flow_ml_s"] = draws.number(
            "trigger", *(s["trigger_flow_ml_s"] * k for k in (1, 3))
        )
        s["trigger_cmh2o"] = NO_TRIGGER_CMH2O
    if space.claims("functions", "oxygen") and draws.chance("enriched", 0.6):
        within("o2_percent")
    least_r, in_vc = space.ends("r_cmh2o_s_l")[0], mode == "vc"
    emptied = 1000 * exhaling_s / TIME_CONSTANTS / least_r
    held = most_ml / (s["peep_cmh2o"] + s["above_peep_cmh2o"])
    if in_vc:
        held = min((most_ml - s["vt_ml"]) / max(s["peep_cmh2o"], 0.1), s["vt_ml"] / 3)
    within("c_ml_cmh2o", 1.2 * s["vt_ml"] / room_cmh2o * in_vc, max(min(emptied, held), 0.1))
    driving = s["vt_ml"] / s["c_ml_cmh2o"] if in_vc else s["above_peep_cmh2o"]
    within("r_cmh2o_s_l", 700 * driving / most_ml_s, emptied * least_r / s["c_ml_cmh2o"])
    s["max_pressure_cmh2o"] = _draw_pressure_limit(draws, s, "limit", 0.1)
    for name in ALARMS_OFF:
        if draws.chance(f"{name}.used", 0.35):
            s[name] = _draw_alarm_limit(draws, s, name, name, 0.25)
    return s


def _draw_pressure_limit(draws: Draws, s: Settings, name: str, under: float) -> float:
    peak, peep = peak_cmh2o(s), s["peep_cmh2o"]
    if peak > peep + 10 and draws.chance(f"{name}.under", under):
        return draws.number(name, peep + 5, peak - 4)
    least = peak + 0.15 * (peak - peep) + 4
    return min(draws.number(name, least, least + 25), HIGHEST_CMH2O + 7)


def _draw_alarm_limit(draws: Draws, s: Settings, dial: str, name: str, broken: float) -> float:
    """To one side of the true value. `broken` is the chance that it is the side that sounds."""
    above = dial.startswith("alarm_max") != draws.chance(f"{name}.broken", broken)
    if dial.endswith("peep_cmh2o"):
        return float(max(s["peep_cmh2o"] + draws.number(name, 1.5, 6) * (1 if above else -1), 0))
    true = breath_ml(s) if dial.endswith("_ml") else 60 / period_s(s)
    factor = draws.number(name, 1.15, 1.8) ** (1 if above else -1)
    return min(float(f"{true * factor:.3g}"), 5000.0 if dial.endswith("_ml") else 200.0)


def _draw_events(draws: Draws, space: Space, settings: Settings) -> tuple[Event, ...]:
    profile, events, s = space.profile, list[Event](), settings
    count = draws.choice(
        "events", range(min(2, int(profile["most_events"])), int(profile["most_events"]) + 1)
    )
    at_s = free_s = (SETTLING_BREATHS + draws.unit("start")) * period_s(s)
    for number in range(count):
        name, breath_s = f"event{number}", period_s(s)
        lasting = [e for e in events if e.at_s + e.step.get("for_s", 0.0) > at_s + breath_s]
        kinds = [
            kind
            for kind, (weight, claim) in _EVENTS.items()
            if kind in profile["events"] and (not claim or space.claims("functions", claim))
            if (kind != "apnoea" or s["mode"] in SPONTANEOUS_MODES)
            and (kind != "silence" or lasting)
            for _ in range(weight)
        ]
        if not kinds or at_s > LONGEST_RUN_S:
            break
        kind = draws.choice(f"{name}.kind", kinds)
        if lasting and (kind == "silence" or draws.chance(f"{name}.overlaps", 0.7)):
            latest = lasting[-1]
            at_s += draws.unit(f"{name}.when") * 0.8 * (latest.at_s + latest.step["for_s"] - at_s)
        elif number:
            soon = draws.chance(f"{name}.soon", 0.4)
            at_s = free_s + breath_s * (draws.unit(f"{name}.when") * 1.5 + (0 if soon else 5))
        event = _draw_event(draws, f"{name}.{kind}", kind, space, s, round(at_s, 2))
        if event.step or event.settings:
            events.append(event)
            s, free_s = s | event.settings, max(free_s, at_s + event.step.get("for_s", 0.0))
    return tuple(events)


def _draw_event(
    draws: Draws, name: str, kind: str, space: Space, s: Settings, at_s: float
) -> Event:
    if kind in ("dial", "alarm_dial", "mode", "lung"):
        for _ in range(10):
            change = _draw_change(draws, name, kind, space, s)
            if space.allows(s | change) and s | change != s:
                return Event(kind, at_s, change)
        return Event(kind, at_s)
    breath_s, typical = period_s(s), space.profile["typical"][space.size]
    brief = draws.chance(f"{name}.brief", 0.15)
    for_s = draws.number(
        f"{name}.for", *((0.2, breath_s) if brief else (4 * breath_s + 3, 9 * breath_s + 6))
    )
    if draws.chance(f"{name}.long", 0.05):
        for_s += 1.25 * space.profile["standing"]["silence"]["longest_s"]

    def choice(*options: Any) -> Any:
        return draws.choice(f"{name}.which", options)

    values: Table
    match kind:
        case "cough":
            peak, for_s = draws.number(name, 8, 25), draws.number(f"{name}.for", 0.15, 0.6)
            return Event(kind, at_s, step={"do": "cough", "peak_cmh2o": peak, "for_s": for_s})
        case "apnoea":
            values, for_s = {"patient.effort.peak_cmh2o": 0.0}, for_s + s["apnoea_s"] * (not brief)
        case "standby":
            values = {"bench.ventilator.standby": True}
        case "leak":
            place = choice("", "", "circuit.inspiratory_", "circuit.expiratory_")
            values = {f"bench.{place}leak_l_min": draws.number(name, *space.ends("leak_l_min"))}
        case "disconnection":
            limb = choice("", "", "inspiratory_limb", "expiratory_limb")
            values = {f"bench.circuit.{limb}": "open"} if limb else {"bench.disconnected": True}
        case "blockage":
            values = {
                f"bench.circuit.{choice('inspiratory_limb', 'expiratory_limb', 'tube')}": "blocked"
            }
        case "valve":
            side, state = choice(
                ("expiratory", "shut"), ("expiratory", "open"), ("inspiratory", "shut")
            )
            values = {f"bench.circuit.{side}_valve": f"stuck_{state}"}
        case "suction":
            values = {"bench.circuit.suction_l_min": typical["suction_l_min"]}
        case "sensor":
            if not (sensors := space.profile["claims"]["sensors"]):
                return Event(kind, at_s)
            sensor, fault = (
                choice(*sensors),
                draws.choice(name, ("lost", "lost", "stuck", "offset")),
            )
            size = typical["flow_offset_ml_s"] if sensor.endswith("flow") else 10
            size *= draws.choice(f"{name}.sign", (-1, 1))
            spoilt = {"offset": size} if fault == "offset" else {"fault": fault}
            values = {f"bench.controller.sensors.{sensor}": spoilt}
        case "oxygen_supply":
            values, for_s = (
                {"bench.supply.oxygen_bar": choice(0.0, 0.0, 3.0, 6.0)},
                for_s + 35 * (not brief),
            )
        case "mains":
            values = {
                "bench.supply.mains": False,
                "bench.supply.battery_min": choice(120.0, 9.0, 4.5),
            }
        case _:
            values, for_s = {"bench.ventilator.silence": True}, 0.2
    return Event(kind, at_s, step={"do": "set", "values": nest(values), "for_s": round(for_s, 2)})


def _draw_change(draws: Draws, name: str, kind: str, space: Space, s: Settings) -> Settings:
    if kind == "mode":
        claimed = [m for m in (*TIMED_MODES, *SPONTANEOUS_MODES) if space.claims("modes", m)]
        mode = draws.choice(name, claimed)
        change = {"mode": mode, "effort_cmh2o": space.plain(mode)["effort_cmh2o"]}
        if "vc" in (mode, s["mode"]):  # As a clinician would, it keeps the size of the breath.
            above = round(s["vt_ml"] / s["c_ml_cmh2o"], 1)
            change |= (
                {"vt_ml": round(breath_ml(s), 1)} if mode == "vc" else {"above_peep_cmh2o": above}
            )
        ends = {key: space.ends(key) for key in change.keys() & _DIALS}
        return change | {key: min(max(change[key], low), high) for key, (low, high) in ends.items()}
    if kind == "alarm_dial":
        dial = draws.choice(f"{name}.which", ("max_pressure_cmh2o", *ALARMS_OFF))
        if dial in ALARMS_OFF:
            return {dial: _draw_alarm_limit(draws, s, dial, name, 0.7)}
        return {dial: _draw_pressure_limit(draws, s, name, 0.7)}
    if kind == "lung":
        key = draws.choice(f"{name}.which", LUNG)
        low, high = space.ends(key)
        return {key: draws.number(name, max(low, s[key] / 2), min(high, s[key] * 2))}
    unused = {"above_peep_cmh2o", "rise_s"} if s["mode"] == "vc" else {"vt_ml", "pause_s"}
    unused |= set() if space.claims("functions", "pause") else {"pause_s"}
    dials = [dial for dial in _DIALS if dial not in unused]
    dial = draws.choice(
        f"{name}.which", dials + ["o2_percent"] * space.claims("functions", "oxygen")
    )
    return {dial: draws.number(name, *space.ends(dial))}
