"""A controller in a shared library, which `hil_controller.h` describes.

The library runs in a process of its own, so that a crash or a hang is only a controller's fault.
On the `direct` rig the compiled loop runs in that process too, and calls the library itself.
"""

import atexit
import json
import math
import mmap
import pickle
import struct
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.base.errors import InputError
from hil.simulation.controllers.interface import (
    INPUT_FORMAT,
    INTERFACE_VERSION,
    NOT_GIVEN,
    SUPERVISOR_OUTPUTS,
    SUPERVISOR_PERIOD_S,
    VENTILATOR_OUTPUTS,
    Failure,
    Inputs,
    Outputs,
    as_numbers,
)
from hil.simulation.controllers.library_host import FUNCTIONS
from hil.simulation.controllers.program import describe_exit, start_connected

_START, _STEP, _SUPERVISE = FUNCTIONS
_COMMAND = [sys.executable, "-P", "-m", "hil.simulation.controllers.library_host"]
_START_WITHIN_S, _EXIT_WITHIN_S = 120.0, 2.0
_INPUTS = struct.Struct(f"={INPUT_FORMAT}")
_ALIGNMENT = 64


class _HostProcess:
    """Calls raise `Failure` if it ends or does not answer, and it is then closed."""

    def __init__(self) -> None:
        self.closed = False
        self._shared: object = None
        self._files: list[Path] = []
        with ExitStack() as stack:
            stack.callback(self._remove_files)
            self._process, self._socket = start_connected(_COMMAND, _START_WITHIN_S, None, stack)
            self._answers = stack.enter_context(self._socket.makefile("rb"))
            self._closing = stack.pop_all()

    def call(self, timeout_s: float, *call: Any) -> Any:
        answer = b""
        try:
            self._socket.settimeout(timeout_s if math.isfinite(timeout_s) else None)
            with suppress(ConnectionError):
                self._socket.sendall(pickle.dumps(call))
                answer = self._answers.readline()
            if answer:
                return json.loads(answer)
            status = self._process.wait(_EXIT_WITHIN_S)
            raise Failure(f"{'stopped answering' if status is None else describe_exit(status)}.")
        except TimeoutError:
            raise Failure(f"gave no answer for {timeout_s:g} s.") from None
        finally:
            if not answer:
                self._process.kill()
                self.close()

    def run(self, kernel: Any, arrays: Sequence[NDArray[Any]], timeout_s: float) -> int:
        """The arrays are copied to memory that both processes share, and back."""
        if (shapes := [(each.shape, each.dtype) for each in arrays]) != self._shared:
            self._share(kernel, arrays)
            self._shared = shapes
        pairs = [
            (a.reshape(-1).view(np.uint8), b) for a, b in zip(arrays, self._views, strict=True)
        ]
        for ours, shared in pairs:
            shared[:] = ours
        try:
            return int(self.call(timeout_s, "run"))
        finally:  # After a crash too, which then has its time and the frames before it.
            for ours, shared in pairs:
                if ours.flags.writeable:
                    ours[:] = shared

    def _share(self, kernel: Any, arrays: Sequence[NDArray[Any]]) -> None:
        offsets = np.cumsum([0, *(-(-each.nbytes // _ALIGNMENT) * _ALIGNMENT for each in arrays)])
        placed = list(zip(arrays, offsets.tolist(), strict=False))
        with tempfile.NamedTemporaryFile(prefix="hil-", delete=False) as file:
            self._files.append(Path(file.name))
            file.truncate(int(offsets[-1]))
            memory = mmap.mmap(file.fileno(), 0)
        self._views: list[NDArray[np.uint8]] = [
            np.frombuffer(memory, np.uint8, each.nbytes, at) for each, at in placed
        ]
        layouts = [(each.shape, each.dtype, at) for each, at in placed]
        self.call(math.inf, "share", (kernel.__module__, kernel.__name__), file.name, layouts)
        self._remove_files()

    def _remove_files(self) -> None:
        for path in self._files.copy():
            with suppress(OSError):  # Windows keeps a file until neither process maps it.
                path.unlink()
                self._files.remove(path)

    def close(self) -> None:
        self.closed, self._views = True, []
        self._closing.close()


_idle: list[_HostProcess] = []
"""A process takes a second to start, so one whose library has been unloaded is used again."""


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


class Library:
    """Raises `InputError` for a file that is no such library, and `Failure` if it fails."""

    def __init__(self, path: Path, timeout_s: float) -> None:
        if not path.is_file():
            raise InputError(f"There is no controller library {path}.")
        self._host, self._timeout_s = _idle.pop() if _idle else _HostProcess(), timeout_s
        self._supervise_at_s = 0.0
        try:
            self._load(path)
        except BaseException:
            self._host.close()
            raise

    def _load(self, path: Path) -> None:
        found = self._host.call(self._timeout_s, "load", str(path))
        if isinstance(found, str):
            raise InputError(f"{path} cannot be loaded: {found}.", "Build it for this computer.")
        if _START not in found or len(found) < 2:
            raise InputError(
                f"{path} does not export {_STEP if _START in found else _START}.",
                f"Define it as {Path(__file__).with_name('hil_controller.h')} declares it.",
            )
        self.step_address: int = found.get(_STEP, 0)
        self.supervises, self.turns_dials = _STEP not in found, _SUPERVISE in found
        if (version := self._host.call(self._timeout_s, "start")) != INTERFACE_VERSION:
            raise Failure(
                f"returned {version} from {_START}, where the header's version, "
                f"{INTERFACE_VERSION}, is needed."
            )

    def step(self, inputs: Inputs, exact_paw_cmh2o: float, timeout_s: float) -> Outputs:
        if self.supervises:
            return self._call(_SUPERVISE, inputs, timeout_s)
        outputs = self._call(_STEP, inputs, timeout_s)
        if self.turns_dials and inputs.time_s + inputs.period_s / 2 > self._supervise_at_s:
            period_s = max(inputs.period_s, SUPERVISOR_PERIOD_S)
            self._supervise_at_s = inputs.time_s + period_s
            outputs |= self._call(_SUPERVISE, inputs._replace(period_s=period_s), timeout_s)
        return outputs

    def _call(self, function: str, inputs: Inputs, timeout_s: float) -> dict[str, float]:
        packed = _INPUTS.pack(*as_numbers(inputs))
        status, text = self._host.call(timeout_s, "step", function, packed)
        if status:
            raise Failure(f"returned {status} from its step.")
        names = VENTILATOR_OUTPUTS if function == _STEP else SUPERVISOR_OUTPUTS
        data = bytes.fromhex(text)
        values = struct.unpack_from(f"={len(names)}f", data)
        return {
            name: values[at]
            for at, name in enumerate(names)
            if not data.startswith(NOT_GIVEN, 4 * at)
        }

    def run_beside(
        self, kernel: Callable[..., int], arrays: Sequence[NDArray[Any]], timeout_s: float
    ) -> int:
        """Call a kernel in the library's process, where `step_address` is valid."""
        return self._host.run(kernel, arrays, timeout_s)

    def close(self) -> None:
        host = self._host
        with suppress(Failure):
            if not host.closed and host.call(self._timeout_s, "unload"):
                _idle.append(host)
                return
        host.close()
