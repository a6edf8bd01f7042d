"""How long the fits and studies take on every core, after compiling.

    python benchmarks/fitting.py [LOG]

The secretion fit takes the first ten breaths of LOG, or else three of a noisy simulation.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import hil
from hil.research.fitting import fit
from hil.research.studies import study_cohort, study_identifiability, study_secretions

_Result = TypeVar("_Result")


def timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    start_s = time.perf_counter()
    return work(), time.perf_counter() - start_s


def noisy_breaths() -> hil.Recording:
    run, random = hil.simulate("secretion-medium", duration_s=16), np.random.default_rng(0)
    signals = {
        "time_s": run["time_s"],
        "paw_cmh2o": run["tube_cmh2o"] + random.normal(0.0, 0.1, len(run)),
        "flow_ml_s": run["flow_ml_s"] + random.normal(0.0, 5.0, len(run)),
    }
    return hil.Recording(signals, run.rate_hz, "secretion-medium", simulated=True)


def main(folder: str) -> None:
    log = hil.read(sys.argv[1]) if len(sys.argv) > 1 else noisy_breaths()
    study_identifiability(runs=2, out=folder, workers=1)
    fit(log, "secretion", breaths=1, runs=1)

    study, seconds = timed(lambda: study_identifiability(out=folder))
    summary = study.summary
    print(
        f"SIMULATED identifiability, {summary['runs']} Morris trajectories "
        f"({summary['simulations']} simulations): {seconds:.1f} s (target 120); "
        f"{summary['paper_top_tier_shared']} of the paper's 9 in tier 1 (target 8)"
    )
    result, seconds = timed(lambda: fit(log, "secretion"))
    summary = result.summary
    print(
        f"{'SIMULATED ' * log.simulated}secretion fit, {summary['runs']} runs a breath: "
        f"{seconds / summary['breaths']:.1f} s a breath (target 10); "
        f"{summary['breaths_reaching_r2']} of {summary['breaths']} breaths reach R² of 0.7"
    )
    study, seconds = timed(lambda: study_secretions(out=folder))
    print(
        f"SIMULATED secretions, drawn by {study.summary['projection']}: {seconds:.1f} s; "
        f"{study.summary['in_true_level']} of 30 in their true level"
    )
    study, seconds = timed(lambda: study_cohort(out=folder))
    print(f"SIMULATED cohort, {study.summary['cases']} cases: {seconds:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
