"""Draws what happens in a hunt's case, and how its events fall against each other."""

from dataclasses import replace
from typing import Any

from hil.base.settings import Table, nest
from hil.checks.hunting.draws import Draws, draw_alarm_limit, draw_pressure_limit
from hil.checks.hunting.sketch import SETTLING_BREATHS, Event
from hil.checks.hunting.space import ALARMS_OFF, LUNG, Settings, Space, breath_ml, period_s
from hil.checks.measures.conditions import SPONTANEOUS_MODES, TIMED_MODES

LATEST_START_S = 300.0
_DIALS = ("vt_ml", "above_peep_cmh2o", "peep_cmh2o", "rate_per_min", "ti_s", "pause_s", "rise_s")
_SUPPORT_DIALS = {"apnoea_s": (5.0, 45.0), "cycle_fraction": (0.1, 0.7)}
# How often each kind of event is drawn, and what the profile must claim for it.
_EVENTS: dict[str, tuple[int, str]] = {
    "dial": (6, ""), "alarm_dial": (1, ""), "mode": (2, ""), "standby": (2, "standby"),
    "lung": (1, ""), "cough": (2, ""), "apnoea": (8, ""), "leak": (2, "leak_compensation"),
    "disconnection": (4, ""), "blockage": (3, ""), "valve": (1, ""), "suction": (1, ""),
    "sensor": (2, ""), "oxygen_supply": (2, "oxygen"), "mains": (2, ""), "silence": (4, "silence"),
}  # fmt: skip
EVENT_KINDS = tuple(_EVENTS)
_BACKGROUND = ("leak", "mains", "oxygen_supply", "sensor")
"""A ventilator must go on working under these, so they may last through all the later events."""
_BRIEF_S = 0.6
"""The longest cough. Nothing is made to fall inside so short an event."""
_RESPONSE_BREATHS = 5
"""Long enough for a new setting to take effect, or for an alarm to come due."""


def draw_events(draws: Draws, space: Space, settings: Settings) -> tuple[Event, ...]:
    """Many faults need two events, so most fall during the one before, or close to it."""
    most, events, s = int(space.profile["most_events"]), list[Event](), settings
    background: list[int] = []
    at_s = (SETTLING_BREATHS + draws.random()) * period_s(s)
    for _ in range(draws.choice(range(min(2, most), most + 1))):
        breath_s = period_s(s)
        others = [place for place in range(len(events)) if place not in background]
        lasting = [place for place in others if events[place].end_s > at_s + breath_s + _BRIEF_S]
        kinds = _possible_kinds(space, s, can_silence=bool(lasting or background))
        if not kinds or at_s > LATEST_START_S:
            break
        kind = draws.choice(kinds)
        if events and events[-1].kind in kinds and draws.chance(0.08):
            kind, lasting = events[-1].kind, []
        outer: list[int] = []
        if lasting and (kind == "silence" or draws.chance(0.55)):
            left_s = events[lasting[-1]].end_s - at_s
            at_s += draws.random() * 0.8 * left_s
            outer = lasting[-1:] if draws.chance(0.6) else []
        elif events:
            free_s = max([at_s, *(events[place].end_s for place in others)])
            at_s = _draw_start_s(draws, at_s, free_s, breath_s)
        event = _draw_event(draws, kind, space, s, round(at_s, 2))
        if not (event.step or event.settings):
            continue
        s = s | event.settings
        until_s = event.end_s + _RESPONSE_BREATHS * period_s(s)
        if kind == "silence" and draws.chance(0.3):
            until_s += space.profile["standing"]["silence"]["longest_s"]
        for place in (*background, *outer):
            for_s = round(max(events[place].end_s, until_s) - events[place].at_s, 2)
            events[place] = replace(events[place], step=events[place].step | {"for_s": for_s})
        if kind in _BACKGROUND and draws.chance(0.6 if kind == "leak" else 0.25):
            background.append(len(events))
        events.append(event)
    return tuple(events)


def _possible_kinds(space: Space, s: Settings, can_silence: bool) -> list[str]:
    """Each kind, as many times as its weight."""
    return [
        kind
        for kind, (weight, claim) in _EVENTS.items()
        if kind in space.profile["events"] and (not claim or space.claims("functions", claim))
        if (kind != "apnoea" or s["mode"] in SPONTANEOUS_MODES)
        and (kind != "silence" or can_silence)
        for _ in range(weight)
    ]


def _draw_start_s(draws: Draws, last_s: float, free_s: float, breath_s: float) -> float:
    """With the last event's start or its end, soon after that, or once all has settled."""
    gaps = ("with_start", "with_end", *("soon",) * 3, *("settled",) * 5)
    gap, share = draws.choice(gaps), draws.random()
    if gap.startswith("with"):
        return (last_s if gap == "with_start" else free_s) + 0.02 + 0.4 * share
    return free_s + breath_s * (1.5 * share + _RESPONSE_BREATHS * (gap == "settled"))


def _draw_event(draws: Draws, kind: str, space: Space, s: Settings, at_s: float) -> Event:
    if kind in ("dial", "alarm_dial", "mode", "lung"):
        for _ in range(10):
            change = _draw_change(draws, kind, space, s)
            if space.allows(s | change) and s | change != s:
                return Event(kind, at_s, change)
        return Event(kind, at_s)
    breath_s, typical = period_s(s), space.profile["typical"][space.size]
    brief = draws.chance(0.15)
    for_s = draws.number(*((0.2, breath_s) if brief else (4 * breath_s + 3, 9 * breath_s + 6)))
    if draws.chance(0.05):
        for_s += 1.25 * space.profile["standing"]["silence"]["longest_s"]

    def choice(*options: Any) -> Any:
        return draws.choice(options)

    values: Table
    match kind:
        case "cough":
            peak, for_s = draws.number(8, 25), draws.number(0.15, _BRIEF_S)
            return Event(kind, at_s, step={"do": "cough", "peak_cmh2o": peak, "for_s": for_s})
        case "apnoea":
            values, for_s = {"patient.effort.peak_cmh2o": 0.0}, for_s + s["apnoea_s"] * (not brief)
        case "standby":
            values = {"bench.ventilator.standby": True}
        case "leak":
            place = choice("", "", "circuit.inspiratory_", "circuit.expiratory_")
            values = {f"bench.{place}leak_l_min": draws.number(*space.ends("leak_l_min"))}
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
                draws.choice(("lost", "lost", "stuck", "offset")),
            )
            size = typical["flow_offset_ml_s"] if sensor.endswith("flow") else 10
            size *= draws.choice((-1, 1))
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


def _draw_change(draws: Draws, kind: str, space: Space, s: Settings) -> Settings:
    if kind == "mode":
        claimed = [m for m in (*TIMED_MODES, *SPONTANEOUS_MODES) if space.claims("modes", m)]
        mode = draws.choice(claimed)
        change = {"mode": mode, "effort_cmh2o": space.plain(mode)["effort_cmh2o"]}
        if "vc" in (mode, s["mode"]):  # As a clinician would, it keeps the size of the breath.
            above = round(s["vt_ml"] / s["c_ml_cmh2o"], 1)
            change |= (
                {"vt_ml": round(breath_ml(s), 1)} if mode == "vc" else {"above_peep_cmh2o": above}
            )
        ends = {key: space.ends(key) for key in change.keys() & _DIALS}
        return change | {key: min(max(change[key], low), high) for key, (low, high) in ends.items()}
    if kind == "alarm_dial":
        dial = draws.choice(("max_pressure_cmh2o", *ALARMS_OFF))
        if dial in ALARMS_OFF:
            return {dial: draw_alarm_limit(draws, s, dial, 0.7)}
        return {dial: draw_pressure_limit(draws, s, 0.7)}
    if kind == "lung":
        key = draws.choice(LUNG)
        low, high = space.ends(key)
        return {key: draws.number(max(low, s[key] / 2), min(high, s[key] * 2))}
    unused = {"above_peep_cmh2o", "rise_s"} if s["mode"] == "vc" else {"vt_ml", "pause_s"}
    unused |= set() if space.claims("functions", "pause") else {"pause_s"}
    dials = [dial for dial in _DIALS if dial not in unused]
    dials += list(_SUPPORT_DIALS) * (s["mode"] in SPONTANEOUS_MODES)
    dials += ["o2_percent"] * 2 * space.claims("functions", "oxygen")
    dial = draws.choice(dials)
    return {dial: draws.number(*(_SUPPORT_DIALS.get(dial) or space.ends(dial)))}
