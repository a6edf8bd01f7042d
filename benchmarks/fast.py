"""How far ahead of real time `--fast` runs, through the codecs and with recording, and its memory.

    python benchmarks/fast.py [HOURS]

HOURS is the length of the memory run, 8 by default. Memory is read from /proc, so it needs Linux.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import hil


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def run(kind: str, seconds: float, parts: int) -> tuple[float, list[float]]:
    async def script(session: hil.Session) -> tuple[float, list[float]]:
        await session.arm()
        start_s, memory_mb = time.perf_counter(), []
        for _ in range(parts):
            await session.wait(seconds / parts)
            memory_mb.append(resident_mb())
        return seconds / (time.perf_counter() - start_s), memory_mb

    with tempfile.TemporaryDirectory() as folder:
        return hil.conduct(hil.Session(hil.load_rig(kind), fast=True, out=folder), script)


if __name__ == "__main__":
    for kind, target in (("psv", " (target 30)"), ("lung", ""), ("cpap", "")):
        print(f"SIMULATED {kind}: {run(kind, 120, 1)[0]:.0f} times real time{target}")
    if hours := float(sys.argv[1]) if len(sys.argv) > 1 else 8.0:
        speed, memory_mb = run("psv", 3600 * hours, 8)
        readings = ", ".join(f"{each:.1f}" for each in memory_mb)
        print(f"psv for {hours:g} h, {speed:.0f} times real time. MB after each eighth: {readings}")
