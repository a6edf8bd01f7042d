"""From a recording to a virtual patient."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.fitting.fitting import fit
    from hil.fitting.result import Fit

__all__ = ["Fit", "fit"]

_HOMES = {"Fit": "result", "fit": "fitting"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
