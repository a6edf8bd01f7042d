"""A co-simulation FMU, version 2 or 3, through FMPy.

It runs in a process of its own, as a client of the bench's registers. So one that crashes or hangs
cannot take the bench with it, and one that keeps its state in globals starts afresh each time.
"""

import math
import socket
import struct
import sys
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from hil.base.errors import InputError, suggest
from hil.simulation.controllers.interface import (
    FLOW,
    PNEUMATICS,
    SUPERVISOR_OUTPUTS,
    Failure,
    Inputs,
    Outputs,
)
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.registers import (
    ADDRESSES,
    ENDS_A_STEP,
    INPUTS,
    INPUTS_ADDRESS,
    SUPERVISE,
    UNIT_ID,
)

_ASKED_TO_END = 64
"""The exit status with which the FMU's process passes that request on."""
_FMI2_DISCARD, _FMI2_TERMINATED = 2, 3
_PROCESSORS = {
    **dict.fromkeys((0x3E, 0x8664, 0x0100_0007), "x86_64"),
    **dict.fromkeys((0xB7, 0xAA64, 0x0100_000C), "aarch64"),
    **dict.fromkeys((0x03, 0x014C), "x86"),
}
"""By their numbers in the headers of ELF, PE and Mach-O libraries."""


class _Fmu(Program):
    """An FMU's process. `solver_step_s` is its fixed step, or 0 if it can take any."""

    def __init__(self, command: list[str], solver_step_s: float, timeout_s: float) -> None:
        super().__init__(command, timeout_s, None)
        self._solver_step_s = solver_step_s

    def step(self, inputs: Inputs, exact_paw_cmh2o: float, timeout_s: float) -> Outputs:
        step_s, period_s = self._solver_step_s, inputs[1]
        if step_s and abs(math.remainder(period_s, step_s)) > 1e-6 * period_s:
            raise Failure(
                f"has a fixed step of {step_s:g} s, which does not divide its period of "
                f"{period_s:g} s. Set bench.controller.period_s to a multiple of that step."
            )
        return super().step(inputs, exact_paw_cmh2o, timeout_s)

    def _failure(self, what: str) -> Failure:
        asked = self._process.wait(0) == _ASKED_TO_END
        return Failure("asked to end the simulation.") if asked else super()._failure(what)


def _start(command: list[str], solver_step_s: float, timeout_s: float) -> Program:
    return _Fmu(command, solver_step_s, timeout_s)


def starter_for(path: Path) -> Callable[[float], Program]:
    """Refuse an FMU that cannot work here, or give the function that starts it."""
    try:
        fmpy = import_module("fmpy")
    except ImportError as error:
        raise InputError('An FMU needs FMPy. Install it with: pip install "fmpy"') from error
    if not path.is_file():
        raise InputError(f"There is no FMU {path}.")
    try:
        model = _describe(path)
    except Exception as error:  # FMPy raises plain ones.
        raise InputError(f"{path} cannot be read as an FMU: {error}") from error
    if model.coSimulation is None or model.fmiVersion == "1.0":
        raise InputError(f"{path} is not a co-simulation FMU of version 2 or 3. Export it as one.")
    _check_binary(path, model, fmpy)
    for each in model.modelVariables:
        if each.causality == "input" and each.name not in Inputs._fields:
            hint = suggest(each.name, Inputs._fields)
            raise InputError(f"{path} has an input {each.name} that the bench lacks. {hint}")
    names = {each.name for each in _outputs(model)}
    if names.isdisjoint(ENDS_A_STEP | SUPERVISOR_OUTPUTS.keys()):
        raise InputError(f"{path} has no output flow_ml_s, and none for a blower, valve or dial.")
    command = [sys.executable, "-m", __name__, str(path.absolute())]
    return partial(_start, command, _fixed_step_s(model))


def _check_binary(path: Path, model: Any, fmpy: Any) -> None:
    """A folder of FMI 2, such as darwin64, names no processor, so the library's header is read."""
    folder = fmpy.platform if model.fmiVersion == "2.0" else fmpy.platform_tuple
    wanted = f"binaries/{folder}/{model.coSimulation.modelIdentifier}{fmpy.sharedLibraryExtension}"
    with zipfile.ZipFile(path) as archive:
        files = {name.replace("\\", "/"): name for name in archive.namelist()}
        if wanted in files:
            with archive.open(files[wanted]) as library:
                processor = _processor_of(library.read(4096))
            if processor in (None, fmpy.architecture):
                return
            found = f"one for the {processor} processor"
        else:
            binaries = (name.split("/") for name in files if name.startswith("binaries/"))
            found = ", ".join(sorted({parts[1] for parts in binaries if parts[-1]}))
    raise InputError(
        f"{path} has no binary for {fmpy.platform_tuple}. It has {found or 'none'}.",
        "Export it on this computer, or if it holds its source, run `fmpy compile` on it.",
    )


def _processor_of(header: bytes) -> str | None:
    """None if that is not known, as for a macOS library that holds several."""
    if header.startswith(b"\x7fELF"):
        number = header[18:20]
    elif header.startswith(b"MZ"):
        at = int.from_bytes(header[60:64], "little") + 4
        number = header[at : at + 2]
    else:
        number = header[4:8] if header.startswith(b"\xcf\xfa\xed\xfe") else b""
    return _PROCESSORS.get(int.from_bytes(number, "little"))


def _fixed_step_s(model: Any) -> float:
    """FMI 2 cannot state it, but an FMU with one size of step gives that as its default."""
    declared, default = model.coSimulation, model.defaultExperiment
    if declared.fixedInternalStepSize or declared.canHandleVariableCommunicationStepSize:
        return float(declared.fixedInternalStepSize or 0)
    return float((default and default.stepSize) or 0)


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
        if _step_asks_to_end(fmu, time_s, period_s):
            sys.exit(_ASKED_TO_END)
        time_s = round(time_s + period_s, 9)
        given = {name: float(get(reference)[0]) for name, get, reference in outputs}
        _send(bench, given, sent, supervises)
        sent = given


def _step_asks_to_end(fmu: Any, time_s: float, period_s: float) -> bool:
    """FMI 3 returns the request. FMI 2 discards the step, and says why when it is asked."""
    try:
        result = fmu.doStep(currentCommunicationPoint=time_s, communicationStepSize=period_s)
    except Exception as error:
        discarded = getattr(error, "status", None) == _FMI2_DISCARD and hasattr(fmu, "getStatus")
        if discarded and fmu.getBooleanStatus(_FMI2_TERMINATED):
            return True
        raise
    return bool(result and result[1])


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
