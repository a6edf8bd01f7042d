"""A Servo-u's USB waveform recording, read by position and units in any display language."""

from datetime import timedelta

import numpy as np

from hil.base.errors import Message
from hil.logs import units
from hil.logs.columns.channels import Channel, convert, reference_of
from hil.logs.columns.timeline import DAY_S, build_timeline
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.formats.usb_header import UsbHeader, find_data, find_tag, read_header, read_settings
from hil.logs.formats.usb_tables import read_usb_table
from hil.logs.options import ROLES, Options
from hil.logs.remedies import give_unit
from hil.logs.scanning import tokens
from hil.logs.scanning.dates import shortly_before
from hil.logs.scanning.rows import Layout, RowReader
from hil.logs.scanning.text import TextFile, find_decimal, split
from hil.records.recording import Recording

FORMAT = "servo-usb"
_TIME, _PHASE = 0, 1
_USUAL = {"pressure": (2, "cmH2O"), "flow": (3, "L/min"), "volume": (4, "mL")}


def _read(file: LogFile, options: Options) -> Recording:
    header = read_header(file.text)
    if header.tag != "[REC]":
        return options.unused_by(read_usb_table(file.text, header))
    return options.unused_by(_read_waveforms(file.text, header, options), takes_units=True)


def _read_waveforms(file: TextFile, header: UsbHeader, options: Options) -> Recording:
    lines = file.head
    top = find_data(lines, header.end)
    if top is None:
        raise file.error(len(lines), "the file ends before its [DATA] table. Copy it again.")
    headings = split(lines[top], header.delimiter)
    while headings and not headings[-1]:
        headings.pop()
    if len(headings) < 5:
        raise file.error(top + 1, "expected time, phase, pressure, flow and volume columns.")
    channels = [Channel.parse(heading) for heading in headings]
    warnings: list[str] = []
    roles = _find_roles(channels, options, warnings)
    has_trigger = len(channels) - 1 not in roles.values() and not channels[-1].unit
    kinds = [tokens.CLOCK, tokens.WORD] + [tokens.NUMBER] * (len(channels) - 2)
    if has_trigger:
        kinds[-1] = tokens.WORD

    # A spreadsheet changes the decimal sign without changing the line that declares it.
    decimal = find_decimal(file, top + 1, header.delimiter, header.decimal)
    layout = Layout(header.delimiter, decimal, headings, kinds, len(kinds) - has_trigger, _TIME)
    reader = RowReader(layout, warnings)
    reader.add(file, top + 1, options.progress)
    columns = reader.finish(file)

    metadata = header.details | {
        "settings": read_settings(lines[header.end : top], header.delimiter)
    }
    stamps = columns.pop(_TIME)
    time_of_day = timedelta(seconds=round(stamps[0] % DAY_S, 3))
    line = build_timeline(stamps, file.path, is_clock=True, evenly=True)
    if header.written:
        length = timedelta(seconds=stamps[-1])
        last_row = shortly_before(header.written, (time_of_day + length) % timedelta(days=1))
        metadata["start"] = (last_row - length).isoformat(timespec="milliseconds")

    measured = {role: columns.pop(i) for role, i in roles.items()}
    named = {role: channels[i] for role, i in roles.items()}
    signals = {"time_s": line.time_s} | convert(
        measured, named, options, line.rate_hz, file.path, warnings
    )
    if has_trigger:
        signals["trigger"] = columns.pop(len(channels) - 1)
        signals["trigger"][:] = np.isfinite(signals["trigger"])
    taken = {*ROLES.values(), "trigger"}
    for i, values in columns.items():
        signals[units.column_name(headings[i], taken)] = values
    return Recording(
        signals,
        line.rate_hz,
        source=str(file.path),
        format=FORMAT,
        metadata=metadata,
        events=line.events,
        warnings=warnings + line.warnings,
    )


def _find_roles(channels: list[Channel], options: Options, warnings: list[str]) -> dict[str, int]:
    roles = {"phase": _PHASE}
    for role in (*_USUAL, "co2", "edi", "pes"):
        for i in range(2, len(channels)):
            named = role != "pes" or reference_of(channels[i]) == role
            if named and i not in roles.values() and units.factor(role, channels[i].unit):
                roles.setdefault(role, i)
    for role, (i, unit) in _USUAL.items():
        # Oesophageal pressure further along must not stand in for an unreadable airway unit.
        unclaimed = i not in roles.values() and not units.is_microvolts(channels[i].unit)
        if unclaimed and (role not in roles or role == "pressure"):
            roles[role] = i
            if role not in options.units:
                cause = f"The unit in {channels[i].heading!r} is not known"
                warnings.append(
                    Message(f"{cause}, so the usual {unit} was assumed.", give_unit(role))
                )
            channels[i] = Channel(channels[i].heading, role, unit)
    return roles


SERVO_USB = LogFormat((".txt",), lambda file: find_tag(file.text.head) is not None, _read)
