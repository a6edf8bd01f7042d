"""Runs a command of this project in an environment of its own, which is made on first use.

    python3 start.py hil demo

It needs only the standard library, and installs nothing outside this folder but uv's cache.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TOOLS = ROOT / "build" / "uv"
PROGRAMS = TOOLS / ("Scripts" if os.name == "nt" else "bin")


def choose_packages(words: list[str]) -> list[str]:
    """uv's options. `hil` needs no development tool, and an extra only when the command uses it."""
    if words[0] != "hil":
        return []
    extras = {
        "dask": any(word.startswith("--scheduler") for word in words),
        "fmu": any(word.lower().endswith(".fmu") for word in words),
        "umap": words[1:3] == ["study", "secretions"],
    }
    return ["--no-dev", *(f"--extra={name}" for name, used in extras.items() if used)]


def main() -> int:
    if not sys.argv[1:]:
        sys.exit("Give a command, as in: start.py hil demo")
    if not (TOOLS / "ready").exists():
        if subprocess.call([sys.executable, "-m", "venv", "--clear", TOOLS]):
            sys.exit("On Debian or Ubuntu, first run: sudo apt install python3-venv")
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv"]
        if subprocess.call([PROGRAMS / "python", *install]):
            sys.exit("uv could not be installed, for the reason that pip gave above.")
        (TOOLS / "ready").touch()
    command = [str(PROGRAMS / "uv"), "run", "--project", str(ROOT)]
    if (ROOT / ".venv").exists():  # Only the first installation needs to show its progress.
        command.append("--quiet")
    command += [*choose_packages(sys.argv[1:]), *sys.argv[1:]]
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the rig, which must end safely.
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main())
