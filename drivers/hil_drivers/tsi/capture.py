"""Decoding a capture of a TSI flow meter."""

from hil_drivers.capture import Capture, Trace
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.tsi import codec

_LONGEST_DELAY = 3
"""A batch that comes more than this many samples late followed a pause of the meter."""


def decode(capture: Capture) -> Trace:
    """The samples that follow the host's requests for data."""
    trace = Trace(codec.PERIOD_S, emulated=EMULATOR_MARK.encode() in capture.received)
    requested = not any(chunk.sent for chunk in capture.chunks)
    if requested:
        trace.warnings.append(
            "The capture does not show the meter being set up. Its values are assumed to be "
            "flow in standard L/min, at 100 samples a second."
        )
    decoder, new_batch = codec.DataDecoder(), False
    for chunk in capture.chunks:
        if chunk.sent:
            requested = chunk.data.startswith(b"DC")
            continue
        for event in decoder.feed(chunk.data):
            if not requested or event == codec.ACCEPTED:
                new_batch = True
            elif sample := not isinstance(event, str) and codec.to_sample(event, capture.options):
                if new_batch and (trace.overdue(chunk.time_s) or 0) > _LONGEST_DELAY:
                    trace.resume(chunk.time_s)
                new_batch = False
                trace.add(sample, chunk.time_s)
            elif trace.samples:
                trace.damaged("a line was damaged")
                trace.skip(1)
    return trace
