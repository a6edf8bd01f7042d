"""Text for a PDF in any script: which fonts can draw it and its width."""

import functools
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font, LoadFlags

FONT_FOLDER = Path(matplotlib.get_data_path(), "fonts", "ttf")
"""Matplotlib brings DejaVu Sans, which has Latin, Greek, Cyrillic, Arabic and Hebrew."""
_JOINERS = "\u200c\u200d"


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


def font_folders(characters: Iterable[str]) -> list[str]:
    """Where the fonts are that `printable` counts on for these characters."""
    codes = [ord(each) for each in characters if needs_system_font(each)]
    fonts = (path for path in _system_fonts() if not _characters_of(path).isdisjoint(codes))
    return sorted({str(Path(path).parent) for path in fonts}) if codes else []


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
    return text if text.isascii() and text.isprintable() else "".join(map(_drawable, text))


@functools.cache
def _advance_em(character: str) -> float:
    if needs_system_font(character):
        return 1.0
    font = _bold_font()
    font.set_size(100, 72)
    return font.load_char(ord(character), LoadFlags.NO_HINTING).horiAdvance / 64 / 100


def width_em(text: str) -> float:
    """About how wide a text is in bold, in units of the font's size."""
    return sum(map(_advance_em, text))
