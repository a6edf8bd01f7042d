"""The loop's timing under full load, beside an empty asyncio loop that shares that load.

    python benchmarks/realtime.py [--seconds 600] [--rate 100] [--priority] [--rig cpap]

It runs the cardiopulmonary patient against emulators on pseudo-terminals, with recording, MQTT
(Mosquitto on loopback) and the console. With no display the console draws off screen.
`--priority` adds a second baseline, a plain sleep at real-time priority: the machine's own floor.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import hil
from hil.loop.clock import tuned_for_real_time
from hil.simulation.bench.serving import BenchServer


async def plain_sleep(seconds: float) -> None:
    time.sleep(max(seconds, 0.0))


def baseline(name: str, rate_hz: float, seconds: float, started, results) -> None:
    """Absolute deadlines with nothing to do. Missed ones are skipped."""
    sleep = plain_sleep if name == "plain sleep" else asyncio.sleep

    async def keep_deadlines() -> None:
        origin_s, index, lateness_s, missed = time.perf_counter(), 0, [], 0
        while index < seconds * rate_hz:
            index += 1
            await sleep(origin_s + index / rate_hz - time.perf_counter())
            lateness_s.append(time.perf_counter() - origin_s - index / rate_hz)
            skipped = max(int(lateness_s[-1] * rate_hz), 0)
            index, missed = index + skipped, missed + skipped
        p50, p99 = 1000 * np.percentile(lateness_s, (50, 99))
        results.put((name, {"late_p50_ms": p50, "late_p99_ms": p99, "missed": missed}))

    started.wait()
    with tuned_for_real_time(priority=sleep is plain_sleep):
        asyncio.run(keep_deadlines())


def busy_and_stolen() -> np.ndarray:
    """Linux's counts of processor time used, and of time that a hypervisor kept from us."""
    counts = Path("/proc/stat").read_text().split()[1:9]
    user, nice, system, _, _, irq, softirq, stolen = map(int, counts)
    return np.array([user + nice + system + irq + softirq, stolen])


@contextmanager
def broker():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet = subprocess.DEVNULL
    # Given only a port, Mosquitto listens on loopback alone.
    with subprocess.Popen(["mosquitto", "-p", str(port)], stdout=quiet, stderr=quiet) as process:
        try:
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            process.terminate()


def time_the_answers(server: BenchServer, sensor: str, actuator: str, started) -> list[float]:
    """At the devices' end of the line: from a reading's bytes leaving to a command's arriving."""
    bench, delays_s, sent_s = server.bench, [], []
    read, write = bench.read, bench.write

    def timed_read(role, client=0):
        data = read(role, client)
        if data and role == sensor:
            sent_s[:] = [time.perf_counter()]
        return data

    def timed_write(role, data, client=0):
        if role == actuator and bench.ventilating and sent_s:
            delays_s.append(time.perf_counter() - sent_s.pop())
            if len(delays_s) == 1:
                started.set()
        write(role, data, client)

    bench.read, bench.write = timed_read, timed_write
    return delays_s


def measure(kind: str, seconds: float, rate_hz: float, priority: bool) -> None:
    changes = {"rate_hz": rate_hz, "realtime_priority": priority}
    spawn = multiprocessing.get_context("spawn")
    started, results = spawn.Event(), spawn.Queue()
    names = ("empty loop", "plain sleep") if priority else ("empty loop",)
    for name in names:
        work = (name, rate_hz, seconds - 1, started, results)
        spawn.Process(target=baseline, args=work, daemon=True).start()
    before = busy_and_stolen() if sys.platform == "linux" else None
    with (
        BenchServer(hil.load_rig(kind, "subject-1", changes)) as server,
        broker() as url,
        tempfile.TemporaryDirectory() as folder,
    ):
        path = ("ventilator", "paw_output") if kind == "psv" else ("flow_generator",) * 2
        delays_s = time_the_answers(server, *path, started)
        server.rig().save(rig := Path(folder, "rig.toml"))
        command = [sys.executable, "-m", "hil", "run", rig, "--gui", "--mqtt", url, "--json"]
        command += ["--duration", str(seconds), "--out", Path(folder, "run")]
        display = {} if os.environ.get("DISPLAY") else {"QT_QPA_PLATFORM": "offscreen"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | display) as run:
            threading.Thread(target=lambda: (run.wait(), server.stop())).start()
            with tuned_for_real_time(priority):
                server.serve()
            summary = json.loads(run.stdout.read())
    if summary["fault"]:
        sys.exit(f"The run stopped after {summary['duration_s']} s: {summary['fault']}")
    ours, others = summary["timing"], dict(results.get(timeout=30) for _ in names)
    answer_ms = 1000 * np.percentile(delays_s, (50, 99))
    print(f"SIMULATED {kind} rig, {rate_hz:g} Hz, {seconds:g} s, real-time priority {priority}")
    print(f"{'':<34}{'vent-hil':>10}{''.join(f'{name:>13}' for name in names)}  target")
    for label, key, target in (
        ("compute per tick, median, ms", "compute_p50_ms", ""),
        ("compute per tick, 99 %, ms", "compute_p99_ms", "1"),
        ("wake-up lateness, median, ms", "late_p50_ms", ""),
        ("wake-up lateness, 99 %, ms", "late_p99_ms", "0.5" if priority else "the empty loop's"),
        ("missed deadlines", "missed", "the empty loop's"),
        ("ticks", "ticks", f"{seconds * rate_hz:g}"),
        ("last tick off its grid, ms", "drift_ms", "no drift"),
    ):
        theirs = "".join(
            f"{others[name][key]:>13.4g}" if key in others[name] else " " * 13 for name in names
        )
        print(f"{label:<34}{ours[key]:>10.6g}{theirs}  {target}")
    print(f"sensor byte to command byte, ms: median {answer_ms[0]:.2f}, 99 % {answer_ms[1]:.2f}")
    if before is not None:
        busy, stolen = busy_and_stolen() - before
        print(f"processor time kept back by a hypervisor: {100 * stolen / (busy + stolen):.1f} %")
    print(*(f"warning: {warning}" for warning in summary["warnings"]), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rig", choices=("cpap", "lung", "psv"), default="cpap")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--rate", type=float, default=100)
    parser.add_argument("--priority", action="store_true")
    arguments = parser.parse_args()
    measure(arguments.rig, arguments.seconds, arguments.rate, arguments.priority)
