"""No process outlives the one that started it. Each holds a socket open for as long as it lives."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from hil.base.lifetime import ProcessTree

# It is busy in compiled code, where it would not notice a message or a closed pipe.
STAY = "import socket; s = socket.create_connection(('127.0.0.1', {port})); sum(range(10**10))"
WORKERS = """
from hil.base.pools import process_pool
pool = process_pool(1)
pool.submit(exec, {stay!r}).result()
"""
TREE = """
import sys, time
from hil.base.lifetime import ProcessTree
tree = ProcessTree([sys.executable, "-c", {launcher!r}])
time.sleep(60)
"""


def launcher(stay):
    """A program that starts a child and exits. Where we can follow it, the child is a daemon."""
    command, daemon = [sys.executable, "-c", stay], sys.platform == "linux"
    return f"import subprocess as s; s.Popen({command}, start_new_session={daemon})"


@contextmanager
def listening():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        stay = STAY.format(port=server.getsockname()[1])
        yield server, stay if sys.platform == "linux" else stay.split("sum")[0] + "s.recv(1)"


def has_ended(connection):
    with connection:
        connection.settimeout(10)
        try:
            return connection.recv(1) == b""
        except ConnectionResetError:
            return True


@pytest.mark.parametrize("script", [WORKERS, TREE], ids=["worker", "program's child"])
def test_killing_the_parent_ends_it(script):
    with listening() as (server, stay):
        code = script.format(stay=stay, launcher=launcher(stay))
        with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as parent:
            try:
                connection, _ = server.accept()
            finally:
                parent.kill()
        assert has_ended(connection)


def test_a_child_is_ended_although_its_program_had_already_exited():
    with listening() as (server, stay):
        tree = ProcessTree([sys.executable, "-c", launcher(stay) + "; exit(7)"])
        connection, _ = server.accept()
        assert tree.wait(60) == 7
        tree.kill()
        assert has_ended(connection)
