"""The pytest plugin. pytest loads it in every project, so it imports nothing until it is used."""

from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from hil.testing.bench import SimulatedBench


@pytest.fixture
def hil_bench(tmp_path: Path) -> "SimulatedBench":
    """A simulated vent-hil bench on a virtual clock, which records in the test's tmp_path."""
    from hil.testing.bench import SimulatedBench

    return SimulatedBench(tmp_path)
