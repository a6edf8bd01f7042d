"""Decoding a capture of a Servo. Each handshake in it gives the layout of the stream after it."""

import re
from collections.abc import Iterator

from hil_drivers.capture import Capture, Chunk, Trace
from hil_drivers.driver import Notice
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.servo import codec
from hil_drivers.servo.dialects import Channel, Dialect
from hil_drivers.servo.inference import layout_without_handshake
from hil_drivers.servo.layout import Layout, parse_scaling

_NAME = re.compile(rb"(servo-[a-z]+)[01][0-9A-F]{2}\x04", re.IGNORECASE)
_SCALING = re.compile(rb"[0-9]{3};[0-9]{1,3},[ -~]{5,60};[0-9A-F]{2}\x04")
_ALARMS = re.compile(rb"\x04C[0-9BSLT]*A((?:[0-9]{3})*)[0-9A-F]{2}\x04")
_CLOSING_TEXT = re.compile(rb"(?:(?:\*2A|\*|ER[0-9]{2}[0-9A-F]{2})\x04){1,20}\Z")
_LETTERS = {"CU": "C", "BR": "B", "BT": "B", "SD": "S", "SE": "S"}


def decode(dialect: Dialect, capture: Capture) -> Trace:
    """Every stream in the capture. Samples whose checksum failed are left out."""
    received = capture.received
    trace = Trace(emulated=EMULATOR_MARK.encode() in received)
    names = [m for m in _NAME.finditer(received) if codec.decode_text(m[0][:-1])]
    for name in names:
        if (name[1].lower() in (b"servo-i", b"servo-s")) == dialect.is_sci:
            other = "servo-cie" if dialect.is_sci else "servo-sci"
            raise DeviceError(f"It is from a {name[1].decode()}. Use the format {other}.")
    starts = [name.start() for name in names] or [0]
    for start, end in zip(starts, [*starts[1:], len(received)], strict=True):
        if closing := _CLOSING_TEXT.search(received, max(start, end - 200), end):
            end = closing.start()
        layout, begins = _read_handshake(dialect, received[start:end], trace)
        if layout is None and not names:
            layout = layout_without_handshake(dialect, capture, trace)
        elif layout is not None and (capture.channels or capture.period_s):
            trace.warnings.append(
                "The handshake gives the channels and rate, and was used instead."
            )
        if layout is not None:
            _read_stream(layout, _between(capture, start + begins, end), trace)
    if starts[0] > 64:
        trace.warnings.append(f"The {starts[0]} bytes before the handshake were not decoded.")
    return trace


def _read_handshake(dialect: Dialect, data: bytes, trace: Trace) -> tuple[Layout | None, int]:
    lists: dict[str, dict[int, Channel]] = {letter: {} for letter in "CBSA"}
    begins = 0
    for reply in _SCALING.finditer(data):
        text = codec.decode_text(reply[0][:-1]) or ""
        if scaling := parse_scaling(dialect, text):
            period_s, number, channel = scaling
            trace.period_s, begins = period_s or None, reply.end()
            lists[_LETTERS.get(text.split(",")[4][:2], "A")][number] = channel
    if not lists["C"] or trace.period_s is None:
        return None, 0
    if alarms := _ALARMS.search(data, 0, begins):
        numbers = map(int, re.findall(rb"...", alarms[1]))
        lists["A"] = {n: dialect.channels.get(n, Channel(f"alarm_{n}")) for n in numbers}
    return Layout(
        dialect, {letter: list(found.values()) for letter, found in lists.items()}
    ), begins


def _between(capture: Capture, start: int, end: int) -> Iterator[Chunk]:
    """The received bytes between two offsets, and what was sent among them."""
    at = 0
    for chunk in capture.chunks:
        if chunk.sent and start <= at <= end:
            yield chunk
        elif not chunk.sent:
            if data := chunk.data[max(start - at, 0) : max(end - at, 0)]:
                yield chunk._replace(data=data)
            at += len(chunk.data)


def _read_stream(layout: Layout, chunks: Iterator[Chunk], trace: Trace) -> None:
    decoder, interrupted, standby, unchecked = layout.decoder(live=False), True, False, 0
    decoder.resynchronise()
    for chunk in chunks:
        if chunk.sent:
            if chunk.data != codec.ESC:
                unchecked, interrupted = unchecked + decoder.unverified, True
                decoder.resynchronise()
            continue
        for event in decoder.feed(chunk.data):
            if isinstance(event, codec.Curves):
                if standby:
                    trace.note(Notice("standby", {"active": False}))
                if not trace.samples and decoder.skipped:
                    trace.warnings.append(f"The first {decoder.skipped} bytes were not decoded.")
                if interrupted:
                    trace.resume(chunk.time_s)
                interrupted = standby = False
                trace.add(layout.sample(event), chunk.time_s)
            elif isinstance(event, codec.Values):
                trace.note(layout.notice(event))
            elif isinstance(event, codec.Stopped):
                if event.code == codec.STANDBY and not standby:
                    trace.note(Notice("standby", {"active": True}))
                interrupted, standby = True, standby or event.code == codec.STANDBY
            else:
                trace.damaged(event.reason, event.suspect_samples)
                interrupted = interrupted or event.lost_place
    if unchecked := unchecked + decoder.unverified:
        trace.warnings.append(
            f"{unchecked} samples are unchecked: their frame ends before its checksum."
        )
