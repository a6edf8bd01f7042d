"""A co-simulation FMU, version 2 or 3, through FMPy.

It runs in a process of its own, as a client of the bench's registers. So one that crashes or hangs
cannot take the bench with it, and one that keeps its state in globals starts afresh each time.
"""

import math
import socket
import struct
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from hil.base.errors import InputError, suggest
from hil.simulation.controllers.interface import FLOW, PNEUMATICS, SUPERVISOR_OUTPUTS, Inputs
from hil.simulation.controllers.registers import (
    ADDRESSES,
    ENDS_A_STEP,
    INPUTS,
    INPUTS_ADDRESS,
    SUPERVISE,
    UNIT_ID,
)


def command_for(path: Path) -> list[str]:
    """Refuse an FMU that cannot work here, or give the command that runs it."""
    try:
        fmpy = import_module("fmpy")
    except ImportError as error:
        raise InputError('An FMU needs FMPy. Install it with: pip install "fmpy"') from error
    if not path.is_file():
        raise InputError(f"There is no FMU {path}.")
    try:
        model, platforms = _describe(path), fmpy.supported_platforms(str(path))
    except Exception as error:  # FMPy raises plain ones.
        raise InputError(f"{path} cannot be read as an FMU: {error}") from error
    if model.coSimulation is None or model.fmiVersion == "1.0":
        raise InputError(f"{path} is not a co-simulation FMU of version 2 or 3. Export it as one.")
    if fmpy.platform not in platforms:
        raise InputError(
            f"{path} has no binary for {fmpy.platform}, only {', '.join(platforms) or 'none'}. "
            "Export it on this system, or if it holds its source, run `fmpy compile` on it."
        )
    for each in model.modelVariables:
        if each.causality == "input" and each.name not in Inputs._fields:
            hint = suggest(each.name, Inputs._fields)
            raise InputError(f"{path} has an input {each.name} that the bench lacks. {hint}")
    names = {each.name for each in _outputs(model)}
    if names.isdisjoint(ENDS_A_STEP | SUPERVISOR_OUTPUTS.keys()):
        raise InputError(f"{path} has no output flow_ml_s, and none for a blower, valve or dial.")
    return [sys.executable, "-m", __name__, str(path.absolute())]


def _describe(path: Path) -> Any:
    return import_module("fmpy").read_model_description(str(path), validate=False)


def _outputs(model: Any) -> list[Any]:
    """Its further outputs are its own affair."""
    known = ADDRESSES.keys() - {SUPERVISE}
    return [v for v in model.modelVariables if v.causality == "output" and v.name in known]


class _Bench:
    """The least of a Modbus client. Raises `ConnectionError` when the bench hangs up."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connection, self._replies = connection, connection.makefile("rb")

    def _ask(self, pdu: bytes) -> bytes:
        self._connection.sendall(struct.pack(">HHHB", 0, 0, len(pdu) + 1, UNIT_ID) + pdu)
        if len(head := self._replies.read(7)) < 7:
            raise ConnectionError
        reply = self._replies.read(int.from_bytes(head[4:6]) - 1)
        if reply[0] != pdu[0]:
            sys.exit(1)  # The bench says what it refused.
        return reply

    def read(self) -> tuple[float, ...]:
        count = len(Inputs._fields)
        reply = self._ask(struct.pack(">BHH", 4, INPUTS_ADDRESS, 2 * count))
        return INPUTS.unpack_from(reply, 2)

    def write(self, name: str, *values: float) -> None:
        count = len(values)
        held = [each if abs(each) < 3e38 else each * math.inf for each in values]
        pdu = struct.pack(f">BHHB{count}f", 16, ADDRESSES[name], 2 * count, 4 * count, *held)
        self._ask(pdu)


def _access(fmu: Any, verb: str, variable: Any) -> Callable[..., Any]:
    kind = variable.type
    if kind == "Enumeration":
        kind = "Integer" if hasattr(fmu, "getInteger") else "Int64"
    method: Callable[..., Any] = getattr(fmu, verb + kind)
    return method


def _serve(model: Any, fmu: Any, bench: _Bench) -> None:
    inputs = [
        (_access(fmu, "set", each), [each.valueReference], Inputs._fields.index(each.name), each)
        for each in model.modelVariables
        if each.causality == "input"
    ]
    outputs = [(v.name, _access(fmu, "get", v), [v.valueReference]) for v in _outputs(model)]
    supervises = ENDS_A_STEP.isdisjoint(name for name, _, _ in outputs)
    if supervises:
        bench.write(SUPERVISE, 1.0)
    sent: dict[str, float] = {}
    time_s, starting = 0.0, True
    while True:
        readings = bench.read()
        for put, reference, place, variable in inputs:
            if variable.type in ("Real", "Float32", "Float64"):
                put(reference, [readings[place]])
            elif math.isfinite(readings[place]):
                put(reference, [round(readings[place])])
        if starting:
            fmu.exitInitializationMode()
            starting = False
        # A fixed-step solver refuses the period as float32 gives it.
        period_s = float(f"{readings[1]:.6g}")
        fmu.doStep(currentCommunicationPoint=time_s, communicationStepSize=period_s)
        time_s = round(time_s + period_s, 9)
        given = {name: float(get(reference)[0]) for name, get, reference in outputs}
        _send(bench, given, sent, supervises)
        sent = given


def _send(bench: _Bench, given: dict[str, float], sent: dict[str, float], supervises: bool) -> None:
    """What has changed, and last the one write that ends the step."""
    for name, value in given.items():
        if name not in ENDS_A_STEP and repr(value) != repr(sent.get(name)):
            bench.write(name, value)
    if supervises:
        bench.write(SUPERVISE, 1.0)
    elif given.keys().isdisjoint(PNEUMATICS):
        bench.write(FLOW, given[FLOW])
    else:
        names = (FLOW, *PNEUMATICS) if FLOW in given else PNEUMATICS
        bench.write(names[0], *(given.get(name, 1.0) for name in names))


def _main(path: Path, port: int) -> None:
    fmpy, model = import_module("fmpy"), _describe(path)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        fmpy.extract(str(path), folder)
        fmu = fmpy.instantiate_fmu(folder, model, "CoSimulation")
        if model.fmiVersion == "2.0":
            fmu.setupExperiment(startTime=0.0)
        fmu.enterInitializationMode()
        with socket.create_connection(("127.0.0.1", port)) as connection, suppress(ConnectionError):
            _serve(model, fmu, _Bench(connection))
        fmu.terminate()
        fmu.freeInstance()


if __name__ == "__main__":
    try:
        _main(Path(sys.argv[1]), int(sys.argv[2]))
    except Exception as error:
        sys.exit(f"{sys.argv[1]}: {error}")
