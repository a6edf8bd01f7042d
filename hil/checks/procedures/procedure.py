"""What each check supplies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import ClassVar, Generic, Self, TypeVar

from hil.base.errors import InputError
from hil.checks.procedures.check_in_progress import Attendant
from hil.checks.procedures.profiles import Profile
from hil.checks.verdicts.result import Case
from hil.records.recording import Recording
from hil.reports.page import Page
from hil.rigs.rig import Rig

_Profile = TypeVar("_Profile", bound=Profile)


class Procedure(ABC, Generic[_Profile]):
    """Made once for each run of a check."""

    profile_model: type[_Profile]
    rig_kind: ClassVar[str]
    columns: ClassVar[dict[str, str]]
    method: ClassVar[str]
    """A paragraph for the report."""
    cases_in_a_part: ClassVar[int | None] = None
    """Set this if no case depends on another."""
    heeded_keys: ClassVar[tuple[str, ...]] = ()
    """Keys of the rig that it uses, though other checks take them from their profiles."""

    seed = 0
    """For a check that draws its cases."""

    def __init__(self, rig: Rig, profile: _Profile) -> None:
        self.rig, self.profile = rig, profile
        self.recordings: dict[str, Recording] = {}
        """What was measured of each case, for the report's plots."""

    @abstractmethod
    def plan(self) -> list[Case]:
        """Every case, unmeasured."""

    def keys_it_sets(self) -> set[str]:
        """The keys of the simulated bench whose given values it overrides."""
        return set()

    def obstacle(self, case: Case) -> str | None:
        """Why this rig cannot run a case at all, if it cannot."""
        return None

    def prerequisites(self, chosen: Sequence[Case]) -> list[str]:
        """The names of further cases that these cannot do without."""
        return []

    def parts(self, cases: Sequence[Case]) -> list[list[Case]]:
        """The cases in lots that need nothing of each other, and can be performed at once."""
        if (size := self.cases_in_a_part) is None:
            return [list(cases)]
        names = dict.fromkeys(case.group for case in cases)
        groups = [[case for case in cases if case.group == name] for name in names]
        return [group[at : at + size] for group in groups for at in range(0, len(group), size)]

    def absorb(self, other: Self) -> None:
        """Take what a copy has measured, which a procedure keeps in dictionaries."""
        for name, kept in vars(other).items():
            if isinstance(kept, dict):
                vars(self)[name].update(kept)

    @abstractmethod
    def perform(self, attendant: Attendant, cases: Sequence[Case]) -> None:
        """Run these cases and fill them in, even if an exception cuts the work short."""

    @abstractmethod
    def illustrate(self, page: Page, cases: Sequence[Case]) -> None:
        """Add plots and further tables about the cases that were measured."""


def choose(cases: Sequence[Case], patterns: Sequence[str]) -> list[Case]:
    """The cases whose name or group matches any pattern, in which * is a wildcard."""
    names: set[str] = set()
    for pattern in patterns:
        wanted = pattern.strip().lower()
        found = {
            case.name
            for case in cases
            if fnmatchcase(case.name.lower(), wanted) or case.group == wanted
        }
        if not found:
            examples = ", ".join(case.name for case in cases[:3])
            raise InputError(
                f"No case matches {pattern!r}. Their names are like {examples}; --list shows all."
            )
        names |= found
    return [case for case in cases if case.name in names]
