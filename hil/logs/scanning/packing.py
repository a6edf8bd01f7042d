"""Compressed files, which are known by their first bytes and unpacked as they are read."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from hil.base.errors import InputError

MOST_BYTES = 2_000_000_000


def _zstandard(raw: IO[bytes]) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(raw, "zstd")


_PACKINGS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d1AY", bz2.open),
    ".xz": (rb"\xfd7zXZ", lzma.open),
    ".zst": (rb"\x28\xb5\x2f\xfd", _zstandard),
}


def plain_name(path: Path) -> Path:
    """The file's name in lower case, without the suffix that compression added."""
    name = Path(path.name.lower())
    return Path(name.stem) if name.suffix in _PACKINGS else name


def too_large(path: Path) -> InputError:
    return InputError(f"{path} holds over {MOST_BYTES / 1e9:g} GB when unpacked. Split it.")


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], Callable[[], int]]]:
    """The file's content, and a function that says how many bytes of the file have been used."""
    with path.open("rb") as raw:
        start = raw.read(8)
        raw.seek(0)
        unpack = next((each for mark, each in _PACKINGS.values() if re.match(mark, start)), None)
        if unpack is None:
            yield raw, raw.tell
            return
        try:
            with unpack(raw) as file:
                yield file, raw.tell
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{path} is a compressed file that is cut off or damaged. Copy it again."
            ) from error


def seekable(path: Path) -> IO[bytes]:
    """The content of a file that is not read in order, which a compressed one must be."""
    with path.open("rb") as file:
        start = file.read(8)
    is_packed = any(re.match(mark, start) for mark, _ in _PACKINGS.values())
    return io.BytesIO(whole(path, MOST_BYTES // 4)) if is_packed else path.open("rb")


def whole(path: Path, most: int) -> bytes:
    """All of a file's content, if it is no longer than `most` bytes."""
    pieces, size = [], 0
    with unpacked(path) as (file, _):
        while piece := file.read(1 << 24):
            pieces.append(piece)
            if (size := size + len(piece)) > most:
                raise InputError(f"{path} holds over {most / 1e6:,.0f} MB. Split it.")
    return b"".join(pieces)
