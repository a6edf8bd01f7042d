"""Does an auto-CPAP treat obstructive events, and leave central ones alone?"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from hil.base.errors import InputError
from hil.base.settings import flatten
from hil.checks.procedures.capnometry import joined
from hil.checks.procedures.check_in_progress import Attendant, has_hands, is_all_simulated
from hil.checks.procedures.plots import LIMIT_COLOUR
from hil.checks.procedures.procedure import Procedure
from hil.checks.procedures.profiles import Count, Positive, Profile
from hil.checks.procedures.sleep_events import (
    SleepEvent,
    count_since,
    find_events,
    peak_flow_ml_s,
    smoothed,
    treated_at_s,
)
from hil.checks.verdicts.result import Case, Limit
from hil.loop.session import Session
from hil.patients import load_patient
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.reports.plots import new_figure
from hil.rigs.rig import Rig
from hil_models.parameters import Parameters

OBSTRUCTIVE, CENTRAL = "obstructive", "central"
FIXED_PRESSURE, AUTOMATIC = "cpap.pressure_cmh2o", "bench.autocpap.enabled"
_CHUNK_S = 20.0
_MEAN_S = 10.0
"""Pressures are means over this long, so that a breath's swing is no part of them."""
_RUNNING_CMH2O = 2.0
_RIPPLE_CMH2O = 0.1
"""Some devices know an open airway by the heartbeat in the flow."""
_KEPT = ("time_s", "paw_cmh2o", "flow_ml_s", "spo2_percent")
_Seconds = Annotated[float, Field(ge=15, le=1e5, strict=True)]


class Limits(Parameters):
    """What passes."""

    time_to_treat_s: Positive
    highest_pressure_cmh2o: Positive
    events_per_h: Positive
    central_rise_cmh2o: Positive
    starting_cmh2o: Positive


class Obstructive(Parameters):
    """How long to watch."""

    clear_s: _Seconds
    watch_s: _Seconds


class Central(Parameters):
    """Pauses in the effort, with the airway open."""

    apnoeas: Count
    apnoea_s: _Seconds
    between_s: _Seconds


class AutoCpapProfile(Profile):
    """See data/autocpap.toml."""

    patient: str
    awake_s: _Seconds
    leak_l_min: Annotated[float, Field(gt=0, le=200, strict=True)]
    limits: Limits
    obstructive: Obstructive
    central: Central


class AutoCpapCheck(Procedure[AutoCpapProfile]):
    """Each case is a session of its own, so that the device starts afresh."""

    profile_model = AutoCpapProfile
    rig_kind = "cpap"
    cases_in_a_part = 1
    heeded_keys = (FIXED_PRESSURE,)
    columns: ClassVar = {
        "starting_cmh2o": "Start (cmH2O)",
        "highest_pressure_cmh2o": "Highest (cmH2O)",
        "time_to_treat_s": "Time to treat (s)",
        "events_per_h": "Events left (/h)",
        "rise_cmh2o": "Rise (cmH2O)",
    }
    method = (
        "The piston breathed normally through the mask, and then as a sleeping patient whose "
        "airway collapsed according to the mask pressure, or who paused with an open airway. An "
        "event is 10 s in which the measured flow stayed under 70 % of its usual peak, and a "
        "long one counts once for each minute begun. Pressures "
        "are 10 s means at the mask. A leak that an operator opened was not measured."
    )

    def __init__(self, rig: Rig, profile: AutoCpapProfile) -> None:
        super().__init__(rig, profile)
        patient = load_patient(profile.patient, {"heart.ripple_cmh2o": _RIPPLE_CMH2O})
        if not flatten(patient.to_table()).get("upper_airway.collapsible"):
            raise InputError(f"profile.patient: {patient.name} has no upper airway that collapses.")
        self._events: dict[str, list[SleepEvent]] = {}
        # The device runs by itself, since our drivers would put it in plain CPAP.
        given, roles = flatten(rig.table), {"flow_generator", "flow_sensor"}
        changes: dict[str, Any] = {"breathing.source": "patient"}
        if FIXED_PRESSURE in given or given.get(AUTOMATIC) is False:
            roles.add("cpap")
            changes[FIXED_PRESSURE] = given.get(
                FIXED_PRESSURE, rig.settings.bench.autocpap.min_cmh2o
            )
        elif is_all_simulated(rig):
            changes[AUTOMATIC] = True
        devices = {role: each for role, each in rig.table["devices"].items() if role in roles}
        bare = replace(rig, table=rig.table | {"devices": devices})
        self.rig = bare.changed(changes, patient.changed({"drive.asleep": False}))

    def plan(self) -> list[Case]:
        limits = self.profile.limits
        judged = {
            OBSTRUCTIVE: [
                Limit("time_to_treat_s", "The time to treat", "s", high=limits.time_to_treat_s),
                Limit(
                    "highest_pressure_cmh2o",
                    "The highest pressure",
                    "cmH2O",
                    high=limits.highest_pressure_cmh2o,
                ),
                Limit("events_per_h", "The rate of events left", "/h", high=limits.events_per_h),
            ],
            CENTRAL: [
                Limit("rise_cmh2o", "The rise in pressure", "cmH2O", high=limits.central_rise_cmh2o)
            ],
        }
        return [
            Case(group + suffix, group, {"leak_l_min": leak_l_min}, limits=list(judged[group]))
            for suffix, leak_l_min in (("", 0.0), ("-leak", self.profile.leak_l_min))
            for group in judged
        ]

    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        settings = self.rig.settings
        if "cpap" in settings.devices and not settings.bench.autocpap.enabled:
            attendant.warn(
                f"The device was held at {settings.cpap.pressure_cmh2o:g} cmH2O, as the rig asked. "
                f"Leave {FIXED_PRESSURE} out to test its automatic mode."
            )
        elif is_all_simulated(self.rig):  # It is part of the bench, so no device's role names it.
            attendant.warn("The auto-CPAP was vent-hil's own simulated one, not a real device.")
        for case in cases:
            attendant.conduct(self.rig, case.name, partial(self._run, attendant, case))

    async def _run(self, attendant: Attendant, case: Case, session: Session) -> None:
        attendant.begin(session, case)
        await self._set_up(attendant, session, case.settings["leak_l_min"])
        await attendant.collect(session, self.profile.awake_s / 3)
        awake = await attendant.collect(session, 2 * self.profile.awake_s / 3)
        case.values["starting_cmh2o"] = start = float(np.nanmean(awake["paw_cmh2o"]))
        self.recordings[case.name] = awake
        if not _RUNNING_CMH2O <= start <= self.profile.limits.starting_cmh2o:
            case.limits = []
            case.problem = (
                f"The mask was at {start:.1f} cmH2O before any event. The device must be running, "
                "with its lowest pressure set to 4."
            )
            return
        usual_ml_s = peak_flow_ml_s(awake["flow_ml_s"], awake.rate_hz)
        watch = self._obstruct if case.group == OBSTRUCTIVE else self._pause
        await watch(attendant, session, case, usual_ml_s)
        asleep = self.recordings[case.name]
        highest = float(np.nanmax(smoothed(asleep["paw_cmh2o"], _MEAN_S, asleep.rate_hz)))
        case.values |= {"highest_pressure_cmh2o": highest, "rise_cmh2o": highest - start}
        case.values["events"] = len(self._events[case.name])

    async def _set_up(self, attendant: Attendant, session: Session, leak_l_min: float) -> None:
        if has_hands(session):
            session.change({"bench.leak_l_min": leak_l_min}, "check")
            await attendant.arm(session)
            return
        leak = (
            f"Open a leak of {leak_l_min:g} L/min at 10 cmH2O." if leak_l_min else "Close any leak."
        )
        await attendant.ask(
            session, f"Stop the CPAP device, and fit its mask. {leak} The piston will then move."
        )
        await attendant.arm(session)
        if "cpap" not in session.devices:
            await attendant.ask(
                session, "Start the device in its automatic mode, from 4 to 20 cmH2O, with no ramp."
            )

    async def _obstruct(
        self, attendant: Attendant, session: Session, case: Case, usual_ml_s: float
    ) -> None:
        """Sleep until the patient has been treated and watched, or the time allowed is over."""
        times, allowed_s = self.profile.obstructive, self.profile.limits.time_to_treat_s
        session.change({"patient.drive.asleep": True}, "check")
        chunks: list[Recording] = []
        treated_s, end_s = None, allowed_s + times.clear_s + _CHUNK_S
        while (length_s := len(chunks) * _CHUNK_S) < end_s:
            chunks.append(await self._collect(attendant, session, _CHUNK_S))
            events = self._score(case, chunks, usual_ml_s)
            treated_s = treated_at_s(events, length_s + _CHUNK_S, times.clear_s)
            if treated_s is not None:
                end_s = treated_s + times.clear_s + times.watch_s
            attendant.tell(
                f"{chunks[-1]['paw_cmh2o'].mean():.1f} cmH2O, {len(events)} events",
                length_s / end_s,
            )
        watched_s = min(times.watch_s, length_s)
        left = count_since(events, length_s - watched_s)
        case.values["events_per_h"] = 3600 * left / watched_s
        case.values["time_to_treat_s"] = math.nan if treated_s is None else treated_s
        case.problem = None
        if treated_s is None:
            case.limits = [each for each in case.limits if each.key != "time_to_treat_s"]
            case.problem = f"The patient was not treated within {allowed_s:g} s."
        elif treated_s == 0.0:
            case.problem = "The patient had no event to treat at the starting pressure."

    async def _pause(
        self, attendant: Attendant, session: Session, case: Case, usual_ml_s: float
    ) -> None:
        central, chunks = self.profile.central, []
        peak_cmh2o = self.rig.patient.to_table()["effort"]["peak_cmh2o"]
        session.change({"patient.drive.enabled": False}, "check")
        for number in range(central.apnoeas):
            attendant.tell(f"apnoea {number + 1} of {central.apnoeas}", number / central.apnoeas)
            for effort, seconds in ((0.0, central.apnoea_s), (peak_cmh2o, central.between_s)):
                session.change({"patient.effort.peak_cmh2o": effort}, "check")
                chunks.append(await self._collect(attendant, session, seconds))
        seen = sum(event.is_apnoea for event in self._score(case, chunks, usual_ml_s))
        missing = f"Only {seen} of the {central.apnoeas} apnoeas showed in the flow."
        case.problem = missing if seen < central.apnoeas else None

    async def _collect(self, attendant: Attendant, session: Session, seconds: float) -> Recording:
        recording = await attendant.collect(session, seconds)
        return replace(recording, signals={name: recording[name] for name in _KEPT})

    def _score(self, case: Case, chunks: list[Recording], usual_ml_s: float) -> list[SleepEvent]:
        whole = self.recordings[case.name] = joined(chunks, _KEPT)
        self._events[case.name] = find_events(whole["flow_ml_s"], usual_ml_s, whole.rate_hz)
        return self._events[case.name]

    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        for case in cases:
            run = self.recordings[case.name]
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
            panels[0].set_ylim(0, self.profile.limits.highest_pressure_cmh2o + 5)
            for start_s, end_s, is_apnoea in self._events.get(case.name, ()):
                panels[1].axvspan(
                    start_s / 60,
                    end_s / 60,
                    color=LIMIT_COLOUR,
                    alpha=0.3 if is_apnoea else 0.12,
                    linewidth=0,
                )
            panels[-1].set_xlabel("Time (min)")
            page.heading(case.name, 3).figure(
                figure, "Apnoeas are shaded dark, and hypopnoeas light."
            )


PROCEDURE = AutoCpapCheck
