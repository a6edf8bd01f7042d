"""Decoding captures of Alicat controllers."""

import math

from hil_drivers.alicat import codec
from hil_drivers.alicat.modbus_driver import data_request
from hil_drivers.capture import Capture, Trace
from hil_drivers.driver import SETPOINTS
from hil_drivers.emulator import EMULATOR_MARK
from hil_drivers.errors import DeviceError
from hil_drivers.lines import LineDecoder
from hil_drivers.modbus.capture import rounds
from hil_drivers.units import unit_factor


def decode_ascii(capture: Capture) -> Trace:
    """The data frames, in the layout that the handshake gave twice."""
    trace, decoder = Trace(emulated=EMULATOR_MARK.encode() in capture.received), LineDecoder()
    layout, asked = None, b""
    table: list[str] = []
    seen: list[list[codec.Field]] = []
    for chunk in capture.chunks:
        if chunk.sent:
            if table and (fields := codec.parse_fields(table)):
                if fields in seen:
                    layout = codec.FrameLayout(capture.role, capture.options.unit_letter, fields)
                seen.append(fields)
            asked, table = chunk.data.strip()[1:], []
            continue
        for line in decoder.feed(chunk.data):
            if asked == b"??D*":
                table.append(line)
            elif layout and (frame := layout.parse(line)):
                value = (
                    math.nan if "ADC" in frame.flags else frame.measured * layout.measured_factor
                )
                trace.add({SETPOINTS[capture.role]: value}, chunk.time_s)
            elif layout and asked[:1] in (b"", b"S"):
                trace.damaged("a reply was damaged")
    return trace


def decode_modbus(capture: Capture) -> Trace:
    """A sample for each read of the data registers."""
    trace, channel = Trace(emulated=codec.MARK in capture.received), SETPOINTS[capture.role]
    if capture.options.device_unit is None and not trace.emulated:
        raise DeviceError("Its options name no device_unit, so its values have no scale.")
    factor = unit_factor(channel, capture.options.device_unit or codec.DEFAULT_UNITS[capture.role])
    for time_s, replies in rounds(capture, trace, [data_request(capture.role)]):
        state = codec.Registers.decode(replies[0])
        failed = state.status & codec.ADC_BIT
        trace.add({channel: math.nan if failed else state.measured * factor}, time_s)
    return trace
