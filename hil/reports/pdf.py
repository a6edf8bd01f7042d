"""A page's blocks as a PDF. Typst lays them out by `page.typ`, so that no browser is needed.

The blocks reach the template as JSON data, so a user's text is never read as markup.
"""

import base64
import json
import tempfile
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import typst

from hil.reports.pdf_text import FONT_FOLDER, font_folders, printable, width_em

_WIDTH_PT, _PADDING_PT = 499, 7
_WIDEST_WORD_PT = 110


class Front(NamedTuple):
    """What stands outside the blocks. `banner` is empty unless the data is simulated."""

    title: str
    subtitle: str
    banner: str
    passed: bool | None
    footer: str


def pdf_of(front: Front, blocks: Sequence[Mapping[str, Any]]) -> bytes:
    """Every page carries the title, its number, and the word SIMULATED if that applies."""
    files = {"main.typ": resources.files("hil.reports").joinpath("page.typ").read_bytes()}
    prepared = []
    for number, given in enumerate(blocks):
        block = _printable({key: value for key, value in given.items() if key != "png"})
        if block["kind"] == "figure":
            block["file"] = f"figure-{number}.png"
            files[block["file"]] = base64.b64decode(given["png"])
        elif block["kind"] == "table":
            block |= _table(block)
        prepared.append(block)
    page = _printable(front._asdict() | {"short_title": front.title[:80]}) | {"blocks": prepared}
    data = json.dumps(page, ensure_ascii=False)
    files["page.json"] = data.encode()
    # Searching the computer's fonts can take a second, so it is done only when they are needed.
    folders = font_folders(set(data))
    with tempfile.TemporaryDirectory(prefix="hil-pdf-") as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        return typst.compile(
            str(Path(folder, "main.typ")),
            font_paths=[str(FONT_FOLDER), *folders],
            ignore_system_fonts=True,
            pdf_tags=False,
        )


def _printable(value: Any) -> Any:
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, Mapping):
        return {key: _printable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_printable(each) for each in value]
    # A verdict may be one of NumPy's booleans.
    return value if value is None or isinstance(value, int | float) else bool(value)


def _table(block: Mapping[str, Any]) -> dict[str, Any]:
    """Each column gets room for its longest word, and the rest is shared out by need."""
    judged = block["judged"]
    rows = [[*block["header"], *["Result"] * judged]]
    rows += [[*cells, *["PASS"] * judged] for cells, _ in block["rows"]]
    size = 8.0 if len(rows[0]) < 8 else 7.0 if len(rows[0]) < 13 else 6.0

    def width(text: str) -> float:
        return size * width_em(text) + _PADDING_PT

    columns = [set(each) for each in zip(*rows, strict=True)]
    words = [[word for cell in each for word in cell.split() or [""]] for each in columns]
    least = [min(max(map(width, each)), _WIDEST_WORD_PT) for each in words]
    wanted = [max(map(width, each)) for each in columns]
    spare = max(_WIDTH_PT - sum(least), 0) / max(sum(wanted) - sum(least), 1)
    widths = [low + min(spare, 1) * (high - low) for low, high in zip(least, wanted, strict=True)]
    # If even the longest words do not fit, the type shrinks rather than let columns overlap.
    return {"size": size * min(_WIDTH_PT / max(sum(least), 1), 1), "widths": widths}
