"""Runs a case in a session of its own, with any cases that need it, and has each judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hil.base.errors import BenchFault, HilError, InputError, Remedy
from hil.base.settings import flatten
from hil.checks.cases import instructions
from hil.checks.cases.case import Case
from hil.checks.cases.requirement import Requirement
from hil.checks.cases.stage import present
from hil.checks.procedures.context import CheckContext
from hil.checks.procedures.live_stage import LiveStage
from hil.checks.procedures.operator import Detour, Stopped
from hil.checks.procedures.planning import set_up
from hil.checks.verdicts.judge import judge
from hil.checks.verdicts.measuring import Unknown, load_measures
from hil.checks.verdicts.outcome import Outcome
from hil.checks.verdicts.result import CaseResult
from hil.loop.calibrating import calibration_of
from hil.loop.conducting import RunPlan, conduct
from hil.loop.session import Session, describe_session
from hil.rigs.rig import NOT_LIVE, Rig
from hil.rigs.schema import SIMULATED_PORT

COMPLETED = Requirement(
    id="RUN-COMPLETE", name="The case runs to its end", signal="time_s", min=0.0
)
"""It is reported for a case that could not be set up, or that the rig had to stop."""
_CAUSED_BY_THE_CASE = (
    "pressure_high",
    "pressure_low",
    "flow_high",
    "end_of_stroke",
    "not_following",
)
_BEFORE_HOMING = (
    "Put the ventilator in standby and take the circuit off the piston's port. "
    "The piston will then move to its home position."
)
_BEFORE_STARTING = "Put the ventilator in standby. The lung simulator will then start afresh."
_BEFORE_CALIBRATING = (
    "Connect the circuit, with the ventilator's valves shut or its end capped. "
    "The piston will then make small strokes, to calibrate."
)
_BEFORE_STOPPING = "Put the ventilator in standby. The lung will then stop."


@dataclass
class SessionResult:
    """What one session measured, even if `error` then ended the check."""

    cases: list[CaseResult]
    runs: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: HilError | OSError | None = None
    played: int = 0
    """How many of the cases came to their end."""


def run_cases(
    cases: Sequence[Case], rig: Rig, context: CheckContext, label: str = ""
) -> SessionResult:
    """The first case sets the rig up, and the others go on from where it ended.

    `label` names the recording, in place of the first case.
    """
    run = _Run(cases, rig, context)
    try:
        run.conduct(label or cases[0].name)
    except (HilError, OSError) as error:
        run.result.error = error
    return run.result


def can_follow(case: Case, before: Case, rig: Rig) -> bool:
    """Whether a study's next case differs only in its lung, so the ventilator can keep running."""
    by_software = instructions.needs_operator(rig) and not rig.kind.has_test_lung
    if not (by_software and "repeat" in case.settings) or case.needs or case.before:
        return False
    ours, theirs = flatten(case.setup), flatten(before.setup)
    differing = {key for key in ours | theirs if ours.get(key) != theirs.get(key)}
    same_model = (case.patient, case.size, set(ours)) == (before.patient, before.size, set(theirs))
    leaves_no_change = all(step.do == "wait" for step in before.steps)
    live = all(key.startswith("patient.") and key not in NOT_LIVE for key in differing)
    return same_model and leaves_no_change and live


class _Run:
    def __init__(self, cases: Sequence[Case], rig: Rig, context: CheckContext) -> None:
        self._cases, self._rig, self._context = cases, rig, context
        self.result = SessionResult([CaseResult.planned(case) for case in cases])
        self._unjudged: list[tuple[Case, CaseResult, float, Outcome | None]] = []
        self._stage: LiveStage | None = None
        self._operated = instructions.needs_operator(rig)

    def conduct(self, label: str) -> None:
        first, context = self._cases[0], self._context
        load_measures(first.measures)
        rig, self._by_hand = set_up(first, self._rig)
        if context.calibration:
            rig = rig.changed({"compensation": context.calibration})
        seed = context.seed if first.seed is None else first.seed
        out = None if first.signals or not context.folder else context.folder / label
        plan = RunPlan(rig, context.fast, seed, None, out, record=bool(out))
        session = replace(plan, controller=context.controller).session()
        try:
            conduct(session, self._script, context.companions)
        finally:
            if session.state == "closed":
                self._note(session, label)
            self._judge()  # Only now, as analysis would hold up the tick of an armed rig.

    async def _script(self, session: Session) -> None:
        self._refuse_unsuited(session)
        context, kind = self._context, session.rig.kind
        operator = context.operator if self._operated or not context.fast else None
        stage = self._stage = LiveStage(session, "check", operator, self._cases[0].signals)
        try:
            await self._play_each(stage)
        except Detour as detour:
            self.result.error = detour
        context.set_by_hand |= stage.by_hand
        stage.case = ""
        if self.result.error:
            await self._undo_steps(stage)
        if session.state == "running" and kind.has_ventilator and not kind.has_test_lung:
            await stage.follow(stage.ask(_BEFORE_STOPPING))

    async def _undo_steps(self, stage: LiveStage) -> None:
        """A case that was left part-way may have left a hose off, or the mains unplugged."""
        usual = {key: present(stage.session.rig, key) for key in stage.by_hand} | self._by_hand
        left = {key: usual[key] for key, value in stage.by_hand.items() if value != usual[key]}
        if words := instructions.instruction(left):
            await stage.follow(stage.ask(f"Before going on: {words}"))

    async def _play_each(self, stage: LiveStage) -> None:
        session = stage.session
        for case, result in zip(self._cases, self.result.cases, strict=True):
            result.folder = session.folder
            if case.needs:
                needed = next(each for each in self.result.cases if each.name == case.needs)
                self._judge()
                if not (needed.passed and session.state == "running"):
                    result.not_run_because = f"It follows {needed.name}, which did not pass."
                    self.result.played += 1
                    continue
                stage.needed = needed.values
            elif self.result.played and not self._change_lung(stage, case):
                return
            await self._attempt(stage, case, result)
            self.result.played += 1

    def _change_lung(self, stage: LiveStage, case: Case) -> bool:
        """Returns False if the case must be left for a session of its own."""
        if stage.session.state != "running" or self._unjudged[-1][-1]:
            return False
        try:
            stage.change({k: v for k, v in flatten(case.setup).items() if k.startswith("patient.")})
        except InputError:
            return False
        return True

    async def _attempt(self, stage: LiveStage, case: Case, result: CaseResult) -> None:
        session, ending = stage.session, Outcome(COMPLETED)
        if tell := self._context.progress:
            tell(case.name, "setting up")
            stage.on_step = lambda step: tell(case.name, step)
        session.mark(f"Case {case.name}", "check")
        stage.case, stage.step = case.name, ""
        began_s = session.time_s
        try:
            if case is not self._cases[0] or await self._start(stage, case, result, ending):
                began_s = session.time_s
                await stage.play(case.name, case.steps, case.duration_s)
        except Unknown as slip:
            ending.doubt(str(slip))
        except BenchFault as fault:
            ending.fail(str(fault))
            stops = {a["name"] for a in session.alarms if a["severity"] == "high"}
            # A controller can harm nothing, so its other cases are still worth running.
            goes_on = self._context.controller or not case.judged
            if not stops or stops - {"oscillation", *(_CAUSED_BY_THE_CASE if goes_on else ())}:
                raise
            result.values["outcome"] = "oscillated" if "oscillation" in stops else "stopped"
        finally:
            self._unjudged.append((case, result, began_s, ending if ending.reason else None))

    async def _start(
        self, stage: LiveStage, case: Case, result: CaseResult, ending: Outcome
    ) -> bool:
        """Arm the rig and set the ventilator. Returns False if the rig refuses the lung."""
        session, kind, by_hand = stage.session, stage.session.rig.kind, self._by_hand
        dials = {k: v for k, v in by_hand.items() if k.startswith(instructions.DIAL)}
        rest = {k: v for k, v in by_hand.items() if k not in dials}
        usual = (
            _BEFORE_HOMING * kind.has_sealed_piston or _BEFORE_STARTING * kind.has_lung_simulator
        )
        words = case.before or usual
        before_arming = bool(rest) and not (words or kind.has_test_lung)
        early = f"Case {case.name}: {instructions.instruction(rest)}" * before_arming
        if words or early:
            await stage.follow(stage.ask(words or early))

        left: list[Stopped] = []

        async def when_homed() -> None:
            try:
                await stage.follow(stage.ask(_BEFORE_CALIBRATING))
            except Stopped as stop:  # Raised inside the arming, it would be taken for a fault.
                left.append(stop)
                session.disarm("cancelled")
                await session.clock.sleep(0)

        uncalibrated = kind.has_sealed_piston and "gas_ml_cmh2o" not in session.calibration
        try:
            await session.arm(when_homed if self._operated and uncalibrated else None)
        except InputError as refusal:
            ending.fail(str(refusal))
            result.values["outcome"] = "refused"
            return False
        if left:
            raise left[0]
        if session.state != "running":
            raise Stopped("The check was stopped." if session.ended else "The rig was disarmed.")
        if self._operated and kind.has_sealed_piston and session.calibration:
            self._context.calibration = calibration_of(session)
        if by_hand:
            text = self._instruction(case, dials if early or case.before else by_hand)
            await stage.follow(stage.change_by_hand(by_hand, text, "start"))
        elif "ventilator" in session.devices and not self._context.controller:
            await stage.follow(stage.confirm(instructions.dials_in(flatten(case.setup))))
        return True

    def _instruction(self, case: Case, wanted: dict[str, Any]) -> str:
        """Only for what differs from the case before, unless that is the ventilator's mode."""
        in_place, mode = self._context.set_by_hand, f"{instructions.DIAL}mode"
        new_mode = wanted.get(mode) != in_place.get(mode)
        changed = {
            key: value
            for key, value in wanted.items()
            if in_place.get(key) != value or (new_mode and key.startswith(instructions.DIAL))
        }
        stays_running = self._rig.kind.has_test_lung and mode in in_place
        start = bool(instructions.dials_in(wanted)) and not stays_running
        words = [instructions.instruction(changed), "Connect the ventilator and start it." * start]
        text = " ".join(filter(None, words))
        return f"Case {case.name}: {text}" if text else ""

    def _judge(self) -> None:
        while self._unjudged and self._stage:
            case, result, began_s, ending = self._unjudged.pop(0)
            recording = self._stage.recorded(began_s, every_event=True)
            if any(each.get("case") == case.name for each in recording.events):
                found = judge(
                    recording, case.expect, case=case.name, duration_s=case.duration_s,
                    needed=self._stage.needed, finished=False,
                )  # fmt: skip
                self._take(result, found.outcomes, found.values)
            if ending:
                result.requirements.insert(0, ending)

    def _take(self, result: CaseResult, outcomes: list[Outcome], values: dict[str, Any]) -> None:
        result.requirements = [each for each in outcomes if not each.requirement.advisory]
        result.values |= {key: value for key, value in values.items() if not key.startswith("_")}
        result.details = {key[1:]: value for key, value in values.items() if key.startswith("_")}
        for each in outcomes:
            broken = each.requirement.advisory and each.status == "fail" and not result.problem
            if caution := each.reason if broken else each.caution:
                self.result.warnings.append(f"{result.name}: {caution}")

    def _note(self, session: Session, label: str) -> None:
        self.result.runs.append(run := describe_session(session, label))
        if self._stage and self._stage.used_simulated_operator:
            run["simulated_operator"] = True
        own = self._stage.warnings if self._stage else []
        self.result.warnings += [*session.warnings, *own]

    def _refuse_unsuited(self, session: Session) -> None:
        refuse_mixture(session)
        controller = session.manifest.get("controller", {})
        if controller.get("form") == "supervisor" and not self._context.takes_supervisor:
            raise InputError(
                f"{controller['name']} only turns dials, so this check would test the simulated "
                "ventilator.",
                Remedy("Use hil check closed-loop.", "Use the check of closed-loop control."),
            )


def refuse_mixture(session: Session) -> None:
    """A verdict means nothing unless all the devices share their gas."""
    for role, device in session.devices.items():
        if device.fell_back:
            raise InputError(
                f"The {role} was not found on {session.rig.settings.devices[role].port}, and a "
                "verdict on a simulated one would say nothing of it.",
                Remedy('Connect it, or use port = "sim".', "Connect it, or simulate it."),
            )
    outside = [role for role, each in session.devices.items() if each.port != SIMULATED_PORT]
    if inside := outside and [role for role in session.devices if role not in outside]:
        raise InputError(
            f"The simulated {inside[0]} shares no gas with the {outside[0]}, so a verdict would "
            "mean nothing.",
            f"Connect the {inside[0]}, or remove it from the rig.",
        )
