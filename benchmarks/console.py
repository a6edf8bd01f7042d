"""The console's frame rate, its memory over a long run, and the loop's timing while it is frozen.

python benchmarks/console.py [--seconds 10] [--hours 2]

With no display it draws off screen. Freezing needs a system with SIGSTOP, and memory needs Linux.
"""

import argparse
import asyncio
import gc
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np

import hil
from hil.app.cli.runner import has_display
from hil.app.console import process, run_with_console
from hil.app.console.notes import Note
from hil.loop.conducting import RunPlan
from hil.records.run_writer import RunWriter

SCREEN = (1366, 740)


def report(name, figure, target, baseline=""):
    print(f"{name:<40} {figure:<44} target {target:<22} {baseline}", flush=True)


def counting_window(out, scenario):
    """The console's own process, which notes each time that its waveforms are painted."""
    from PySide6.QtCore import QEvent, QObject, Qt

    from hil_gui import __main__, window

    class Counter(QObject):
        def eventFilter(self, watched, event):
            if event.type() == QEvent.Type.Paint:
                shown_s = self.parent().playhead.end_s
                print(time.perf_counter(), time.process_time(), shown_s, file=log, flush=True)
            return False

    class Counted(window.Window):
        def __init__(self, bench, memory):
            super().__init__(bench, memory)
            self.setWindowState(Qt.WindowState.WindowNoState)
            self.resize(*SCREEN)
            self.playhead.sweep = scenario == "sweep"
            self.monitor.waves.canvas.viewport().installEventFilter(Counter(self))

    log = Path(out).open("w", encoding="utf-8")  # noqa: SIM115
    Path(out).with_suffix(".pid").write_text(str(os.getpid()), encoding="utf-8")
    window.Window = Counted
    __main__.main()


def run(folder, seconds, scenario, companions=()):
    paints = folder / "paints.txt"
    process.COMMAND = [sys.executable, "-P", __file__, "--window", str(paints), scenario]
    plan = RunPlan(hil.load_rig("psv"), duration_s=seconds, out=folder, companions=companions)
    return run_with_console(plan), paints


def timing_of(summary):
    timing = summary["timing"]
    return f"{timing['missed']} of {summary['samples']} missed, p99 {timing['late_p99_ms']} ms late"


def frame_rate(folder, seconds):
    """Measured once the screen is full of trace."""
    for scenario in ("sweep", "scroll"):
        summary, paints = run(folder, 15 + seconds, scenario)
        when_s, cpu_s, shown_s = np.loadtxt(paints).T
        kept = when_s > when_s[-1] - seconds
        # A painting counts only if it shows newer samples than the one before.
        frames = np.count_nonzero(np.diff(shown_s[kept]))
        cpu_ms = 1000 * np.ptp(cpu_s[kept]) / frames
        figure = f"{frames / np.ptp(when_s[kept]):.1f} frames/s, {cpu_ms:.1f} ms of CPU each"
        report(f"Frame rate, {scenario}", figure, "30 frames/s", f"loop: {timing_of(summary)}")


def frozen(folder, seconds):
    @asynccontextmanager
    async def freeze(session):
        window = int((folder / "paints.pid").read_text(encoding="utf-8"))
        stopping = asyncio.get_running_loop().call_later(0.2, os.kill, window, signal.SIGSTOP)
        try:
            yield
        finally:
            stopping.cancel()
            os.kill(window, signal.SIGCONT)

    alone = hil.run("psv", duration_s=2 * seconds, out=folder)
    summary, _ = run(folder, 2 * seconds, "sweep", (freeze,))
    baseline = f"no window: {timing_of(alone)}"
    report("Loop with the window frozen", timing_of(summary), "as with no window", baseline)


def resident_mb():
    pages = int(Path("/proc/self/statm").read_text(encoding="ascii").split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory(folder, hours):
    """A simulated minute is repeated into a run folder and a window, which is used meanwhile."""
    from PySide6.QtCore import QCoreApplication, QEvent, QSettings
    from PySide6.QtWidgets import QApplication

    from hil.app.console.link import Link
    from hil_gui.parts.theme import apply_theme
    from hil_gui.screen.monitor import VIEWS
    from hil_gui.state.bench import Bench
    from hil_gui.state.history import LiveHistory
    from hil_gui.window import Window

    minute = hil.read(hil.run("psv", fast=True, duration_s=60, out=folder)["folder"])
    breaths, columns = hil.find_breaths(minute).rows, list(minute.signals)
    (long := folder / "long").mkdir()
    writer = RunWriter(long, columns, minute.metadata)
    application = QApplication([])
    apply_theme(application)
    silent, _ = os.pipe()
    bench = Bench(Link(os.fdopen(silent, "rb"), Path(os.devnull).open("wb")))  # noqa: SIM115
    window = Window(bench, QSettings(str(folder / "memory.ini"), QSettings.Format.IniFormat))
    window.timer.stop()
    window.show()
    head, sizes, slowest_s = window.playhead, [], 0.0
    head.load(history := LiveHistory(columns, 100.0, True, {}, long))
    for number in range(round(60 * hours)):
        signals = minute.signals | {"time_s": minute["time_s"] + 60 * number}
        for start in range(0, len(minute), 25):
            writer.append({name: each[start : start + 25] for name, each in signals.items()})
        found = [each | {"onset_s": each["onset_s"] + 60 * number} for each in breaths]
        marker = Note(60.0 * number, "marker", "Marker: A minute", "A minute")
        history.add(np.column_stack(list(signals.values())).tolist(), [marker], found)
        for view in VIEWS:
            window.show_page(view)
            window.frame(0.0)
            application.processEvents()
        window.show_page("waves")
        began_s = time.perf_counter()
        head.seek(0.37 * history.end_s)
        window.frame(0.0)
        slowest_s = max(slowest_s, time.perf_counter() - began_s)
        head.toggle()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        gc.collect(1)
        sizes.append(resident_mb())
    settled = sizes[len(sizes) // 4]
    figure = f"{settled:.0f} MB at {hours / 4:g} h, {sizes[-1]:.0f} MB at {hours:g} h"
    whole_mb = 8 * len(columns) * 360_000 * hours / 1e6
    report("Window's memory", figure, "flat", f"holding the run would add {whole_mb:.0f} MB")
    report("Scrolling back from the disk", f"{1000 * slowest_s:.0f} ms at worst", "none")
    os._exit(0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--hours", type=float, default=2.0)
    parser.add_argument("--window", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--memory", type=Path, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.window:
        counting_window(*asked.window)
    if asked.memory:
        memory(asked.memory, asked.hours)
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory() as name:
        os.environ["XDG_CONFIG_HOME"] = name
        frame_rate(Path(name), asked.seconds)
        if hasattr(signal, "SIGSTOP"):
            frozen(Path(name), asked.seconds)
        if sys.platform == "linux":
            command = [
                sys.executable,
                "-P",
                __file__,
                "--memory",
                name,
                "--hours",
                str(asked.hours),
            ]
            subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
