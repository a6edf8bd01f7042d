"""The C law and the emulator's, given the same readings at every millisecond."""

import math
import random

import pytest

from hil_drivers.lung_law import Cylinder, Drive, LungLaw, Tuning
from hil_drivers.modbus import codec
from hil_drivers.vent_hil.registers import LAW, STATUS, TUNING, Fault
from hil_models.equipment.lung_law import TERMS
from hil_models.equipment.piston import BOARD, CHANNELS, STOPS, steer
from hil_models.records import blank
from tests.support.devices import LIMITS
from tests.support.firmware import firmware_bench

LINE = codec.RtuCodec(1, server=True)
DRIVE, TUNED = Drive(2, 112_500.0), Tuning(0.01, 4.0)
GAS = Cylinder(1300.0, 1 / 1033)


class Pair:
    """The C firmware moves a lagging piston against a ventilator, and Python's law shadows it."""

    def __init__(self, bench):
        self.firmware, self.plant = bench.emulator, bench.plant
        bench.driver.cylinder = GAS
        bench.arm()
        self.plant.jammed, self.ms = True, math.ceil(bench.clock.now() * 1000) + 2
        self.true = {"flow_ml_s": 0.0, "position_ml": 600.0, "paw_cmh2o": 0.0}
        self.noise, self.source_ml_s, self.commands = random.Random(1), 0.0, []
        self.board = board = blank(BOARD)
        board["law"]["lag_s"], board["law"]["gas_ml_cmh2o"] = TUNED
        board["law"]["residual_ml"], board["law"]["compression_per_cmh2o"] = GAS
        board["law"]["delay_steps"], board["law"]["max_acceleration_ml_s2"] = DRIVE
        board["law"]["max_flow_ml_s"], board["stopping_s"] = LIMITS.max_flow_ml_s, 0.04
        for name in ("min_pressure_cmh2o", "max_pressure_cmh2o", "stroke_ml"):
            board[name] = getattr(LIMITS, name)
        self.write(TUNING, TUNED)

    def step(self, request=b""):
        true, self.ms = self.true, self.ms + 1
        true["flow_ml_s"] += ((self.plant.setpoint or 0.0) - true["flow_ml_s"]) / 10.5
        true["position_ml"] += true["flow_ml_s"] / 1000
        true["paw_cmh2o"] += (self.source_ml_s - true["flow_ml_s"]) / 4000
        self.plant.values |= {
            name: value + self.noise.gauss(0, 0.02) for name, value in true.items()
        }
        self.board["seen"], self.board["clock_ms"] = (
            [self.plant.values[n] for n in CHANNELS],
            self.ms,
        )
        reply = self.firmware.receive(request, self.ms / 1000)
        if self.board["following"]:
            self.commands.append((self.plant.setpoint or 0.0, steer(self.board)))
        return reply

    def write(self, block, values):
        """Returns the fault register."""
        data = block.layout.pack(1, *values)
        request = codec.read_write_request(STATUS.address, STATUS.count, block.address, data)
        reply = self.step(LINE.encode(request.pdu, 0))
        while not reply:
            reply = self.step()
        return STATUS.layout.unpack_from(reply, 3)[2]

    def follow(self, law):
        fault = self.write(LAW, law)
        self.board["following"], self.board["at_ms"] = not fault, law.at_ms
        for name, value in zip(TERMS, law[1:], strict=True):
            self.board["law"][name] = value
        return fault


@pytest.mark.parametrize(
    ("r_in", "r_out", "k2", "source_ml_s", "stop"),
    [(5, 5, 0, 500, ""), (10, 25, 8, 400, ""), (5, 5, 0, -1400, "pressure_low")],
)
def test_they_agree_in_lockstep(r_in, r_out, k2, source_ml_s, stop):
    with firmware_bench("flow_generator", drive=DRIVE) as bench:
        pair, fault, elastance = Pair(bench), 0, 0.0 if stop else 0.02
        pair.source_ml_s = source_ml_s
        for number in range(60):
            still = -600 * elastance + math.sin(number / 5) - (30 if stop and number > 20 else 0)
            law = LungLaw(pair.ms, still, 20 * math.cos(number / 5), elastance, r_in, r_out, k2)
            if fault := pair.follow(law):
                break
            pair.source_ml_s *= -1 if number == 30 else 1
            for _ in range(90 if number == 40 else 7):  # Once, updates are lost.
                pair.step()
    in_c, in_python = zip(*pair.commands, strict=True)
    assert in_c == pytest.approx(in_python, abs=0.5)
    assert max(map(abs, in_c)) > 400
    assert STOPS[int(pair.board["stop"])] == stop
    assert fault == (Fault[stop.upper()] if stop else 0)


@pytest.mark.parametrize("wrong", [{"r_in_cmh2o_s_l": 0.0}, {"still_cmh2o": math.nan}])
def test_a_law_that_is_no_lung_stops_the_piston(wrong):
    with firmware_bench("flow_generator", drive=DRIVE) as bench:
        law = LungLaw(0, -12.0, 0.0, 0.02, 5.0, 5.0, 0.0)._replace(**wrong)
        assert Pair(bench).follow(law) == Fault.SETPOINT
        assert bench.plant.setpoint is None


def test_the_watchdog_stops_a_piston_whose_law_is_not_renewed():
    with firmware_bench("flow_generator", drive=DRIVE) as bench:
        pair = Pair(bench)
        pair.follow(LungLaw(pair.ms, -15.0, 0.0, 0.02, 5.0, 5.0, 0.0))
        driven = [(pair.step(), bench.plant.setpoint is not None)[1] for _ in range(260)]
    assert driven.index(False) == pytest.approx(250, abs=1)
