"""Reading the raw bytes that `hil run --capture` keeps, or that a terminal program saved."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.base.errors import InputError, suggest
from hil.base.settings import checked
from hil.records.recording import Recording
from hil_drivers.capture import Capture, Chunk, Trace
from hil_drivers.catalogue import INSTRUMENTS
from hil_drivers.errors import DeviceError

CAPTURE_FORMATS = tuple(INSTRUMENTS)
VERSION = 1

_RECEIVED = ".rx.bin"
_TIMING_HEADER = "time_s,direction,bytes"
_GAP_PERIODS = 2.5


def read_capture(
    path: str | Path,
    format_name: str,
    channels: Sequence[int] = (),
    rate_hz: float | None = None,
) -> Recording:
    """Decode a run's `ROLE.rx.bin`, or a bare file of a streaming device's bytes.

    Damage is reported in `warnings`, and what it spoilt or lost is NaN. `channels` and `rate_hz`
    are for a Servo stream saved without its handshake: its channel numbers, in the order that the
    host listed them, and its sampling rate.
    """
    source = Path(path)
    if format_name not in INSTRUMENTS:
        hint = suggest(format_name, CAPTURE_FORMATS)
        raise InputError(f"There is no capture format called {format_name}. {hint}")
    if (channels or rate_hz is not None) and not format_name.startswith("servo"):
        raise InputError(f"A {format_name} capture has fixed channels and rate. Leave them out.")
    if rate_hz is not None and not 1 <= rate_hz <= 1000:
        raise InputError(f"A Servo cannot sample at {rate_hz:g} Hz. Give a rate from 1 to 1000.")
    instrument, warnings = INSTRUMENTS[format_name], list[str]()
    try:
        if source.is_dir() or source.name.endswith((".tx.bin", ".timing.csv", ".json")):
            raise InputError(f"{source} is not a device's bytes. Name a captures/ROLE.rx.bin file.")
        chunks = _read_chunks(source, warnings)
        about = _read_driver_settings(source, format_name)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or source}: {error.strerror}.") from error
    if not instrument.streams and not (about and any(chunk.sent for chunk in chunks)):
        raise InputError(
            f"{source} cannot be decoded alone, as a {format_name} device only answers requests. "
            "Keep its .tx.bin, .timing.csv and .json files beside it."
        )
    role = about.get("role", instrument.roles[0])
    options = checked(
        instrument.options, about.get("options") or {}, f"{source}'s .json", "options."
    )
    capture = Capture(
        chunks, role, options, about.get("tcp") is True, channels, 1 / rate_hz if rate_hz else None
    )
    try:
        instrument.check(role, options)
        trace = instrument.decode(capture)
    except (DeviceError, ValueError) as error:
        raise InputError(f"Cannot decode {source} as {format_name}: {error}") from error
    if not any(trace.samples):
        raise InputError(
            f"{source} holds no sound {format_name} samples. "
            "Check the format, and that it was saved as raw bytes at the right baud rate."
        )
    recording = _to_recording(trace)
    recording.source, recording.format, recording.metadata = (
        str(source),
        format_name,
        {"role": role},
    )
    recording.simulated = trace.emulated or about.get("simulated") is True
    recording.warnings[:0] = warnings
    return recording


def _file_beside(source: Path, ending: str) -> Path | None:
    path = source.with_name(source.name.removesuffix(_RECEIVED) + ending)
    return path if source.name.endswith(_RECEIVED) and path.is_file() else None


def _read_text(path: Path) -> str:
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data), "replace")


def _read_driver_settings(source: Path, format_name: str) -> dict[str, Any]:
    if (path := _file_beside(source, ".json")) is None:
        return {}
    try:
        about = json.loads(_read_text(path))
    except (ValueError, RecursionError):
        about = None
    if not isinstance(about, dict) or not isinstance(about.get("options") or {}, dict):
        raise InputError(f"{path} is damaged. Copy it again from the run's folder.")
    if about.get("version") != VERSION:
        raise InputError(
            f"{path} has version {about.get('version')!r}, and this vent-hil reads {VERSION}."
        )
    if about.get("driver") != format_name:
        raise InputError(
            f"{source} is a capture of {about.get('driver')}, not {format_name}. Use that format."
        )
    if about.get("role") not in INSTRUMENTS[format_name].roles:
        raise InputError(f"{path} names no role that {format_name} has. Copy it again.")
    return about


def _read_chunks(source: Path, warnings: list[str]) -> list[Chunk]:
    if not source.is_file() and source.exists():
        raise InputError(f"{source} is not an ordinary file. Save the bytes to a file first.")
    data = {"rx": source.read_bytes()}
    timing, sent = _file_beside(source, ".timing.csv"), _file_beside(source, ".tx.bin")
    if timing is None or sent is None:
        return [Chunk(math.nan, False, data["rx"])]
    data["tx"] = sent.read_bytes()
    chunks: list[Chunk] = []
    used = {"rx": 0, "tx": 0}
    for time_s, way, size in _read_timing(timing):
        chunks.append(Chunk(time_s, way == "tx", data[way][used[way] : used[way] + size]))
        used[way] += size
    # A run that was killed can leave one file a little longer than another.
    if (extra := len(data["rx"]) - used["rx"]) > 0:
        warnings.append(f"The last {extra} bytes have no times, and were not decoded.")
    elif extra < 0:
        warnings.append(f"{source.name} ends {-extra} bytes before its timing file does.")
    return chunks


def _read_timing(path: Path) -> list[tuple[float, str, int]]:
    rows: list[tuple[float, str, int]] = []
    lines = _read_text(path).splitlines(keepends=True)
    for number, line in enumerate(lines, 1):
        fields = [field.strip(' "\t\r\n') for field in line.split(",")]
        if not any(fields) or ",".join(fields).lower() == _TIMING_HEADER:
            continue
        try:
            time_s, way, size = float(fields[0]), fields[1], int(fields[2])
            sound = len(fields) == 3 and way in ("rx", "tx") and size >= 0
            sound = sound and (rows[-1][0] if rows else -1e9) <= time_s < 1e9
        except (ValueError, IndexError):
            sound = False
        if sound:
            rows.append((time_s, way, size))
        elif number < len(lines) or line.endswith("\n"):
            raise InputError(
                f"{path}, line {number}, is not {_TIMING_HEADER} in time order. "
                "Copy the file again from the run's folder, without saving it from a spreadsheet."
            )
    return rows


def _to_recording(trace: Trace) -> Recording:
    names = dict.fromkeys(name for sample in trace.samples for name in sample)
    signals = {
        name: np.array([sample.get(name, math.nan) for sample in trace.samples]) for name in names
    }
    if trace.period_s is None:
        time_s = np.array(trace.arrivals_s) - trace.arrivals_s[0]
        steps_s = np.diff(time_s)
        period_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else 0.01
    else:
        period_s = trace.period_s
        time_s = np.round(np.arange(len(trace.samples)) * period_s, 6)
    events = [
        {"time_s": float(time_s[min(at, len(time_s) - 1)]), "kind": f"device_{kind}", **detail}
        for at, (kind, detail) in trace.notices
    ]
    signals = {"time_s": time_s, **signals}
    warnings = trace.warnings + [
        f"{reason[0].upper()}{reason[1:]} ({count} time{'s' * (count > 1)})."
        for reason, count in trace.damage.items()
    ]
    if trace.missing:
        warnings.append(f"{trace.missing} lost or doubtful samples are left empty.")
    if trace.period_s is None:
        signals = _mark_gaps(signals, period_s)
    return Recording(signals, round(1 / period_s, 3), events=events, warnings=warnings)


def _mark_gaps(
    signals: dict[str, NDArray[np.float64]], period_s: float
) -> dict[str, NDArray[np.float64]]:
    """Keep one sample for each time, and put a row of NaN in each pause."""
    keep = np.append(np.diff(signals["time_s"]) > 0, True)
    time_s = signals["time_s"][keep]
    before = np.flatnonzero(np.diff(time_s) > _GAP_PERIODS * period_s)
    marked = {name: np.insert(column[keep], before + 1, np.nan) for name, column in signals.items()}
    return marked | {
        "time_s": np.round(np.insert(time_s, before + 1, time_s[before] + period_s), 6)
    }
