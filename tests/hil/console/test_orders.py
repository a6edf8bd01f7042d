import pytest

from hil.app.console.messages import Check, Do
from hil.app.console.orders import Orders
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
    orders, (loop, window) = Orders(pytest.fail), linked()
    for command in commands:
        window.send(command)
        orders.obey(loop.receive())
    for end, other in ((window, loop), (loop, window)):
        end.hang_up()
        assert other.receive() is None
    assert orders.take_next() == follows


def test_an_emergency_stop_cancels_an_arming_that_was_waiting():
    orders = Orders(pytest.fail)
    orders.obey(Do.ARM)
    assert orders.arm
    orders.obey(Do.EMERGENCY_STOP)
    assert (orders.arm, orders.stopping) == (False, "emergency_stop")
