"""Package attributes that are imported on first use, as Numba alone takes half a second."""

from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import Any


def lazy_names(homes: Mapping[str, Collection[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`, given the names that each of its modules supplies."""

    def find(name: str) -> Any:
        for module, names in homes.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"there is no public name {name!r} in this part of hil")

    return find
