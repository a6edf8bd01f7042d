"""Decoding a capture of a device with a user's register map."""

from hil_drivers.capture import Capture, Trace
from hil_drivers.modbus.capture import rounds
from hil_drivers.user_map.codec import ReadPlan


def decode(capture: Capture) -> Trace:
    """A sample for each complete round of reads."""
    trace, plan = Trace(), ReadPlan(capture.options.readings_for(capture.role))
    for time_s, replies in rounds(capture, trace, plan.requests):
        trace.add(plan.sample(replies), time_s)
    return trace
