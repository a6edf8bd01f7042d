import pytest

from hil.app.console.listener import CommandListener
from hil.app.console.messages import Check, Do
from tests.support.console import linked

CHECK = Check("fidelity", None, True)


@pytest.mark.parametrize(
    ("commands", "follows"),
    [
        ([CHECK], CHECK),
        ([Do.STOP, CHECK], CHECK),
        ([CHECK, Do.STOP], None),
        ([CHECK, Do.EMERGENCY_STOP], None),
        ([Do.QUIT, CHECK], None),
    ],
)
def test_a_stop_cancels_the_job_that_was_waiting(commands, follows):
    listener, (loop, window) = CommandListener(pytest.fail), linked()
    for command in commands:
        window.send(command)
        listener.handle(loop.receive())
    for end, other in ((window, loop), (loop, window)):
        end.hang_up()
        assert other.receive() is None
    assert listener.take_next() == follows


def test_an_emergency_stop_cancels_an_arming_that_was_waiting():
    listener = CommandListener(pytest.fail)
    listener.handle(Do.ARM)
    assert listener.arm
    listener.handle(Do.EMERGENCY_STOP)
    assert (listener.arm, listener.stopping) == (False, "emergency_stop")
