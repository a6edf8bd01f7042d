"""How fast the patient models run on one core, after compiling: python benchmarks/models.py"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

from hil.patients import drive, load_patient, simulate
from hil.research.validation import preterm, secretion
from hil.research.validation.reference import held, solve_preterm, solve_secretion

# Each preset, the seconds of breathing to time, and the target in multiples of real time.
SPEEDS = (
    ("linear", 3000, 20_000),
    ("psv-1", 3000, 20_000),
    ("preterm-treated", 300, 1000),
    ("secretion-high", 600, 1000),
    ("subject-1", 60, 250),
)
RIVALS = (
    ("preterm-treated", solve_preterm, preterm.PRESSURES * 4),
    ("secretion-high", solve_secretion, secretion.PRESSURES * 4),
)


def best_cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    """Wall time where the process clock is too coarse, as on Windows."""
    clock = time.perf_counter if sys.platform == "win32" else time.process_time
    work()
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def show(label: str, figure: float, unit: str, target: float, at_most: bool = False) -> bool:
    met = figure <= target if at_most else figure >= target
    goal = f"target {'≤' if at_most else '≥'} {target:g}"
    digits, verdict = 2 if at_most else 0, "" if met else "MISSED"
    print(f"{label:<44}{figure:>10.{digits}f} {unit:<12}{goal:<16}{verdict}")
    return met


def speed(name: str, seconds: int, target: float, driven: bool = False) -> bool:
    """With the paper's ventilator in the loop. The cardiopulmonary figure includes settling."""
    spec = load_patient(name, {"drive.enabled": driven})
    cpu_s = best_cpu_s(lambda: simulate(spec, duration_s=seconds))
    return show(name + " with drive" * driven, seconds / cpu_s, "× real time", target)


def against_solve_ivp(name: str, solve: Callable[..., object], segments: tuple) -> bool:
    """The baseline is the fastest of SciPy's stiff methods, at a loose tolerance."""
    spec, pressures = load_patient(name), held(segments)
    patient = spec.build()
    ours_s = best_cpu_s(lambda: (patient.settle(0.0), drive(patient, 0.01, paw_cmh2o=pressures)))
    theirs_s = {
        method: best_cpu_s(
            lambda method=method: solve(spec.parameters, False, segments, method, 1e-4)
        )
        for method in ("LSODA", "BDF", "Radau")
    }
    method = min(theirs_s, key=theirs_s.__getitem__)
    return show(f"{name} against solve_ivp {method}", theirs_s[method] / ours_s, "× faster", 10)


def per_tick(name: str) -> None:
    patient = load_patient(name).build()
    patient.settle(5.0)
    pressures = (5.0 + 3.0 * np.sin(np.arange(2000) / 60.0)).tolist()
    step_s = best_cpu_s(lambda: [patient.step_pressure(paw, 0.01) for paw in pressures])
    tangent_s = best_cpu_s(lambda: [patient.tangent() for _ in pressures])
    print(f"{name + ' step':<44}{step_s * 500:>10.1f} µs, tangent {tangent_s * 500:.1f}")


def second_start(name: str) -> bool:
    """A new process, from launch to a settled patient that has taken a step."""
    code = (
        f"from hil.patients import load_patient; p = load_patient({name!r}).build(); "
        "p.settle(5.0); p.step_pressure(5.0, 0.01)"
    )
    times = []
    with tempfile.TemporaryDirectory() as folder:
        # Python's bytecode is one of the caches, and some installers and machines leave it out.
        caching = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], check=True, env=caching)
            times.append(time.perf_counter() - start)
    return show(f"{name} second start", min(times), "s", 2, at_most=True)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")
    results = [speed(*case) for case in SPEEDS] + [against_solve_ivp(*case) for case in RIVALS]
    results.append(speed("subject-1", 60, 250, driven=True))
    for preset, *_ in SPEEDS[1:]:
        per_tick(preset)
    results += [second_start(preset) for preset, *_ in SPEEDS[1:]]
    sys.exit(0 if all(results) else 1)
