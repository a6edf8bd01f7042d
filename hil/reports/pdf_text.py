"""Text for a PDF in any script: which fonts can draw it and its width."""

import functools
import re
import unicodedata
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font, LoadFlags

FONT_FOLDER = Path(matplotlib.get_data_path(), "fonts", "ttf")
"""Matplotlib brings DejaVu Sans, which has Latin, Greek, Cyrillic, Arabic and Hebrew."""
_LONG_WORD = re.compile(r"[!-~]{25,}")
_BREAK_HERE, _JOINERS = "\u200b", "\u200c\u200d"


@functools.cache
def _bold_font() -> FT2Font:
    return FT2Font(str(FONT_FOLDER / "DejaVuSans-Bold.ttf"))


def needs_system_font(character: str) -> bool:
    """Whether the font that every installation has lacks this character."""
    return not character.isascii() and not _bold_font().get_char_index(ord(character))


@functools.cache
def _system_fonts() -> list[str]:
    from matplotlib.font_manager import findSystemFonts

    # A last-resort font claims every character, and draws only a placeholder.
    return [path for path in sorted(findSystemFonts()) if "lastresort" not in path.lower()]


@functools.cache
def _characters_of(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _drawable(character: str) -> str:
    category, code = unicodedata.category(character), ord(character)
    if character.isspace():
        return " "
    if category == "Cf" and character not in _JOINERS:
        return ""  # An invisible mark, such as those of direction that come with pasted text.
    if category not in ("Cc", "Cs") and (
        not needs_system_font(character)
        or any(code in _characters_of(path) for path in _system_fonts())
    ):
        return character
    return f"[U+{code:04X}]"


def printable(text: str) -> str:
    """A character that no font on this computer has is given by its number, and so is not lost."""
    if not (text.isascii() and text.isprintable()):
        text = "".join(map(_drawable, text))
    return _LONG_WORD.sub(lambda word: _BREAK_HERE.join(re.findall(".{1,4}", word[0])), text)


@functools.cache
def _advance_em(character: str) -> float:
    if character == _BREAK_HERE:
        return 0.0
    if needs_system_font(character):
        return 1.0
    font = _bold_font()
    font.set_size(100, 72)
    return font.load_char(ord(character), LoadFlags.NO_HINTING).horiAdvance / 64 / 100


def width_em(text: str) -> float:
    """About how wide a text is in bold, in units of the font's size."""
    return sum(map(_advance_em, text))
