"""The direct rig's speed and agreement with the lung rig, and the time of a first run.

    python benchmarks/direct.py [speed] [agreement] [check] [cold] [--against COMMIT]

With no part named, all four run. Each timed run has a fresh interpreter, here and at the commit in
turn, and the best counts. Processor time includes every process that the run started. The library
needs `make` and a C compiler.
"""

import argparse
import compileall
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = "examples/controllers/ventilator.py:Ventilator"
MEASURES = {
    "vt_ml": "%",
    "pip_cmh2o": "cmH2O",
    "peep_cmh2o": "cmH2O",
    "ti_s": "s",
    "rate_per_min": "/min",
}
PATIENTS = (
    "linear", "normal", "copd", "ards-severe", "psv-3", "secretion-high", "subject-1",
    "term-newborn", "preterm-treated",
)  # fmt: skip


def processor_s() -> float:
    own = psutil.Process()
    return sum(sum(each.cpu_times()[:4]) for each in (own, *own.children(recursive=True)))


def python_in(tree: Path, *arguments: object, **variables: str) -> str:
    path = os.pathsep.join(str(tree / each) for each in (".", "models", "drivers", "gui"))
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True,
            env=os.environ | {"PYTHONPATH": path} | variables,
        )  # fmt: skip
    if done.returncode:
        sys.exit(f"{done.args} failed in {tree}:\n{done.stdout}{done.stderr}")
    return done.stdout


def time_one_run(rig: str, controller: str, seconds: float) -> None:
    """A whole run, with its recording and its breath analysis, once the kernels are loaded."""
    import hil
    from hil.analysis import BreathTracker

    BreathTracker(100)
    hil.run(rig, fast=True, duration_s=10, controller=controller)
    best = []
    for _ in range(3):
        began = processor_s(), time.perf_counter()
        hil.run(rig, fast=True, duration_s=seconds, controller=controller)
        best.append((processor_s() - began[0], time.perf_counter() - began[1]))
    print(*(seconds / min(each) for each in zip(*best, strict=True)))


def speed(old: Path, commit: str) -> None:
    subprocess.run(["make", "-s", "-C", ROOT / "examples/controllers/c"], check=True)
    runs = {
        f"lung at {commit}, with its Python example": (old, "lung", old / EXAMPLE, 60, None),
        "direct, with that Python example": (ROOT, "direct", old / EXAMPLE, 600, 8),
        "direct, with today's Python example": (ROOT, "direct", ROOT / EXAMPLE, 300, None),
        "direct, with the C example as a library": (
            ROOT, "direct", ROOT / "examples/controllers/c/ventilator.so", 3600, 50,
        ),
    }  # fmt: skip
    speeds: dict[str, list[list[float]]] = {name: [] for name in runs}
    for _ in range(2):
        for name, (tree, *given, _) in runs.items():
            printed = python_in(tree, Path(__file__).resolve(), "--once", *given)
            speeds[name].append([float(each) for each in printed.split()])
    best = {
        name: [max(each) for each in zip(*found, strict=True)] for name, found in speeds.items()
    }
    before = next(iter(best.values()))
    for name, (processor, clock) in best.items():
        target = f" (target {runs[name][-1]})" if runs[name][-1] else ""
        print(
            f"SIMULATED {name}: {processor:.0f} times real time. Ratio {processor / before[0]:.1f} "
            f"by processor time and {clock / before[1]:.1f} by the clock{target}"
        )


def agreement() -> None:
    """The largest difference in any breath after the first two, over patients and modes."""
    import numpy as np

    import hil
    from hil.analysis import find_breaths

    worst, count = dict.fromkeys(MEASURES, (0.0, "")), 0
    for patient in PATIENTS:
        for changes in ({}, {"bench.ventilator.mode": "pc"}):
            tables = []
            for rig in ("direct", "lung"):
                summary = hil.run(
                    rig, patient=patient, changes=changes, fast=True, duration_s=30,
                    controller=str(ROOT / EXAMPLE), out=tempfile.mkdtemp(dir=Path.cwd()),
                )  # fmt: skip
                tables.append(find_breaths(hil.read(summary["folder"])))
            direct, lung = tables
            shared = min(len(direct), len(lung))
            count += shared - 2
            if abs(len(direct) - len(lung)) > 1:
                print(f"{patient} {changes}: {len(direct)} breaths against {len(lung)}")
            for name, unit in MEASURES.items():
                error = np.abs(direct[name][2:shared] - lung[name][2:shared])
                error *= 100 / lung[name][2:shared] if unit == "%" else 1
                worst[name] = max(worst[name], (float(np.nanmax(error)), patient))
    for name, (error, patient) in worst.items():
        print(
            f"SIMULATED {name}: at most {error:.2f} {MEASURES[name]} apart in {count} breaths "
            f"({patient})"
        )


def timed(tree: Path, *arguments: object, **variables: str) -> tuple[float, float]:
    began = processor_s(), time.perf_counter()
    python_in(tree, "-m", "hil", *arguments, **variables)
    return processor_s() - began[0], time.perf_counter() - began[1]


def check() -> None:
    command = ("check", "ventilator", "--rig", "direct", "--controller", ROOT / EXAMPLE)
    processor, clock = timed(ROOT, *command, "--workers", 2)
    print(
        f"SIMULATED hil check ventilator --rig direct, on two workers: {clock:.0f} s by the clock "
        f"(target about 60), and {processor:.0f} s of processor time"
    )


def cold(old: Path, commit: str) -> None:
    trigger = ("check", "trigger", "--fast", "--cases", "normal-weak")
    commands = {
        "hil demo, for 1 s": ("demo", "--headless", "--duration", 1),
        "one trigger case, with a controller": (*trigger, "--controller", old / EXAMPLE),
        "one trigger case, with the simulated ventilator": trigger,
    }
    for tree in (old, ROOT):
        for part in ("hil", "models", "drivers"):
            compileall.compile_dir(tree / part, quiet=1)
    for name, command in commands.items():
        times = []
        for tree in (ROOT, old):
            with tempfile.TemporaryDirectory() as empty:
                times.append(timed(tree, *command, NUMBA_CACHE_DIR=empty))
        (processor, clock), (processor_then, clock_then) = times
        print(
            f"With nothing compiled, {name}: {processor:.1f} s against {processor_then:.1f} at "
            f"{commit}. Ratio {processor / processor_then:.2f} by processor time and "
            f"{clock / clock_then:.2f} by the clock (target 0.33)"
        )


def main(parts: list[str], commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        (old := Path(folder, commit)).mkdir()
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        known = {
            "speed": lambda: speed(old, commit),
            "agreement": agreement,
            "check": check,
            "cold": lambda: cold(old, commit),
        }
        for part in parts or known:
            known[part]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--against", default="9fabb93")
    parser.add_argument("--once", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.once:
        time_one_run(*arguments.once[:2], float(arguments.once[2]))
    else:
        main(arguments.parts, arguments.against)
