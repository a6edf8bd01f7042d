"""One whole check, from its files to its report."""

import importlib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hil.base.errors import BenchFault, InputError, suggest
from hil.base.settings import flatten
from hil.base.workers import Workers
from hil.checks.procedures import CHECKS
from hil.checks.procedures.check_in_progress import (
    Attendant,
    Progress,
    Prompt,
    Stopped,
    is_all_simulated,
)
from hil.checks.procedures.masks import with_mask
from hil.checks.procedures.parts import perform_in_parts
from hil.checks.procedures.procedure import Procedure, choose
from hil.checks.procedures.profiles import load_profile
from hil.checks.verdicts.report import save_result
from hil.checks.verdicts.result import CheckResult
from hil.loop.conducting import Companion, chosen_rig
from hil.loop.controlling import refuse_unsuited
from hil.records.run_folder import new_folder
from hil.rigs.rig import Rig
from hil.simulation.controllers.interface import Controller, Source
from hil.simulation.controllers.sources import source_of

_PROFILE = "profile."
_FROM_THE_PROFILE = ("patient.", "breathing.", "cpap.")


def prepare(
    name: str,
    rig: Rig | str | Path | None = None,
    changes: Mapping[str, Any] | None = None,
    profile: str | Path | None = None,
    mask: str | Path | None = None,
    seed: int = 0,
) -> Procedure[Any]:
    """Read and check everything that a check is given, touching no device."""
    if name not in CHECKS:
        raise InputError(f"There is no check called {name}. {suggest(name, CHECKS)}")
    module = importlib.import_module(f"hil.checks.procedures.{name.replace('-', '_')}")
    kind: type[Procedure[Any]] = module.PROCEDURE
    dotted = flatten(changes or {})
    own = {k.removeprefix(_PROFILE): dotted.pop(k) for k in list(dotted) if k.startswith(_PROFILE)}
    loaded = chosen_rig(rig or CHECKS[name].rig, changes=dotted)
    if loaded.settings.kind not in (kinds := (kind.rig_kind, *CHECKS[name].other_kinds)):
        raise InputError(
            f"The {name} check needs a {' or '.join(kinds)} rig, and {loaded.source} is a "
            f"{loaded.settings.kind} rig. Leave --rig out to use the built-in one."
        )
    if loaded.settings.bench.ventilator_log:
        raise InputError("A check cannot test a recording. Leave bench.ventilator_log out.")
    if mask is not None:
        if name != "rebreathing":
            raise InputError("Only the rebreathing check takes a mask.")
        described, loaded = with_mask(loaded, Path(mask), dotted)
        own.setdefault("mask_name", described)
    procedure = kind(loaded, load_profile(kind.profile_model, name, profile, own))
    procedure.seed = seed
    return procedure


def run_check(
    name: str,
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
) -> CheckResult:
    """Run a check to its end, and write its report, JSON, JUnit XML and recordings in one folder.

    Bad input raises `InputError`. A stop or a fault is in the result, which has then not passed.

    `changes` has dotted keys of the rig, or of the profile after `profile.`. `cases` has names,
    groups or wildcards. `progress(share, text)` is called on the loop's thread and must not block.
    `prompt(text)` is called on another, may block, and returns False to cancel. `on_session` is
    entered for each session that the check opens; stopping that session stops the check.
    Without it, a `fast` check shares its cases among `workers` processes, or one for each core.
    `controller` is a user's own, and `scheduler` the address of a Dask one for `closed-loop`.
    """
    procedure = prepare(name, rig, changes, profile, mask, seed)
    if scheduler and name != "closed-loop":
        raise InputError("Only the closed-loop check takes a scheduler.")
    pool = Workers(workers, scheduler)
    source = _controller_for(name, procedure.rig, controller)
    result = _plan(name, procedure, [cases] if isinstance(cases, str) else cases)
    result.controller = source.name if source else None
    result.warnings += [
        f"{key} has no effect, as a check takes that from its profile."
        for key in flatten(changes or {})
        if (key.startswith(_FROM_THE_PROFILE) and key not in procedure.heeded_keys)
        or key in procedure.keys_it_sets()
    ]
    planned = [*result.cases, *result.observations]
    folder = new_folder(out, f"check-{name}")
    companions = [on_session] if on_session else []
    attendant = Attendant(result, folder, fast, seed, progress, prompt, companions, source, pool)
    try:
        perform_in_parts(procedure, attendant, planned)
    except Stopped as stop:
        result.stopped = str(stop)
    except KeyboardInterrupt:  # Between sessions, where none of them is listening for it.
        result.stopped = "The check was stopped."
    except BenchFault as fault:
        result.fault = str(fault)
    except (InputError, OSError) as error:
        if not any(case.ran for case in planned):
            if not any(folder.iterdir()):
                folder.rmdir()
            raise
        result.fault = str(error)  # What has been measured is kept.
    if progress:
        progress(1.0, "Writing the report")
    measured = [case for case in planned if case.values]
    illustrate = partial(procedure.illustrate, cases=measured)
    save_result(result, folder / "report.html", procedure.rig, procedure.method, illustrate)
    return result


def _controller_for(name: str, rig: Rig, controller: Controller | None) -> Source | None:
    """A check that was meant for a controller must never test our own ventilator instead."""
    wanted = CHECKS[name].controller
    if controller is None:
        if wanted == "needed":
            raise InputError(f"The {name} check tests your own controller. Add --controller.")
        external = rig.settings.bench.ventilator.mode == "external" and is_all_simulated(rig)
        if wanted == "optional" and external:
            raise InputError(
                "bench.ventilator.mode = external needs a controller, or the check would test "
                "only the simulated ventilator. Add --controller."
            )
        return None
    if wanted == "no":
        takers = ", ".join(each for each, check in CHECKS.items() if check.controller != "no")
        raise InputError(f"The {name} check tests no ventilator. A controller suits: {takers}.")
    refuse_unsuited(rig)
    return source_of(controller, independent=True)


def _plan(name: str, procedure: Procedure[Any], patterns: Sequence[str]) -> CheckResult:
    result = CheckResult(name, CHECKS[name].title, columns=procedure.columns)
    result.profile = procedure.profile.model_dump(mode="json")
    result.unconfirmed = procedure.profile.unconfirmed_lines()
    chosen = every = procedure.plan()
    names = [case.name.lower() for case in every]
    if repeated := [each for each in names if names.count(each) > 1]:
        raise InputError(f"The profile has two cases called {repeated[0]}. Rename or remove one.")
    if patterns:
        chosen = choose(every, [*patterns, *procedure.prerequisites(choose(every, patterns))])
    if len(chosen) < len(every):
        result.warnings.append(f"Only {len(chosen)} of the {len(every)} cases were chosen.")
    for case in chosen:
        if obstacle := procedure.obstacle(case):
            case.problem = obstacle
            result.skipped.append(case)
        else:
            (result.cases if case.judged else result.observations).append(case)
    if result.skipped:
        reasons = " ".join(dict.fromkeys(str(case.problem) for case in result.skipped))
        result.warnings.append(f"Skipped {len(result.skipped)} of the cases. {reasons}")
    if not result.cases:
        reason = result.skipped[0].problem if result.skipped else "Choose one that does as well."
        raise InputError(f"None of these cases counts towards the verdict. {reason}")
    return result
