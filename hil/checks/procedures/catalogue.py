"""Every built-in check, by the name that `hil check` takes."""

import tomllib
from pathlib import Path
from typing import Literal, NamedTuple

DEFINITIONS = Path(__file__).with_name("definitions")
_NAMES = (
    *("ventilator", "accuracy", "trigger", "alarms", "changes", "oxygen", "leak"),
    *("service", "study", "cpap", "rebreathing", "autocpap", "closed-loop", "fidelity"),
)


class Check(NamedTuple):
    """A check's title, and the built-in rig that it uses unless given another."""

    title: str
    rig: str
    other_kinds: tuple[str, ...] = ()
    """The further kinds of rig that it runs on."""
    controller: Literal["no", "optional", "needed"] = "no"
    """Whether it tests a user's controller."""


def _summary(name: str) -> Check:
    """Every command imports this, so only the file's first paragraph is parsed."""
    text = (DEFINITIONS / f"{name}.toml").read_text(encoding="utf-8")
    head = tomllib.loads(text.partition("\n\n")[0])
    return Check(head["title"], head["rigs"][0], tuple(head["rigs"][1:]), head["controller"])


CHECKS = {name: _summary(name) for name in _NAMES}
