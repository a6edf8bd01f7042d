"""How far ahead of real time `--fast` runs, through the codecs and with recording, and its memory.

    python benchmarks/fast.py [HOURS] [--against COMMIT]

Each rig runs in fresh interpreters, and the best processor time of five counts. With --against, it
also runs at that commit, to show whether a change has slowed it. HOURS is the length of the
memory run. Memory is read from /proc, so it needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hil

ROOT = Path(__file__).resolve().parents[1]
RIGS = ("psv", "lung", "cpap")


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def run(kind: str, seconds: float, parts: int) -> tuple[float, list[float]]:
    async def script(session: hil.Session) -> tuple[float, list[float]]:
        await session.arm()
        await session.wait(15)  # The first breaths load the analysis.
        start_s, memory_mb = time.process_time(), []
        for _ in range(parts):
            await session.wait(seconds / parts)
            memory_mb.append(resident_mb())
        return seconds / (time.process_time() - start_s), memory_mb

    with tempfile.TemporaryDirectory() as folder:
        return hil.conduct(hil.Session(hil.load_rig(kind), fast=True, out=folder), script)


def speeds_in(tree: Path) -> list[float]:
    path = os.pathsep.join(str(tree / each) for each in (".", "models", "drivers"))
    command = [sys.executable, __file__, "--once"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}, text=True)
    source, *speeds = printed.splitlines()
    assert Path(source).is_relative_to(tree), source
    return [float(each) for each in speeds]


def compare(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        rounds = [(speeds_in(ROOT), speeds_in(Path(folder))) for _ in range(5)]
    for place, kind in enumerate(RIGS):
        now, then = (max(each[side][place] for each in rounds) for side in (0, 1))
        print(
            f"SIMULATED {kind}: {now:.0f} times real time, against {then:.0f} at {commit}. "
            f"Ratio {now / then:.2f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hours", nargs="?", type=float, default=8.0)
    parser.add_argument("--against")
    parser.add_argument("--once", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.once:
        print(hil.__file__, *(run(kind, 60, 1)[0] for kind in RIGS), sep="\n")
        sys.exit()
    if arguments.against:
        compare(arguments.against)
    else:
        for kind, *speeds in zip(RIGS, *(speeds_in(ROOT) for _ in range(5)), strict=True):
            print(f"SIMULATED {kind}: {max(speeds):.0f} times real time")
    if hours := arguments.hours:
        speed, memory_mb = run("psv", 3600 * hours, 8)
        readings = ", ".join(f"{each:.1f}" for each in memory_mb)
        print(f"psv for {hours:g} h, {speed:.0f} times real time. MB after each eighth: {readings}")
