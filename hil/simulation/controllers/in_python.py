"""A controller that is Python code in this process."""

import importlib
import inspect
import sys
import threading
import traceback
import types
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from hil.base.errors import InputError, suggest
from hil.simulation.controllers.exit_guard import guarding_exit
from hil.simulation.controllers.interface import FLOW, SUPERVISOR_PERIOD_S, Failure, Inputs, Outputs
from hil.simulation.controllers.watchdog import Hung, Progress, Watchdog

_OURS = (str(Path(__file__).parent), str(Path(importlib.__file__).parent), "<frozen")


def _printing_aside() -> AbstractContextManager[object]:
    """What it prints must not spoil --json. Threads share the stream, so only one may swap it."""
    is_main = threading.current_thread() is threading.main_thread()
    return redirect_stdout(sys.stderr) if is_main else nullcontext()


def find(where: str, name: str, folder: Path) -> Any:
    """A name in a module or a file. A file is run afresh, so its globals start over."""
    is_file, path = where.endswith(".py"), folder / where
    if is_file and not path.is_file():
        raise InputError(f"There is no controller file {where}.")
    # As `python FILE` and `python -m` do, so that it can import its neighbours.
    if (beside := str(path.parent if is_file else folder)) not in sys.path:
        sys.path.append(beside)
    try:
        with _printing_aside(), guarding_exit():
            module = _run_file(path) if is_file else importlib.import_module(where)
    except (Exception, SystemExit) as error:
        raise InputError(f"The controller's {where} cannot be loaded: {_told(error)}") from error
    if not hasattr(module, name):
        own = [key for key, each in vars(module).items() if callable(each) and key[0] != "_"]
        raise InputError(f"{where} has nothing called {name}. {suggest(name, own) if own else ''}")
    return getattr(module, name)


def _run_file(path: Path) -> types.ModuleType:
    module = types.ModuleType(f"_hil_controller_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    return module


def _told(error: BaseException) -> str:
    """The error, and the last place in the user's code that it passed through."""
    return f"{type(error).__name__}: {error}".removesuffix(": ").rstrip(".") + f"{_place(error)}."


def _place(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if not each.filename.startswith(_OURS)]
    own = [each for each in theirs if each.filename == theirs[0].filename]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # Compiled code may not say.
        return count == 2
    return True


class InPython:
    """Takes an object, or a class or function that makes one. Raises `Failure` for any other."""

    def __init__(self, given: Any, timeout_s: float) -> None:
        self._watchdog, self._guards = Watchdog(), ExitStack()
        self._guards.enter_context(guarding_exit())
        try:
            makes = isinstance(given, type) or (_takes(given, 0) and not _takes(given, 2))
            self._choose(self._call(timeout_s, given) if makes else given)
        except BaseException:
            self.close()
            raise

    def _choose(self, made: Any) -> None:
        self._two_arguments = _takes(made, 2)
        ways = (made,) if self._two_arguments else (getattr(made, "step", None), made)
        self._step = next((each for each in ways if _takes(each, 1 + self._two_arguments)), None)
        self._supervise: Any = getattr(made, "supervise", None)
        self.turns_dials, self.supervises = _takes(self._supervise, 1), self._step is None
        self._supervise_at_s = 0.0
        if self.supervises and not self.turns_dials:
            raise Failure(
                "has no method step(inputs) or supervise(inputs), and cannot be called with a "
                "time and a pressure."
            )

    def step(self, inputs: Inputs, exact_paw_cmh2o: float, timeout_s: float) -> Outputs:
        if self._step is None:
            return self._outputs(timeout_s, self._supervise, inputs)
        if self._two_arguments:
            outputs: Outputs = {
                FLOW: self._call(timeout_s, self._step, inputs.time_s, exact_paw_cmh2o)
            }
        else:
            outputs = self._outputs(timeout_s, self._step, inputs)
        if self.turns_dials and inputs.time_s + inputs.period_s / 2 > self._supervise_at_s:
            period_s = max(inputs.period_s, SUPERVISOR_PERIOD_S)
            self._supervise_at_s = inputs.time_s + period_s
            slower = inputs._replace(period_s=period_s)
            return {**outputs, **self._outputs(timeout_s, self._supervise, slower)}
        return outputs

    def _outputs(self, timeout_s: float, method: Callable[..., Any], inputs: Inputs) -> Outputs:
        outputs = self._call(timeout_s, method, inputs)
        if outputs is not None and not hasattr(outputs, "items"):
            raise Failure(f"returned {outputs!r:.60}, where a dict of outputs is needed.")
        return outputs or {}

    @property
    def plain_step(self) -> Callable[[Inputs], Outputs] | None:
        """Its `step`, if calling that is all there is to do. Call it inside `call`."""
        return None if self._two_arguments or self.turns_dials else self._step

    def _call(self, timeout_s: float, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.call(timeout_s, partial(function, *arguments))

    def call(
        self, timeout_s: float, function: Callable[[], Any], progress: Progress | None = None
    ) -> Any:
        """Run the user's code. The timeout starts again whenever `progress` gives a new value."""
        try:
            with _printing_aside():
                return self._watchdog.call(timeout_s, function, progress)
        except Failure:
            raise
        except Hung as error:
            raise Failure(f"gave no answer for {timeout_s:g} s{_place(error)}.") from None
        except SystemExit as error:
            raise Failure(f"exited with status {error.code or 0}{_place(error)}.") from error
        except Exception as error:
            raise Failure(f"raised {_told(error)}") from error

    def close(self) -> None:
        self._watchdog.close()
        self._guards.close()
