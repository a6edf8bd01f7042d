"""The flashed image, against the real driver and loop and the simulated piston and ventilator."""

import numpy as np
import pytest

import hil
from hil.checks.measures.felt_lung import Samples
from hil_drivers.catalogue import INSTRUMENTS
from tests.support.bench import session_for
from tests.support.nucleo import BAUD, EMPTY_ML, ML_PER_COUNT, BenchPiston, Nucleo

RIG = {
    "devices.flow_generator.baud": BAUD,
    "bench.piston": {"stroke_ml": 3050, "encoder_counts": 3050 / ML_PER_COUNT},
    "bench.ventilator.rate_per_min": 30,
    "limits.home_ml": 100,
}


@pytest.fixture
def boards(monkeypatch):
    made = []

    def emulator(role, plant, options, tcp):
        made.append(Nucleo(BenchPiston(plant)))
        return made[-1]

    monkeypatch.setattr(INSTRUMENTS["vent-hil"], "emulator", emulator)
    return made


def test_the_image_homes_is_the_dialled_lung_and_stops_when_it_must(boards, record_property):
    async def stopped_by(session, cause):
        with pytest.raises(hil.BenchFault, match=cause):
            await session.wait(0.05)
        await session.clock.sleep(0.06)
        assert abs(session.bench.state_now()["piston_ml_s"]) < 10

    async def script(session):
        async def cap_the_airway():
            session.bench.state_now()["capped"] = True

        await session.arm(cap_the_airway)
        (board,) = boards
        shown_ml = session.devices["flow_generator"].value("position_ml")
        assert session.bench.state_now()["position_ml"] - shown_ml == pytest.approx(
            EMPTY_ML, abs=0.3
        )
        await session.wait(0.4)
        recording = await session.collect(2.5)
        session.clock.skip(0.26)  # The host hangs in mid-breath.
        session.bench.advance(session.clock.now())
        assert session.bench.state_now()["piston_command_ml_s"] == pytest.approx(0, abs=5)
        await stopped_by(session, "stalled|watchdog")

        await session.arm()
        board.piston.sensor_word = 0xFFFF
        await stopped_by(session, "sensor")
        board.piston.sensor_word = None
        await session.arm()
        turns = board.count_instructions()
        await session.wait(0.04)
        board.piston.stop_pressed = True
        await stopped_by(session, "emergency stop")
        return recording, np.max(turns, axis=0)

    recording, (law, turn) = hil.conduct(session_for(changes=RIG), script)
    samples = Samples.between(recording, 0, np.inf)
    error = samples.flow_error_percent(5, 50)
    record_property(
        "figure",
        f"NUCLEO-F446RE image, emulated: flow error {error:.1f} %; the law takes {law} "
        f"instructions, and the longest turn of the main loop {turn}",
    )
    assert error < 5
    assert samples.fit()[:2] == pytest.approx((5, 50), rel=0.03)
    # At three cycles each, a turn must still end before the next burst of steps could be late.
    assert 50 < law < turn < 168_000 / 3 / 4
