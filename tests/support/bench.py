"""Running rigs on the virtual clock, and in other processes."""

import contextlib
import subprocess
import sys
import threading

import numpy as np

import hil
from hil.loop.conducting import chosen_rig
from hil.simulation.bench.serving import BenchServer


def session_for(rig="lung", patient=None, changes=None, **options):
    options = {"fast": True, "record": "out" in options} | options
    return hil.Session(chosen_rig(rig, patient, changes), **options)


def record(rig="lung", patient=None, changes=None, seconds=10.0, after_s=0.0, **options):
    """Arm, let `after_s` pass, and return the next `seconds` as a Recording."""

    async def script(session):
        await session.arm()
        await session.wait(after_s)
        return await session.collect(seconds)

    return hil.conduct(session_for(rig, patient, changes, **options), script)


def fit_r_c(recording):
    """Least squares on the measured signals alone, in cmH2O/(L/s) and mL/cmH2O."""
    flow = recording["flow_ml_s"]
    volume = np.concatenate([[0], np.cumsum(flow[1:] + flow[:-1]) / 2 / recording.rate_hz])
    terms = np.column_stack([flow, volume, np.ones_like(flow)])
    r, e, _ = np.linalg.lstsq(terms, recording["paw_cmh2o"], rcond=None)[0]
    return 1000 * r, 1 / e


def events_of(events, kind):
    return [event for event in events if event["kind"] == kind]


@contextlib.contextmanager
def served(rig, tcp=False):
    """A bench on pseudo-terminals or TCP, answered from a thread."""
    with BenchServer(rig, tcp=tcp) as server:
        thread = threading.Thread(target=server.serve)
        thread.start()
        try:
            yield server
        finally:
            server.stop()
            thread.join()


@contextlib.contextmanager
def hil_process(*arguments):
    command = [sys.executable, "-m", "hil", *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()
