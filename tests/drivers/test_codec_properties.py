"""Every codec: any split gives the same events, garbage is harmless, and it finds its way back."""

import pickle
import random
from collections.abc import Callable
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_drivers.airsense import codec as airsense
from hil_drivers.capnostat import codec as capnostat
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.driver import SETPOINTS
from hil_drivers.fluke import codec as fluke
from hil_drivers.imt import codec as imt
from hil_drivers.lines import LineDecoder
from hil_drivers.modbus import codec as modbus
from hil_drivers.servo import codec as servo
from hil_drivers.tsi import codec as tsi
from tests.support.devices import Bench


class Case(NamedTuple):
    decoder: Callable
    message: Callable
    """From a random source and a count, to some bytes and the events that they must give."""


def modbus_case(tcp, server):
    def message(chance, count):
        registers = chance.randbytes(2 * chance.randint(1, 12))
        pdu = bytes((3, len(registers))) + registers
        if server:
            pdu = modbus.read_write_request(48, 13, 32, registers).pdu
        data = modbus.make_codec(1, tcp=tcp, server=server).encode(pdu, count)
        return data, [modbus.Frame(pdu, count * tcp)]

    return Case(lambda: modbus.make_codec(1, tcp=tcp, server=server), message)


def capnostat_message(chance, count):
    data = bytes(chance.randrange(128) for _ in range(chance.randint(0, 9)))
    return capnostat.encode(0x80, data), [capnostat.Packet(0x80, data)]


def airsense_message(chance, count):
    payload = "".join(chance.choices("UU#GS 01F=", k=chance.randint(0, 20)))
    return airsense.encode("R", payload), [airsense.Frame("R", payload)]


def imt_case(order, step):
    def message(chance, count):
        flow, pressure = chance.randint(-3000, 3000), chance.randint(-15000, 15000)
        data = imt.encode_frame((65_520 + count) * step, [flow, pressure, 1013], order)
        return data, [imt.Frame(flow, pressure)]

    return Case(imt.FastDecoder, message)


def servo_message(chance, count):
    encoder, data, events = servo.CurveEncoder(), b"", []
    raw = [0x7F, 0x180, 0x7EE0]
    for _ in range(chance.randint(1, 6)):
        steps = chance.choices([0, -32, 66, 126, -126, 127, -127, 4000], k=3)
        raw = [min(max(old + step, 0), 0x7EFF) for old, step in zip(raw, steps, strict=True)]
        phase = chance.choice(list(servo.PHASES.values()))
        data += encoder.sample(raw, phase)
        events.append(servo.Curves(tuple(raw), phase))
    body = bytes(chance.choices(b"\x7f\x80\x81\xe0B\x00", k=4))
    return data + encoder.close() + servo.encode_frame(b"B" + body), [
        *events,
        servo.Values("B", body),
    ]


def fluke_message(chance, count):
    pressure, flow = chance.randint(-999, 9999) / 100, chance.randint(-9999, 9999) / 100
    data, events = fluke.encode_reading(pressure, flow, 0, count), [fluke.Reading(pressure, flow)]
    if count % 7 == 0:
        data += b"1.0,2.0,0,0,1:2,20\r\n30,40,500,490,9800\r\n20.1,18.0,9.5,5.0\r\n40.5,38\r\n"
        events.append(fluke.Oxygen(40.5))
    return data, events


def tsi_message(chance, count):
    flow = chance.randint(-9999, 9999) / 100
    return f"{flow:.2f},5.00\r\nOK\r\n".encode(), [(flow, 5.0), "OK"]


def line_message(chance, count):
    line = f"A +{chance.random():.4f}"
    return (line + chance.choice(["\r", "\n", "\r\n"])).encode(), [line]


CASES = {
    "rtu-client": modbus_case(tcp=False, server=False),
    "rtu-server": modbus_case(tcp=False, server=True),
    "tcp-client": modbus_case(tcp=True, server=False),
    "tcp-server": modbus_case(tcp=True, server=True),
    "capnostat": Case(capnostat.PacketDecoder, capnostat_message),
    "airsense": Case(airsense.FrameDecoder, airsense_message),
    "imt-big-1": imt_case("big", 1),
    "imt-little-5": imt_case("little", 5),
    "servo": Case(lambda: servo.StreamDecoder(3, {"B": 4, "S": 2}), servo_message),
    "fluke": Case(fluke.StreamDecoder, fluke_message),
    "tsi": Case(tsi.DataDecoder, tsi_message),
    "lines": Case(LineDecoder, line_message),
}
each_codec = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
seeds = st.integers(0, 2**32)


def stream(case, chance, count):
    messages = [case.message(chance, number + 1) for number in range(count)]
    return b"".join(data for data, _ in messages), [e for _, events in messages for e in events]


def garbage(case, chance, size):
    """Noise mixed with scraps of real messages, which gets further into a decoder."""
    real, data = stream(case, chance, 6)[0], b""
    while len(data) < size:
        at = chance.randrange(len(real))
        data += chance.randbytes(chance.randrange(4)) + real[at : at + chance.randrange(20)]
    return data


def in_pieces(decoder, data, chance, most):
    events, at = [], 0
    while at < len(data):
        size = chance.randint(0, most)
        events += decoder.feed(data[at : at + size])
        at += size
    return events


@each_codec
@given(seed=seeds)
def test_sound_messages_come_back_however_they_are_split(case, seed):
    chance = random.Random(seed)
    data, events = stream(case, chance, 20)
    assert case.decoder().feed(data) == events
    assert in_pieces(case.decoder(), data, chance, chance.choice([1, 3, 40])) == events


@each_codec
@given(seed=seeds)
def test_after_garbage_it_resynchronises_and_any_split_gives_the_same_events(case, seed):
    chance = random.Random(seed)
    sound, events = stream(case, chance, 30)
    data = garbage(case, chance, 100) + sound
    whole = case.decoder().feed(data)
    assert whole[-10:] == events[-10:]
    assert in_pieces(case.decoder(), data, chance, chance.choice([1, 3, 40])) == whole


@each_codec
def test_memory_stays_bounded(case):
    chance, decoder = random.Random(1), case.decoder()
    empty = len(pickle.dumps(decoder))
    for byte in (0x00, 0x01, 0x17, 0x55, 0x7F, 0x80, 0x81, 0xFF):
        for data in (bytes([byte]) * 2000, garbage(case, chance, 2000)):
            decoder.feed(data)
            assert len(pickle.dumps(decoder)) < empty + 600


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_garbage_crashes_no_driver_and_no_emulator(name):
    chance, bench = random.Random(3), Bench(name)
    acts = bench.role in SETPOINTS
    (bench.arm() if acts else bench.connect()).tick(0.2, 5.0 if acts else None)
    heard = {way: [data for _, d, data in bench.wire.log if d == way] for way in ("rx", "tx")}

    def spoilt(way):
        data = bytearray(chance.choice(heard[way]))
        for _ in range(chance.randrange(3)):
            data[chance.randrange(len(data))] = chance.randrange(256)
        return bytes(data)

    for _ in range(500):
        bench.wire.write(spoilt("tx"))
        bench.wire.inject(spoilt("rx"))
        bench.tick(0.01, 5.0 if acts else None)
    bench.wire.write(b"\r")
    assert bench.connect().tick(0.3)
