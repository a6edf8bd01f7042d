"""What Windows and macOS do to a run, through stand-ins, and on Windows through its interface."""

import ctypes
import os
import sys
import threading
import time
from contextlib import contextmanager

import pytest

import hil
from hil.loop.system import CLOSE, LOG_OFF, SHUT_DOWN, System
from hil.simulation.controllers.sources import split_command
from tests.support.bench import session_for


class Windows(System):
    handler, awake = None, False

    @contextmanager
    def console_handler(self, handler):
        self.handler = handler
        yield
        self.handler = None

    def keep_awake(self, awake):
        self.awake = awake


@pytest.mark.parametrize("event", [CLOSE, LOG_OFF, SHUT_DOWN])
def test_the_co2_valve_is_shut_before_the_console_handler_returns(event, tmp_path):
    system, when_killed = Windows(), []
    changes = {"devices.co2_dosing.driver": "alicat"}
    session = session_for("cpap", changes=changes, system=system, out=tmp_path)

    def dose():
        return float(session.bench.state_now()["dosing_command_ml_min"])

    def close_console():
        system.handler(event)
        when_killed.append((dose(), hil.read(tmp_path).events[-1].get("reason")))

    thread = threading.Thread(target=close_console)

    async def script(session):
        await session.arm()
        await session.wait(0.5)
        assert dose() > 100
        assert not system.handler(0), "Ctrl-C is left to Python"
        thread.start()
        await session.wait(600)

    hil.conduct(session, script)
    thread.join()
    assert when_killed == [(0.0, "hangup")]
    assert system.handler is None


def test_idle_sleep_is_held_off_only_while_armed():
    system, seen = Windows(), []

    async def script(session):
        for end in (session.disarm, session.emergency_stop, None):
            seen.append(system.awake)
            await session.arm()
            seen.append(system.awake)
            if end:
                end()
                await session.clock.sleep(0.3)

    hil.conduct(session_for("psv", system=system), script)
    assert [*seen, system.awake] == [False, True] * 3 + [False]


if sys.platform == "win32":

    def test_log_off_and_shutdown_reach_a_hidden_window_which_stops_the_rig(tmp_path):
        from hil.loop.session_end import TITLE, WM_QUERYENDSESSION

        user32, answered = ctypes.windll.user32, []
        session = session_for("cpap", out=tmp_path)

        def log_off():
            window = user32.FindWindowW(None, TITLE)
            agreed = user32.SendMessageW(window, WM_QUERYENDSESSION, 0, 0)
            answered.append((agreed, hil.read(tmp_path).events[-1].get("reason")))

        thread = threading.Thread(target=log_off)

        async def script(session):
            await session.arm()
            thread.start()
            await session.wait(60)

        hil.conduct(session, script)
        thread.join()
        assert answered == [(1, "hangup")] and not user32.FindWindowW(None, TITLE)

else:

    def test_a_mac_is_kept_awake_by_caffeinate_until_it_is_allowed_to_sleep(tmp_path, monkeypatch):
        program, said = tmp_path / "caffeinate", tmp_path / "said"
        program.write_text(
            f'#!/bin/sh\necho $$ "$@" >{said}.new\nmv {said}.new {said}\nexec sleep 30\n'
        )
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        monkeypatch.setattr(sys, "platform", "darwin")
        system, deadline_s = System(), time.monotonic() + 10
        system.keep_awake(True)
        while not said.exists() and time.monotonic() < deadline_s:
            time.sleep(0.005)
        system.keep_awake(False)
        process, *arguments = said.read_text().split()
        assert arguments == ["-i", "-w", str(os.getpid())]
        with pytest.raises(ProcessLookupError):
            os.kill(int(process), 0)


def test_a_command_keeps_a_quoted_path_whole():
    text = r""""C:\Program Files\v.exe" --cfg="C:\My Files\a.toml" it's\#1 "D:\""""
    assert split_command(text, windows=True) == [
        r"C:\Program Files\v.exe", r"--cfg=C:\My Files\a.toml", r"it's\#1", "D:\\"
    ]  # fmt: skip
    assert split_command(r"./v --cfg='a b' c\ d#", windows=False) == ["./v", "--cfg=a b", "c d#"]
