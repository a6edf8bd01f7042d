"""A simulated check's cases, shared out among the processor's cores.

The parts do not depend on the number of cores, so every machine gives the same result.
"""

import copy
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from hil.base.errors import HilError
from hil.base.workers import Task
from hil.checks.procedures.check_in_progress import Attendant, is_all_simulated
from hil.checks.procedures.procedure import Procedure
from hil.checks.verdicts.result import Case, CheckResult
from hil.loop.conducting import on_signals


class _Done(NamedTuple):
    procedure: Procedure[Any]
    result: CheckResult
    error: HilError | OSError | None


def perform_in_parts(
    procedure: Procedure[Any], attendant: Attendant, cases: Sequence[Case]
) -> None:
    """As `procedure.perform`. A check that someone is watching stays in one piece."""
    parts, result = procedure.parts(cases), attendant.result
    unwatched = attendant.fast and is_all_simulated(procedure.rig) and not attendant.companions
    if len(parts) < 2 or not unwatched:
        procedure.perform(attendant, cases)
        return
    tasks: list[Task] = []
    controller, workers = attendant.shared_out()
    for place, part in enumerate(parts):
        own = replace(result, cases=list(part), observations=[], runs=[], warnings=[])
        number = sum(each[0].group == part[0].group for each in parts[: place + 1])
        helper = replace(attendant, result=own, progress=None, prompt=None, part=number)
        helper.controller = controller
        tasks.append((_perform, {"procedure": copy.deepcopy(procedure), "attendant": helper}))
    done: dict[int, _Done] = {}
    try:
        with on_signals(interrupt), closing(workers.run(tasks)) as finished:
            for place, outcome in finished:
                done[place] = outcome
                if outcome.error:
                    raise outcome.error
                if attendant.progress:
                    attendant.progress(len(done) / len(parts), f"{parts[place][-1].name}: done")
    finally:
        for place, outcome in sorted(done.items()):
            procedure.absorb(outcome.procedure)
            for case, measured in zip(parts[place], outcome.result.cases, strict=True):
                vars(case).update(vars(measured))
            result.runs += outcome.result.runs
            for warning in outcome.result.warnings:
                attendant.warn(warning)


def _perform(procedure: Procedure[Any], attendant: Attendant) -> _Done:
    try:
        procedure.perform(attendant, attendant.result.cases)
    except (HilError, OSError) as error:  # What was measured before it is kept.
        return _Done(procedure, attendant.result, error)
    return _Done(procedure, attendant.result, None)


def interrupt(reason: str) -> None:
    """For `on_signals`, while workers are waited for."""
    raise KeyboardInterrupt
