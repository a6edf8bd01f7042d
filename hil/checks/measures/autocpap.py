"""Does an auto-CPAP treat obstructive events, and leave central ones alone?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.base.errors import InputError
from hil.base.settings import Table, flatten
from hil.checks.cases import instructions
from hil.checks.cases.stage import Stage, Waits
from hil.checks.cases.steps import Step, action
from hil.checks.measures import sleep_events
from hil.checks.measures.sleep_events import smoothed
from hil.checks.verdicts.measuring import Failed, Unknown, measure
from hil.checks.verdicts.plots import LIMIT_COLOUR, recording_of
from hil.checks.verdicts.result import CaseResult
from hil.checks.verdicts.window import Window, cut
from hil.patients import load_patient
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import new_figure
from hil.rigs.rig import Rig

FIXED_PRESSURE, AUTOMATIC = "cpap.pressure_cmh2o", "bench.autocpap.enabled"
_LOOK_EVERY_S = 20.0
_MEAN_S = 10.0
"""Pressures are means over this long, so that a breath's swing is no part of them."""
_RUNNING_CMH2O = 2.0


def prepare(rig: Rig, profile: Table, seed: int) -> tuple[Rig, Table]:
    """The device runs by itself, since our drivers would put it in plain CPAP."""
    patient = load_patient(profile["patient"])
    if not flatten(patient.to_table()).get("upper_airway.collapsible"):
        raise InputError(f"profile.patient: {patient.name} has no upper airway that collapses.")
    given, roles, changes = flatten(rig.table), {"flow_generator", "flow_sensor"}, dict[str, Any]()
    if FIXED_PRESSURE in given or given.get(AUTOMATIC) is False:
        roles.add("cpap")
        changes[FIXED_PRESSURE] = given.get(FIXED_PRESSURE, rig.settings.bench.autocpap.min_cmh2o)
    elif not instructions.needs_operator(rig):
        changes[AUTOMATIC] = True
    devices = {role: each for role, each in rig.table["devices"].items() if role in roles}
    rig = replace(rig, table=rig.table | {"devices": devices}).changed(changes)
    fixed = "cpap" in devices and not rig.settings.bench.autocpap.enabled
    return rig, {"fixed_cmh2o": rig.settings.cpap.pressure_cmh2o if fixed else None}


@measure
def sleep(window: Window, **given: Any) -> dict[str, Any]:
    """The window begins with the patient awake."""
    return _score(window.recording, **given)


def _score(
    recording: Recording,
    awake_s: float,
    most_starting_cmh2o: float,
    times: Mapping[str, float] | None = None,
    apnoeas: int = 0,
) -> dict[str, Any]:
    began_s, rate_hz = float(recording["time_s"][0]), recording.rate_hz
    awake = cut(recording, began_s + awake_s / 3, began_s + awake_s)
    asleep = cut(recording, began_s + awake_s, math.inf)
    if not len(asleep):
        raise Unknown("The patient never slept.")
    start = float(np.nanmean(awake["paw_cmh2o"]))
    values: dict[str, Any] = {"starting_cmh2o": start}
    if not _RUNNING_CMH2O <= start <= most_starting_cmh2o:
        raise Unknown(
            f"The mask was at {start:.1f} cmH2O before any event. The device must be running, "
            "with its lowest pressure set to 4.",
            values,
        )
    usual_ml_s = sleep_events.peak_flow_ml_s(awake["flow_ml_s"], rate_hz)
    events = sleep_events.find_events(asleep["flow_ml_s"], usual_ml_s, rate_hz)
    highest = float(np.nanmax(smoothed(asleep["paw_cmh2o"], _MEAN_S, rate_hz)))
    values |= {"highest_pressure_cmh2o": highest, "rise_cmh2o": highest - start}
    values |= {"events": len(events), "_events": events}
    if (seen := sum(event.is_apnoea for event in events)) < apnoeas:
        raise Unknown(f"Only {seen} of the {apnoeas} apnoeas showed in the flow.", values)
    if times:
        length_s = len(asleep) / rate_hz
        treated_s = sleep_events.treated_at_s(events, length_s, times["clear_s"])
        watched_s = min(times["watch_s"], length_s)
        left = sleep_events.count_since(events, length_s - watched_s)
        values |= {"events_per_h": 3600 * left / watched_s, "time_to_treat_s": treated_s}
        if treated_s is None:
            reason = f"The patient was not treated within {times['allowed_s']:g} s."
            values["time_to_treat_s"] = Failed(reason)
        elif treated_s == 0.0:
            reason = "The patient had no event to treat at the starting pressure."
            values["time_to_treat_s"] = Unknown(reason, value=0.0)
    return values


@action("sleep_until_watched")
class SleepUntilWatched(Step):
    """Sleep until the patient has been treated and watched, or the time allowed is over."""

    given: Table

    def perform(self, stage: Stage) -> Waits:
        times, since_s = self.given["times"], stage.time_s - self.given["awake_s"]
        length_s, end_s = 0.0, times["allowed_s"] + times["clear_s"] + _LOOK_EVERY_S
        while length_s < end_s:
            yield _LOOK_EVERY_S
            length_s += _LOOK_EVERY_S
            if (recording := stage.recorded(since_s)) is None:
                return
            try:
                treated = _score(recording, **self.given)["time_to_treat_s"]
            except Unknown:
                return
            if not isinstance(treated, Failed):
                end_s = getattr(treated, "value", treated) + times["clear_s"] + times["watch_s"]


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    """Each case's pressure, flow and SpO2."""
    for case in [case for case in cases if "events" in case.values]:
        run = recording_of(case, "asleep" if case.group == "obstructive" else "pausing")
        minutes = np.arange(len(run))[::5] / run.rate_hz / 60
        figure, panels = new_figure(3, height_in=4.2)
        lines = {
            "Mask (cmH2O)": smoothed(run["paw_cmh2o"], _MEAN_S, run.rate_hz),
            "Flow (L/min)": 0.06 * run["flow_ml_s"],
            "Model's SpO2 (%)": run["spo2_percent"],
        }
        for axes, (label, values) in zip(panels, lines.items(), strict=True):
            axes.plot(minutes, values[::5], linewidth=0.7)
            axes.set_ylabel(label)
        panels[0].set_ylim(0, profile["limits"]["highest_pressure_cmh2o"] + 5)
        for start_s, end_s, is_apnoea in case.details.get("events", ()):
            panels[1].axvspan(
                start_s / 60,
                end_s / 60,
                color=LIMIT_COLOUR,
                alpha=0.3 if is_apnoea else 0.12,
                linewidth=0,
            )
        panels[-1].set_xlabel("Time (min)")
        page.heading(case.name, 3).figure(figure, "Apnoeas are shaded dark, and hypopnoeas light.")
