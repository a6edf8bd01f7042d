"""Decoding a capture of an ODrive."""

from hil_drivers.capture import Capture, Trace
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.lines import LineDecoder
from hil_drivers.odrive import codec


def decode(capture: Capture) -> Trace:
    """A sample for each reply to `f`."""
    trace, lines = Trace(emulated=EMULATOR_MARK.encode() in capture.received), LineDecoder()
    if capture.options.ml_per_turn is None and not trace.emulated:
        raise DeviceError("Its options name no ml_per_turn, so its values have no scale.")
    for chunk in capture.chunks:
        for line in () if chunk.sent else lines.feed(chunk.data):
            if (text := codec.decode(line)) is None:
                trace.damaged("a checksum failed")
            elif sample := codec.feedback(text, capture.options.scale_ml):
                trace.add(sample, chunk.time_s)
    return trace
