"""The folder that a run leaves: where it goes, what it holds, and reading it back."""

import io
import itertools
import json
import os
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from hil.base.errors import InputError, Remedy
from hil.records.recording import Recording

FORMAT = "vent-hil-run"
VERSION = 1
MANIFEST = "run.json"
SIGNALS = "signals.arrows"
EVENTS = "events.jsonl"
SUMMARY = "summary.json"
RIG = "rig.toml"
CAPTURES = "captures"
IN_MEMORY_BYTES = 200_000_000


def file_stem(name: str, longest: int) -> str:
    """A name in any script, as part of a file's name. All but letters and digits become hyphens."""
    kept = (
        each if each == "_" or unicodedata.category(each)[0] in "LMN" else " "
        for each in unicodedata.normalize("NFC", name)
    )
    return "-".join("".join(kept).split())[:longest].rstrip("-")


def new_folder(out: str | Path | None, stem: str) -> Path:
    """Make an empty folder that nothing else uses.

    That is `out` itself if it is new or empty, `out-2` if it holds a run, and otherwise a dated
    folder inside it. With no `out`, the dated folder goes in `runs`.
    """
    dated = f"{datetime.now():%Y%m%d-%H%M%S}-{file_stem(stem, 40) or 'run'}"
    wanted = Path("runs", dated) if out is None else Path(out).absolute()
    if wanted.is_file():
        raise InputError(f"{wanted} is a file. Give --out a folder.")
    if out is not None and wanted.is_dir() and not is_run_folder(wanted):
        if not any(wanted.iterdir()):
            return wanted
        wanted /= dated
    try:
        wanted.parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            folder = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    except OSError as error:
        remedy = Remedy("Choose another --out.", "Choose another folder to work in.")
        raise InputError(f"Cannot make {wanted}: {error.strerror}.", remedy) from error
    return folder


def is_run_folder(path: str | Path) -> bool:
    """Whether a run was recorded here, finished or not."""
    return Path(path, MANIFEST).is_file() or Path(path, SIGNALS).is_file()


def read_run(path: str | Path) -> Recording:
    """Read all that a run saved, even one that was killed or is still going."""
    folder = Path(path)
    manifest = _read_manifest(folder / MANIFEST)
    warnings: list[str] = []
    signals = _read_signals(folder / SIGNALS, warnings)
    events = _read_events(folder / EVENTS, warnings)
    _blank_suspect_spans(signals, events, warnings)
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        manifest |= {"timing": summary["timing"], "ended": summary["ended"]}
    except (OSError, ValueError, KeyError):
        warnings.append("The run did not end normally; this is what it had saved.")
    if "not_tested" in manifest:
        warnings.insert(0, manifest["not_tested"])
    return Recording(
        signals,
        rate_hz=manifest["rate_hz"],
        source=str(folder),
        format=FORMAT,
        simulated=manifest["simulated"],
        metadata=manifest,
        events=events,
        warnings=warnings,
    )


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        version, _, _ = manifest["version"], manifest["rate_hz"], manifest["simulated"]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Copy the whole run.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not from a vent-hil run ({error}).") from error
    if version != VERSION:
        raise InputError(
            f"{path} has format version {version}, and this vent-hil reads up to {VERSION}. "
            "Upgrade vent-hil."
        )
    return manifest


def _read_signals(path: Path, warnings: list[str]) -> dict[str, Any]:
    """A long run's columns are kept in temporary files, and take memory only as they are used."""
    try:
        with path.open("rb") as file, ExitStack() as stack:
            reader, on_disk = pa.ipc.open_stream(file), path.stat().st_size > IN_MEMORY_BYTES
            make = tempfile.TemporaryFile if on_disk else io.BytesIO
            stores: dict[str, Any] = {
                name: stack.enter_context(make()) for name in reader.schema.names
            }
            batches = _readable_batches(reader, file, warnings)
            while some := list(itertools.islice(batches, 1000)):
                for store, column in zip(
                    stores.values(), pa.concat_batches(some).columns, strict=True
                ):
                    store.write(column.buffers()[1].slice(0, 8 * len(column)))
            if on_disk:
                return {
                    name: np.asarray(np.memmap(each, float, "c")) for name, each in stores.items()
                }
            return {name: np.frombuffer(each.getvalue()).copy() for name, each in stores.items()}
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read the signals in {path}: {error}.") from error


def _readable_batches(reader: Any, file: BinaryIO, warnings: list[str]) -> Iterator[Any]:
    try:
        for batch in reader:
            batch.validate()
            yield batch
    except (pa.ArrowException, OSError):
        unread = os.fstat(file.fileno()).st_size - file.tell()
        rest = f"; {unread} bytes after it could not be read" if unread > 0 else ""
        warnings.append(f"{SIGNALS} stops at a block that is cut off or damaged{rest}.")


def _blank_suspect_spans(
    signals: dict[str, Any], events: list[dict[str, Any]], warnings: list[str]
) -> None:
    """A Servo's checksum can follow its samples by a breath, long after they were written."""
    spans = [each for each in events if each["kind"] == "device_bad_frame" and "since_s" in each]
    for span in spans:
        first, last = np.searchsorted(signals["time_s"], (span["since_s"], span["time_s"]))
        for column in span["columns"]:
            signals[column][first : last + 1] = np.nan
    warnings += [
        f"The {each['device']}'s stream stopped before its checksum, so its data from "
        f"{each['since_s']:.2f} s until then is unverified."
        for each in events
        if each["kind"] == "device_unverified"
    ]
    if spans:
        warnings.append(f"{len(spans)} stretches failed their checksum, and are shown as gaps.")


def _read_events(path: Path, warnings: list[str]) -> list[dict[str, Any]]:
    if not path.is_file():
        warnings.append(f"{EVENTS} is missing, so the run's events are not known.")
        return []
    events = []
    for number, line in enumerate(path.read_bytes().splitlines(), start=1):
        try:
            events.append(json.loads(line))
        except ValueError:
            warnings.append(f"{EVENTS}, line {number}, is cut off or damaged and was left out.")
    return events
