"""Finds each separate recording in a folder of many patients' logs."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from hil.base.errors import InputError
from hil.logs.folders import TRACKER_SUFFIXES
from hil.logs.scanning.packing import plain_name
from hil.records.run_folder import is_run_folder

_NEVER_LOGS = (
    *(".png", ".jpg", ".jpeg", ".gif", ".bmp", ".pdf", ".html", ".doc", ".docx", ".pptx", ".md"),
    *(".toml", ".ini", ".db", ".lnk", ".py", ".m", ".crc", ".tgt", ".ntb", *TRACKER_SUFFIXES),
)
# What a ResMed card holds besides waveforms, and what we write beside a log.
_NOT_A_RECORDING = re.compile(r"(^str|_(eve|csl|pld|sad|sa2))\.edf$|\.review\.json$")
_DEVICE_FOLDERS = ("recordings", "recruitments", "trends", "ventilatordata", "datalog")


class FoundLog(NamedTuple):
    """One recording: a file, a run's folder, or the folder of a Servo Tracker log."""

    path: Path
    patient: str
    """The first folder inside the source, or else the source's own folder."""
    name: str
    """Its path from the source."""


def find_logs(sources: Sequence[Path], out: Path) -> Iterator[FoundLog]:
    """In order of name, holding only one folder's listing at a time. `out` is passed over."""
    for source in sources:
        if not source.exists():
            raise InputError(f"Cannot read {source}: there is no such file or folder.")
        if out.exists() and out.samefile(source):
            raise InputError(f"{out} is part of what is being read. Choose another name.")
    for source in sources:
        root = source if source.is_dir() else source.parent
        own = next((each for each in reversed(root.resolve().parts) if _names_a_patient(each)), "")
        for path in _walk(source, out.resolve()) if source.is_dir() else [source]:
            inside = path.relative_to(root).parts
            folders = inside if path.is_dir() else inside[:-1]
            patient = folders[0] if folders and _names_a_patient(folders[0]) else ""
            # Several sources may each have a folder of one name.
            names = [own, patient] if len(sources) > 1 or not patient else [patient]
            yield FoundLog(
                path, _as_text("/".join(filter(None, names))), _as_text("/".join(inside) or own)
            )


def _names_a_patient(folder: str) -> bool:
    return folder.lower() not in _DEVICE_FOLDERS


def _as_text(name: str) -> str:
    return name.encode(errors="replace").decode()


def _walk(folder: Path, out: Path) -> Iterator[Path]:
    try:
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith((".", "~$")))
    except OSError:
        yield folder  # Reading it will say why.
        return
    is_run = is_run_folder(folder)
    if is_run or any(plain_name(each).suffix in TRACKER_SUFFIXES for each in entries):
        yield folder
    for entry in [] if is_run else entries:
        name = plain_name(entry)
        if entry.is_dir():
            # A link back to an enclosing folder would never end.
            is_loop = entry.is_symlink() and any(
                each.resolve().is_relative_to(entry.resolve()) for each in entry.parents
            )
            yield from [] if is_loop else _walk(entry, out)
        elif not (
            name.suffix in _NEVER_LOGS
            or _NOT_A_RECORDING.search(name.name)
            or entry.resolve() == out
        ):
            yield entry
