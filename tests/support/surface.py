"""What a release offers to programs, as plain data. Run it in a release to write that one's pins:

python tests/support/surface.py > tests/released/COMMIT.json
"""

import importlib
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

# The import paths that the manual and the examples use, and the objects that they hand out.
MODULES = ("hil", "hil.analysis", "hil.patients", "hil.validation")
NAMES = (
    "hil.records.captures:read_capture",
    "hil.testing.bench:SimulatedBench",
    "hil.testing.bench:BenchRun",
    "hil_drivers.actuation:GuardedActuator",
    "hil_drivers.host_limits:HostLimitedActuator",
    "hil_drivers.driver:Driver",
)
SCENARIO = Path(__file__).parents[1] / "stored" / "v1" / "scenario.toml"
RUN = "run psv --fast --duration 25 --out run"
# Each group runs in one folder, in order.
JSON_COMMANDS = {
    "runs": [
        "demo --headless --duration 0.2",
        "run cpap --fast --duration 9",
        "calibrate lung --fast",
    ],
    "files": ["init lung rig.toml", "patients", "patients psv-1", "simulate psv-1 --duration 20"],
    "logs": [
        RUN,
        "replay run --patient psv-1",
        "report run",
        "export run a.csv",
        "fit run --model linear",
    ],
    "checks": [
        "check fidelity --fast --cases vc-1",
        "check accuracy --fast --cases vc-1",
        "check trigger --list",
    ],
    "scenario": ["run psv --fast --scenario SCENARIO"],
    "devices": ["doctor psv", "emulate psv --write served.toml --tcp --duration 0.1"],
    "research": [
        "validate --model linear",
        "study cohort --patient linear --sweep patient.r_cmh2o_s_l=5,10 --duration 15 --workers 1",
        "study identifiability --patient linear --runs 2 --cpap 5 --workers 1",
    ],
}


def arguments_of(function):
    try:
        given = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    named = [each for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return {
        "positional": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "keyword": [each.name for each in named if each.kind == each.KEYWORD_ONLY],
        "required": [each.name for each in named if each.default is each.empty],
    }


def python_names():
    """Every public name and member, with its arguments if it takes any."""
    paths = [f"{m}:{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    found = {}
    for path in (*paths, *NAMES):
        module, name = path.split(":")
        value = getattr(importlib.import_module(module), name)
        found[path] = arguments_of(value)
        for owner in value.__mro__[::-1] if inspect.isclass(value) else ():
            if owner.__module__.startswith("hil"):
                for member in filter(lambda each: each[0] != "_", vars(owner)):
                    found[f"{path}.{member}"] = arguments_of(getattr(value, member, None))
    return found


def commands():
    """Every command, in the form of `arguments_of`: its flags are the keywords."""
    import typer
    from hil.cli.main import app

    found, waiting = {}, [("hil", typer.main.get_command(app))]
    for path, command in waiting:
        flags = [each for each in command.params if each.opts[0].startswith("-")]
        found[path] = {
            "positional": [each.name for each in command.params if each not in flags],
            "keyword": [flag for each in flags for flag in each.opts],
            "required": [each.name for each in command.params if each.required],
        }
        waiting += [(f"{path} {n}", each) for n, each in getattr(command, "commands", {}).items()]
    return found


def wire():
    """What another program or a board relies on, beyond the addresses of a device's registers."""
    from hil.controllers import interface, registers
    from hil.telemetry import messages

    from hil_drivers.vent_hil import registers as board

    inputs = interface.Inputs._fields
    codes = (board.Kind, board.Command, board.State, board.Fault, board.Flag)
    return {
        **{f"input {name}": registers.INPUTS_ADDRESS + 2 * at for at, name in enumerate(inputs)},
        **{f"output {name}": address for name, address in registers.ADDRESSES.items()},
        **{f"mode {name}": code for code, name in enumerate(interface.MODE_CODES)},
        **{f"{kind.__name__}.{each.name}": each.value for kind in codes for each in kind},
        **{f"waveform {name}": "mqtt" for name in messages.WAVEFORMS},
    }


def keys_of(value, path=""):
    """The dotted keys of a JSON value. The items of a list share theirs."""
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each, path)}
    if not isinstance(value, dict):
        return set()
    return {key for k, v in value.items() for key in (path + k, *keys_of(v, f"{path}{k}."))}


def words_of(command):
    return [str(SCENARIO) if word == "SCENARIO" else word for word in (*command.split(), "--json")]


if __name__ == "__main__":
    printed = {}
    for group in JSON_COMMANDS.values():
        with tempfile.TemporaryDirectory() as folder:
            for command in group:
                call = [sys.executable, "-m", "hil", *words_of(command)]
                done = subprocess.run(call, cwd=folder, stdout=subprocess.PIPE, check=False)
                keys = keys_of(json.loads(done.stdout))  # A computer may have no ports to list.
                printed[command] = sorted(key for key in keys if not key.startswith("ports."))
    from hil_drivers.vent_hil.registers import BLOCKS

    registers = {
        f"{block.name}.{each.name}": [block.address_of(each.name), each.type]
        for block in BLOCKS
        for each in block.registers
    }
    parts = {
        "python": python_names(),
        "commands": commands(),
        "json": printed,
        "registers": registers,
        "wire": wire(),
    }
    sections = (
        f'"{name}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for name, part in parts.items()
    )
    print("{\n" + "\n},\n".join(sections) + "\n}\n}")
