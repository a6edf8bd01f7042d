"""What only the C firmware has. It also runs in tests/drivers, beside the Python emulator."""

import asyncio
import contextlib
import math
import random
import re
import runpy
import subprocess
from dataclasses import replace

import pytest

from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.errors import DeviceError
from hil_drivers.modbus import codec
from hil_drivers.transports import make_transport
from hil_drivers.waiting import wait_for
from tests.support.devices import LIMITS, Bench
from tests.support.firmware import SOURCE, build, firmware_bench, host_program, require
from tests.support.ports import WallClock

LINE = codec.RtuCodec(1, server=True)
IDENTIFY = LINE.encode(bytes.fromhex("03 0000 0001"), 0)


def test_the_header_and_the_manual_match_the_python_map():
    generate = runpy.run_path(str(SOURCE / "generate.py"))
    assert generate["HEADER"].read_text("utf-8") == generate["header"]()
    assert generate["MANUAL"].read_text("utf-8") == generate["manual"]()


def test_it_links_for_cortex_m_with_no_c_library():
    require("make", "arm-none-eabi-gcc")
    (image,) = build("cortex-m", "KINDS=CPAP").glob("*.elf")
    # An ELF header gives its machine at byte 18, and 40 is ARM.
    assert image.read_bytes()[18] == 40


def test_the_watchdog_survives_the_clock_wrapping():
    with firmware_bench("co2_dosing", start_us=2**32 - 400_000) as bench:
        bench.arm().tick(0.3, 100.0)
        assert bench.clock.now() < 0.4
        bench.idle(0.245)
        assert bench.plant.setpoint == 100.0
        bench.idle(0.01)
        assert bench.plant.setpoint is None


@pytest.mark.parametrize(
    ("switch", "value", "cause"), [("fault", True, "emergency stop"), ("sensing", False, "sensors")]
)
def test_a_board_fault_or_a_silent_sensor_stops_it(switch, value, cause):
    with firmware_bench("flow_generator") as bench:
        bench.arm().tick(0.05, 100.0)
        setattr(bench.emulator, switch, value)
        assert len(bench.tick(0.08, 100.0)) < (8 if switch == "sensing" else 9)
        assert bench.plant.setpoint is None
        assert cause in bench.notices("fault")[0]["message"]


def test_homing_waits_for_the_reference_switch():
    with firmware_bench("flow_generator") as bench:
        bench.emulator.referenced, bench.plant.values["position_ml"] = False, math.nan

        async def main():
            preparing = asyncio.create_task(bench.driver.prepare(LIMITS))
            await bench.clock.sleep(0.6)
            assert bench.plant.history == []
            bench.emulator.referenced, bench.plant.values["position_ml"] = True, 550.0
            await preparing

        bench.connect().run(main())
        assert bench.plant.values["position_ml"] == pytest.approx(600.0, abs=0.5)


def test_limits_beyond_the_hardwares_are_refused():
    with firmware_bench("flow_generator") as bench, pytest.raises(DeviceError, match="exceed"):
        bench.arm(replace(LIMITS, stroke_ml=3001.0))


def test_it_answers_a_split_request_after_noise_and_only_after_the_silent_interval():
    with firmware_bench("cpap") as bench:
        firmware = bench.emulator
        for index, piece in enumerate((b"\x01\x10\xff" * 80, b"\xff" * 200, IDENTIFY[:3])):
            assert firmware.receive(piece, 0.016 * index) == b""
            assert firmware.advance(0.016 * index + 0.01) == b""
        assert firmware.receive(IDENTIFY[3:], 0.05) + firmware.advance(0.0517) == b""
        assert firmware.advance(0.0518)[:-2] == bytes.fromhex("01 03 02 5648")


def test_random_requests_get_the_same_answers_as_from_the_emulator():
    """Sound CRCs take the requests deep into the server, where the sanitizers are watching."""
    chance, twin = random.Random(5), Bench("vent-hil", "co2_dosing")
    with firmware_bench("co2_dosing") as bench:
        for bench_or_twin in (bench, twin):
            bench_or_twin.connect().run(bench_or_twin.driver.prepare(LIMITS))
        accepted = 0
        for number in range(1500):
            address = chance.choice([0, 7, 15, 16, 27, 32, 32, 33, 33, 34, 48, 49, 61, 65535])
            count = chance.choice([0, 1, 1, 2, 3, 12, 100, 126] if address < 48 else [0, 1, 3, 126])
            size = min(2 * count, 200) if chance.random() < 0.9 else chance.randrange(9)
            data = bytes(chance.choice([0, chance.randrange(8)]) * (n % 2) for n in range(size))
            span = address.to_bytes(2, "big") + count.to_bytes(2, "big")
            pdu = chance.choice([
                b"\x03" + span,
                b"\x06" + span,
                b"\x10" + span + bytes([size]) + data,
                b"\x17\x00\x30\x00\x04" + span + bytes([size]) + data,
            ])  # fmt: skip
            now_s, request = 1 + 0.01 * number, LINE.encode(pdu, 0)
            bench.emulator.receive(request, now_s)
            reply = bench.emulator.advance(now_s + 0.002)
            assert reply == twin.emulator.receive(request, now_s + 0.002), pdu.hex(" ")
            accepted += reply[1] < 0x80
        assert accepted > 200


@contextlib.contextmanager
def on_a_pseudo_terminal(role):
    with subprocess.Popen([host_program("pty"), role], stdout=subprocess.PIPE, text=True) as board:
        try:
            yield board.stdout.readline().strip()
            assert board.poll() is None
        finally:
            board.terminate()


def test_the_driver_runs_it_on_a_pseudo_terminal_until_its_watchdog_fires():
    instrument = INSTRUMENTS["vent-hil"]
    options = instrument.options(reply_timeout_s=0.1)

    async def main(port):
        transport = make_transport(port, instrument.line(options))
        driver = instrument.driver("flow_generator", transport, WallClock, options)

        def tick(flow_ml_s):
            samples = driver.poll(WallClock.now())
            if flow_ml_s:
                driver.command(flow_ml_s, WallClock.now())
            driver.end_tick(WallClock.now())
            return next((s for s in samples if s["flow_ml_s"] == flow_ml_s), None)

        await transport.open()
        try:
            assert (await driver.connect()).emulated
            await driver.prepare(replace(LIMITS, home_ml=505.0))
            await driver.arm()
            assert await wait_for(WallClock, lambda: tick(40.0), 5.0)
            assert await wait_for(WallClock, lambda: tick(0.0), 5.0)
        finally:
            transport.close()
        return [notice.detail["message"] for notice in driver.notices if notice.kind == "fault"]

    with on_a_pseudo_terminal("flow_generator") as port:
        (message,) = asyncio.run(main(port))
    assert "watchdog" in message


def test_mbpoll_reads_and_writes_it():
    require("mbpoll")
    with on_a_pseudo_terminal("co2_dosing") as port:

        def mbpoll(arguments, values=""):
            common = f"mbpoll -m rtu -b 115200 -P none -0 -1 -B -o 5 {arguments}".split()
            command = [*common, port, *values.split()]
            done = subprocess.run(command, capture_output=True, text=True, check=True)
            return [float(value) for value in re.findall(r"\[\d+\]:\s+(\S+)", done.stdout)]

        assert mbpoll("-t 3 -r 0 -c 8") == [0x5648, 1, 3, 1, 0x100, 0, 0, 250]
        mbpoll("-t 4:float -r 16", "0 40 0 0 0 312.5")
        assert mbpoll("-t 4:float -r 16 -c 6") == [0, 40, 0, 0, 0, 312.5]
        mbpoll("-t 4 -r 32", "4321")
        assert mbpoll("-t 4 -r 48 -c 4") == [4321, 0, 0, 1]
