"""Reading logs as they were saved, and exporting recordings."""

from typing import TYPE_CHECKING

from hil.lazy import lazy_names

if TYPE_CHECKING:
    from hil.logs.reading import read

__all__ = ["read"]

__getattr__ = lazy_names({"hil.logs.reading": ("read",)})
