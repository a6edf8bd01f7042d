"""Decoding a capture of an IMT flow analyser."""

import re

from hil_drivers.capture import Capture, Trace
from hil_drivers.imt import codec


def decode(capture: Capture) -> Trace:
    """The fast data, scaled as the handshake says."""
    received = capture.received
    trace = Trace(codec.PERIOD_S, emulated=b"%%RI#8$%d\r" % codec.EMULATOR_SERIAL in received)
    flow_ids = re.findall(rb"%WS#64\$([01])\r", received.partition(b"%CM#64")[0])
    models = re.findall(rb"%RI#12\$([0-9])\r", received)
    if not flow_ids:
        trace.warnings.append(
            "The capture has no handshake. Its values are assumed to be high flow in 0.1 L/min, "
            "pressure in 0.01 mbar and ambient pressure. A PF-300 Pro's flow is a tenth of this."
        )
    per_count = codec.ml_s_per_count(int([b"0", *flow_ids][-1]), int([b"0", *models][-1]))
    decoder, stopped = codec.FastDecoder(), False
    for chunk in capture.chunks:
        if chunk.sent:
            if b"%CM#65" in chunk.data:
                decoder, stopped = codec.FastDecoder(), True
            continue
        for frame in decoder.feed(chunk.data):
            if frame is None:
                trace.damaged("a checksum failed or frames were lost")
                continue
            if stopped:
                trace.resume(chunk.time_s)
            stopped = False
            trace.skip(frame.lost)
            trace.add(frame.sample(per_count), chunk.time_s)
    return trace
