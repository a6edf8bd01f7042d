"""Archives and workbooks. What they hold is put in a temporary folder, and read like any log."""

import csv
import io
import itertools
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from hil.base.errors import InputError
from hil.logs.formats.log_format import LogFile
from hil.logs.scanning import packing
from hil.logs.sparse_sheets import without_strays
from hil.records.recording import Recording

Reader = Callable[[Path], Recording]
MOST_MEMBERS = 50_000
_ZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SAMPLE_ROWS, _FEW_CELLS = 2000, 10
_COMMA_NUMBER = re.compile(r"[-+−]?[\d. \xa0]*\d,\d+(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_PREFIX = "vent-hil-unpacked-"


def is_container(file: LogFile) -> bool:
    return file.start.startswith((*_ZIP, _OLD_EXCEL)) or file.start[257:262] == b"ustar"


def read_container(file: LogFile, read: Reader) -> Recording:
    """Messages and the result name the container, never the temporary folder."""
    path = file.path
    with tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as name:
        try:
            recording = _read_inside(file, Path(name), read)
        except InputError as error:
            raise InputError(str(error).replace(name, str(path))) from error
        except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError) as error:
            raise InputError(
                f"{path} is an archive or a workbook that is cut off or damaged. Copy it again."
            ) from error
        recording.warnings = [each.replace(name, str(path)) for each in recording.warnings]
    recording.source = str(path)
    return recording


def _read_inside(file: LogFile, folder: Path, read: Reader) -> Recording:
    path = file.path
    if file.start.startswith(_OLD_EXCEL):
        return _read_workbook(path, packing.whole(path, packing.MOST_BYTES), folder, read)
    if file.start.startswith(_ZIP):
        content = packing.whole(path, packing.MOST_BYTES)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > packing.MOST_BYTES:
                raise packing.too_large(path)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                strays: list[str] = []
                content = without_strays(path, archive, strays) or content
                recording = _read_workbook(path, content, folder, read)
                recording.warnings += strays
                return recording
            files = _unpack(path, _zip_members(path, archive), folder)
    else:
        files = _unpack(path, _tar_members(path), folder)
    if not files:
        raise InputError(f"{path} is an archive with no files in it.")
    if len(files) == 1:
        return read(files[0])
    while len(entries := list(folder.iterdir())) == 1:
        folder = entries[0]
    return read(folder)


def _zip_members(path: Path, archive: zipfile.ZipFile) -> Iterator[tuple[str, IO[bytes]]]:
    for member in archive.infolist():
        if not member.is_dir():
            try:
                opened = archive.open(member)
            except RuntimeError as error:  # A password, or a method that Python lacks.
                raise InputError(f"{path} cannot be opened ({error}). Unpack it first.") from error
            with opened:
                yield member.filename, opened


def _tar_members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with packing.unpacked(path) as (file, _), tarfile.open(fileobj=file, mode="r|") as archive:
        for member in archive:
            if member.isfile() and (opened := archive.extractfile(member)):
                yield member.name, opened


def _unpack(path: Path, members: Iterator[tuple[str, IO[bytes]]], folder: Path) -> list[Path]:
    if any(part.startswith(_PREFIX) for part in path.parts):
        raise InputError(f"{path} is an archive inside an archive. Unpack it first.")
    files: list[Path] = []
    size = 0
    for name, member in members:
        # No name can lead out of the folder, and a Mac's hidden copies are no logs.
        parts = [part for part in re.split(r"[/\\:]", name) if part.strip(". ")]
        if not parts or any(part.startswith((".", "__MACOSX")) for part in parts):
            continue
        files.append(folder.joinpath(*parts))
        if len(files) > MOST_MEMBERS:
            raise InputError(f"{path} holds over {MOST_MEMBERS:,} files. Unpack the log's own.")
        files[-1].parent.mkdir(parents=True, exist_ok=True)
        with files[-1].open("wb") as out:
            while piece := member.read(1 << 20):
                if (size := size + out.write(piece)) > packing.MOST_BYTES:
                    raise packing.too_large(path)
    return files


def _read_workbook(path: Path, content: bytes, folder: Path, read: Reader) -> Recording:
    """The longest sheet that is a log. `Name 2` continues `Name` if their first rows agree."""
    from python_calamine import CalamineError, CalamineWorkbook

    heads: dict[str, list[object]] = {}
    lengths: dict[str, int] = {}
    files: dict[str, Path] = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            if not sheet.height:
                continue
            rows = sheet.iter_rows()
            head: list[object] = list(next(rows))
            whole = re.sub(r" \d+$", "", name)
            continues = heads.get(whole) == head
            name = whole if continues else name
            heads[name], lengths[name] = head, lengths.get(name, 0) + sheet.height
            files[name] = folder / ("sheet " + re.sub(r"[^\w -]", "_", name))
            top = list(itertools.islice(rows, _SAMPLE_ROWS))
            cell = partial(_cell, decimal_comma=_has_decimal_commas(path, top))
            with files[name].open("a" if continues else "w", encoding="utf-8", newline="") as out:
                writer = csv.writer(out, delimiter="\t", lineterminator="\n")
                writer.writerows([] if continues else [map(cell, head)])
                writer.writerows(map(cell, row) for row in itertools.chain(top, rows))
    except CalamineError as error:
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save the sheet as CSV."
        ) from error
    problems = []
    for name in sorted(files, key=lambda each: -lengths[each]):
        try:
            recording = read(files[name])
        except InputError as error:
            problems.append(error)
            continue
        if others := [each for each in files if each != name]:
            recording.warnings.append(f"Sheet {name} was read. Left out: {', '.join(others)}.")
        recording.warnings += [f"Left out: {each}" for each in problems]
        return recording
    raise problems[0] if problems else InputError(f"{path} is a workbook with no cells filled.")


def _has_decimal_commas(path: Path, rows: Iterable[Iterable[object]]) -> bool:
    """Numbers that were pasted as text keep their comma, among numeric cells that have none."""
    texts = (each.strip() for row in rows for each in row if isinstance(each, str))
    numbers = [each for each in texts if _COMMA_NUMBER.fullmatch(each)]
    is_decimal = not all(map(_THOUSANDS.fullmatch, numbers))
    if len(numbers) > _FEW_CELLS and not is_decimal:
        raise InputError(
            f"{path} has numbers saved as text, such as {numbers[0]}, whose comma could be a "
            "decimal sign or separate thousands.",
            "Convert them to numbers in the spreadsheet.",
        )
    return is_decimal


def _cell(value: object, decimal_comma: bool) -> object:
    if isinstance(value, str) and decimal_comma and _COMMA_NUMBER.fullmatch(value.strip()):
        return re.sub(r"[.\s]", "", value).replace(",", ".")
    if isinstance(value, str):
        return " ".join(value.split())
    return int(value) if isinstance(value, bool) else value
