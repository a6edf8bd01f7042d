"""One whole check, from its files to its report."""

from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.base.batch import Task, run_batch
from hil.base.errors import BenchFault, InputError, Remedy
from hil.base.quantities import describe
from hil.base.workers import Workers
from hil.checks.cases import instructions
from hil.checks.cases.case import Case
from hil.checks.procedures.case_runner import SessionResult, run_cases
from hil.checks.procedures.catalogue import CHECKS
from hil.checks.procedures.context import CheckContext, Progress, Prompt, Stopped
from hil.checks.procedures.planning import Plan, choose, prepare, rehearsed
from hil.checks.procedures.profiles import unconfirmed_lines
from hil.checks.verdicts.report import save_result
from hil.checks.verdicts.result import CaseResult, CheckResult
from hil.loop.conducting import Companion, on_signals
from hil.loop.controlling import check_rig_suits_controller
from hil.records.run_folder import new_folder
from hil.reports.page import Page
from hil.rigs.rig import Rig
from hil.simulation.controllers.interface import Controller, Source
from hil.simulation.controllers.sources import for_workers, source_of

_ADD_ONE = Remedy("Add --controller.", "Name your controller.")


def run_check(
    name: str | Path,
    rig: Rig | str | Path | None = None,
    *,
    fast: bool = False,
    out: str | Path | None = None,
    seed: int = 0,
    changes: Mapping[str, Any] | None = None,
    cases: Sequence[str] = (),
    profile: str | Path | None = None,
    mask: str | Path | None = None,
    controller: Controller | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    prompt: Prompt | None = None,
    on_session: Companion | None = None,
    fail_fast: bool = False,
    isolate: bool = False,
) -> CheckResult:
    """Run a check to its end, and write its report, JSON, JUnit XML and recordings in one folder.

    `name` is that of a built-in check, or a check file. Bad input raises `InputError`. A stop or
    a fault is in the result, which has then not passed.

    `changes` has dotted keys of the rig, or of the profile after `profile.`. `cases` has names,
    groups or wildcards. `progress(share, text)` is called on the loop's thread and must not block.
    `prompt(text)` is called on another, may block, and returns False to cancel. `on_session` is
    entered for each session that the check opens; stopping that session stops the check.
    Without it, a `fast` check shares its cases among `workers` processes, or one for each core,
    or the workers of a Dask `scheduler`. `controller` is a user's own. With `isolate` it never
    runs in this process, so that it cannot end the check. `fail_fast` stops at the first failure.
    """
    plan = prepare(name, rig, changes, profile, mask, seed, controller is not None)
    pool, source = Workers(workers, scheduler), _controller_for(plan, controller)
    result, chosen = _planned_result(plan, [cases] if isinstance(cases, str) else cases)
    result.controller = source.name if source else None
    folder, definition = new_folder(out, f"check-{result.check}"), plan.definition
    context = CheckContext(
        folder, fast or definition.fast, seed, source, definition.controller == "needed",
        prompt=prompt, companions=[on_session] if on_session else [],
    )  # fmt: skip
    heard: dict[str, list[str]] = defaultdict(list)
    try:
        with closing(_sessions(chosen, plan.rig, context, pool, progress, isolate)) as sessions:
            for session in sessions:
                _take(result, session, heard)
                failed = [c for c in session.cases if c.judged and c.ran and not c.passed]
                if fail_fast and failed:
                    _leave_the_rest(result, f"The check stopped when {failed[0].name} failed.")
                    break
    except Stopped as stop:
        result.stopped = str(stop)
    except KeyboardInterrupt:  # Between sessions, where none of them is listening for it.
        result.stopped = "The check was stopped."
    except BenchFault as fault:
        result.fault = str(fault)
    except (InputError, OSError) as error:
        if not any(case.ran for case in (*result.cases, *result.observations)):
            if not any(folder.iterdir()):
                folder.rmdir()
            raise
        result.fault = str(error)  # What has been measured is kept.
    result.warnings += [
        _naming_cases(text, names, len(result.runs)) for text, names in heard.items()
    ]
    if progress:
        progress(1.0, "Writing the report")
    _finish(plan, result, folder)
    return result


def _controller_for(plan: Plan, controller: Controller | None) -> Source | None:
    """A check that was meant for a controller must never test our own ventilator instead."""
    name, wanted, rig = plan.definition.check, plan.definition.controller, plan.rig
    if controller is None:
        if wanted == "needed":
            raise InputError(f"The {name} check tests your own controller.", _ADD_ONE)
        external = rig.settings.bench.ventilator.mode == "external"
        if wanted == "optional" and external and not instructions.needs_operator(rig):
            raise InputError(
                "bench.ventilator.mode = external needs a controller, or the check would test "
                "only the simulated ventilator.",
                _ADD_ONE,
            )
        return None
    if wanted == "no":
        takers = ", ".join(each for each, check in CHECKS.items() if check.controller != "no")
        raise InputError(f"The {name} check tests no ventilator. A controller suits: {takers}.")
    check_rig_suits_controller(rig)
    return source_of(controller, independent=True)


def _planned_result(plan: Plan, patterns: Sequence[str]) -> tuple[CheckResult, list[Case]]:
    """A result in which nothing has been run, and the cases to run."""
    definition = plan.definition
    result = CheckResult(definition.check, definition.title, profile=plan.profile)
    result.columns = {key: describe(key).short_heading for key in definition.columns}
    result.unconfirmed, result.warnings = unconfirmed_lines(plan.profile), list(plan.warnings)
    chosen = choose(plan.cases, patterns) if patterns else plan.cases
    if len(chosen) < len(plan.cases):
        result.warnings.append(f"Only {len(chosen)} of the {len(plan.cases)} cases were chosen.")
    chosen = [rehearsed(case, plan.rig) for case in chosen]
    for case in chosen:
        planned = CaseResult.planned(case)
        planned.not_run_because = case.skip or planned.not_run_because
        listed = result.cases if case.judged else result.observations
        (result.skipped if case.skip else listed).append(planned)
    reasons = " ".join(dict.fromkeys(case.not_run_because for case in result.skipped))
    if result.skipped:
        result.warnings.append(f"Skipped {len(result.skipped)} of the cases. {reasons}")
    if not result.cases:
        remedy = reasons or "Choose one that does as well."
        raise InputError("None of these cases counts towards the verdict.", remedy)
    chosen = [case for case in chosen if not case.skip]
    if hook := plan.hook("refuse_choice"):
        hook(chosen, reasons)
    return result, chosen


def _sessions(
    cases: Sequence[Case],
    rig: Rig,
    context: CheckContext,
    workers: Workers,
    progress: Progress | None,
    isolate: bool,
) -> Generator[SessionResult]:
    """Run the cases. A check that someone is watching or operating stays in this process."""
    lots: dict[str, list[Case]] = {}
    for case in cases:
        home = next((name for name, lot in lots.items() if case.needs in [c.name for c in lot]), "")
        lots.setdefault(home or case.name, []).append(case)
    places = {case.name: place for place, case in enumerate(cases)}

    def tell(case: str, doing: str) -> None:
        if progress:
            progress((places[case] + (doing == "done")) / len(cases), f"{case}: {doing}")

    if not context.fast or instructions.needs_operator(rig) or context.companions:
        context.progress = tell
        yield from (run_cases(lot, rig, context) for lot in lots.values())
        return
    portable = context.controller and for_workers(context.controller)
    if context.controller and not portable:
        if workers.scheduler:
            name = context.controller.name
            raise InputError(f"{name} cannot be sent to Dask.", "Name it as file.py:name.")
        workers = Workers(1)
    shared = {"rig": rig, "context": replace(context, prompt=None)}
    shared["context"].controller = portable or context.controller  # type: ignore[attr-defined]
    tasks = [Task(name, run_cases, {"cases": lot} | shared) for name, lot in lots.items()]
    batch = run_batch(tasks, workers, isolate=isolate and bool(portable))
    with on_signals(_interrupt), closing(batch):
        for outcome in batch:
            yield (session := outcome.result())
            tell(session.cases[-1].name, "done")


def _interrupt(reason: str) -> None:
    raise KeyboardInterrupt


def _take(result: CheckResult, session: SessionResult, heard: dict[str, list[str]]) -> None:
    measured = {case.name: case for case in session.cases}
    for listed in (result.cases, result.observations):
        listed[:] = [measured.get(case.name, case) for case in listed]
    result.runs += session.runs
    for warning in dict.fromkeys(session.warnings):
        heard[warning].append(session.cases[0].name)
    if session.error:
        raise session.error


def _naming_cases(warning: str, cases: list[str], sessions: int) -> str:
    """A warning that only some recordings gave says which."""
    if len(cases) >= sessions or warning.startswith(f"{cases[0]}:") or len(cases) > 8:
        return warning
    return f"{', '.join(cases)}: {warning}"


def _leave_the_rest(result: CheckResult, reason: str) -> None:
    for case in (*result.cases, *result.observations):
        case.not_run_because = reason


def _finish(plan: Plan, result: CheckResult, folder: Path) -> None:
    if hook := plan.hook("finish"):
        hook(result, folder)

    def illustrate(page: Page) -> None:
        measured = [case for case in (*result.cases, *result.observations) if case.values]
        if hook := plan.hook("illustrate"):
            hook(page, measured, plan.profile, plan.rig)

    save_result(result, folder / "report.html", plan.rig, plan.definition.method, illustrate)
