"""From what a user gives to a controller that is running."""

import copy
import math
import os
import pickle
import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from hil.base.errors import InputError
from hil.simulation.controllers.in_python import InPython, find
from hil.simulation.controllers.interface import FLOW, Controller, Inputs, Outputs, Running, Source

_FORMS = 'file.py:name, module:name, file.fmu, file.so (or .dll, .dylib) or "exec:COMMAND"'


class Started:
    """A program that its caller started and will close, and that runs may borrow meanwhile."""

    def __init__(self, source: Source, running: Running) -> None:
        self.source, self._running = source, running

    def lend(self, timeout_s: float) -> Running:
        return self

    @property
    def supervises(self) -> bool:
        return self._running.supervises

    @property
    def turns_dials(self) -> bool:
        return self._running.turns_dials

    def step(self, inputs: Inputs, exact_paw_cmh2o: float, timeout_s: float) -> Outputs:
        return self._running.step(inputs, exact_paw_cmh2o, timeout_s)

    def close(self) -> None:
        """It stays up for the next run."""

    def __call__(self, time_s: float, paw_cmh2o: float) -> float:
        """As the two-argument form, so that a test can wrap it in a function of its own."""
        blank: Any = dict.fromkeys(Inputs._fields, math.nan)
        inputs = Inputs(**blank)._replace(time_s=time_s, paw_cmh2o=paw_cmh2o, clock_ms=0)
        return float(self.step(inputs, paw_cmh2o, math.inf)[FLOW])


def source_of(controller: Controller, independent: bool = False) -> Source:
    """An object is used as it is, unless each start must be `independent`, and so gets a copy."""
    if isinstance(controller, Source):
        return controller
    if isinstance(controller, Started):
        own = controller.source
        return own if independent else Source(own.name, controller.lend, fresh=False)
    if isinstance(controller, str | os.PathLike):
        return _from_text(os.fspath(controller))
    name = getattr(controller, "__name__", type(controller).__name__)
    start = partial(_start_copy if independent else InPython, controller)
    return Source(name, start, fresh=independent or isinstance(controller, type))


def _from_text(text: str) -> Source:
    if text.startswith("exec:"):
        try:
            command = split_command(text.removeprefix("exec:"), windows=os.name == "nt")
        except ValueError as error:
            raise InputError(f"The controller {text} cannot be read: {error}.") from error
        if not command:
            raise InputError("exec: needs the command that starts the controller.")
        return Source(text, partial(start_program, command, folder=Path.cwd()))
    if text.lower().endswith(".fmu"):
        from hil.simulation.controllers.fmu import starter_for

        return Source(text, starter_for(Path(text)))
    if text.lower().endswith((".so", ".dll", ".dylib")):
        return Source(text, partial(_start_library, Path(text).absolute()))
    where, _, name = text.rpartition(":")
    if not (where and name.isidentifier()):
        raise InputError(f"The controller {text!r} should be {_FORMS}.")
    return Source(text, partial(_start_named, where, name, Path.cwd()))


def split_command(text: str, windows: bool) -> list[str]:
    """On Windows a backslash is part of a path, and only double quotes hold a word together."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if windows:
        words.escape, words.quotes = "", '"'
    return list(words)


def for_workers(source: Source) -> Source | None:
    """One that another process can start, or None if it holds what cannot be sent.

    Code that was given as an object goes whole, since a test's module cannot be imported there.
    """
    import cloudpickle

    given = source.start.args if isinstance(source.start, partial) else ()
    code = [each for each in given if not isinstance(each, str | list | float | Path)]
    names = {getattr(each, "__module__", None) or "" for each in code} - sys.stdlib_module_names
    found = (sys.modules.get(name) for name in names)
    modules = [each for each in found if str(getattr(each, "__file__", "")).endswith(".py")]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return Source(source.name, partial(_start_pickled, cloudpickle.dumps(source.start)))
    except (TypeError, ValueError, pickle.PicklingError):
        return None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _start_pickled(start: bytes, timeout_s: float) -> Running:
    try:
        loaded: Callable[[float], Running] = pickle.loads(start)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker cannot load the controller ({error}). Name it as file.py:name, or use one "
            "worker."
        ) from error
    return loaded(timeout_s)


def start_program(command: list[str], timeout_s: float, folder: Path | None = None) -> Running:
    """Raises `InputError` if there is no such program."""
    from hil.simulation.controllers.program import Program

    try:
        return Program(command, timeout_s, folder)
    except OSError as error:
        here = Path(command[0]).is_file() and not Path(command[0]).parent.parts
        hint = f" Write it as ./{command[0]}." if here and os.sep not in command[0] else ""
        raise InputError(
            f"The controller {command[0]} cannot be started: {error.strerror}.{hint}"
        ) from error


def _start_library(path: Path, timeout_s: float) -> Running:
    from hil.simulation.controllers.library import Library

    return Library(path, timeout_s)


def _start_named(where: str, name: str, folder: Path, timeout_s: float) -> Running:
    found = find(where, name, folder)
    return (InPython if where.endswith(".py") else _start_copy)(found, timeout_s)


def _start_copy(controller: Any, timeout_s: float) -> Running:
    try:
        return InPython(copy.deepcopy(controller), timeout_s)
    except (TypeError, ValueError, copy.Error) as error:
        raise InputError(
            f"The controller {type(controller).__name__} cannot be copied for a fresh start "
            f"({error}). Give its class, or a function that makes one."
        ) from error
