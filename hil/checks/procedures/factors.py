"""Crosses a check's cases with a profile's `[factors]` and `repeats`, to make a bench study."""

import copy
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from hil.base.errors import InputError
from hil.base.settings import Table, flatten, merge, nest
from hil.checks.cases.case import Case
from hil.checks.cases.instructions import DIAL, TEST_LUNG
from hil.rigs.rig import Rig

MOST_CASES = 5000
PRESET = "patient.preset"
_PROFILE = "profile."
_LUNG = ("c_ml_cmh2o", "r_cmh2o_s_l")


def take_design(own: Table, where: str) -> Table:
    """Check `factors` and `repeats`, and take them out of a user's profile."""
    factors, repeats = own.pop("factors", {}), own.pop("repeats", 1)
    if type(repeats) is not int or repeats < 1:
        cause = f"repeats = {repeats!r} should be a whole number, 1 or more."
        raise InputError(cause, key="repeats", where=where)
    if not isinstance(factors, dict):
        raise InputError("factors must be a [factors] table.", key="factors", where=where)
    dotted = {PRESET if key == "patient" else key: each for key, each in flatten(factors).items()}
    for key, levels in dotted.items():
        is_list = isinstance(levels, list | tuple) and levels
        if not is_list or not all(isinstance(each, int | float | str) for each in levels):
            cause = f"The factor {key} needs a list of values, such as [5, 10]."
            raise InputError(cause, key=f"factors.{key}", where=where)
        if len(set(levels)) < len(levels):
            raise InputError(f"The factor {key} has a value twice.", "Use repeats.", where=where)
    return {"factors": dotted, "repeats": repeats} if dotted or repeats > 1 else {}


def effort_of(key: str, rig: Rig) -> int:
    """How much trouble it is for an operator to change a setting, from 0 for none."""
    if key.startswith(TEST_LUNG) or (key.startswith("patient.") and rig.kind.has_test_lung):
        return 4
    if key.startswith("bench.") and not key.startswith(DIAL):
        return 3
    if key == f"{DIAL}mode":
        return 2
    return 0 if key.startswith(("patient.", "breathing.", "cpap.")) else 1


def one_change_at_a_time(sizes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Every combination, so that neighbours differ in one factor and the first changes least."""
    if not sizes:
        yield ()
        return
    for place, outer in enumerate(one_change_at_a_time(sizes[:-1])):
        levels = range(sizes[-1])
        yield from ((*outer, level) for level in (reversed(levels) if place % 2 else levels))


def study_cases(profile: Table, rig: Rig, cases_of: Callable[[Table], list[Case]]) -> list[Case]:
    """`cases_of` expands the check with a profile, so that its limits follow each factor."""
    factors, repeats = profile["factors"], profile["repeats"]
    plain = cases_of(profile)
    if (count := len(plain) * repeats * math.prod(map(len, factors.values()))) > MOST_CASES:
        raise InputError(f"This study has {count:,} cases, and the most is {MOST_CASES:,}.")
    setups = [flatten(case.setup) for case in plain]
    differing = {k for setup in setups for k in setup if setup[k] != setups[0].get(k)}
    # The check's own cases are one more factor, here called "".
    efforts = {key: effort_of(key, rig) for key in factors}
    chained = any(case.needs for case in plain)
    efforts[""] = -1 if chained else max((effort_of(key, rig) for key in differing), default=0)
    order = sorted(efforts, key=lambda key: -efforts[key])
    expanded: dict[tuple[Any, ...], list[Case]] = {}
    cases = []
    for places in one_change_at_a_time([len(factors.get(key, plain)) for key in order]):
        chosen = dict(zip(order, places, strict=True))
        levels = {key: values[chosen[key]] for key, values in factors.items()}
        if (combination := tuple(levels.values())) not in expanded:
            expanded[combination] = cases_of(_profile_with(profile, levels))
            if len(expanded[combination]) != len(plain):
                raise InputError("A factor must not change which cases the check has.")
            if chained:  # A case must stay behind the one that it needs.
                for repeat in range(1, repeats + 1):
                    cases += [_crossed(c, levels, repeat, rig) for c in expanded[combination]]
        if not chained:
            case = expanded[combination][chosen[""]]
            cases += [_crossed(case, levels, repeat, rig) for repeat in range(1, repeats + 1)]
    return cases


def _profile_with(profile: Table, levels: Table) -> Table:
    """A factor replaces the profile's own value for that setting, in a table or in every row."""
    changed = copy.deepcopy(profile)
    for key, value in levels.items():
        *_, table, name = ("", *key.split("."))
        if key.startswith(_PROFILE):
            if key.removeprefix(_PROFILE) not in flatten(profile):
                raise InputError(f"The factor {key} is not a key of this check's profile.")
            changed = merge(changed, nest({key.removeprefix(_PROFILE): value}))
            continue
        titles = ("patient", "test_lung") if table in ("patient", "test_lung") else (table,)
        tables = [changed[each] for each in titles if isinstance(changed.get(each), dict)]
        rows = [row for rows in changed.values() if isinstance(rows, list) for row in rows]
        for holder in [each for each in tables if name in each] or rows:
            if isinstance(holder, dict) and holder.get(name) is not None:
                holder[name] = value
    return changed


def _crossed(case: Case, levels: Table, repeat: int, rig: Rig) -> Case:
    setup, patient = flatten(case.setup), levels.get(PRESET, case.patient)
    if PRESET in levels:  # The check's own lung would take the place of the preset's.
        setup = {key: value for key, value in setup.items() if not key.startswith("patient.")}
    for key, value in levels.items():
        name = key.rpartition(".")[2]
        if key in setup and setup[key] != value and case.settings.get(name) == setup[key]:
            raise InputError(
                f"{key} cannot be a factor, as the case {case.name} sets it and is judged by it.",
                "Change the profile's own values, or use the check called study.",
            )
        if rig.kind.has_test_lung and key.startswith(("patient.", TEST_LUNG)):
            if name not in _LUNG:
                remedy = "Use a rig with a piston or a lung simulator."
                raise InputError(f"{key} cannot be a factor with a passive test lung.", remedy)
            setup[f"{TEST_LUNG}{name}"] = value
        elif key.startswith(TEST_LUNG):
            raise InputError(f"This rig has no test lung, so {key} cannot be a factor.")
        elif not key.startswith((_PROFILE, PRESET)):
            setup[key] = value
    suffix = "".join(f"_{_name_part(each)}" for each in levels.values()) + f"_r{repeat}"
    return case.model_copy(
        update={
            "name": case.name + suffix,
            "needs": case.needs and case.needs + suffix,
            "patient": patient,
            "setup": nest(setup),
            "settings": case.settings | levels | {"case": case.name, "repeat": repeat},
        }
    )


def _name_part(level: Any) -> str:
    """A level as part of a folder's name. One that must be shortened or altered gets a checksum."""
    word = f"{level:g}" if type(level) is float else str(level)
    safe = re.sub(r"[^A-Za-z0-9.-]+", "-", word)[-20:]
    return safe if safe == word else f"{safe[-12:]}-{zlib.crc32(word.encode()):08x}"
