"""Plays a scenario in a session, and gives its verdict afterwards."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from hil.analysis import find_breaths
from hil.base.errors import BenchFault, InputError
from hil.base.settings import flatten
from hil.checks.scenarios.expectations import COLUMNS, alarm_spans, case_name, check_names, judge
from hil.checks.scenarios.schema import Scenario, load_scenario
from hil.checks.scenarios.timeline import actions, perform, rehearse
from hil.checks.verdicts.result import NOT_RUN, Case, CheckResult
from hil.loop.conducting import RunPlan, conduct
from hil.loop.safety.alarms import RULES
from hil.loop.session import Session, describe_session
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.simulation.controllers import Controller

LONGEST_S = 72 * 3600
"""The recording is judged in memory, where this much takes about 6 GB."""
_METHOD = "The steps below were played from the first arming, and the recording was then judged."


class Player:
    """Give a run `companion` and `script`, and ask for the `result` once it has closed."""

    def __init__(self, scenario: Scenario, rig: Rig) -> None:
        if scenario.duration_s > LONGEST_S:
            raise InputError(
                f"A scenario can last {LONGEST_S:,} s (72 hours) at most, and this one has "
                f"duration_s = {scenario.duration_s:g}. Split it into several."
            )
        for expectation in scenario.expect:
            check_names(expectation, None)
        rehearse(scenario, rig)
        self._scenario, self._rig, self._actions = scenario, rig, actions(scenario)
        self._session: Session | None = None
        self._played_s = 0.0

    @asynccontextmanager
    async def companion(self, session: Session) -> AsyncIterator[None]:
        """Take to the first session, and check the signals' names before it is armed."""
        if self._session is None:
            self._session, feed = session, session.watch()
            session.unwatch(feed)
            for expectation in self._scenario.expect:
                check_names(expectation, feed.columns)
        yield

    async def script(self, session: Session) -> None:
        """Play the steps, and then let the run go on to its end. Disarming abandons them."""
        try:
            for action in self._actions:
                await session.wait(max(action.time_s - session.time_s, 0.0))
                if session.state != "running":
                    return
                perform(self._scenario, action, session)
            await session.wait()
        finally:
            self._played_s = session.time_s
            if getattr(session.patient, "extra_pmus_cmh2o", 0.0):
                session.patient.extra_pmus_cmh2o = 0.0

    def result(self) -> CheckResult:
        """Judge the recording, and leave a report in its folder."""
        from hil.checks.verdicts.report import save_result
        from hil.logs import read
        from hil.reports.page import Page
        from hil.reports.plots import plot_waveforms

        scenario, session = self._scenario, self._session
        if session is None or session.folder is None:
            raise InputError("The scenario was not played, as the rig never connected.")
        result = CheckResult("scenario", scenario.name, columns=COLUMNS)
        result.runs, result.warnings = [describe_session(session, "run")], list(session.warnings)
        result.controller = session.manifest.get("controller", {}).get("name")
        if not session.fault and self._played_s < scenario.duration_s - 0.05:
            result.stopped = f"It ended at {self._played_s:.1f} of {scenario.duration_s:g} s."
        recording = None
        try:
            recording = read(session.folder) if session.time_s else None
        except InputError:
            if not session.fault:  # A full disk may have left nothing to read.
                raise

        def cases(finished: bool) -> list[Case]:
            if not recording or breaths is None:
                return [Case(case_name(each)) for each in scenario.expect]
            return [
                judge(each, recording, breaths, scenario.duration_s, finished)
                for each in scenario.expect
            ]

        breaths = find_breaths(recording) if recording else None
        if session.fault and not (recording and _was_expected(recording, cases(True))):
            result.fault = str(session.fault)
        result.cases = cases(finished=not (result.fault or result.stopped))
        if not scenario.expect:
            unfinished = result.fault or result.stopped
            result.cases = [Case("played to its end", problem=unfinished and NOT_RUN)]

        def illustrate(page: Page) -> None:
            if recording:
                figure = plot_waveforms(recording, onsets_s=[step.at_s for step in scenario.steps])
                page.figure(figure, "Dotted lines mark the steps.")
            steps = [flatten(step.model_dump(exclude_none=True)) for step in scenario.steps]
            rows = (
                [
                    s.pop("at_s"),
                    s.pop("do"),
                    ", ".join(f"{k} = {v}" for k, v in s.items() if v != ""),
                ]
                for s in steps
            )
            page.heading("Steps").table(["At (s)", "Step", "Settings"], rows)

        save_result(result, session.folder / "scenario.html", self._rig, _METHOD, illustrate)
        return result


def _was_expected(recording: Recording, cases: list[Case]) -> bool:
    """Whether all that stopped the rig is an alarm that the scenario asked for, on time."""
    stops = {n for n, _, _ in alarm_spans(recording) if n in RULES and RULES[n].severity == "high"}
    met = {c.settings.get("alarm") for c in cases if c.passed and not c.settings.get("absent")}
    return bool(stops) and stops <= met


def run_scenario(
    scenario: Scenario | str | Path,
    rig: Rig | str | Path | None = None,
    *,
    patient: Any = None,
    changes: Mapping[str, Any] | None = None,
    fast: bool = False,
    seed: int = 0,
    out: str | Path | None = None,
    controller: Controller | None = None,
) -> CheckResult:
    """Play a scenario to its end. A fault while it runs is in the result, and is not raised."""
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    chosen = loaded.load_rig(rig, patient, changes)
    player = Player(loaded, chosen)
    plan = RunPlan(
        chosen, fast, seed, loaded.duration_s, out, script=player.script, controller=controller
    )
    session = plan.session()
    try:
        conduct(session, plan.arm_and_follow, [player.companion])
    except BenchFault as error:
        if error is not session.fault:
            raise
    return player.result()
