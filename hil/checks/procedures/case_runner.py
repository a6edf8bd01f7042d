"""Takes a ventilator and a linear lung through a list of cases, arming afresh for each."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hil.base.errors import BenchFault, InputError
from hil.checks.procedures.check_in_progress import Attendant, has_hands
from hil.checks.verdicts.result import Case
from hil.loop.session import Session
from hil.records.recording import Recording
from hil.rigs.rig import Rig
from hil_models.equipment.modes import MODES

CONFIRM_WITHIN_S = 4.0
CONFIRM_TRIES = 3
# Each has a label, a unit, and the scale from our unit to that one.
_DIALS = {
    "vt_ml": ("tidal volume", "mL", 1.0),
    "above_peep_cmh2o": ("pressure above PEEP", "cmH2O", 1.0),
    "peep_cmh2o": ("PEEP", "cmH2O", 1.0),
    "rate_per_min": ("rate", "/min", 1.0),
    "ti_s": ("inspiratory time", "s", 1.0),
    "pause_s": ("pause", "s", 1.0),
    "o2_percent": ("oxygen", "%", 1.0),
    "rise_s": ("rise time", "s", 1.0),
    "cycle_fraction": ("cycling at", "% of peak flow", 100.0),
    "trigger_cmh2o": ("pressure trigger", "cmH2O below PEEP", 1.0),
    "trigger_flow_ml_s": ("flow trigger", "L/min", 0.06),
}
_OFF_UNLESS_ASKED = {"pause_s": 0.0, "trigger_cmh2o": 50.0, "trigger_flow_ml_s": 0.0}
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


@dataclass
class Trial:
    """A case, how to set it up, and what was recorded of it."""

    case: Case
    patient: Mapping[str, Any]
    ventilator: Mapping[str, Any]
    settle_s: float
    measure_s: float
    recording: Recording | None = None


def dialled_keys(dials: Iterable[str]) -> set[str]:
    """The keys of a simulated rig that trials with these dials override."""
    return {f"bench.ventilator.{name}" for name in (*_OFF_UNLESS_ASKED, *dials)}


def ventilate(
    attendant: Attendant,
    rig: Rig,
    label: str,
    trials: Sequence[Trial],
    assess: Callable[[Case, Recording], None],
) -> None:
    """Record the trials in one session, and assess them once the rig is safe."""
    affected: dict[str, list[str]] = {}

    async def script(session: Session) -> None:
        if attendant.controller and session.manifest["controller"]["form"] == "supervisor":
            raise InputError(
                f"{attendant.controller.name} only turns dials, so this check would test the "
                "simulated ventilator. Use hil check closed-loop."
            )
        for trial in trials:
            # The lung goes on breathing until then, so the ventilator never meets a still piston.
            if not has_hands(session):
                await attendant.ask(session, _preparation(session, trial))
            if session.state == "running":
                session.disarm("case ended")
            attendant.begin(session, trial.case)
            await _attempt(attendant, session, trial)
            if caveat := session.caveat:
                affected.setdefault(caveat, []).append(trial.case.name)
        if not has_hands(session) and rig.settings.kind != "monitor":
            await attendant.ask(
                session, "Put the ventilator in standby. The piston will then stop."
            )

    try:
        attendant.conduct(rig.changed({"breathing.source": "patient"}, "linear"), label, script)
    finally:
        attendant.result.warnings[:] = [
            f"{', '.join(affected[each])}: {each}" if each in affected else each
            for each in attendant.result.warnings
        ]
        for trial in trials:
            if trial.recording is not None:
                trial.case.problem = None
                assess(trial.case, trial.recording)


def _preparation(session: Session, trial: Trial) -> str:
    """What the operator must do before a case."""
    if session.rig.settings.kind == "monitor":
        return (
            f"Case {trial.case.name}: dial the test lung to a compliance of "
            f"{trial.patient['c_ml_cmh2o']:g} mL/cmH2O and a resistance of "
            f"{trial.patient['r_cmh2o_s_l']:g} cmH2O/(L/s), with the flow analyser at its inlet."
        )
    return _BEFORE_HOMING if "flow_generator" in session.devices else _BEFORE_STARTING


async def _attempt(attendant: Attendant, session: Session, trial: Trial) -> None:
    case, once_homed = trial.case, ""
    session.change({"patient": trial.patient}, "check")
    if has_hands(session):
        session.change({"bench.ventilator": {**_OFF_UNLESS_ASKED, **trial.ventilator}}, "check")
        if session.rig.settings.kind == "monitor":
            session.change({"bench.test_lung": trial.patient}, "check")
    elif "flow_generator" in session.devices and "gas_ml_cmh2o" not in session.calibration:
        once_homed = _BEFORE_CALIBRATING
    try:
        try:
            await attendant.arm(session, once_homed)
        except InputError as refusal:
            case.problem, case.values["outcome"] = str(refusal), "refused"
            return
        if mismatch := await _set_ventilator(attendant, session, trial):
            case.problem = f"The ventilator was not set as asked: it reports {mismatch}."
            return
        attendant.tell("settling", 0.1)
        await attendant.collect(session, trial.settle_s)
        attendant.tell("measuring", 0.6)
        trial.recording = await attendant.collect(session, trial.measure_s)
    except BenchFault as fault:
        case.problem = str(fault)
        stops = {each["name"] for each in session.status()["alarms"] if each["severity"] == "high"}
        # A controller can harm nothing, so its other cases are still worth running.
        goes_on = attendant.controller or not case.judged
        expected = {"oscillation", *(_CAUSED_BY_THE_CASE if goes_on else ())}
        if not stops or stops - expected:
            raise
        case.values["outcome"] = "oscillated" if "oscillation" in stops else "stopped"


async def _set_ventilator(attendant: Attendant, session: Session, trial: Trial) -> str:
    """Returns how its own stream says that it still differs from what was asked."""
    wanted, mismatch = trial.ventilator, ""
    if attendant.controller:  # It reads the dials themselves.
        return ""
    for _ in range(1 if has_hands(session) else CONFIRM_TRIES):
        if not has_hands(session):
            again = f"The ventilator reports {mismatch}. " if mismatch else ""
            pause = "" if "pause_s" in wanted else ", no pause"
            extra = "" if wanted["mode"] == "psv" else f"{pause}, triggering off"
            text = f"{again}Case {trial.case.name}: set {_words(wanted)}{extra}. "
            text += "Connect the ventilator and start it."
            await attendant.ask(session, text)
        if not (mismatch := await _confirm(attendant, session, wanted)):
            break
    return mismatch


async def _confirm(attendant: Attendant, session: Session, wanted: Mapping[str, Any]) -> str:
    ventilator = session.devices.get("ventilator")
    if ventilator is None:
        attendant.warn("The ventilator has no data link, so its settings were not confirmed.")
        return ""
    until_s = session.time_s + CONFIRM_WITHIN_S
    while True:
        shown = ventilator.reported.get("settings", {})
        wrong = {k: shown[k] for k in wanted if k in shown and not _same(shown[k], wanted[k])}
        if shown and not (wrong or ventilator.standby):
            break
        if session.time_s >= until_s:
            return "standby" if ventilator.standby else _words(wrong) or "no settings"
        await attendant.collect(session, 0.1)
    if silent := [_DIALS[key][0] for key in wanted if key in _DIALS and key not in shown]:
        attendant.warn(f"The ventilator's stream did not confirm its {', '.join(silent)}.")
    return ""


def _same(shown: Any, wanted: Any) -> bool:
    if isinstance(wanted, str):
        return bool(shown == wanted)
    return math.isclose(shown, wanted, rel_tol=0.02, abs_tol=0.011)


def _words(settings: Mapping[str, Any]) -> str:
    name = settings.get("mode")
    mode = [MODES[name].title.lower() if name in MODES else name] if name else []
    dials = (
        f"{label} {float(f'{settings[key] * scale:.3g}'):g} {unit}"
        for key, (label, unit, scale) in _DIALS.items()
        if key in settings
    )
    return ", ".join([*mode, *dials])
