"""Finding and measuring breaths, by the same code live and offline."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.analysis.offline import find_breaths, summarise
    from hil.analysis.table import BreathTable
    from hil.analysis.tracker import BreathTracker

__all__ = ["BreathTable", "BreathTracker", "find_breaths", "summarise"]

_HOMES = {"BreathTable": "table", "BreathTracker": "tracker"}


def __getattr__(name: str) -> Any:
    # Numba takes half a second to import, so it waits until it is needed.
    if name not in __all__:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'offline')}"), name)
