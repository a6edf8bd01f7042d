"""Reading logs as they were saved, and exporting recordings."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.logs.reading import read

__all__ = ["read"]


def __getattr__(name: str) -> Any:
    # The readers bring in Numba, which writing a file does not need.
    if name != "read":
        raise AttributeError(name)
    from hil.logs.reading import read

    return read
