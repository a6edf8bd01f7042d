"""Shrinks a failing case to the fewest events and the plainest settings that still fail."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from hil.base.settings import Table
from hil.checks.hunting.sketch import SETTLING_BREATHS, Sketch
from hil.checks.hunting.space import ALARMS_OFF, LUNG, Space, period_s
from hil.checks.measures.conditions import SPONTANEOUS_MODES

MOST_TRIES = 120
_FLOW_SHARE = 1.6
"""Draws keep well within the blower's flow, and the typical pressure breath needs more."""
# Settings that are possible only together are made plain together first.
_GROUPS = (
    (*ALARMS_OFF, "uptime_s", "o2_percent", "trigger_cmh2o", "trigger_flow_ml_s"),
    ("trigger_cmh2o", "trigger_flow_ml_s"),
    ("rate_per_min", "ti_s", "pause_s", "rise_s"),
    ("effort_cmh2o", "effort_rate_per_min", "max_ti_s", "apnoea_s", "cycle_fraction"),
    ("vt_ml", "above_peep_cmh2o", "max_pressure_cmh2o", *LUNG),
    ("peep_cmh2o", "max_pressure_cmh2o"),
    LUNG,
)


def shrink(sketch: Sketch, profile: Table, still_fails: Callable[[Sketch], bool]) -> Sketch:
    """Take each simpler case that still fails, until there is none."""
    space, tried = Space(profile, sketch.size), {repr(sketch)}
    while True:
        for simpler in _simpler(sketch, space):
            if len(tried) > MOST_TRIES:
                return sketch
            if repr(simpler) not in tried and all(
                space.allows(s, _FLOW_SHARE) for s in simpler.states()
            ):
                tried.add(repr(simpler))
                if still_fails(simpler):
                    sketch = simpler
                    break
        else:
            return sketch


def _simpler(sketch: Sketch, space: Space) -> Iterator[Sketch]:
    events, settings = sketch.events, sketch.settings
    yield replace(sketch, events=())
    for place, event in enumerate(events):
        rest = (*events[:place], *events[place + 1 :])
        yield replace(sketch, events=rest)
        if event.settings:  # It may be the new setting that matters, and not the change.
            yield Sketch(sketch.size, settings | event.settings, rest)
    plain = space.plain(settings["mode"])
    unusual = [name for name in settings if settings[name] != plain[name]]
    alone = [(name,) for name in unusual if not name.startswith("trigger")]
    all_but_one = [tuple(other for other in unusual if other != name) for name in unusual]
    for names in (unusual, *_GROUPS, *alone, *(all_but_one if len(unusual) < 8 else ())):
        yield replace(sketch, settings=settings | {name: plain[name] for name in names})
    if settings["mode"] in SPONTANEOUS_MODES and space.claims("modes", "pc"):
        yield replace(sketch, settings=settings | {"mode": "pc", "effort_cmh2o": 0.0})
    if events and not settings["uptime_s"]:
        # Whole breaths are taken out, which keeps each event's point in a breath.
        breath_s = period_s(settings)
        sooner_s = (events[0].at_s // breath_s - SETTLING_BREATHS) * breath_s
        if sooner_s > 0:
            moved = (replace(each, at_s=round(each.at_s - sooner_s, 2)) for each in events)
            yield replace(sketch, events=tuple(moved))
    for place, event in enumerate(events):
        if event.step.get("for_s", 0) > 30:
            shorter = replace(event, step=event.step | {"for_s": round(event.step["for_s"] / 2)})
            yield replace(sketch, events=(*events[:place], shorter, *events[place + 1 :]))
