"""Decoding a capture of an AirSense 10."""

from hil_drivers.airsense import codec
from hil_drivers.capture import Capture, Trace
from hil_drivers.emulator import EMULATOR_MARK


def decode(capture: Capture) -> Trace:
    """The live stream, with room left wherever its sequence number jumps."""
    trace = Trace(codec.PERIOD_S, emulated=EMULATOR_MARK.encode() in capture.received)
    decoder, previous = codec.FrameDecoder(), None
    for chunk in capture.chunks:
        for frame in () if chunk.sent else decoder.feed(chunk.data):
            if frame is None:
                trace.damaged("a checksum failed")
            elif frame.kind == "L" and (live := codec.live_sample(frame.payload)):
                if previous is not None:
                    trace.skip_counted((live[0] - previous - 1) & 0xFF, 0x100, chunk.time_s)
                previous = live[0]
                trace.add(live[1], chunk.time_s)
    return trace
