"""From a recording to a virtual patient."""

from typing import TYPE_CHECKING

from hil.lazy import lazy_names

if TYPE_CHECKING:
    from hil.fitting.fitting import fit
    from hil.fitting.result import Fit

__all__ = ["Fit", "fit"]

__getattr__ = lazy_names({"hil.fitting.fitting": ("fit",), "hil.fitting.result": ("Fit",)})
