"""Writes a small file of every format that users keep. Run it in a release, in an empty folder:

python tests/support/stored.py

It also writes `read.json`, which is what that release read from those files.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import hil

CHECKS = ("accuracy", "trigger", "fidelity", "rebreathing", "autocpap", "closed-loop")
STUDY = "study cohort --patient linear --sweep patient.r_cmh2o_s_l=5,10 --duration 15 --workers 1"
EXPORTS = {
    **{f"export.{suffix}": () for suffix in ("csv", "parquet", "edf", "xlsx")},
    "breaths.csv": ("--breaths",),
    "events.csv": ("--events",),
}
COMMANDS = (
    "init lung rig.toml",
    "run rig.toml --fast --duration 7 --out run",
    "run lung --fast --duration 0.5 --capture --out captured",
    *(" ".join(["export run", name, *flags]) for name, flags in EXPORTS.items()),
    "replay run --patient linear --out replayed",
    *(f"check {name} --write-profile profiles/{name}.toml" for name in CHECKS),
    "check rebreathing --write-mask mask.toml",
    "check accuracy --fast --cases vc-1 --out check",
    f"{STUDY} --out study",
)
RECORDINGS = (
    "run",
    "captured",
    "replayed/signals.csv",
    "export.csv",
    "export.parquet",
    "export.edf",
    "export.xlsx",
)
CAPTURES = {"flow_generator.rx.bin": "vent-hil", "ventilator.rx.bin": "servo-sci"}


def what_is_read(path):
    """Enough of a recording to tell that none of it has been lost or changed."""
    recording = hil.read(path, format=CAPTURES.get(Path(path).name))
    return {
        "samples": len(recording),
        "rate_hz": recording.rate_hz,
        "simulated": recording.simulated,
        "events": [each["kind"] for each in recording.events],
        "sums": {name: float(np.nansum(recording[name])) for name in recording.signals},
    }


if __name__ == "__main__":
    Path("profiles").mkdir()
    for command in COMMANDS:
        subprocess.run([sys.executable, "-m", "hil", *command.split()], check=True)
    hil.load_patient("copd").save("patient.toml")
    examples = Path(hil.__file__).parents[1] / "examples"
    shutil.copytree(examples, "examples", ignore=shutil.ignore_patterns("ci", "__pycache__"))
    for report in Path().glob("*/report.*"):
        report.unlink()  # They are large, and nothing reads them.
    for each in Path().rglob("*.json"):  # Where it was written is of no use to anyone else.
        each.write_bytes(each.read_bytes().replace(f"{Path.cwd()}/".encode(), b""))
    captures = [f"captured/captures/{name}" for name in CAPTURES]
    read = {name: what_is_read(name) for name in (*RECORDINGS, *captures)}
    Path("read.json").write_text(json.dumps(read, indent=1) + "\n", encoding="utf-8")
