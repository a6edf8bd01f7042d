"""The ventilator of `hil emulate`."""

import asyncio

import numpy as np
import pytest

import hil
from hil.loop.connect import make_devices
from hil.rigs.rig import with_test_lung
from hil.simulation.bench.operator import Operator
from hil.simulation.bench.virtual import VirtualBench
from hil_drivers.clock import VirtualClock
from tests.support.bench import served, session_for


async def attend(operator, bench, clock):
    while True:
        bench.advance(clock.now())
        operator.attend(clock.now())
        await clock.sleep(0.004)


@pytest.mark.parametrize("name", ["lung", "psv", "asl5000"])
def test_it_breathes_for_a_client_that_only_listens(name):
    rig, clock = with_test_lung(hil.load_rig(name)), VirtualClock()
    bench = VirtualBench(rig, rig.settings.devices, 0, clock.now)
    (servo,) = make_devices(rig, ["ventilator"], clock, bench).values()

    async def listen():
        attending, flows = asyncio.create_task(attend(Operator(bench, rig), bench, clock)), []
        await servo.connect()
        for _ in range(200):
            await clock.sleep(0.1)
            servo.poll(clock.now(), 0.0)
            flows += [sample["flow_ml_s"] for sample in servo.fresh]
        attending.cancel()
        return np.array(flows)

    flows = clock.run(listen())
    assert flows.max() > 200 and flows.min() < -200


def test_it_breathes_again_after_an_emergency_stop_and_arming():
    async def a_breath(session):
        for _ in range(50):
            if np.nanmax((await session.collect(0.1))["ventilator_flow_ml_s"]) > 200:
                return True
        return False

    async def script(session):
        await session.arm()
        before = await a_breath(session)
        session.emergency_stop()
        await session.clock.sleep(0.3)
        await session.arm()
        return before, await a_breath(session)

    changes = {"patient.r_cmh2o_s_l": 20, "limits.stale_after_s": 1}
    with served(hil.load_rig("lung", None, changes), tcp=True) as server:
        assert hil.conduct(session_for(server.rig(), fast=False), script) == (True, True)
