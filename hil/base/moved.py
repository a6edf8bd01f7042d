"""Keeps the import paths of earlier releases working, such as `hil.validation`."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_NOW_IN = {
    "app": ("cli", "console", "doctor"),
    "checks": ("procedures", "scenarios", "verdicts"),
    "loop": ("coupling", "devices", "safety", "telemetry"),
    "research": ("fitting", "studies", "validation", "replay"),
    "simulation": ("bench", "controllers"),
}
MOVED = {f"hil.{old}": f"hil.{part}.{old}" for part, names in _NOW_IN.items() for old in names} | {
    "hil.procedures.felt_lung": "hil.checks.measures.felt_lung",
    "hil.scenarios.schema": "hil.checks.cases.case",
    "hil.search": "hil.research",
    "hil.search.ranges": "hil.patients.ranges",
    "hil.search.workers": "hil.base.workers",
}


def _present_name(name: str) -> str | None:
    earlier = [old for old in MOVED if name == old or name.startswith(f"{old}.")]
    old = max(earlier, key=len, default=None)
    return MOVED[old] + name.removeprefix(old) if old else None


class MovedModules:
    """An importer that gives the present module for an earlier name, and never a second copy."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        present = _present_name(name)
        return ModuleSpec(name, self) if present and find_spec(present) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(str(_present_name(module.__name__)))
