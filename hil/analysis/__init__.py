"""Finding and measuring breaths, by the same code live and offline."""

from typing import TYPE_CHECKING

from hil.lazy import lazy_names

if TYPE_CHECKING:
    from hil.analysis.offline import find_breaths, summarise
    from hil.analysis.table import BreathTable
    from hil.analysis.tracker import BreathTracker

__all__ = ["BreathTable", "BreathTracker", "find_breaths", "summarise"]

__getattr__ = lazy_names(
    {
        "hil.analysis.offline": ("find_breaths", "summarise"),
        "hil.analysis.table": ("BreathTable",),
        "hil.analysis.tracker": ("BreathTracker",),
    }
)
