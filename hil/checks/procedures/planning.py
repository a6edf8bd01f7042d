"""Turns a check file, a profile and a rig into cases, touching no device."""

import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from hil.base.errors import InputError, Remedy
from hil.base.settings import Table, flatten, nest
from hil.checks.cases import instructions
from hil.checks.cases.case import Case, stated
from hil.checks.cases.stage import NeedsSimulator, Stage
from hil.checks.cases.timeline import rehearse
from hil.checks.measures.conditions import NEONATAL_STROKE_ML
from hil.checks.procedures.definition import Definition, load_definition
from hil.checks.procedures.expressions import expand
from hil.checks.procedures.factors import study_cases
from hil.checks.procedures.masks import with_mask
from hil.checks.procedures.profiles import SHARED, load_profile
from hil.checks.procedures.standing import (
    check_claims,
    standing_requirements,
    typical_setup,
    unclaimed,
)
from hil.checks.verdicts.judge import check_names
from hil.checks.verdicts.measuring import load_measures
from hil.loop.conducting import chosen_rig
from hil.rigs.rig import Rig
from hil.rigs.schema import NEONATAL, SIMULATED_PORT
from hil_drivers.gas import gas_factor

_PROFILE = "profile."


@dataclass
class Plan:
    """All that a check would do."""

    definition: Definition
    rig: Rig
    profile: Table
    cases: list[Case] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def hook(self, name: str) -> Any:
        """A function of a built-in check's module, such as `illustrate`, or else None."""
        return _hook(self.definition, name)


def _hook(definition: Definition, name: str) -> Any:
    module = definition.module and importlib.import_module(
        f"hil.checks.measures.{definition.module}"
    )
    return getattr(module, name, None) if module else None


def size_of(rig: Rig) -> str:
    """The size of its piston or lung."""
    return "neonatal" if rig.settings.limits.stroke_ml <= NEONATAL_STROKE_ML else "adult"


def prepare(
    name: str | Path,
    rig: Rig | str | Path | None = None,
    changes: Mapping[str, Any] | None = None,
    profile: str | Path | None = None,
    mask: str | Path | None = None,
    seed: int = 0,
    has_controller: bool = False,
) -> Plan:
    """Read and check everything that a check is given."""
    definition, dotted = load_definition(name), flatten(changes or {})
    own = {k.removeprefix(_PROFILE): dotted.pop(k) for k in list(dotted) if k.startswith(_PROFILE)}
    loaded = chosen_rig(rig or next(iter(definition.rigs), "lung"), changes=dotted)
    if definition.rigs and loaded.kind.name not in definition.rigs:
        raise InputError(
            f"The {definition.check} check needs a {' or '.join(definition.rigs)} rig, and "
            f"{loaded.source} is a {loaded.kind} rig.",
            Remedy("Leave --rig out to use the built-in one.", "Choose the simulated rig."),
        )
    if loaded.settings.bench.ventilator_log:
        raise InputError("A check cannot test a recording.", "Leave bench.ventilator_log out.")
    if mask is not None:
        if definition.check != "rebreathing":
            raise InputError("Only the rebreathing check takes a mask.")
        described, loaded = with_mask(loaded, Path(mask), dotted)
        own.setdefault("mask_name", described)
    plan = Plan(definition, loaded, load_profile(definition, profile, own))
    _add_every_case(plan, seed, has_controller)
    if "factors" in plan.profile:
        _cross_cases(plan, seed, has_controller)
    names = [case.name.lower() for case in plan.cases]
    if repeated := [each for each in names if names.count(each) > 1]:
        raise InputError(f"There are two cases called {repeated[0]}.", "Rename or remove one.")
    if not names:
        raise InputError(f"The {definition.check} check has no cases.", "Add at least one.")
    setups = [flatten(case.setup) for case in plan.cases]
    patients = all(case.patient for case in plan.cases)
    plan.warnings += [
        f"{key} has no effect, as this check {_instead(key, setups)}"
        for key in dotted
        if (patients and key.startswith("patient.")) or all(key in setup for setup in setups)
    ]
    return plan


def _instead(key: str, setups: Sequence[Table]) -> str:
    if key == "patient.leak_l_min":
        return "uses its own patients. For a leak in the circuit, set bench.leak_l_min."
    does = "sets it for itself" if any(key in each for each in setups) else "uses its own patients"
    return f"{does}. To change it, list it under [factors] in a profile."


def _add_every_case(plan: Plan, seed: int, has_controller: bool) -> None:
    if "claims" in plan.profile:
        check_claims(plan.profile["claims"])
    shared = {key: plan.profile[key] for key in SHARED if key in plan.profile}
    for each in plan.definition.includes:
        _add_cases(plan, load_definition(each), shared | plan.profile[each], seed, has_controller)
    _add_cases(plan, plan.definition, plan.profile, seed, has_controller)


def _add_cases(
    plan: Plan, definition: Definition, profile: Table, seed: int, has_controller: bool
) -> None:
    folder = definition.source.parent
    files = [str(folder / each) for each in definition.measures]
    load_measures(files)
    rig, link = plan.rig, plan.rig.settings.devices.get("ventilator")
    if (
        definition.controller == "optional"
        and link
        and link.port == SIMULATED_PORT
        and not link.gas
    ):
        # Ours works as a real one does, and a controller at the conditions of its sensors.
        gas = "ATP" if has_controller else "BTPS"
        rig = plan.rig = rig.changed({"devices.ventilator.gas": gas})
    about_rig = {
        "kind": rig.kind,
        "size": size_of(rig),
        "simulated": not instructions.needs_operator(rig),
        "devices": rig.settings.devices,
        "settings": rig.settings,
        "gas_factor": _gas_factor(rig),
    }
    names = profile | {"rig": about_rig, "controller": has_controller, "seed": seed}
    names["typical_setup"] = partial(typical_setup, profile.get("typical", {}))
    everything = plan.definition.standing == "everything"
    standing = standing_requirements(profile, everything) if definition.standing != "none" else []
    for refusal in expand(definition.refuse, names):
        raise InputError(refusal["because"])
    if hook := _hook(definition, "prepare"):
        plan.rig, more = hook(rig, profile, seed)
        names |= more
    for key, value in definition.let.items():
        names[key] = expand(value, names)
    plan.warnings += [each["because"] for each in expand(definition.warn, names)]
    for table in expand(definition.cases, names):
        where = f"{definition.source.name}, case {table.get('name', len(plan.cases) + 1)}"
        table |= {"check": definition.check, "measures": [*files, *table.get("measures", ())]}
        case = stated(Case, table, where, folder)
        if all(each.advisory for each in (*case.expect, *standing)):
            raise InputError("It has no requirement, so it could not fail.", where=where)
        if case.needs and case.needs not in (each.name for each in plan.cases):
            raise InputError(f"It needs {case.needs}, which is no earlier case.", where=where)
        load_measures(case.measures)
        for each in case.expect:
            check_names(each)
        skip = (
            case.skip or (standing and unclaimed(case, profile["claims"])) or _wrong_size(case, rig)
        )
        plan.cases.append(
            case.model_copy(update={"skip": skip, "expect": (*case.expect, *standing)})
        )


def _gas_factor(rig: Rig) -> float:
    """A volume as the ventilator states it, over that volume at the lung."""
    link, real = rig.settings.devices.get("ventilator"), instructions.needs_operator(rig)
    stated_at = (link and link.gas) or ("BTPS" if real else "ATP")
    factor = gas_factor("ATP", stated_at, rig.settings.ambient.conditions())
    return factor if math.isfinite(factor) else 1.0


def _cross_cases(plan: Plan, seed: int, has_controller: bool) -> None:
    """Make a study of the check. Each repeat has a seed of its own."""

    def cases_of(profile: Table) -> list[Case]:
        _add_every_case(other := Plan(plan.definition, plan.rig, profile), seed, has_controller)
        return other.cases

    plan.cases = [
        case.model_copy(update={"seed": (case.seed or seed) + case.settings["repeat"] - 1})
        for case in study_cases(plan.profile, plan.rig, cases_of)
    ]


def _wrong_size(case: Case, rig: Rig) -> str:
    if case.size in (None, size_of(rig)) or not instructions.needs_operator(rig):
        return ""
    if rig.kind.has_piston:
        return f"The {case.size} cases need a rig with a piston of that size."
    return f'The {case.size} cases need a lung of that size, and size = "{case.size}" in the rig.'


def set_up(case: Case, rig: Rig) -> tuple[Rig, Table]:
    """The rig as a case needs it, and the settings that an operator must make."""
    setup = flatten(case.setup)
    by_hand = {key: setup.pop(key) for key in list(setup) if instructions.is_by_hand(key, rig)}
    if case.size not in (None, size_of(rig)):
        # It gets the other size's piston, circuit and limits, and keeps all else.
        dropped = {*flatten(NEONATAL), "compensation.gas_ml_cmh2o"}
        kept = {key: value for key, value in flatten(rig.table).items() if key not in dropped}
        rig, setup["size"] = replace(rig, table=nest(kept)), case.size
    return rig.changed(setup, case.patient), by_hand


def rehearsed(case: Case, rig: Rig) -> Case:
    """The case, skipped if this rig cannot perform it. A bad one raises `InputError`."""
    if case.skip:
        return case
    try:
        own, by_hand = set_up(case, rig)
        stage = Stage(own, has_operator=True)
        list(stage.set(by_hand))
        rehearse(case.steps, stage)
    except NeedsSimulator:
        return case.model_copy(update={"skip": "Their faults can only be made on a simulated rig."})
    except InputError as error:
        raise InputError(f"Case {case.name}: {error.message.cause}", error.remedy) from error
    return case


def choose(cases: Sequence[Case], patterns: Sequence[str]) -> list[Case]:
    """The cases that match any name, group or wildcard, and the cases that those need."""
    names: set[str] = set()
    for pattern in patterns:
        wanted = pattern.strip().lower()
        found = [
            case
            for case in cases
            if fnmatchcase(case.name.lower(), wanted)
            or wanted in (case.group, case.check)
            or fnmatchcase(str(case.settings.get("case", "")).lower(), wanted)
        ]
        if not found:
            examples = ", ".join(case.name for case in cases[:3])
            raise InputError(
                f"No case matches {pattern!r}. Their names are like {examples}.",
                Remedy("--list shows them all."),
            )
        names |= {name for case in found for name in (case.name, case.needs)}
    return [case for case in cases if case.name in names]
