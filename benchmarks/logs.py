"""Speed and memory of reading logs and measuring their breaths.

    python benchmarks/logs.py [--hours 24]

The logs are simulated, and written to a temporary folder (about 1.3 GB for a day). Each long one
is replayed by a fresh `hil replay`, start-up included, with Numba's cache already filled.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hil

RATE_HZ = 100
BREATH_S = 3
USB_HEADER = (
    "\ufeff[REC]\nDate\t02/01/26 00:00:01\nFile\tsimulated\nVentilator\t0\nSystem\t0\nVersion\t0\n"
    "Check\t-\nChecked\t-\nDate format\tdd/MM/yy\nLanguage setting\ten_GB\n"
    "Decimal separator\tPOINT\n==========\n[DATA]\n"
    "Time\tPhase\tPaw (cmH2O)\tFlow (l/min)\tV (ml)\tTrigger\n"
)
STA_COLUMNS = "%% Timestamp\t     Counter\t      Ch_000\t      Ch_001\t      Ch_002\t       Phase\n"


def one_minute() -> list[tuple[float, float, float, bool]]:
    """Noisy pressure, flow, volume and phase of a passive lung at 20 breaths a minute."""
    run = hil.simulate("linear", duration_s=120, ventilator={"rate_per_min": 60 / BREATH_S})
    paw, flow, volume = (run[name][-6000:] for name in ("paw_cmh2o", "flow_ml_s", "volume_ml"))
    noise = np.random.default_rng(0).normal
    columns = paw + noise(0, 0.05, 6000), flow + noise(0, 3, 6000), volume - volume.min(), flow > 0
    return list(zip(*(each.tolist() for each in columns), strict=True))


def write_usb(path: Path, minutes: int) -> Path:
    rows = [
        f"{i // 100:02}:{i % 100 * 10:03}\t{'in' if inward else 'out'}\t"
        f"{paw:.2f}\t{0.06 * flow:.2f}\t{volume:.2f}\n"
        for i, (paw, flow, volume, inward) in enumerate(one_minute())
    ]
    with path.open("w", encoding="utf-8") as file:
        file.write(USB_HEADER)
        for minute in range(minutes):
            clock = f"{minute // 60 % 24:02}:{minute % 60:02}:"
            file.write(clock + clock.join(rows))
    return path


def write_csv(path: Path, minutes: int, rate_hz: int = RATE_HZ) -> Path:
    rows = [f",{0.06 * flow:.2f},{paw:.2f}\n" for paw, flow, *_ in one_minute()[:: 100 // rate_hz]]
    with path.open("w", encoding="utf-8") as file:
        file.write("Time (s),Flow (L/min),Pressure (cmH2O)\n")
        for minute in range(minutes):
            file.writelines(f"{60 * minute + i / rate_hz:.2f}{row}" for i, row in enumerate(rows))
    return path


def write_sta(folder: Path, minutes: int) -> Path:
    rows = [
        f"\t{0:12}\t{flow:12.1f}\t{paw:12.1f}\t{volume:12.1f}\t{16 if inward else 48:12}\n"
        for paw, flow, volume, inward in one_minute()
    ]
    folder.mkdir()
    for part in range(6 * minutes):
        lines = (f"{10 * i:12}{rows[i % 6000]}" for i in range(1000 * part, 1000 * part + 1000))
        (folder / f"Curves_{part:08}.sta").write_text(STA_COLUMNS + "".join(lines), "ascii")
    return folder


def breaths_per_second(path: Path) -> float:
    rates = []
    for _ in range(5):
        began = time.process_time()
        count = len(hil.find_breaths(hil.read(path)))
        rates.append(count / (time.process_time() - began))
    return float(np.median(rates))


def replay(path: Path, minutes: int) -> tuple[float, float]:
    """Seconds and peak megabytes (NaN on Windows) of one `hil replay`."""
    began, peak_mb = time.perf_counter(), float("nan")
    command = [sys.executable, "-m", "hil", "replay", str(path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        if hasattr(os, "wait4"):
            peak = os.wait4(process.pid, 0)[2].ru_maxrss
            peak_mb = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    elapsed_s = time.perf_counter() - began
    found, made = json.loads(output)["breaths"]["count"], 60 * minutes // BREATH_S
    assert made - 2 <= found <= made, f"found {found} of {made} breaths"
    return elapsed_s, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    minutes = round(60 * parser.parse_args().hours)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("Breaths a processor-second, parsing included (target 10,000)")
        hil.BreathTracker(RATE_HZ)
        short = {
            "CSV, 50 Hz, no marks": write_csv(folder / "50.csv", 120, 50),
            "CSV, 100 Hz, no marks": write_csv(folder / "100.csv", 120),
            "Servo-u USB, 100 Hz": write_usb(folder / "usb.txt", 120),
        }
        for label, path in short.items():
            print(f"  {label:<24}{breaths_per_second(path):10,.0f}")
        replay(folder / "usb.txt", 120)

        print("hil replay at 100 Hz (target for 24 h: 30 s and 1000 MB; s/h must not grow)")
        cases = [("Servo-u USB", write_usb, minutes // share) for share in (4, 2, 1)]
        cases += [("CSV", write_csv, minutes), ("Tracker .sta", write_sta, minutes)]
        for label, write, length in cases:
            elapsed_s, peak_mb = replay(write(folder / label, length), length)
            print(
                f"  {label:<14}{length / 60:5.1f} h {elapsed_s:6.1f} s {peak_mb:6.0f} MB "
                f"{60 * elapsed_s / length:6.2f} s/h"
            )


if __name__ == "__main__":
    main()
