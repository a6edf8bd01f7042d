"""A controller's program that lasts for a `with` block."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from hil.simulation.controllers.interface import ControllerFault, Failure, Running, Source
from hil.simulation.controllers.sources import Started, start_program


def _start(command: list[str], timeout_s: float, _rigs_timeout_s: float) -> Running:
    return start_program(command, timeout_s)


@contextmanager
def outside_controller(command: Sequence[str | Path], timeout_s: float) -> Iterator[Started]:
    """On leaving, the connection is closed, and the program is ended if that does not end it."""
    words = [str(each) for each in command]
    source = Source(f"exec:{' '.join(words)}", partial(_start, words, timeout_s))
    try:
        running = source.start(timeout_s)
    except Failure as failure:
        raise ControllerFault(f"The controller {source.name} {failure}") from None
    with closing(running):
        yield Started(source, running)
