"""EDF and EDF+, including ResMed's, Löwenstein's and our own exports."""

import binascii
import contextlib
import dataclasses
import re
import warnings as python_warnings
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from hil.base.errors import InputError
from hil.logs.columns.channels import Channel, assign_roles
from hil.logs.exporting.edf import EQUIPMENT, GAP, SIMULATED
from hil.logs.formats.delimited import assemble
from hil.logs.formats.log_format import LogFile, LogFormat
from hil.logs.options import Options
from hil.logs.scanning.packing import whole
from hil.logs.scanning.rows import MOST_VALUES
from hil.records.recording import Recording
from hil_models.kernel import Floats

FORMAT, EVENTS_FORMAT = "edf", "edf-events"
_STANDARD, _LOEWENSTEIN = b"0       ", b"1       "
_ANNOTATION = re.compile(rb"([-+]\d+(?:\.\d+)?)(?:\x15(\d+(?:\.\d+)?))?\x14([^\x00]*)\x14\x00")


def _read(file: LogFile, options: Options) -> Recording:
    path = file.path
    notes: list[str] = []
    content = _with_decimal_points(whole(path, 2 * MOST_VALUES))
    if content.startswith(_LOEWENSTEIN):
        content = _with_two_byte_samples(path, content)
        # Its BreathVolume is one value for each breath, and no waveform.
        options = dataclasses.replace(options, columns={"volume": "none", **options.columns})
    if _holds_only_events(content):
        return _read_events(path, content)
    try:
        with python_warnings.catch_warnings(record=True) as caught:
            python_warnings.simplefilter("always")
            edf = edfio.read_edf(content, lazy_load_data=False, header_encoding="latin-1")
            signals = [each for each in edf.signals if each.label.lower() != "crc16"]
            is_ours = EQUIPMENT in edf.local_recording_identification.split()
            data = [_values(each, is_ours) for each in signals]
            continuous, annotations = edf.is_continuous, edf.annotations
    except UnboundLocalError as error:  # How edfio fails on records that last no time.
        raise InputError(
            f"{path} is a damaged EDF file (its header gives no sampling rate). Copy it again."
        ) from error
    except (ValueError, IndexError, ArithmeticError) as error:
        raise InputError(f"{path} is a damaged EDF file ({error}). Copy it again.") from error
    if any("record" in str(each.message) for each in caught):
        notes.append("The file's length does not match its header; its whole records were read.")
    if unscaled := ", ".join(repr(each.label) for each in signals if not _has_scale(each)):
        notes.append(f"The header gives no usable scale for {unscaled}, whose values are unknown.")
    if not signals or max(map(len, data)) < 2:
        raise InputError(f"{path} is an EDF file with no samples in it. Choose another.")
    if not continuous:
        raise InputError(f"{path} is EDF+D with breaks in it. Convert it to continuous EDF+C.")

    channels = [_channel(each, is_ours) for each in signals]
    options = dataclasses.replace(options, columns={**options.columns, "time": "none"})
    roles = assign_roles(channels, options, path)
    lead = roles.get("flow", min(roles.values()))
    options.rate_hz = rate_hz = signals[lead].sampling_frequency
    if len(data[lead]) * len(data) > MOST_VALUES:
        raise InputError(f"{path} holds over {MOST_VALUES:,} values at one rate. Split it.")
    columns = {i: resample(values, len(data[lead])) for i, values in enumerate(data)}
    if corrupt := _corrupt_records(edf):
        notes.append(f"Records that fail their checksum, now gaps: {len(corrupt)}.")
        for values in columns.values():
            values.reshape(edf.num_data_records, -1)[corrupt] = np.nan
    if is_ours:  # The last record was padded to its full length.
        known = np.flatnonzero(np.any([np.isfinite(each) for each in columns.values()], axis=0))
        columns = {i: values[: known.max(initial=1) + 1] for i, values in columns.items()}

    recording = assemble(path, FORMAT, columns, channels, roles, options, notes)
    recording.rate_hz = rate_hz
    recording.simulated = SIMULATED in edf.local_recording_identification.split()
    recording.events = [_event(each.onset, each.duration, each.text) for each in annotations]
    with contextlib.suppress(ValueError), python_warnings.catch_warnings():
        python_warnings.simplefilter("ignore")
        recording.metadata["start"] = f"{edf.startdate}T{edf.starttime.isoformat('milliseconds')}"
    return recording


def _event(time_s: float, duration_s: float | None, text: str) -> dict[str, Any]:
    event = {"time_s": time_s, "kind": "annotation", "text": text}
    return event if duration_s is None else event | {"duration_s": duration_s}


def _signal_count(content: bytes) -> int:
    return int(content[252:256]) if content[252:256].strip().isdigit() else 0


def _with_decimal_points(content: bytes) -> bytes:
    """Some programs write a record's length and the signals' ranges with a decimal comma."""
    count = _signal_count(content)
    for start, stop in ((244, 252), (256 + 104 * count, 256 + 120 * count)):
        if b"," in (cells := content[start:stop]):
            content = content[:start] + cells.replace(b",", b".") + content[stop:]
    return content


def _with_two_byte_samples(path: Path, content: bytes) -> bytes:
    """Standard EDF from Löwenstein's, whose reserved fields give each signal's sample size."""
    count = _signal_count(content)

    def fields(offset: int, width: int) -> list[bytes]:
        starts = range(256 + offset * count, 256 + (offset + width) * count, width)
        return [content[start : start + width].strip() for start in starts]

    try:
        kinds = [
            "<i2" if reserved != b"#1" else "i1" if float(lowest) < 0 else "u1"
            for lowest, reserved in zip(fields(120, 8), fields(224, 32), strict=True)
        ]
        lengths = list(map(int, fields(216, 8)))
        narrow, wide = (
            np.dtype([(str(i), each[i], (length,)) for i, length in enumerate(lengths)])
            for each in (kinds, ["<i2"] * count)
        )
        top = 256 * (count + 1)
        records = np.frombuffer(content, narrow, (len(content) - top) // narrow.itemsize, top)
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path} is a damaged Löwenstein EDF file. Copy it again.") from error
    header = _STANDARD + content[8:236] + b"%-8d" % len(records) + content[244:top]
    return header + records.astype(wide).tobytes()


def _holds_only_events(content: bytes) -> bool:
    count = _signal_count(content)
    labels = {content[256 + 16 * i : 272 + 16 * i].strip().lower() for i in range(count)}
    return labels - {b"crc16"} == {b"edf annotations"}


def _read_events(path: Path, content: bytes) -> Recording:
    """ResMed's EVE and CSL files. Their records last no time yet hold a checksum signal, which
    EDF+ forbids, so the annotations are found by their own marks."""
    try:
        start = datetime.strptime(content[168:184].decode(), "%d.%m.%y%H.%M.%S")
        events = [
            _event(float(onset), float(length) if length else None, text.decode(errors="replace"))
            for onset, length, texts in _ANNOTATION.findall(content, 256)
            for text in texts.split(b"\x14")
            if text and text != b"Recording starts"
        ]
        clock = [(start + timedelta(seconds=each["time_s"])).isoformat(" ") for each in events]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged EDF file ({error}). Copy it again.") from error
    words = {"clock": clock, "message": [each["text"] for each in events]}
    return Recording(
        {n: np.array([each.get(n, np.nan) for each in events]) for n in ("time_s", "duration_s")},
        1.0,
        source=str(path),
        format=EVENTS_FORMAT,
        metadata={"start": start.isoformat(timespec="milliseconds"), "text_columns": words},
        events=events,
    )


def _has_scale(signal: edfio.EdfSignal) -> bool:
    """Without one, edfio gives the raw counts as if they were in the signal's unit."""
    try:
        physical = signal.physical_max - signal.physical_min
        return 0 < abs(physical) < np.inf and signal.digital_max != signal.digital_min
    except ValueError:
        return False


def _values(signal: edfio.EdfSignal, is_ours: bool) -> Floats:
    if not _has_scale(signal):
        return np.full(len(signal.digital), np.nan)
    values = np.array(signal.data, dtype=np.float64)
    if is_ours:
        values[signal.digital == GAP] = np.nan
    return values


def _channel(signal: edfio.EdfSignal, is_ours: bool) -> Channel:
    if is_ours:  # A label holds only 16 characters.
        return Channel.parse(signal.transducer_type)
    name = Channel.parse(re.sub(r"\.\d+m?s$", "", signal.label), signal.physical_dimension)
    return dataclasses.replace(name, heading=signal.label)


def resample(values: Floats, count: int) -> Floats:
    """The same time span in another number of samples."""
    if len(values) == count:
        return values
    if not len(values):
        return np.full(count, np.nan)
    return np.interp(np.arange(count) * len(values) / count, np.arange(len(values)), values)


def _corrupt_records(edf: edfio.Edf) -> list[int]:
    """ResMed ends each record with a CRC-16/CCITT-FALSE of the bytes before it."""
    *signals, last = edf.signals
    if last.label.lower() != "crc16" or len(last.digital) != edf.num_data_records:
        return []
    records = np.hstack([each.digital.reshape(edf.num_data_records, -1) for each in signals])
    stated = last.digital.astype(np.uint16)
    corrupt = [
        i
        for i, record in enumerate(records.astype("<i2"))
        if binascii.crc_hqx(record.tobytes(), 0xFFFF) != stated[i]
    ]
    # If none matches, this model computes it another way.
    return corrupt if len(corrupt) < len(records) else []


def _recognises(file: LogFile) -> bool:
    return file.start.startswith((_STANDARD, _LOEWENSTEIN)) and b"\n" not in file.start[:256]


EDF = LogFormat((".edf", ".wmedf"), _recognises, _read)
