"""A check file: its title, the rigs that it runs on, its profile, and its templates of cases."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from hil.base.errors import InputError, suggest
from hil.base.settings import Table, checked, read_toml
from hil.checks.cases.case import VERSION
from hil.checks.procedures.catalogue import CHECKS, DEFINITIONS
from hil.rigs.kinds import KindName
from hil_models.parameters import Parameters

_OWN_METHOD = "Each case was played on the rig, and its recording was then judged."


class Definition(Parameters):
    """docs/how-to/own-check.md describes each key."""

    check: str = Field(min_length=1)
    title: str = Field(min_length=1)
    rigs: tuple[KindName, ...] = ()
    """The kinds that it runs on, of which the first is its default. Empty, it runs on any."""
    controller: Literal["no", "optional", "needed"] = "optional"
    method: str = _OWN_METHOD
    columns: tuple[str, ...] | str = ()
    """The measured values that sum a case up, or an expression that gives them."""
    measures: tuple[str, ...] = ()
    """Python files beside it."""
    module: str = ""
    """A built-in check's module of `hil.checks.measures`, which has its hooks and plots."""
    standing: Literal["none", "delivery", "everything"] = "none"
    """The standing requirements that its cases have. `delivery` needs no alarm or oxygen."""
    includes: tuple[str, ...] = ()
    """Built-in checks whose cases it has too. Its profile has a table for each."""
    fast: bool = False
    """It always uses a virtual clock."""
    profile: Table | tuple[str, ...] = Field(default_factory=dict)
    """The values that a profile can change, or the built-in files that hold them."""
    optional: Table = Field(default_factory=dict)
    """The default of each key that a profile may leave out. NaN stands for no value."""
    let: Table = Field(default_factory=dict)
    refuse: list[Table] = Field(default_factory=list)
    """Each has `when` and `because`."""
    warn: list[Table] = Field(default_factory=list)
    cases: list[Table] = Field(default_factory=list)
    source: Path


def load_definition(name: str | Path) -> Definition:
    """A built-in check, a check file, or a scenario file as a check of one case."""
    path = DEFINITIONS / f"{name}.toml" if name in CHECKS else Path(name)
    if path.suffix.lower() != ".toml":
        raise InputError(f"There is no check called {name}.", suggest(str(name), CHECKS))
    table = read_toml(path, "check", VERSION, keep_version=True)
    version = table.pop("version")
    if "cases" not in table and "expect" in table:
        table = _as_check(table, version)
    if "title" not in table and table.get("check") in CHECKS:
        raise InputError(
            f"{path} is a profile, and not a check file.",
            f"Use it as: hil check {table['check']} --profile {path}",
        )
    own = {"check": path.stem, "title": table.get("check", path.stem)}
    return checked(Definition, own | table | {"source": path.absolute()}, str(path))


def _as_check(scenario: Table, version: int) -> Table:
    if version < VERSION:
        raise InputError("A scenario of version 1 is played with hil run RIG --scenario FILE.")
    case = {key: value for key, value in scenario.items() if key not in ("rig", "standing")}
    standing = "everything" if scenario.get("standing") else "none"
    cases = [case | {"name": "scenario"}]
    return {"title": scenario.get("name", "Scenario"), "standing": standing, "cases": cases}
