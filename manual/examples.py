"""An example of each command. `python -m manual.examples [COMMAND ...]` runs them again.

Their output is kept in `example_output.toml`, so that the manual builds without running them. They
share one folder and run in order, because some read what an earlier one wrote.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomli_w

ROOT = Path(__file__).resolve().parents[1]
OUTPUT = Path(__file__).with_name("example_output.toml")
_FIRST_LINES, _LAST_LINES, _WIDTH = 12, 4, 120


class Example(NamedTuple):
    """`arguments` follow the command's name. An example that opens a window is not run."""

    purpose: str
    arguments: str
    opens_window: bool = False


EXAMPLES = {
    "console": Example("Open the window with the rig `lung` ready to start", "lung", True),
    "demo": Example("Open the window, with a simulated patient already breathing", "", True),
    "init": Example("Write a rig file for a ventilator on a test lung", "monitor bench.toml"),
    "doctor": Example("Test the devices in that file", "bench.toml"),
    "run": Example(
        "Ventilate a simulated patient with COPD for a minute",
        "lung --patient copd --fast --duration 60 --out copd",
    ),
    "calibrate": Example("Calibrate the simulated piston", "lung --fast"),
    "emulate": Example(
        "Serve the devices of `monitor` for two seconds, and write a rig file that reaches them",
        "monitor --write emulated.toml --tcp --duration 2",
    ),
    "check": Example(
        "Run the service test on the simulated ventilator",
        "service --fast --set report.asset=V-012",
    ),
    "hunt": Example(
        "Try 10 random cases on the example controller",
        "--controller examples/controllers/ventilator.py:Ventilator --runs 10 --out hunt",
    ),
    "history": Example("List the service tests of the ventilator V-012", "V-012"),
    "table": Example("Show the table of a finished bench study", "study"),
    "patients": Example("List the presets", ""),
    "simulate": Example("Run a patient with moderate ARDS", "ards-moderate --out ards.csv"),
    "validate": Example("Validate the linear lung", "--model linear"),
    "replay": Example("Analyse a recording breath by breath", "copd"),
    "batch": Example("Analyse two recordings into one workbook", "copd ards.csv --out both.xlsx"),
    "report": Example("Write a PDF report of a recording", "copd --out copd.pdf"),
    "compare": Example("Compare two recordings", "copd ards.csv"),
    "export": Example("Write a recording as an Excel workbook", "copd copd.xlsx"),
    "fit": Example("Fit R and C to a log", "ards.csv --model linear --out fitted.toml"),
    "study identifiability": Example(
        "Run a small screen of the infant's parameters", "--runs 10 --cpap 0,6 --out screen"
    ),
    "study secretions": Example(
        "Compare one patient's logs from before and after suction",
        "before.csv after.csv --no-umap --out suction",
    ),
    "study cohort": Example(
        "Try three levels of pressure support on one patient",
        "--patient psv-1 --sweep ventilator.above_peep_cmh2o=5,10,15 --out support",
    ),
}
_INPUTS = {
    "table": ["check study --fast --profile examples/studies/compliance-and-peep.toml --out study"],
    "study secretions": [
        "simulate secretion-high --duration 120 --out before.csv",
        "simulate secretion-low --duration 120 --out after.csv",
    ],
}
"""Commands that make an example's input."""


def example_blocks(command: str) -> list[str]:
    """The Markdown for a command's example, with what it printed."""
    example = EXAMPLES[command]
    printed = tomllib.loads(OUTPUT.read_text("utf-8")).get(command, "")
    typed = f"$ hil {command} {example.arguments}".rstrip()
    return [f"{example.purpose}:", f"```text\n{typed}\n{printed}".rstrip() + "\n```"]


def _run(line: str, folder: Path) -> str:
    command = [sys.executable, "-m", "hil", *shlex.split(line)]
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        print(f"hil {line} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    lines = re.sub(rf"{re.escape(str(folder))}[/\\]", "", done.stdout).splitlines()
    if len(lines) > _FIRST_LINES + _LAST_LINES + 1:
        lines[_FIRST_LINES:-_LAST_LINES] = ["..."]
    shown = [each if len(each) <= _WIDTH else f"{each[: _WIDTH - 3]}..." for each in lines]
    return "" if done.returncode else "\n".join(shown)


def main(commands: list[str]) -> int:
    """An example that fails keeps its old output, and makes the exit status 1."""
    outputs, failed = tomllib.loads(OUTPUT.read_text("utf-8")), False
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        shutil.copytree(ROOT / "examples", folder / "examples")
        for command, example in EXAMPLES.items():
            if example.opens_window or (commands and command not in commands):
                continue
            for line in _INPUTS.get(command, ()):
                _run(line, folder)
            if printed := _run(f"{command} {example.arguments}", folder):
                outputs[command] = printed
                OUTPUT.write_text(tomli_w.dumps(outputs, multiline_strings=True), "utf-8")
            failed = failed or not printed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
