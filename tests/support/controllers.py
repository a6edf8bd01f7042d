"""The example controllers."""

import importlib.util
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.support.firmware import require
from tests.support.needs import unavailable

EXAMPLES = Path(__file__).parents[2] / "examples" / "controllers"
VENTILATOR = f"{EXAMPLES / 'ventilator.py'}:Ventilator"
Ventilator = runpy.run_path(str(EXAMPLES / "ventilator.py"))["Ventilator"]
RELEASED = Path(__file__).parents[1] / "stored" / "9fabb93" / "examples" / "controllers"
SimpleVentilator = runpy.run_path(str(RELEASED / "ventilator.py"))["Ventilator"]
Oxygen = runpy.run_path(str(EXAMPLES / "supervisors.py"))["Oxygen"]
QUICK = {
    "accuracy": {"profile.settle_s": 3, "profile.breaths": 1},
    "trigger": {"profile.settle_s": 1, "profile.efforts": 1},
}


def build_c(examples, into):
    """Copy the examples and build the C one in all its forms. Gives the folder that they are in."""
    require("make", "cc")
    if importlib.util.find_spec("fmpy") is None:
        unavailable("this needs the fmu extra")
    folder = shutil.copytree(examples, into / "controllers") / "c"
    for command in (["make", "-B"], [sys.executable, "build_fmu.py"]):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


class Gives:
    """Gives the same outputs at each step, and keeps its inputs."""

    def __init__(self, **outputs):
        self.outputs, self.seen = outputs, []

    def step(self, inputs):
        self.seen.append(inputs)
        return self.outputs

    def __getitem__(self, name):
        return np.array([getattr(each, name) for each in self.seen])
