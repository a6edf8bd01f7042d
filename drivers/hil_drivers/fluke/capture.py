"""Decoding a capture of a Fluke VT650."""

import re

from hil_drivers.capture import Capture, Trace
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.fluke import codec


def decode(capture: Capture) -> Trace:
    """The stream from the host's first `STREAMIDX` on. Before that, its units may be others."""
    sent = b"".join(chunk.data for chunk in capture.chunks if chunk.sent)
    rates = re.findall(rb"MFREQ=([1-9][0-9]{1,2})\r", sent)
    rate_hz = int(rates[-1]) if rates else capture.options.sample_rate_hz
    trace = Trace(1 / rate_hz, emulated=EMULATOR_MARK.encode() in capture.received)
    started = b"STREAMIDX" not in sent
    if started:
        trace.warnings.append(
            "The capture does not show the analyser being set up. Its values are assumed to be "
            f"in cmH2O and L/min, at {rate_hz} samples a second."
        )
    decoder, first = codec.StreamDecoder(), True
    for chunk in capture.chunks:
        if chunk.sent:
            started = started or b"STREAMIDX" in chunk.data
            continue
        for event in decoder.feed(chunk.data):
            if not started or not isinstance(event, codec.Reading):
                continue
            if first:  # The capture may begin in the middle of this line.
                first = False
                continue
            if event.lost:
                trace.damaged("a line was damaged or lost")
                trace.skip(event.lost)
            trace.add(event.sample(), chunk.time_s)
    return trace
