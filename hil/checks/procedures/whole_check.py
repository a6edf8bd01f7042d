"""One whole check, from its files to its report."""

from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from hil.base.batch import Task, run_batch
from hil.base.errors import BenchFault, InputError, Remedy
from hil.base.quantities import describe
from hil.base.settings import flatten
from hil.base.workers import Workers
from hil.checks.cases import instructions
from hil.checks.cases.case import Case
from hil.checks.procedures.attempts import Journal
from hil.checks.procedures.attended import AttendedRun, is_attended
from hil.checks.procedures.case_runner import run_cases
from hil.checks.procedures.catalogue import CHECKS
from hil.checks.procedures.context import CheckContext, Progress
from hil.checks.procedures.expressions import expand
from hil.checks.procedures.operator import Operator, Prompt, PromptOperator, Stopped
from hil.checks.procedures.planning import Plan, choose, prepare, rehearsed
from hil.checks.procedures.profiles import unconfirmed_lines
from hil.checks.procedures.request import RIG, Request, fingerprint_of
from hil.checks.results.exporting import export_results
from hil.checks.results.stored import REQUEST, StoredResult
from hil.checks.results.study import add_study, study_table
from hil.checks.verdicts.report import report_page, save_page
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
    operator: Operator | None = None,
    resume: str | Path | None = None,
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

    An `operator` takes the place of `prompt`, and can also answer questions, repeat, skip and go
    back. `resume` is the folder of a check to go on with. Only the ports are then taken from `rig`.
    """
    patterns = [cases] if isinstance(cases, str) else cases
    request = Request(
        str(name), rig, fast, seed, flatten(changes or {}), patterns, profile, mask, controller
    )
    if resume is not None:
        request = request.resuming(Path(resume))
    plan = prepare(
        name, request.rig, request.changes, request.profile, request.mask, request.seed,
        request.controller is not None,
    )  # fmt: skip
    pool, source = Workers(workers, scheduler), _controller_for(plan, request.controller)
    result, chosen = _planned_result(plan, request.cases)
    result.controller, definition = source.name if source else None, plan.definition
    fingerprint = fingerprint_of(chosen, plan.rig, request.seed, result.controller or "")
    folder = new_folder(out, f"check-{result.check}") if resume is None else Path(resume)
    context = CheckContext(
        folder, request.fast or definition.fast or plan.rig.kind.is_direct,
        request.seed, source,
        definition.controller == "needed", companions=[on_session] if on_session else [],
        operator=operator or (PromptOperator(prompt) if prompt else None),
    )  # fmt: skip
    journal = Journal(folder, durable=not context.fast)
    if resume is None:
        request.save(folder, plan.rig, result, fingerprint)
    else:
        request.confirm_unchanged(fingerprint)
        journal.read(chosen)
        _reopen_undecided(chosen, journal)
    try:
        sessions = _sessions(chosen, plan.rig, context, journal, pool, progress, isolate)
        with closing(sessions):
            for finished in sessions:
                failed = [c for c in finished if c.judged and c.ran and not c.passed]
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
        if not any(entry.result and entry.result.ran for entry in journal.entries):
            if resume is None and not journal.entries:
                _remove_if_unused(folder)
            raise
        result.fault = str(error)  # What has been measured is kept.
    _take(result, journal)
    result.attended = is_attended(chosen, plan.rig, context) or any(
        case.skipped_because for case in result.cases
    )
    if progress:
        progress(1.0, "Writing the report")
    _finish(plan, result, folder)
    return result


def _remove_if_unused(folder: Path) -> None:
    if {each.name for each in folder.iterdir()} == {REQUEST, RIG}:
        for name in (REQUEST, RIG):
            (folder / name).unlink()
        folder.rmdir()


def _reopen_undecided(cases: Sequence[Case], journal: Journal) -> None:
    """Resuming a check that reached its end takes up the cases that were left with no verdict."""
    if not any(journal.is_pending(case.name) for case in cases):
        for case in cases:
            if journal.result_of(CaseResult.planned(case)).status in ("unknown", "not_run"):
                journal.decide(case.name, "repeat")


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
    columns = expand(definition.columns, plan.profile)
    result.columns = {key: describe(key).short_heading for key in columns}
    result.details = plan.rig.settings.report.model_dump(mode="json")
    result.unconfirmed, result.warnings = unconfirmed_lines(plan.profile), list(plan.warnings)
    result.warnings += [
        f"The calibration of {each.name} was due on {each.due}."
        for each in plan.rig.settings.report.instruments
        if each.due and each.due < date.today()
    ]
    chosen = choose(plan.cases, patterns) if patterns else plan.cases
    if len(chosen) < len(plan.cases):
        result.partial = True
        result.warnings.append(
            f"The check was limited to {len(chosen)} of its {len(plan.cases)} cases."
        )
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
    journal: Journal,
    workers: Workers,
    progress: Progress | None,
    isolate: bool,
) -> Generator[list[CaseResult]]:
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
        yield from AttendedRun(cases, rig, context, journal).run()
        return
    portable = context.controller and for_workers(context.controller)
    if context.controller and not portable:
        if workers.scheduler:
            name = context.controller.name
            raise InputError(f"{name} cannot be sent to Dask.", "Name it as file.py:name.")
        workers = Workers(1)
    shared = {"rig": rig, "context": replace(context, operator=None)}
    shared["context"].controller = portable or context.controller  # type: ignore[attr-defined]
    tasks = [
        Task(name, run_cases, {"cases": lot, "label": journal.next_label(name)} | shared)
        for name, lot in lots.items()
        if any(journal.is_pending(case.name) for case in lot)
    ]
    batch = run_batch(tasks, workers, isolate=isolate and bool(portable))
    with on_signals(_interrupt), closing(batch):
        for outcome in batch:
            journal.add_session(session := outcome.result())
            if session.error:
                raise session.error
            yield session.cases
            tell(session.cases[-1].name, "done")


def _interrupt(reason: str) -> None:
    raise KeyboardInterrupt


def _take(result: CheckResult, journal: Journal) -> None:
    """Fill the result in with the attempts that count."""
    for listed in (result.cases, result.observations):
        listed[:] = [journal.result_of(case) for case in listed]
    result.runs = [run for entry in journal.entries for run in entry.runs]
    heard: dict[str, list[str]] = defaultdict(list)
    counted = [entry for entry in journal.entries if journal.counted(entry.case) is entry]
    for entry in counted:
        for warning in dict.fromkeys(entry.warnings):
            heard[warning].append(entry.case)
    sessions = sum(len(entry.runs) for entry in counted)
    result.warnings += [_naming_cases(text, names, sessions) for text, names in heard.items()]
    if missed := sum(run["timing"]["missed"] for entry in counted for run in entry.runs):
        result.warnings.append(
            f"The bench was late for {missed} of the samples in these recordings."
        )
    if any(run.get("simulated_operator") for run in result.runs):
        result.warnings.insert(0, "A SIMULATED operator answered the questions.")
    for case in result.cases:
        if case.passed and any(attempt.status == "fail" for attempt in case.attempts):
            result.warnings.append(f"{case.name} passed only after an attempt that failed.")
    identities = (run["identities"].get("ventilator", {}) for run in result.runs)
    if len(serials := sorted({each.get("serial_number") or "" for each in identities} - {""})) > 1:
        result.stopped = f"It was run on more than one ventilator: {' and '.join(serials)}."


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
        if "factors" in plan.profile:
            table = study_table([StoredResult(folder, result.to_json())])
            add_study(page.heading("Study"), table)
            return
        measured = [case for case in (*result.cases, *result.observations) if case.values]
        if hook := plan.hook("illustrate"):
            hook(page, measured, plan.profile, plan.rig)

    method, own_page = plan.definition.method, plan.hook("report_page")
    if own_page and "factors" not in plan.profile:
        page = own_page(result, plan.rig, method, folder)
    else:
        page = report_page(result, plan.rig, method, illustrate)
    save_page(result, folder / "report.html", page)
    if "factors" in plan.profile and result.report:
        try:
            export_results([StoredResult(folder, result.to_json())], folder / "study.xlsx")
        except InputError as error:
            result.warnings.append(str(error))
