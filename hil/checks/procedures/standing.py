"""What the ventilator checks share: the standing requirements, claims, and a typical set-up."""

from collections.abc import Mapping
from typing import Any

from hil.base.errors import InputError, suggest
from hil.base.settings import Table, flatten, merge, nest, read_toml
from hil.checks.cases.case import Case
from hil.checks.cases.instructions import NO_TRIGGER_CMH2O
from hil.checks.cases.requirement import Requirement
from hil.checks.cases.steps import Set
from hil.checks.measures.conditions import SPONTANEOUS_MODES
from hil.checks.procedures.catalogue import DEFINITIONS
from hil.checks.procedures.expressions import expand
from hil.checks.procedures.profiles import shared_profile
from hil_models.equipment.modes import MODES

_MODE = "bench.ventilator.mode"
_SINGULAR = {"alarms": "alarm", "sensors": "sensor", "modes": "mode", "sizes": "size"}


def standing_requirements(
    profile: Mapping[str, Any] | None = None, everything: bool = True
) -> list[Requirement]:
    """Without `everything`, none asks for an alarm, an output or oxygen."""
    names = {**(profile or shared_profile()), "everything": everything}
    listed = expand(read_toml(DEFINITIONS / "standing.toml", "check")["expect"], names)
    return [Requirement(**each, optional=True) for each in listed]


def typical_setup(typical: Table, size: str, mode: str, changes: Table | None = None) -> Table:
    """A linear lung and dials that suit it. It makes efforts if the mode needs them."""
    own = typical[size]
    effort = (
        {"effort": {"kind": "cosine-ramp"} | own["effort"]} if mode in SPONTANEOUS_MODES else {}
    )
    dials = {"mode": mode} | own["dials"] | {"pause_s": 0, "trigger_cmh2o": NO_TRIGGER_CMH2O}
    setup = {
        "patient": own["lung"] | effort,
        "breathing": {"source": "patient"},
        "bench": {"ventilator": dials | {"leak_compensation": True}},
    }
    return merge(setup, nest(flatten(changes or {})))


def check_claims(claims: Table) -> None:
    """A mistyped claim would skip cases in silence."""
    known = shared_profile()["claims"]
    known["modes"], known["screen"] = list(MODES), list(shared_profile()["standing"]["screen"])
    for key, claimed in claims.items():
        if isinstance(claimed, dict):
            for dial, ends in claimed.items():
                if len(ends) != 2 or ends[0] > ends[1]:
                    raise InputError(f"claims.{key}.{dial} must be its least value, then its most.")
        for each in claimed if isinstance(claimed, list) else ():
            if each not in known[key]:
                raise InputError(f"claims.{key} has {each!r}.", suggest(each, known[key]))


def unclaimed(case: Case, claims: Table) -> str:
    """Why a device with these claims is not given this case, if it is not."""
    tables = [case.setup, *(step.values for step in case.steps if isinstance(step, Set))]
    needs = [f"modes.{mode}" for each in tables if (mode := flatten(each).get(_MODE))]
    for need in (*needs, f"sizes.{case.size or 'adult'}", *case.claims):
        kind, _, name = need.partition(".")
        if name not in claims[kind]:
            what = f"the {_SINGULAR[kind]} {name}" if kind in _SINGULAR else name
            return f"The profile does not claim {what.replace('_', ' ')}."
    return ""
