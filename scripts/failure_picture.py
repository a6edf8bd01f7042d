"""Draws the README's picture of a broken controller being caught, as its report plots it.

python scripts/failure_picture.py
"""

import tempfile
from pathlib import Path

import hil
from hil.checks.verdicts.failure_plot import plot_failure

ROOT = Path(__file__).resolve().parents[1]
CONTROLLER = f"{ROOT / 'examples' / 'controllers' / 'flawed.py'}:EveryFifthBreath"

with tempfile.TemporaryDirectory() as folder:
    result = hil.run_check(
        "ventilator", "direct", controller=CONTROLLER, cases=["adult-vc-steady"], out=folder
    )
    (case,) = result.cases
    failed = next(each for each in case.requirements if each.id == "STD-VOLUME")
    figure = plot_failure(failed, hil.read(case.folder), case.name)
    figure.savefig(ROOT / "docs" / "images" / "caught.png", dpi=100, metadata={"Software": None})
    print(*case.failures, result.verdict, sep="\n")
