"""Plays a scenario, which is one case, in a run of the user's, and gives its verdict afterwards."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from hil.base.errors import BenchFault, InputError
from hil.base.quantities import describe
from hil.checks.cases.case import Scenario, load_scenario, scenario_from_table
from hil.checks.cases.requirement import Requirement
from hil.checks.cases.stage import Stage
from hil.checks.cases.timeline import rehearse
from hil.checks.procedures.live_stage import LiveStage
from hil.checks.procedures.operator import Stopped
from hil.checks.procedures.standing import standing_requirements
from hil.checks.verdicts.evidence import alarm_spans
from hil.checks.verdicts.judge import check_names, judge
from hil.checks.verdicts.measuring import load_measures
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil.loop.conducting import RunPlan, conduct
from hil.loop.safety.alarms import RULES
from hil.loop.session import Session, describe_session
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil.simulation.controllers import Controller

__all__ = ["Player", "Scenario", "load_scenario", "run_scenario", "scenario_from_table"]

LONGEST_S = 72 * 3600
"""The recording is judged in memory, where this much takes about 6 GB."""
COLUMNS = {
    "id": "ID", "from_s": "From (s)", "to_s": "To (s)", "of": "Judged by", "expected": "Expected",
    "value": "Found",
}  # fmt: skip
_KEPT_S = 1200.0
"""How far back an `until` step can look."""
_METHOD = "The steps below were played from the first arming, and the recording was then judged."
_NOTHING_EXPECTED = "The scenario expects nothing, so a pass shows only that it ran to its end."


class Player:
    """Give a run `companion` and `script`, and ask for the `result` once it has closed."""

    def __init__(self, scenario: Scenario, rig: Rig) -> None:
        if scenario.duration_s > LONGEST_S:
            raise InputError(
                f"A scenario can last {LONGEST_S:,} s (72 hours) at most, and this one has "
                f"duration_s = {scenario.duration_s:g}.",
                "Split it into several.",
            )
        load_measures(scenario.measures)
        self._requirements = [
            *scenario.expect,
            *(standing_requirements() if scenario.standing else ()),
        ]
        for each in self._requirements:
            check_names(each)
        rehearse(scenario.steps, Stage(rig, has_operator=False), scenario.duration_s)
        self._scenario, self._rig = scenario, rig
        self._stage: LiveStage | None = None
        self._played_s = 0.0

    @asynccontextmanager
    async def companion(self, session: Session) -> AsyncIterator[None]:
        """Take to the first session, and check the signals' names before it is armed."""
        if self._stage is None:
            self._stage = LiveStage(session, "scenario", kept_s=_KEPT_S)
            for each in self._requirements:
                check_names(each, self._stage.columns)
        yield

    async def script(self, session: Session) -> None:
        """Play the steps, and then let the run go on to its end. Disarming abandons them."""
        assert self._stage is not None
        try:
            with suppress(Stopped):
                await self._stage.play("", self._scenario.steps, self._scenario.duration_s)
                self._stage.stop_recording()
                await session.wait()
        finally:
            self._played_s = session.time_s

    def result(self) -> CheckResult:
        """Judge the recording, and leave a report in its folder."""
        from hil.checks.verdicts.plots import illustrate_steps
        from hil.checks.verdicts.report import save_result

        scenario, session = self._scenario, self._stage.session if self._stage else None
        if session is None or session.folder is None:
            raise InputError("The scenario was not played, as the rig never connected.")
        result = CheckResult("scenario", scenario.name, columns=COLUMNS)
        result.runs, result.warnings = [describe_session(session, "run")], list(session.warnings)
        result.controller = session.manifest.get("controller", {}).get("name")
        if not session.fault and self._played_s < scenario.duration_s - 0.05:
            result.stopped = f"It ended at {self._played_s:.1f} of {scenario.duration_s:g} s."
        recording = _read(session)
        outcomes = self._judge(recording, finished=not (session.fault or result.stopped))
        if session.fault and recording and _was_expected(recording, outcomes):
            outcomes = self._judge(recording, finished=True)
        elif session.fault:
            result.fault = str(session.fault)
        elif not self._requirements:
            result.fault = session.total_loss
        result.cases = [_as_case(each, session.folder) for each in outcomes]
        result.warnings += [
            f"{case.title}: {each.caution}"
            for case, each in zip(result.cases, outcomes, strict=True)
            if each.caution and (scenario.version == 1 or each.requirement.of == "worst")
        ]
        if not self._requirements:
            result.warnings.append(_NOTHING_EXPECTED)
        save_result(
            result, session.folder / "scenario.html", self._rig, _METHOD,
            lambda page: illustrate_steps(page, scenario.steps, recording),
        )  # fmt: skip
        return result

    def _judge(self, recording: Recording | None, finished: bool) -> list[Outcome]:
        duration_s = self._scenario.duration_s
        played = Requirement(
            id="RUN-COMPLETE", name="played to its end", signal="time_s", of="last",
            min=duration_s - 0.1,
        )  # fmt: skip
        wanted = self._requirements or [played]
        if not recording:
            return [Outcome(each) for each in wanted]
        return judge(recording, wanted, duration_s=duration_s, finished=finished).outcomes


def _read(session: Session) -> Recording | None:
    from hil.logs import read

    try:
        return read(session.folder) if session.folder and session.time_s else None
    except InputError:
        if not session.fault:  # A full disk may have left nothing to read.
            raise
        return None


def _as_case(outcome: Outcome, folder: Path) -> CaseResult:
    """A scenario's result has a case for each requirement."""
    wanted = outcome.requirement
    subject = f"breath {wanted.breath}" if wanted.breath else wanted.subject
    when = f"after {wanted.after}" if wanted.after else f"from {wanted.from_s:g} s"
    case = CaseResult(wanted.name or f"{subject} {when}", requirements=[outcome], folder=folder)
    words = describe(wanted.subject).as_stored.heading
    case.label = wanted.name or f"{outcome.label if wanted.alarm else words} {when}"
    case.settings = wanted.model_dump(exclude_defaults=True)
    expected = "alarm (s)" if wanted.alarm and not wanted.absent else outcome.allowed_as_stored
    case.values = {"id": wanted.id, "from_s": outcome.from_s, "to_s": outcome.to_s}
    case.values |= {"of": "" if wanted.alarm else wanted.of, "expected": expected}
    case.values["value"] = outcome.value
    return case


def _was_expected(recording: Recording, outcomes: list[Outcome]) -> bool:
    """Whether all that stopped the rig is an alarm that the scenario asked for, on time."""
    stops = {n for n, _, _ in alarm_spans(recording) if n in RULES and RULES[n].severity == "high"}
    met = {
        each.requirement.alarm for each in outcomes if each.passed and not each.requirement.absent
    }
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
