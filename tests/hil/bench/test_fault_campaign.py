import pytest

from benchmarks.faults import run_one


@pytest.mark.parametrize("seed", range(24))
def test_a_seeded_fault_run_ends_safe_honest_and_readable(seed):
    _, wrong = run_one(seed)
    assert wrong == []
