"""Reading logs as they were saved, and exporting recordings."""

from hil.logs.reading import read

__all__ = ["read"]
